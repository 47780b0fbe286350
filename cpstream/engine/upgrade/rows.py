"""What is still of use in the rows that the old detectors saved."""

import math
from typing import Any

from cpstream.engine.channels import Channels
from cpstream.engine.usual_history import Normal
from cpstream.state.channel import Channel
from cpstream.state.table import Fields

Rows = dict[str, Fields]
"""By table. A row of zeros is left out."""

_FLAT, _NOISY, _SETTLING, _AWAY, _WATCHING = 2, 3, 1, 2, 2
_NOISE_SET_ASIDE, _NOISE_IS_NEW = (1, 2), 3


def _either(row: Fields, name: str, first_name: str | None = None) -> Any:
    """Format 1 had no parts, and called some fields by another name."""
    return row[name] if name in row else row[first_name or name.partition(".")[2]]


def normal_of(channel: Channel, rows: Rows) -> Normal | None:
    """What the level or count detector took for normal; None if it had yet to learn that."""
    normal = None
    if level := rows.get("bank.level"):
        normal = _normal_level(level)
    elif rate := rows.get("bank.rate"):
        normal = _normal_rate(channel, rate)
    return normal if normal and all(map(math.isfinite, normal)) else None


def _normal_level(row: Fields) -> Normal | None:
    if "segment.phase" in row:
        flat, noisy = row["segment.phase"] == _FLAT, row["segment.phase"] == _NOISY
        away, set_aside = row["report.level"] >= _AWAY, row["report.spread"] in _NOISE_SET_ASIDE
        flat |= row["report.spread"] == _NOISE_IS_NEW
    else:
        flat, noisy, set_aside = row["flat"], row["ready"], row["displaced"]
        away = row["astray"] or row["level_alarmed"]
        flat = (flat and not noisy) or (row["spread_alarmed"] and not set_aside)
    if not (flat or noisy):
        return None
    level = _either(row, "normal.mean", "normal") if away else _either(row, "segment.mean")
    noise = [
        _either(row, f"normal.{it}", f"normal_{it}") if set_aside else _either(row, f"noise.{it}")
        for it in ("sd", "sigma")
    ]
    sd, sigma = (0.0, 0.0) if flat and not set_aside else map(float, noise)
    step = float(_either(row, "runs.quantum"))
    # The least move of a tag without noise was a change, and is no measure of its resolution.
    return Normal(float(level), sd, min(sigma, sd), step if 0 < step < 100 * sd else 0.0)


def _normal_rate(channel: Channel, row: Fields) -> Normal | None:
    away = row["report.state"] if "report.state" in row else row["away"] or row["alarmed"]
    count, exposure = (
        float(
            _either(row, f"normal.{it}", f"normal_{it}") if away else _either(row, f"segment.{it}")
        )
        for it in ("count", "exposure")
    )
    if not exposure > 0 or not (away or _either(row, "schedule.phase") == _WATCHING):
        return None
    seconds = channel.memory.spacing if channel.profile.kind == "counter" else 1.0
    dispersion = max(float(_either(row, "dispersion.ratio", "dispersion")), 0.0)
    sd = math.sqrt(count / exposure * dispersion / seconds)
    return Normal(count / exposure, sd, sd, 1 / seconds)


def is_settling(rows: Rows) -> bool:
    """Whether it was on its way to a new setpoint."""
    if level := rows.get("bank.level"):
        return bool(
            level["report.level"] == _SETTLING if "report.level" in level else level["settled_at"]
        )
    return "bank.rate" in rows and _either(rows["bank.rate"], "schedule.phase") == _SETTLING


def copy_exact_state(channels: Channels, channel: Channel, rows: Rows) -> None:
    """A counter's total, a discrete state, and the state of a paper's own rule."""
    stored, slot, rate = channels.stored, channel.slot, rows.get("bank.rate")
    if rate and channel.profile.kind == "counter":
        source, normal = stored["readings"].rows[slot], normal_of(channel, rows)
        for new, old in (("total", "last_total"), ("time", "last_time"), ("held_up", "stall_end")):
            source[new] = _either(rate, f"readings.{old}")
        for name in ("has_total", "fell_from"):
            source[name] = _either(rate, f"readings.{name}")
        source["rate"] = normal.level if normal else 0.0
    if (state := rows.get("bank.state")) and state["seen"] and state["normal_count"]:
        changes = {"changes": state["abnormal"], "review": True}
        stored["state"].assign(slot, state | changes)
    for new, old in (("published.bms", "bank.published"), ("published.shiryaev", "bank.rule")):
        if rule := rows.get(old):
            time = _either(rate, "readings.last_time") if rate else 0.0
            stored[new].assign(slot, rule | {"outcome.changes": rule["outcome.away"], "time": time})
