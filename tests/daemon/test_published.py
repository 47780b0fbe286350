"""The papers' own rules, from the config file to the alarm."""

from cpstream.offline.replay import replay_values
from tests.checks.driving import poisson
from tests.support.brokers import Client, any_broker
from tests.support.daemon import Daemon, levels, send


def test_both_rules_stop_on_the_same_sample_as_in_a_replay(tmp_path):
    rules = {
        "plant/temp": {"bms": {"published": True}},
        "plant/rejects": {"kind": "count", "shiryaev": {"published": True, "delay_cost": 0.002}},
    }
    series = {
        "plant/temp": levels(0, (0, 500), (6, 550), (16, 50)),
        "plant/rejects": poisson((1, 10), (6, 30)).tolist(),
    }
    config = {"rules": [{"match": name, **rule} for name, rule in rules.items()]}
    with (
        any_broker(tmp_path) as broker,
        Daemon(tmp_path, broker, config) as daemon,
        Client(broker) as client,
    ):
        for name, values in series.items():
            send(client, name, values)
            daemon.wait_for_samples(name, len(values))
        daemon.wait_until(lambda: len(daemon.alarms()) >= 2, "both alarms")
        told = daemon.get("/api/v1/events")["events"]

    raised = {it["channel"]: it["detected_index"] for it in told if it["event"] == "raised"}
    assert raised == {
        name: replay_values(series[name], **rule)[0].detected_index for name, rule in rules.items()
    }
    # The default detectors would have raised the first step, and would still be learning.
    assert raised["plant/temp"] == 1050 + 22
    assert raised["plant/rejects"] < 20
