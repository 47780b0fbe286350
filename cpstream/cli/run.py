"""`cpstream run`."""

from typing import TYPE_CHECKING

from cpstream.base.errors import UserError
from cpstream.cli.flags import (
    Broker,
    ConfigFile,
    FalseAlarmEvery,
    Listen,
    SiteFalseAlarmEvery,
    StateDir,
    Topics,
    given,
)
from cpstream.cli.signals import hold_reloads

if TYPE_CHECKING:
    from cpstream.config.schema import Config


def run(
    config: ConfigFile = None,
    broker: Broker = None,
    topic: Topics = None,
    state_dir: StateDir = None,
    http: Listen = None,
    false_alarm_every: FalseAlarmEvery = None,
    site_false_alarm_every: SiteFalseAlarmEvery = None,
) -> None:
    """Watch a broker's topics, and publish alarms."""
    hold_reloads()
    from cpstream.config.load import load_config

    overrides = given(
        mqtt=given(broker=broker),
        subscriptions=[{"topic": it} for it in topic or ()],
        state=given(dir=state_dir and str(state_dir)),
        http=given(listen=http),
        defaults=given(false_alarm_every=false_alarm_every),
        site_false_alarm_every=site_false_alarm_every,
    )

    def read() -> "Config":
        settings = load_config(config, overrides)
        if not settings.subscriptions:
            raise UserError(
                "nothing to watch: give --topic 'plant/#', or `subscriptions` in a config"
            )
        return settings

    settings = read()
    from cpstream.daemon.daemon import Daemon
    from cpstream.runtime.process import run_as_process

    run_as_process(Daemon(settings, read))
