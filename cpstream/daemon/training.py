"""Trains a state folder from a file. docs/files.md says what becomes of the channels it holds."""

import math
from dataclasses import dataclass, field
from itertools import chain

import numpy as np

from cpstream.base.arrays import Floats, Ints
from cpstream.base.drops import Drops
from cpstream.base.patterns import matches
from cpstream.base.samples import Hint
from cpstream.config.schema import Config
from cpstream.daemon.ledger import Ledger
from cpstream.engine import checkpoint, display, trained
from cpstream.engine.inputs import Resume
from cpstream.offline.files.chunks import Chunk
from cpstream.offline.replay import Replay
from cpstream.state.channel import Channel
from cpstream.store.store import Commit, Store

_LEAST_HABIT, _HABIT_SECONDS = 2048, 28 * 86400.0
"""A change is the new normal once it has lasted so many samples, and either so long or longer than
all that came before it."""
_CHANNELS_AT_ONCE = 64


@dataclass(frozen=True, slots=True)
class Outcome:
    name: str
    samples: int
    """Taken from the file; 0 if the folder knew better, and the channel is as it was."""
    learned: list[str] = field(default_factory=list)
    too_short: bool = False
    amiss: list[str] = field(default_factory=list)
    """The changes that stood at the file's end."""


@dataclass(slots=True)
class _Pupil:
    channel: Channel
    first: float
    """The time of its first row."""
    after: float = -math.inf
    """Rows up to this time are known already."""
    displaced: tuple[float, float] | None = None
    """From when to when the folder knew it, if it is being learned anew."""
    samples: int = 0


class Training:
    """Nothing that it learns is stored before `finish`."""

    def __init__(
        self, store: Store, config: Config, prefix: str, drops: Drops, now: float, *, adopt: bool
    ) -> None:
        """With `adopt`, the config's rules replace those that the folder was last run with."""
        self.latest = -math.inf
        self._store, self._prefix, self._now = store, prefix, now
        ledger = Ledger(store, config, Drops())
        changes = ledger.reconfigure(config, now) if adopt or "rules" not in store.meta() else ()
        for commit in chain(changes, ledger.checkpoint(now)):
            commit.steps = []  # A daemon clears what they would, when it starts.
            store.write(commit)
            self._seq = commit.seq
        self._raised = {name: set(it) for name, it in ledger.monitor.book.by_channel.items()}
        self._windows = [it for it in ledger.monitor.site.windows.values() if it.starts_at <= now]
        self._engine = engine = Replay(ledger.monitor.engine.channels.rules, drops).engine
        del ledger
        engine.registry.most_channels = config.limits.channels
        saved = ((name, state) for name, _, state in store.channels())
        checkpoint.load(engine, saved, store.meta("layout/"))
        self._pupils: dict[int, _Pupil | None] = {}
        """By position among the file's names."""

    def feed(self, chunk: Chunk, times: Floats) -> None:
        slots: Ints = np.full(len(chunk.names), -1)
        after = np.full(len(chunk.names), math.inf)
        present, starts = np.unique(chunk.channel, return_index=True)
        for at, start in zip(present.tolist(), starts.tolist(), strict=True):
            if at not in self._pupils:
                name = chunk.names[at]
                self._pupils[at] = self._enrol(name, float(times[start]), name in chunk.discrete)
            if pupil := self._pupils[at]:
                slots[at], after[at] = pupil.channel.slot, pupil.after
        new = times > after[chunk.channel]
        taken = chunk.channel[new]
        self._engine.feed_rows(slots[taken], times[new], chunk.values[new])
        for at, count in enumerate(np.bincount(taken).tolist()):
            if count and (pupil := self._pupils[at]):
                pupil.samples += count
                self._outgrow(pupil.channel)
        self.latest = max(self.latest, float(times.max()))

    def finish(self) -> list[Outcome]:
        outcomes = [self._conclude(pupil) for pupil in self._pupils.values() if pupil]
        names = [it.name for it in outcomes if it.samples]
        layouts = {f"layout/{name}": it for name, it in checkpoint.layouts(self._engine).items()}
        self._store.write(Commit(self._now, self._seq, meta={**layouts}))
        for at in range(0, len(names), _CHANNELS_AT_ONCE):
            some = names[at : at + _CHANNELS_AT_ONCE]
            saved = checkpoint.save(self._engine, some)
            self._store.write(Commit(self._now, self._seq, channels={it: saved[it] for it in some}))
        return outcomes

    def _enrol(self, column: str, first: float, discrete: bool) -> _Pupil | None:
        engine, name = self._engine, self._prefix + column
        hint, known = Hint(kind="discrete") if discrete else None, None
        if name in engine.channels.slots:
            old = engine.channels.by_name[name]
            last = engine.channels.last(old)
            known = last.time - last.index * old.memory.spacing, last.time
            if first > sum(known) / 2 and last.index:
                engine.channels.tracks.rows["live_at"][old.slot] = 0
                self._end_maintenance(old)
                return _Pupil(old, first, after=last.time)
            engine.channels.remove(old)
            hint = old.memory.hint
        if (channel := engine.registry.open(name, hint)) is None:
            return None
        if known:
            channel.memory.origin = old.memory.origin
            channel.memory.dismissals = old.memory.dismissals
        return _Pupil(channel, first, displaced=known)

    def _end_maintenance(self, channel: Channel) -> None:
        """If it ran out while the daemon was stopped, the rows after it would teach nothing."""
        ends = (it.ends_at for it in self._windows if matches(it.match, channel.name))
        ended = max(ends, default=math.inf)
        if ended <= self._now and self._engine.channels.is_paused(channel):
            self._engine.apply(Resume(ended, [channel.name]))

    def _outgrow(self, channel: Channel) -> None:
        """Nobody is there to accept an alarm, and nothing is learned while one stands."""
        last, raised = self._engine.channels.last(channel), self._raised.get(channel.name, ())
        for change, condition in list(channel.memory.conditions.items()):
            if change in raised or change in ("stuck", "state"):
                continue
            seconds = last.time - condition.since
            samples = seconds / channel.memory.spacing
            if samples >= _LEAST_HABIT and (seconds >= _HABIT_SECONDS or 2 * samples > last.index):
                self._engine.registry.accept(channel.name, change, "expired")

    def _conclude(self, pupil: _Pupil) -> Outcome:
        channels, channel, name = self._engine.channels, pupil.channel, pupil.channel.name
        if not pupil.samples or self._knew_better(pupil):
            return Outcome(name, 0)
        if channel.profile.learns or channel.profile.settings.period:
            self._engine.fit_expectations(channel)
        trained.seal(channels, channel, self._raised.get(name, ()), self._now)
        standing = channel.memory.conditions.items()
        return Outcome(
            name,
            pupil.samples,
            display.learned_and_related(channels, channel),
            bool(display.read(channels, [channel]).learning[0]),
            [change for change, it in standing if it.from_file],
        )

    def _knew_better(self, pupil: _Pupil) -> bool:
        """A file replaces what it covers half of, or what is later if it is twice as long."""
        if pupil.displaced is None or pupil.displaced[1] > self._now:
            return False
        (since, until), last = pupil.displaced, self._engine.channels.last(pupil.channel).time
        older = last < (since + until) / 2
        return last - pupil.first < (until - since) * (2 if older else 0.5)
