"""A monitor driven by hand, with no broker and no clock."""

import math

from cpstream.alarms.book import AlarmBook
from cpstream.alarms.events import Alarm
from cpstream.base.drops import Drops
from cpstream.base.samples import Samples
from cpstream.config.channels import Rules
from cpstream.engine import checkpoint
from cpstream.engine.engine import Engine
from cpstream.engine.inputs import Feed
from cpstream.engine.monitor import Monitor
from cpstream.learn.jobs import run_job
from tests.support.daemon import T0


def rules(*listed, **defaults):
    return Rules.model_validate({"defaults": defaults, "rules": listed})


def feed(readings, arrival, since=0.0, **more):
    """`readings` are (channel, seconds after T0 or None, value)."""
    names = [name for name, _, _ in readings]
    times = [math.nan if time is None else T0 + time for _, time, _ in readings]
    values = [float(value) for _, _, value in readings]
    return Feed.of(Samples(names, times, values, **more), T0 + arrival, since and T0 + since)


class Rig:
    def __init__(self, *listed, inline_refits=False, most_channels=1000, **defaults):
        self.drops = Drops()
        refit = run_job if inline_refits else None
        self.engine = Engine(rules(*listed, **defaults), self.drops, most_channels, refit)
        self.monitor = Monitor(self.engine, AlarmBook())
        self.events = []

    def apply(self, given):
        self.events += [alarm.latest for alarm in self.monitor.apply(given)]

    def send(self, readings, arrival=0.0, **more):
        self.apply(feed(readings, arrival, **more))

    def live(self, columns, start=0, every=1, **more):
        """Rows of equally long columns, each arriving at its own time."""
        for at, row in enumerate(zip(*columns.values(), strict=True), start):
            readings = [(name, at * every, it) for name, it in zip(columns, row, strict=True)]
            self.send(readings, at * every, **more)

    def tick(self, now, since=0.0):
        if tick := self.engine.sweep(T0 + now, T0 + since):
            self.apply(tick)

    def samples(self, name):
        return self.engine.channels.samples(self.engine.channels.by_name[name])

    def story(self, channel=None):
        return [
            (event.event, event.reason, event.change)
            for event in self.events
            if channel in (None, event.channel)
        ]


def reopened(rig, *listed, **defaults):
    fresh = Rig(*listed, inline_refits=True, **defaults)
    saved = checkpoint.save(rig.engine, rig.engine.channels.by_name)
    checkpoint.load(fresh.engine, saved.items(), checkpoint.layouts(rig.engine))
    stored = [alarm.model_dump_json(by_alias=True) for alarm in rig.monitor.book.active.values()]
    fresh.monitor.book = AlarmBook(map(Alarm.model_validate_json, stored))
    fresh.events = rig.events
    return fresh
