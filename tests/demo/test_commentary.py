import pytest

from cpstream.alarms.events import Event, time_text
from cpstream.demo.commentary import Commentary
from cpstream.demo.line import CYCLE_SECONDS

START = 1_800_000_000
OVEN = "moulder/oven_temperature"


class Audience:
    def __init__(self):
        self.lines = []
        self._second = 0
        self.commentary = Commentary(
            "demo", START, lambda _, label, text: self.lines.append(f"{label} {text}")
        )

    def wait_until(self, second):
        for self._second in range(self._second, second + 1):  # noqa: B020
            self.commentary.advance(START + self._second)

    def alarm(self, second, sensor, change="level"):
        self.wait_until(second)
        event = Event.model_construct(
            id=f"{second}{sensor}",
            sequence=0,
            event="raised",
            reason=None,
            channel=f"demo/{sensor}",
            change=change,
            detector="spike" if change == "spike" else "bms",
            detected_at=time_text(START + second),
            incident="one",
            message=f"demo/{sensor} changed",
        )
        self.commentary.hear(event, START + second + 0.5)
        return self.lines[-1]


@pytest.fixture
def audience():
    return Audience()


def test_an_alarm_is_set_beside_its_fault_once(audience):
    assert audience.alarm(3, OVEN) == f"ALARM #1 after 1.5 s: {OVEN} changed"
    audience.alarm(3, OVEN)
    assert len(audience.lines) == 2
    assert "injected: 1. Caught: 1. Missed: 0. False alarms: 0." in audience.commentary.summary()


def test_an_alarm_before_the_fault_or_on_another_sensor_is_false(audience):
    assert audience.alarm(1, OVEN).startswith("FALSE ALARM")
    assert audience.alarm(3, "conveyor/speed").startswith("FALSE ALARM")
    assert "Caught: 0. Missed: 0. Too recent to tell: 1. False alarms: 2." in (
        audience.commentary.summary()
    )


def test_an_alarm_of_the_wrong_kind_is_no_catch_and_a_late_one_takes_back_the_miss(audience):
    assert "#1 also" in audience.alarm(3, OVEN, "spread")
    audience.wait_until(17)
    assert audience.lines[-1].startswith("MISSED #1")
    assert "Caught: 0. Missed: 1." in audience.commentary.summary()
    audience.alarm(18, OVEN)
    assert "Caught: 1. Missed: 0." in audience.commentary.summary()


def test_a_gauges_own_spike_is_neither_a_catch_nor_false(audience):
    assert audience.alarm(3, "conveyor/speed", "spike") == "SPIKE conveyor/speed changed"
    assert "Caught: 0. Missed: 0. Too recent to tell: 1. False alarms: 0." in (
        audience.commentary.summary()
    )


def test_an_alarm_on_the_repair_is_neither_a_catch_nor_false(audience):
    assert "after the repair" in audience.alarm(40, OVEN)
    assert audience.commentary.summary().endswith("Caught: 0. Missed: 10. False alarms: 0.")


def test_the_faults_come_again(audience):
    assert audience.alarm(CYCLE_SECONDS + 3, OVEN).startswith("ALARM #9 after 1.5 s")
