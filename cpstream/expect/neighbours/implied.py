"""A channel's relation over its recent samples: for fault isolation, and for drawing."""

from typing import Any, NamedTuple

import numpy as np

from cpstream.base.arrays import Floats
from cpstream.expect.neighbours.graph import Neighbours
from cpstream.expect.neighbours.interpolation import read_at
from cpstream.expect.neighbours.residual import LIMIT, QUICK, residuals
from cpstream.ingest.recent import WINDOW
from cpstream.state.channel import Channel


class Reading(NamedTuple):
    """A relation over the same recent times as the broken one."""

    row: Any
    names: list[str]
    values: Floats
    """Scaled, with a column for each member."""
    left: Floats
    slopes: Floats
    """Per unit of each member's own."""
    doubts: Floats
    """The variance that interpolation adds to `left`; infinite where that is unknown."""

    @classmethod
    def of(cls, row: Any, names: list[str], scaled: Floats, doubts: Floats) -> "Reading":
        scaled, slopes = np.ascontiguousarray(scaled), np.zeros(scaled.shape)
        left = residuals(row, scaled, slopes)
        doubt = np.where(np.isfinite(left), (slopes**2 * doubts).sum(axis=1), np.inf)
        return cls(row, names, scaled, left, slopes / row["members"]["scale"][: len(names)], doubt)

    @property
    def gains(self) -> Floats:
        """How much each row counts, as in `weighted_residual`."""
        return np.asarray(
            np.minimum(self.row["usual_error"] / (self.row["noise"] ** 2 + self.doubts), 1)
        )


def members(graph: Neighbours, channel: Channel) -> list[Channel]:
    return [channel, *(graph.history.by_name[name] for name in channel.memory.related.names)]


def recent(graph: Neighbours, channel: Channel) -> tuple[Floats, Floats]:
    """As far as the relations have come, which admission is ahead of."""
    stop = int(graph.progress.rows["index"][channel.slot]) + 1
    return graph.history.recall(channel, max(stop - WINDOW, 0), stop)


def reading(graph: Neighbours, channel: Channel, times: Floats) -> Reading:
    row, its = graph.relations.rows[channel.slot], members(graph, channel)
    found = []
    with np.errstate(all="ignore"):
        for member, part in zip(its, row["members"], strict=False):
            when, values = recent(graph, member)
            scaled = (values - part["centre"]) / part["scale"]
            pace = float(part["spacing"]), bool(part["holds"]), float(part["move"])
            found.append(read_at(times, when, scaled, *pace))
        values, doubts = np.transpose(found, (1, 2, 0))
        return Reading.of(row, [it.name for it in its], values, doubts)


def neighbours_of(graph: Neighbours, channel: Channel) -> list[str]:
    """Those against which it is in alarm, or else those that predict it."""
    owner = graph.witness_against(channel) or channel
    return [it.name for it in members(graph, owner) if it is not channel]


def describe(channel: Channel) -> list[str]:
    names = channel.memory.related.names
    return [f"follows {listed(names, channel, 'and')}"] if names else []


def listed(names: list[str], beside: Channel, conjunction: str) -> str:
    """Without the folder that they share with that channel."""
    *most, last = (name.removeprefix(beside.name[: beside.name.rfind("/") + 1]) for name in names)
    return f"{', '.join(most)} {conjunction} {last}" if most else last


def band(graph: Neighbours, channel: Channel, times: Floats, values: Floats) -> Floats:
    """The low and high edge of what those neighbours imply; NaN without any."""
    owner = graph.witness_against(channel) or channel
    if not owner.memory.related.names or not len(times):
        return np.full((2, len(times)), np.nan)
    found = reading(graph, owner, np.ascontiguousarray(times))
    with np.errstate(all="ignore"):
        slopes = found.slopes[:, found.names.index(channel.name)]
        centre, reach = (
            values - found.left / slopes,
            LIMIT * found.row["spreads"][QUICK] / np.abs(slopes),
        )
        return np.array([centre - reach, centre + reach])
