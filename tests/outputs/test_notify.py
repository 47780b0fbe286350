"""Notifications, from the store to real HTTP and SMTP receivers."""

import json
import time
from dataclasses import replace

import pytest
from structlog.testing import capture_logs
from typer.testing import CliRunner

from cpstream.base.errors import UserError
from cpstream.cli.main import app
from cpstream.config.load import load_config
from cpstream.outputs import notify
from cpstream.outputs.notices import Notice
from cpstream.store.store import Store
from tests.alarms.test_lifecycle import finding
from tests.mqtt.harness import in_loop, until
from tests.outputs.rig import delivering
from tests.support.brokers import HOST, Client, Mosquitto
from tests.support.daemon import Daemon, send
from tests.support.receivers import SECRET, http_receiver, smtp_receiver
from tests.support.waiting import free_port


@pytest.fixture(scope="module")
def broker(tmp_path_factory):
    with Mosquitto(tmp_path_factory.mktemp("broker")) as broker:
        yield broker


@pytest.fixture
def hook():
    with http_receiver() as receiver:
        yield receiver


@pytest.fixture
def notifying(tmp_path, broker, hook, monkeypatch):
    for name in ("_GATHER", "_PATIENCE", "_FIRST_PAUSE", "_LONGEST_PAUSE"):
        monkeypatch.setattr(notify, name, 0.05)
    return lambda **entry: delivering(
        tmp_path, mqtt={"broker": broker.url}, notify=[{"url": hook.apprise, **entry}]
    )


async def alarm(rig, *channels, severity="warning"):
    """A channel's first level is its line."""
    found = (finding("changed", 1, it, line=it.split("/")[0]) for it in channels)
    await rig.store(rig.book.record(replace(it, severity=severity) for it in found))


def titles(hook):
    return [it["title"].removeprefix("cpstream, ") for it in hook.taken]


def test_an_incident_is_one_message_within_10_seconds_by_http_and_by_mail(tmp_path, broker, hook):
    with smtp_receiver() as mail, Client(broker) as client:
        nobody = f"json://{HOST}:{free_port()}/{SECRET}"
        config = {
            "timezone": "Asia/Tokyo",
            "http": {"url": "https://plant.example/cpstream"},
            "defaults": {"normal_states": [0]},
            "notify": [{"url": hook.apprise}, {"url": mail.apprise}, {"url": nobody}],
        }
        with Daemon(tmp_path, broker, config) as daemon:
            began = time.monotonic()
            for door in ("front", "<b>back"):
                send(client, f"plant/oven/{door}", [0, 1])
            daemon.wait_until(lambda: hook.taken and mail.taken, "the messages")
            assert time.monotonic() - began < 10
            daemon.wait_until(lambda: daemon.get("/api/v1/status")["refused"], "the failure")
            shown = daemon.request("/metrics")[1] + daemon.request("/api/v1/status")[1]
            assert daemon.stop() == 0
    (posted,), (mailed,) = hook.taken, mail.taken
    assert posted["title"] == mailed["Subject"] == "cpstream, warning: 2 alarms on plant/oven"
    for text in (posted["message"], mailed.get_body(["plain"]).get_content()):
        assert "plant/oven/front changed from 0 to 1 at 2026-01-01 09:00:01 JST" in text
        assert "plant/oven/<b>back" in text
        assert "https://plant.example/cpstream/" in text
    assert mailed.get_content_type() == "text/plain"
    assert 'destination="notify:mailto"' in shown
    assert SECRET not in daemon.log + shown
    assert "Connection error" not in daemon.log, "Apprise's own log can quote a URL"


@in_loop
async def test_only_what_is_severe_enough_and_matches_is_sent(notifying, hook):
    async with notifying(severity="warning", match="oven/#") as rig:
        await alarm(rig, "oven/slight", severity="info")
        await alarm(rig, "press/force", "oven/temp")
        await until(lambda: hook.taken, "the message")
    assert titles(hook) == ["warning: 1 alarm on oven/temp"]
    assert hook.taken[0]["message"].endswith("\nhttp://127.0.0.1:9464/#channel=oven%2Ftemp")


@in_loop
async def test_latecomers_to_an_incident_wait_unless_they_are_more_severe(notifying, hook):
    async with notifying() as rig:
        await alarm(rig, "oven/a")
        await until(lambda: hook.taken, "the first")
        await alarm(rig, "oven/b")
        since = time.monotonic()
        await until(lambda: time.monotonic() > since + 0.4, "a time in which nothing may come")
        await alarm(rig, "oven/c", severity="critical")
        await until(lambda: len(hook.taken) == 2, "the second")
    assert titles(hook) == ["warning: 1 alarm on oven/a", "critical: 2 more alarms on oven"]


@in_loop
async def test_a_flood_gives_a_few_messages_that_count_every_alarm(notifying, hook):
    async with notifying() as rig:
        for wave in range(8):
            await alarm(rig, *(f"line{wave}.{at}/a" for at in range(200)))
            await until(lambda n=wave: len(hook.taken) > min(n, 4), "a message")
        await alarm(rig, "last/grave", severity="critical")
        await rig.outbox.drain(30)
    assert titles(hook) == [
        *["warning: 200 alarms in 200 incidents"] * 5,
        "critical: 601 alarms in 601 incidents",
    ]
    lines = hook.taken[-1]["message"].splitlines()
    assert (lines[0].split()[0], lines[-2]) == ("last/grave", "and 551 more")


