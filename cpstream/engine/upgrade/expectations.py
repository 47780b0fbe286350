"""The old routines and `period` profiles, as fitted expectations."""

import math

import msgspec
import numpy as np
from msgspec import msgpack

from cpstream.base.arrays import Floats
from cpstream.engine.channels import Channels
from cpstream.engine.upgrade.rows import Rows
from cpstream.engine.usual_history import Normal
from cpstream.expect.cycle.expectation import Cycle
from cpstream.expect.cycle.fit import MOST_BINS, Profile
from cpstream.expect.expectation import FitRequest
from cpstream.expect.modes.expectation import OperatingModes
from cpstream.expect.modes.zones import Fitted, Modes
from cpstream.learn.expectations import build_job
from cpstream.state.channel import Channel
from cpstream.state.migrations import Routine
from cpstream.state.table import Fields

_MOST_VISITS = 16
_LONGEST, _SHORTEST = 0, 1
"""Columns of a mode's extremes: the logarithm of a dwell time, the second with its sign turned."""
_BAND = 7.0
"""About the deviations from a learned cycle's centre to the edge of its band."""
_BEND = 0.35
"""Of a profile's bend across a bin: what a curve through the bins may be off by."""
_REPEATS = 3


def converted(
    channel: Channel, routine: Routine | None, rows: Rows, normal: Normal | None
) -> dict[str, bytes]:
    fitted, profile, period = {}, None, channel.profile.settings.period
    if routine and routine.modes:
        modes = msgspec.convert(routine.modes, Modes)
        fitted[OperatingModes.name] = msgpack.encode(
            Fitted(modes, _dwells(modes, rows.get("modes")))
        )
    if routine and routine.period and "cycles" in rows:
        profile = _learned_cycle(rows["cycles"], normal.sd if normal else 0.0)
    elif period and normal and "bank.cycle" in rows:
        profile = _level_cycle(rows["bank.cycle"], period, normal)
    elif period and normal and "bank.rate_cycle" in rows:
        profile = _rate_cycle(rows["bank.rate_cycle"], period, normal)
    return fitted | ({Cycle.name: msgpack.encode(profile)} if profile else {})


def refit_cycle(channels: Channels, channel: Channel, fault: float) -> None:
    """Later fits must find the residuals on the scale that the checks have learned. So the cycle is
    fitted now, to the history before `fault`; or, if that is too short, not until it has grown."""
    fits = channel.memory.fits
    if not (known := fits.fitted.get(Cycle.name)):
        return
    request = msgpack.decode(build_job(channels, channel).request, type=FitRequest)
    history = msgspec.structs.replace(request, faults=[(fault, math.inf)]).history()
    history = [it for it in history if len(it.times)]
    needed = _REPEATS * msgpack.decode(known, type=Profile).period
    if not any(len(it.times) * it.width >= needed for it in history):
        wait = int(needed / channel.memory.spacing)
        fits.due_at = max(fits.due_at, channels.samples(channel) + wait)
        return
    with np.errstate(all="ignore"):
        fits.fitted[Cycle.name] = Cycle.fit(request, history) or known


def _dwells(modes: Modes, row: Fields | None) -> list[tuple[int, float]]:
    """Visits with the mean, the deviation and the extremes of those that were seen."""
    found = []
    for at, mode in enumerate(modes.modes):
        lengths = np.array([math.log(mode.stay)])
        if row and (count := min(int(row["seen"][at]), _MOST_VISITS)):
            deviation = math.sqrt(row["length_variance"][at])
            lengths = row["length_mean"][at] + deviation * (-1.0) ** np.arange(count)
            lengths = np.r_[row["usuals"][at, _LONGEST], -row["usuals"][at, _SHORTEST], lengths]
        found += [(at, math.exp(it)) for it in lengths[np.isfinite(lengths)].tolist()]
    return found


def _learned_cycle(row: Fields, noise: float) -> Profile:
    centre, low, high = (row[it][: row["bins"]].astype(float) for it in ("centre", "low", "high"))
    deviation = np.minimum(high - centre, centre - low) / _BAND
    return _profile(float(row["period"]), row["level"] + centre, np.hypot(deviation, noise))


def _level_cycle(row: Fields, period: float, normal: Normal) -> Profile | None:
    if not row["learned"]:
        return None
    seen = np.flatnonzero(row["visits"])
    phases = (seen + row["phases"][seen]) / len(row["visits"])
    centre = normal.level + _in_bins(phases, row["profile"][seen])
    return _profile(period, centre, np.full(len(centre), normal.sd))


def _rate_cycle(row: Fields, period: float, normal: Normal) -> Profile | None:
    seen = np.flatnonzero(row["expected"] > 0)
    if row["cycles"] < 1 or not len(seen):
        return None
    factors = _in_bins(
        (seen + 0.5) / len(row["counts"]), row["counts"][seen] / row["expected"][seen]
    )
    return _profile(period, normal.level * factors, normal.sd * np.sqrt(np.maximum(factors, 0.1)))


def _in_bins(phases: Floats, values: Floats) -> Floats:
    bins = min(max(len(phases), 4), MOST_BINS)
    return np.asarray(np.interp((np.arange(bins) + 0.5) / bins, phases, values, period=1.0))


def _profile(period: float, centre: Floats, deviation: Floats) -> Profile:
    bend = np.roll(centre, 1) - 2 * centre + np.roll(centre, -1)
    scale = np.maximum(np.hypot(deviation, _BEND * bend), 1e-3 * np.ptp(centre) or 1.0)
    return Profile(period, centre.tolist(), scale.tolist())
