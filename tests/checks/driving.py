"""Signals, and one tag driven through the whole engine with each refit waited for."""

import numpy as np
from scipy import stats
from scipy.signal import lfilter

from cpstream.alarms.events import Command
from cpstream.base.drops import Drops
from cpstream.config.channels import Rules
from cpstream.offline.files.chunks import Chunk
from cpstream.offline.replay import Replay, replay_values
from cpstream.status.views import ChannelViews
from tests.engine.rig import Rig
from tests.support.daemon import T0

RARELY = 10**7
"""A budget under which a test of behaviour meets no false alarm."""


def noise(length, seed=0):
    return np.random.default_rng(seed).normal(size=length)


def levels(*stretches):
    """From pairs of a length and a level."""
    return np.concatenate([np.full(length, float(level)) for length, level in stretches])


def noisy(*stretches, seed=0):
    means = levels(*stretches)
    return means + noise(len(means), seed)


def wander(rng, length, memory=0.99):
    """AR(1) noise with a deviation of 1."""
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], rng.normal(size=length + 500))[500:]


def pump(rng, length, on=90, off=90, amps=41.0, deviation=0.4):
    """It rests at exactly 0, and begins with a rest."""
    return (np.arange(length) % (on + off) >= off) * rng.normal(amps, deviation, length)


def watch(values, budget=RARELY, **settings):
    return replay_values(values, false_alarm_every=int(budget), **settings)


def detections(events, start=0, stop=np.inf, change=None):
    """The events that tell of a new change."""
    return [
        it
        for it in events
        if (it.event == "raised" or it.reason == "further_change")
        and start <= it.detected_index < stop
        and change in (None, it.change)
    ]


def story(events):
    """Such as `level raised`, `level drift` and `level returned`."""
    return [f"{it.change} {it.reason or it.event}" for it in events if not is_verdict(it)]


def alarms(events):
    """The story without the updates that only bring an alarm's figures up to date."""
    return story([it for it in events if it.reason not in ("drift", "eased")])


def is_verdict(event):
    return event.reason in ("confirmed", "unconfirmed")


def standing(events, at=np.inf):
    """The changes that have an alarm once the sample at that index has been taken."""
    active = {}
    for it in events:
        if it.event == "raised" and it.detected_index <= at:
            active[it.id] = it.change
        elif it.event == "cleared" and it.detected_index <= at:
            active.pop(it.id, None)
    return sorted(active.values())


class Tag(Rig):
    """The channel `x`, played a stretch at a time, with an operator's commands in between."""

    def __init__(self, every=1, inline_refits=True, **settings):
        super().__init__(inline_refits=inline_refits, **settings)
        self.every, self.sent, self.rng = every, 0, np.random.default_rng(0)

    def play(self, values, noise=0.0):
        values = self.rng.normal(values, noise) if noise else np.asarray(values, float)
        readings = [("x", at * self.every, it) for at, it in enumerate(values.tolist(), self.sent)]
        self.sent += len(readings)
        self.send(readings, readings[-1][1])
        return self

    def standing(self):
        return sorted(it.latest.change for it in self.monitor.book.active.values())

    def answer(self, action, change=None):
        answer(self, action, self.sent * self.every, change)

    def row(self):
        return ChannelViews(self.monitor).rows(["x"])[0]

    def learned(self):
        return shown(self, "x", 1)[1].learned


def answer(rig, action, now, change=None):
    """Give a command on every active alarm, or on that of one change."""
    active = rig.monitor.book.active
    ids = [id for id, it in active.items() if change in (None, it.latest.change)]
    assert ids, f"no alarm to {action}"
    for id in ids:
        _, steps = rig.monitor.command(Command(action=action, id=id), T0 + now)
        rig.events += [it.latest for it in steps]


def shown(rig, name, samples):
    views = ChannelViews(rig.monitor)
    trace = views.trace(name, samples)
    return trace, views.detail(name, trace)


def band(rig, name, samples):
    """The newest values, and the low and high edge that the page draws for them."""
    trace, detail = shown(rig, name, samples)
    return (np.array(it, float) for it in (trace.values, detail.low, detail.high))


def state(rig, name="x"):
    return ChannelViews(rig.monitor).states([name])[0]


def poisson(*stretches, seed=0):
    """Counts for stretches given as (rate, samples)."""
    rng = np.random.default_rng(seed)
    return np.concatenate([rng.poisson(rate, samples) for rate, samples in stretches]).astype(float)


def timed(values, times, timezone="UTC", **settings):
    """The events of one series that has times."""
    replay = Replay(Rules.model_validate({"defaults": settings, "timezone": timezone}), Drops())
    at = np.arange(len(values))
    chunk = Chunk(["x"], 0 * at, at, np.array(times, float), np.array(values, float), frozenset())
    return replay.feed(chunk) + replay.conclude()


def without_spikes(events):
    """A reading far beyond all before it is reported whatever the budget."""
    return [it for it in events if (it.change, it.severity) != ("spike", "info")]


def most_false_alarms(samples, budget):
    """A tag that spends exactly its budget has more in one run of a thousand."""
    return stats.poisson.ppf(0.999, samples / budget)


def fewest(runs, share):
    """Of so many runs that each succeed with that chance, fewer do so one time in a thousand."""
    return stats.binom.ppf(0.001, runs, share)
