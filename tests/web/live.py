"""A real daemon and broker that many tests share. Each test alarms channels of its own."""

import zlib
from contextlib import contextmanager
from dataclasses import dataclass

from tests.support.brokers import Client, any_broker
from tests.support.daemon import Daemon, levels, send
from tests.support.receivers import http_receiver

STEP_AT = 400


@dataclass
class LivePlant:
    daemon: Daemon
    client: Client
    broker: object
    phone: object

    @property
    def address(self):
        return self.daemon.address

    def alarm(self, channel, step_at=STEP_AT):
        """Step a new channel from 20 to 30, and return its level alarm."""
        values = levels(zlib.crc32(channel.encode()), (20, step_at), (30, 80))
        send(self.client, channel, values)
        self.daemon.wait_for_samples(channel, len(values))
        return self.daemon.wait_until(lambda: self.alarm_on(channel), f"an alarm on {channel}")

    def alarm_on(self, channel):
        alarms = self.daemon.alarms()
        return next(
            (it for it in alarms if (it["channel"], it["change"]) == (channel, "level")), None
        )


@contextmanager
def live_plant(folder):
    rules = [{"match": "plant/false/#", "min_shift": "2%"}, {"match": "plant/Typo/#"}]
    rules += [
        {"match": "plant/spiking/#", "changes": ["level", "spike"]},
        {"match": "plant/rising/#", "direction": "up"},
    ]
    config = {"defaults": {"changes": ["level"]}, "rules": rules}
    with (
        any_broker(folder) as broker,
        Client(broker) as client,
        http_receiver() as phone,
        Daemon(
            folder, broker, config | {"notify": [{"url": phone.apprise, "match": "plant/phone/#"}]}
        ) as daemon,
    ):
        yield LivePlant(daemon, client, broker, phone)
