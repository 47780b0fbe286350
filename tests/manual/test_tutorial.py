"""The tutorial's commands, in order, with a broker, a page and a phone of the test's own."""

import re
import shlex
import shutil

import pytest

from tests.manual.test_examples import ROOT, TUTORIAL, shell
from tests.support.brokers import HOST, Mosquitto
from tests.support.daemon import Daemon
from tests.support.receivers import http_receiver
from tests.support.waiting import require_program


def figures(sentence, text):
    """The numbers of the sentence in `text` that has the same words."""
    words = map(re.escape, re.split(r"[\d.]+", sentence))
    found = re.search(r"([\d.]+)".join(words), text)
    assert found, text
    return [float(it) for it in found.groups()]


def test_it_leads_from_an_export_to_an_alarm_on_a_phone(tmp_path):
    require_program("mosquitto_pub")
    shutil.copytree(ROOT / "docs", tmp_path / "docs")
    text = TUTORIAL.read_text().replace(".venv/bin/cpstream", "cpstream")
    (promised,) = re.findall(r"\n\n```\n(.*)\n```", text)
    with Mosquitto(tmp_path) as broker, http_receiver() as phone:
        for theirs, ours in (
            (r'(?<=url: ")[^"]+', phone.apprise),
            (r'(?<=broker: ")[^"]+', broker.url),
            ("mosquitto_pub", f"mosquitto_pub -h {HOST} -p {broker.port}"),
        ):
            text, replaced = re.subn(theirs, ours, text)
            assert replaced == 1, theirs
        _install, replay, learn, check, run, play, alarms = re.findall(
            r"```sh\n(.*?)```", text, re.DOTALL
        )
        assert promised in shell(replay, tmp_path)
        assert promised in (tmp_path / "pump.html").read_text()
        shell(learn, tmp_path)
        shell(check, tmp_path)
        assert len(phone.taken) == 1

        *command, config = shlex.split(run)
        # The daemon was trained on a part of the file, so its estimates differ a little.
        about = pytest.approx(figures(promised, promised), rel=0.03)
        assert command == ["cpstream", "run", "-c"]
        daemon = Daemon(tmp_path, broker, flags=["-c", tmp_path / config], env={"no_proxy": "*"})
        with daemon:
            shell(play, tmp_path)
            daemon.wait_until(lambda: phone.taken[1:], "the notification")
            assert figures(promised, phone.taken[1]["message"]) == about
            listed = shell(alarms, tmp_path, CPSTREAM_HTTP=daemon.address)
            assert figures(promised, listed) == about
            raised = daemon.get("/api/v1/log")["alarms"]
    assert [it["change"] for it in raised if it["change"] != "stale"] == ["level"]
