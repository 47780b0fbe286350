"""Keeps a monitor recoverable: says what each commit must hold, and rebuilds it from a store.

An input is applied first, then journaled in one transaction with the alarms and events that it
caused. Recovery therefore repeats the journal on the engine alone, and announces nothing.

Channels are checkpointed a few at a time, beside ordinary commits, so the stream never waits for
all of them. Once a round has saved every channel, the journal from before the round is spent.
"""

import math
from collections.abc import Iterator
from itertools import islice

from msgspec import msgpack

from cpstream.alarms.book import AlarmBook
from cpstream.alarms.events import Alarm
from cpstream.alarms.maintenance import Window
from cpstream.base.drops import Drops
from cpstream.config.channels import Rules, rules_text
from cpstream.config.schema import Config
from cpstream.engine import checkpoint, reconciling
from cpstream.engine.engine import Engine
from cpstream.engine.inputs import Input, without
from cpstream.engine.monitor import Monitor
from cpstream.store.store import Commit, Store

_CHANNELS_AT_ONCE = 64
_CHANNEL_BYTES = 20_000
"""About what the store writes for a busy channel: half of its state, the rest being as it was."""
_LEAST_JOURNAL = 16 * 2**20
_ENTRIES: msgpack.Decoder[Input | list[Input]] = msgpack.Decoder(Input | list[Input])


def stored_windows(store: Store) -> dict[str, Window]:
    stored = store.meta().get("maintenance")
    return msgpack.decode(stored, type=dict[str, Window]) if stored else {}


class Ledger:
    def __init__(self, store: Store, config: Config, drops: Drops) -> None:
        """Recover under the rules that the store was written with; `reconfigure` comes next."""
        self._settings = config.state
        meta = store.meta()
        self._rules = meta.get("rules", b"{}")
        self._layouts = store.meta("layout/")
        unchanged = self._rules == rules_text(config)  # JSON does not keep every plugin's option.
        rules = config if unchanged else Rules.model_validate_json(self._rules)
        repeated = Drops()
        engine = Engine(rules, repeated, config.limits.channels)
        saved_at: dict[str, int] = {}

        def saved() -> Iterator[tuple[str, bytes]]:
            for name, seq, state in store.channels():
                saved_at[name] = seq
                yield name, state

        uncounted, repeated.by_reason = repeated.by_reason, drops.by_reason
        checkpoint.load(engine, saved(), self._layouts)  # What fails here has not been counted yet.
        repeated.by_reason = uncounted
        self._seq = max([int(meta.get("covered", 0)), *saved_at.values()])
        self._journal_bytes = 0
        ahead = sorted(saved_at, key=saved_at.__getitem__, reverse=True)
        for seq, entry in store.journal():
            while ahead and saved_at[ahead[-1]] < seq:
                del saved_at[ahead.pop()]
            inputs = _ENTRIES.decode(entry)
            for given in inputs if isinstance(inputs, list) else [inputs]:
                if rest := without(given, saved_at) if saved_at else given:
                    reconciling.repeat(engine, rest)
            self._seq = max(self._seq, seq)
            self._journal_bytes += len(entry)
        # All of that was counted or done before the restart.
        repeated.by_reason = drops.by_reason
        engine.channels.plugins.errors.clear()
        engine.wanted_refits.clear()
        engine.registry.removed.clear()
        engine.accepted = 0
        self.monitor = Monitor(engine, AlarmBook(store.alarms()))
        self.monitor.site.windows = stored_windows(store)
        self._round: dict[str, None] | None = None
        self._round_seq = 0
        self._round_time: float | None = None
        self._inputs: list[Input] = []
        self._steps: list[Alarm] = []

    @property
    def owes_commit(self) -> bool:
        return bool(self._inputs)

    def defer(self, given: Input, steps: list[Alarm]) -> None:
        """Leave it to the next commit. Only for what nobody is told of before then."""
        self._inputs.append(given)
        self._steps += steps

    def commit(self, given: Input | None, steps: list[Alarm], now: float) -> Commit:
        """What to write after the monitor has taken `given` and answered with `steps`."""
        inputs, steps = self._inputs + ([] if given is None else [given]), self._steps + steps
        self._inputs, self._steps = [], []
        commit = Commit(now, self._seq, steps=steps, pictures=self.monitor.book.take_pictures())
        if inputs:
            self._seq = commit.seq = self._seq + 1
            commit.entry = msgpack.encode(inputs if inputs[1:] else inputs[0])
            self._journal_bytes += len(commit.entry)
        registry = self.monitor.engine.registry
        commit.channels, registry.removed = dict.fromkeys(registry.removed), []
        if commit.channels:  # Their neighbours could not repeat the journal without them.
            self._add(commit, checkpoint.save(self.monitor.engine, commit.channels))
        if self._round is None and self.checkpoint_due(now):
            self._begin_round(now)
        if self._round is not None:
            # Beside an entry, twice its weight: the load stays even, and the round still gains.
            share = 1 + 2 * len(commit.entry) // _CHANNEL_BYTES if commit.entry else math.inf
            self._continue_round(commit, int(min(share, _CHANNELS_AT_ONCE)))
        return commit

    def checkpoint_due(self, now: float) -> bool:
        """A round begins when it costs no more to write than the journal did, or by the clock."""
        if self._round_time is None:
            self._round_time = now
        state = _CHANNEL_BYTES * len(self.monitor.engine.channels.by_name)
        most = min(max(state, _LEAST_JOURNAL), self._settings.max_size // 4)
        overdue = not 0 <= now - self._round_time < self._settings.checkpoint_every
        return self._round is not None or self._journal_bytes > (0 if overdue else most)

    def checkpoint(self, now: float) -> Iterator[Commit]:
        """A whole round. Each commit is to be written before the next is asked for."""
        if self.owes_commit:
            yield self.commit(None, [], now)
        self._begin_round(now)
        while self._round is not None:
            yield self.commit(None, [], now)

    def reconfigure(self, config: Config, now: float) -> Iterator[Commit]:
        """Change to the config's rules, which the journal must not straddle."""
        self._settings = config.state
        self.monitor.engine.registry.most_channels = config.limits.channels
        rules = rules_text(config)
        if rules == self._rules:
            return
        yield from self.checkpoint(now)
        self._rules = rules
        commit = self.commit(None, self.monitor.reconfigure(config, now), now)
        commit.meta["rules"] = rules
        self._begin_round(now)
        self._continue_round(commit, None)
        yield commit

    def _begin_round(self, now: float) -> None:
        self._round = dict.fromkeys(checkpoint.unsaved(self.monitor.engine))
        self._round_seq, self._round_time, self._journal_bytes = self._seq, now, 0

    def _continue_round(self, commit: Commit, most: int | None) -> None:
        engine, waiting = self.monitor.engine, self._round or {}
        names = list(islice(waiting, most))
        saved = checkpoint.save(engine, names, most or math.inf)
        gone = [name for name in names if name not in engine.channels.by_name]
        for name in (*gone, *saved):
            waiting.pop(name, None)
        self._add(commit, saved)
        if not waiting:
            self._round, commit.covered = None, self._round_seq

    def _add(self, commit: Commit, saved: dict[str, bytes]) -> None:
        commit.channels |= saved
        for name, layout in checkpoint.layouts(self.monitor.engine).items():
            if name not in self._layouts:
                self._layouts[name] = commit.meta[f"layout/{name}"] = layout