@in_loop
async def test_a_message_outlasts_a_receiver_that_is_down_and_a_crash(notifying, hook):
    hook.status = lambda _: 503
    with capture_logs() as logs:
        async with notifying() as rig:
            await alarm(rig, "oven/a")
            await rig.tell("oven/a", what="returned")
            await until(lambda: len(hook.refused) > 2, "some tries")
            assert rig.stats.refused["notify:json"].cause == "the service answered with HTTP 503"
    assert sum("notification failed" in it["event"] for it in logs) == 1
    hook.status = lambda _: 200
    async with notifying() as rig:
        await until(lambda: hook.taken, "the message")
        await rig.outbox.drain(30)
        assert (await rig.disk(Store.backlog))["notify:json"] == 0
    assert len(hook.taken) == 1
    assert "(since cleared)" in hook.taken[0]["message"]


@in_loop
async def test_a_message_that_is_always_refused_holds_up_no_other(notifying, hook):
    hook.status = lambda body: 400 if "bad" in body["message"] else 200
    async with notifying() as rig:
        await alarm(rig, "bad/a")
        await until(lambda: hook.refused, "a try")
        await alarm(rig, *(f"line{at}/a" for at in range(5)))
        await until(lambda: hook.taken, "the message", 30)
    assert titles(hook) == ["warning: 5 alarms in 5 incidents"]


@pytest.mark.parametrize("others", ["line{}/a", "oven/{}"], ids=["incidents", "one incident"])
@in_loop
async def test_an_alarm_that_is_always_refused_is_set_apart_and_kept(notifying, hook, others):
    def told():
        return sorted(line.split()[0] for it in hook.taken for line in lines(it))

    def lines(message):
        return message["message"].splitlines()[:-1]

    good = [others.format(at) for at in range(4)]
    hook.status = lambda body: 400 if "bad" in body["message"] else 200
    async with notifying() as rig:
        await alarm(rig, "oven/bad", *good)
        await until(lambda: told() == good, "the others", 5)
        await rig.tell("oven/bad", what="returned")
        await rig.outbox.drain(30)
        assert rig.stats.drops.counts() == {}
    hook.status = lambda _: 200
    async with notifying() as rig:
        await until(lambda: "oven/bad" in told(), "the one that was kept")
        await rig.outbox.drain(30)
        assert (await rig.disk(Store.backlog))["notify:json"] == 0
    assert told() == sorted([*good, "oven/bad"])
    assert "(since cleared)" in hook.taken[-1]["message"]


@pytest.mark.parametrize("more", [",gone@example.com", "&cc=gone@example.com"])
@in_loop
async def test_a_mailbox_that_is_gone_does_not_make_the_others_get_repeats(notifying, more):
    with smtp_receiver() as mail:
        async with notifying(url=mail.apprise + more) as rig:
            await alarm(rig, "oven/a")
            await until(lambda: rig.stats.drops.counts() or mail.taken[1:], "the outcome")
            await rig.outbox.drain(30)
            assert (await rig.disk(Store.backlog))["notify:mailto"] == 0
    assert (len(mail.taken), rig.stats.drops.counts()) == (1, {"sink_rejected": 1})
    assert "gone" not in rig.stats.drops.sentences()[0]


def test_a_short_message_keeps_its_link():
    notice = Notice("", ["a" * 60] * 5, "http://page/")
    assert notice.body(160).splitlines() == ["a" * 60, "a" * 60, "and 3 more", "http://page/"]


def test_check_sends_a_test_message_only_when_asked_and_names_a_failure(tmp_path, hook):
    urls = [f"json://{HOST}:{free_port()}/{SECRET}", hook.apprise]
    (config := tmp_path / "c.yaml").write_text(json.dumps({"notify": [{"url": it} for it in urls]}))
    assert CliRunner().invoke(app, ["check", "-c", str(config)]).exit_code == 0
    assert not hook.taken
    result = CliRunner().invoke(app, ["check", "-c", str(config), "--notify"])
    assert (result.exit_code, titles(hook)) == (1, ["a test"])
    assert "notify:json: the service could not be reached" in result.output
    assert "notify:json:2: sent" in result.output
    assert SECRET not in result.output


@pytest.mark.parametrize(
    ("config", "words"),
    [
        ({"notify": [{"url": f"pigeon://{SECRET}"}]}, r"notify\[0\].url: Apprise cannot use"),
        ({"notify": [f"json://{HOST}/{SECRET}"]}, r"notify\[0\]: expected keys"),
        ({"timezone": "Mars/Olympus"}, "timezone: 'Mars/Olympus' is not a time zone"),
        ({"http": {"url": "plant:9464"}}, "http.url: write it like"),
    ],
)
def test_a_mistake_is_named_without_the_url(tmp_path, config, words):
    (path := tmp_path / "c.yaml").write_text(json.dumps(config))
    with pytest.raises(UserError, match=words) as caught:
        load_config(path)
    assert SECRET not in str(caught.value)
