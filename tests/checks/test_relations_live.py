"""Each tag on its own topic and at its own rate, through a broker and a kill."""

import numpy as np

from tests.checks.lines import compressor, raised, rows, watch
from tests.support.brokers import Client, Mosquitto
from tests.support.daemon import Daemon, stamped


def test_a_daemon_that_is_killed_names_the_tag_that_replay_names(tmp_path):
    columns = compressor(1, 900, ["plant/a", "plant/b", "plant/c", "plant/d"])
    columns["plant/b"][800:] += 4
    columns["plant/c"][1::2] = np.nan

    def publish(start, stop):
        for name, at, value in rows(columns, start, stop):
            client.publish(name, stamped(at, value))
        daemon.wait_for_samples("plant/b", stop)

    def related(name):
        return set(daemon.get(f"/api/v1/channel?name={name}")["related"])

    with (
        Mosquitto(tmp_path) as broker,
        Daemon(tmp_path, broker, {"defaults": {"changes": ["relation"]}}) as daemon,
        Client(broker) as client,
    ):
        publish(0, 700)
        daemon.wait_until(lambda: {"plant/a", "plant/d"} <= related("plant/b"), "a survey")
        publish(700, 802)
        daemon.kill()
        daemon.start()
        publish(802, 900)
        [alarm] = daemon.wait_until(daemon.alarms, "the alarm")
    [expected] = raised(watch(columns))
    assert (alarm["channel"], alarm["changed_index"]) == ("plant/b", expected.changed_index)
    assert {"plant/a", "plant/d"} <= set(alarm["related"]) & set(expected.related)
