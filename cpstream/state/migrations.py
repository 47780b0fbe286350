"""The `Memory` of store formats 1 and 2, and its conversion to today's.

A converted condition has no evidence yet. `engine.upgrade` gives it that.
"""

import math
from typing import Any

import msgspec
from msgspec import Struct

from cpstream.state.channel import Backfill, Condition, Episode, Fits, Memory
from cpstream.state.evidence import Direction, Evidence

_CHATTER_SAMPLES, _CHATTER_SECONDS = 200, 60.0
"""For how long those formats held a chattering alarm; in seconds if samples do not measure time."""


class _Hushed(Struct):
    wait: float = math.inf
    filed: bool = False


class OldCondition(Struct):
    index: int
    time: float
    normal: float | None = None
    chattering: bool = False
    clear_at: float | None = None
    lost: float = 0.0
    since: float | None = None
    hushed: _Hushed | None = None
    pictured: int = 0


class Routine(Struct):
    modes: dict[str, Any] | None = None
    period: float = 0.0
    rests: list[tuple[float, float]] = []
    wanders: bool = False


class _Learning(Struct):
    routine: Routine | None = None
    study_at: int = 128
    cycles_since: float = -math.inf


class _Detection(Struct):
    change: str
    detector: str
    direction: Direction | None = None
    before: float | None = None
    after: float | None = None
    log_bayes_factor: float | None = None
    log_threshold: float | None = None
    words: str | None = None


class _Episode(Struct):
    first: _Detection
    began: float
    decided: float
    known: bool


class _Backfill(Struct):
    waiting: bytes = b""
    seen: list[tuple[float, float]] = []
    untold: list[tuple[_Episode, float]] = []
    reached: float = 0.0
    episodes: dict[str, _Episode] = {}


class OldMemory(Struct):
    """The fields whose form has changed. The others are read as they are."""

    conditions: dict[str, OldCondition] = {}
    learning: _Learning = msgspec.field(default_factory=_Learning)
    backfill: _Backfill | None = None


def convert(stored: bytes) -> tuple[Memory, OldMemory]:
    fields = msgspec.msgpack.decode(stored)
    old = msgspec.convert(fields, OldMemory)
    same = {name: it for name, it in fields.items() if name not in OldMemory.__struct_fields__}
    memory = msgspec.convert(same, Memory)
    memory.conditions = {
        change: _condition(memory, change, it) for change, it in old.conditions.items()
    }
    memory.fits = Fits(due_at=old.learning.study_at, since=old.learning.cycles_since)
    memory.backfill = _backfill(old.backfill) if old.backfill else None
    return memory, old


def _condition(memory: Memory, change: str, old: OldCondition) -> Condition:
    raised = (memory.raised.get(change) or [old.time])[-1]
    since = min(raised, old.time) if old.since is None else old.since  # Format 1 kept no onset.
    new = Condition(old.index, old.time, since, "active", lost=old.lost, snapshot_end=old.pictured)
    if old.chattering:
        timed = memory.kind != "discrete" and not memory.hint.on_change
        new.hold = _CHATTER_SAMPLES * memory.spacing if timed else _CHATTER_SECONDS
    if old.clear_at is not None:
        new.state, new.review_at = "held", old.clear_at
    if old.hushed:
        new.state, new.from_file, new.snapshot_end = "suppressed", old.hushed.filed, 0
        new.review_at = old.time + old.hushed.wait
        ids = [it.id for it in memory.dismissals if it.change == change]
        if ids and old.hushed.wait == math.inf and not old.hushed.filed:
            new.dismissal = ids[-1]
    return new


def _backfill(old: _Backfill) -> Backfill:
    """The old detectors cannot go on, so a change that they had found ends where they stopped."""
    unfinished = [(it, old.reached) for it in old.episodes.values() if not it.known]
    untold = [(_episode(it), ended) for it, ended in (*old.untold, *unfinished)]
    return Backfill(old.waiting, old.seen, untold, reached=old.reached)


def _episode(old: _Episode) -> Episode:
    it = old.first
    seen = Evidence(
        it.change,
        it.detector,
        detector=it.detector,
        direction=it.direction,
        expected=finite(it.before),
        observed=finite(it.after),
        score=finite(it.log_bayes_factor),
        cutoff=finite(it.log_threshold),
        words=it.words,
    )
    return Episode(seen, old.began, old.decided, old.known)


def finite(number: float | None) -> float | None:
    """Those formats also wrote NaN for what is unknown."""
    return number if number is not None and math.isfinite(number) else None
