"""An operator works through the bridge, which has no channels, and a worker is replaced."""

import pytest

from tests.cluster.site import Nats, Node
from tests.support.brokers import Client, any_broker
from tests.support.daemon import levels, send
from tests.web.calls import call


def test_maintenance_dismissals_pictures_and_the_report_work_from_any_node(tmp_path):
    def feed(name, start, *stretches):
        values = levels(start, *stretches)
        send(client, f"plant/{name}", values, start)
        worker.wait_for_samples(f"plant/{name}", start + len(values))

    def post(path, body=None):
        reply = call(bridge.address, f"/api/v1/{path}", "POST", body)
        assert reply.status == 200, reply.text
        return reply.json

    with Nats(tmp_path, 1) as nats, any_broker(tmp_path) as broker, Client(broker) as client:
        config = {
            "cluster": {"servers": nats.urls, "replicas": 1, "partitions": 3, "lease": "2s"},
            "subscriptions": [{"topic": "plant/#"}],
            "rules": [{"match": "#", "changes": ["level"]}, {"match": "plant/Oven"}],
            "site_false_alarm_every": "10d",
        }
        with (
            Node(tmp_path, "bridge", "bridge", broker, config) as bridge,
            Node(tmp_path, "worker", "worker", broker, config) as worker,
        ):
            bridge.ready(), worker.ready()
            feed("oven", 0, (20, 300))
            feed("press", 0, (20, 300), (30, 80))
            (false,) = bridge.wait_until(bridge.alarms, "an alarm")
            post(f"alarms/{false['id']}/dismiss")
            window = post("maintenance", {"match": "plant/oven", "duration": "8h"})
            feed("oven", 300, (90, 100))
            worker.stop()
            worker.start()
            feed("oven", 400, (30, 100))
            feed("press", 380, (20, 200), (30, 80))
            assert [it["id"] for it in worker.get("/api/v1/maintenance")["maintenance"]] == [
                window["id"]
            ]
            assert worker.get("/api/v1/report")["alarms"] == 1
            assert len(worker.get("/api/v1/history?channel=plant/oven")["points"]) == 500
            assert 0.03 < worker.get("/api/v1/status")["false_alarms_a_day"] <= 0.1
            (picture,) = bridge.get(f"/api/v1/alarms/{false['id']}")["pictures"]
            assert picture["values"][-1] == pytest.approx(30, abs=5)
            assert picture["first_index"] + len(picture["values"]) > 350

            post(f"maintenance/{window['id']}/end")
            feed("oven", 500, (30, 200))
            assert post(f"alarms/{false['id']}/undismiss")["event"] == "raised"
            bridge.wait_until(lambda: len(bridge.alarms()) == 2, "both alarms")
            assert bridge.get("/api/v1/status")["unmatched"][0]["nearest"] == "plant/oven"
