"""Settings that are valid but cannot take effect. Each is worth a warning."""

import sys
from collections.abc import Callable, Iterator
from typing import NamedTuple

from cpstream.base.patterns import matches
from cpstream.config.channels import ChannelSettings, Rules


class _Need(NamedTuple):
    key: str
    idle: Callable[[ChannelSettings], object]
    """Of a channel's merged settings."""
    why: str


def _of_kind(key: str, *kinds: str) -> _Need:
    """A kind that is not set may yet come from the payload."""
    why = f"it is for a channel of kind {' or '.join(kinds)}"
    return _Need(key, lambda it: it.kind not in (None, *kinds), why)


def _has_no_limit(settings: ChannelSettings) -> bool:
    threshold = settings.refit.model == "nhpp" and "threshold" in settings.refit.options
    return settings.limit is None and not threshold


_NEEDS = (
    _Need(
        "refit.model",
        lambda it: it.refit.model == "nhpp" and _has_no_limit(it),
        "`nhpp` needs a `limit`; without one, refits are those of `bms`",
    ),
    _Need(
        "refit.model",
        lambda it: it.refit.model != "off" and it.kind == "discrete",
        "a discrete channel is not refitted",
    ),
    _Need("refit.options", lambda it: it.refit.model == "off", "refits are off"),
    _Need(
        "refit.options",
        lambda it: (
            it.refit.model == "nhpp"
            and (it.limit is not None or {*it.refit.options} - {"threshold"})
        ),
        "of `nhpp`'s keys a refit takes only `threshold`, and only in place of `limit`",
    ),
    _Need(
        "refit.every", lambda it: it.refit.model == "off" and _has_no_limit(it), "refits are off"
    ),
    _Need(
        "bms.cutoff",
        lambda it: it.bms.cutoff == "learned" and it.refit.model == "off",
        "`learned` needs refits, which are off",
    ),
    _Need(
        "limit",
        lambda it: it.changes is not None and "exceedance" not in it.changes,
        "`changes` leaves out `exceedance`",
    ),
    _Need(
        "changes",
        lambda it: "exceedance" in (it.changes or ()) and _has_no_limit(it),
        "`exceedance` needs a `limit`",
    ),
    _of_kind("limit", "level", "count", "counter"),
    _of_kind("noise", "level"),
    _of_kind("bms", "level"),
    _of_kind("shiryaev", "count", "counter"),
    _of_kind("counter_bits", "counter"),
    _of_kind("normal_states", "discrete"),
)


def idle_settings(rules: Rules) -> Iterator[str]:
    """A sentence for each setting that has no effect, alone or with any one other rule."""
    for at, written in [(None, rules.defaults), *enumerate(rules.rules)]:
        for need in _NEEDS:
            if _sets(written, need.key) and all(map(need.idle, _outcomes(rules, at))):
                place = "defaults" if at is None else f"rules[{at}]"
                yield f"{place}.{need.key} has no effect: {need.why}"


def warn_of_idle(rules: Rules) -> None:
    for warning in idle_settings(rules):
        print(f"cpstream: warning: {warning}", file=sys.stderr)


def _sets(settings: ChannelSettings, key: str) -> bool:
    value: object = settings
    for part in key.split("."):
        if part not in getattr(value, "model_fields_set", ()):
            return False
        value = getattr(value, part)
    return value is not None and value != {}


def _outcomes(rules: Rules, at: int | None) -> Iterator[ChannelSettings]:
    own = () if at is None else (at,)
    yield rules.merged(own)
    for other, rule in enumerate(rules.rules):
        if at is None or (other != at and _may_overlap(rules.rules[at].match, rule.match)):
            yield rules.merged(tuple(sorted((*own, other))))


def _may_overlap(first: str, second: str) -> bool:
    both_wild = all({*pattern} & {*"+#*"} for pattern in (first, second))
    return both_wild or matches(first, second) or matches(second, first)
