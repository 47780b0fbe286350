"""What a rule, an operator or a refit can tell the bank."""

import numpy as np
import pytest

from cpstream.base.settings import Magnitude
from cpstream.detectors.bank import Renewal, Tuning
from cpstream.config.detectors import BmsOptions
from cpstream.offline.replay import replay_values
from tests.level.driving import Channel, levels, noise, noisy, watch


def renewal(**facts):
    usual = {"length": 500, "age": 0, "begins_with_change": False, "mean": 0.0, "noise": 1.0}
    return Renewal(**usual | {"autoregression": (), "least_step": None} | facts)


@pytest.mark.parametrize("least", [Magnitude(5, relative=False), Magnitude(0.05, relative=True)])
def test_small_steps_add_up_to_min_shift(least):
    values = noisy((1000, 100), (500, 102), (500, 104), (500, 107), (500, 101))
    channel = watch(values, min_shift=least)
    assert channel.story == ["level changed", "level returned"]
    at, found = channel.found[0]
    assert 2000 < at < 2050
    assert found.before == pytest.approx(100, abs=0.2)


def test_the_other_direction_is_followed_in_silence():
    channel = watch(noisy((1000, 0), (500, -5), (500, 0), (500, 5)), direction="up")
    assert channel.story == ["level changed"]
    assert channel.found[0][0] > 2000


def test_only_the_changes_asked_for_are_reported():
    values = noise(4000) * levels((2000, 1), (1000, 5), (1000, 0)) + levels((1000, 0), (3000, 9))
    for change in ("level", "spread", "stuck"):
        assert watch(values, changes=frozenset({change})).story == [f"{change} changed"]


def test_a_source_that_sends_only_changes_is_never_stuck():
    assert watch(noise(1000) * levels((500, 1), (500, 0)), on_change=True).story == []


def test_a_known_baseline_finds_a_channel_that_starts_wrong():
    channel = watch(noisy((300, 14), (300, 10)), baseline=10.0)
    assert channel.story == ["level changed", "level returned"]
    assert channel.found[0][1].before == pytest.approx(10)


def test_known_noise_shortens_the_warm_up():
    assert watch(noisy((15, 0), (15, 8)), baseline=0.0, noise=1.0).story == ["level changed"]


@pytest.mark.parametrize("period", [24, 1000])
@pytest.mark.parametrize("shape", [np.sin, lambda angle: np.sign(np.sin(angle + 0.37))])
def test_a_cycle_is_removed_and_a_step_on_it_is_found(period, shape):
    times = np.arange(6000.0)
    values = noisy((5300, 50), (700, 54)) + 15 * shape(times * 2 * np.pi / period)
    channel = watch(values, period=period)
    assert channel.story == ["level changed"]
    assert 5300 < channel.found[0][0] < 5330
    left = channel.bank.watched(0, times[:5000], values[:5000])
    assert np.median(np.abs(left - 50)) < 1


def test_a_fault_in_the_first_cycle_does_not_come_back_for_ever():
    values = noisy((300, 0), (200, 8), (11_500, 0)) + 10 * np.sin(np.arange(12_000) * np.pi / 500)
    assert watch(values, period=1000).found[-1][0] < 6000


def test_the_learned_cutoff_asks_for_a_step_like_those_seen():
    stories = {}
    for cutoff in ("budget", "learned"):
        channel = Channel(bms=BmsOptions(cutoff=cutoff)).feed(noise(500))
        channel.bank.renew(0, renewal(least_step=6.0))
        stories[cutoff] = channel.feed(noisy((300, 3), (300, 12), seed=1)).story
    assert stories == {"budget": ["level changed"] * 2, "learned": ["level changed"]}


def test_a_refit_undoes_a_step_that_the_warm_up_took_for_noise():
    channel = watch(noisy((9, 30), (300, 0)))
    assert channel.read("noise") > 2
    channel.bank.renew(0, renewal(length=300, begins_with_change=True))
    assert (channel.read("baseline"), channel.read("noise")) == pytest.approx((0, 1), abs=0.2)


def test_a_refit_swallows_no_change_that_is_not_yet_reported():
    channel = watch(noisy((500, 0), (3, 8)))
    channel.bank.renew(0, renewal(length=3, begins_with_change=True, mean=8.0))
    assert channel.feed(noisy((20, 8))).story == ["level changed"]


def test_an_accepted_level_is_the_new_normal():
    channel = watch(noisy((500, 0), (300, 6)))
    channel.bank.accept(0, "level")
    assert channel.feed(noisy((300, 0), seed=1)).story == ["level changed"] * 2


@pytest.mark.parametrize("change", ["spread", "stuck"])
def test_nothing_more_is_owed_for_an_accepted_change(change):
    channel = watch(noise(1000) * levels((500, 1), (500, 5 * (change == "spread"))))
    channel.bank.accept(0, change)
    story = channel.feed(noise(500, seed=1)).story
    assert story[0] == f"{change} changed"
    assert f"{change} returned" not in story


def test_an_expected_change_settles_in_silence_and_the_next_is_found():
    channel = watch(noise(500))
    channel.bank.rebaseline(0)
    channel.feed(noise(600, seed=1) + 30 * (1 - np.exp(-np.arange(600) / 20)))
    assert channel.story == []
    assert channel.feed(noisy((50, 35))).found[0][1].before == pytest.approx(30, abs=0.5)


def test_a_change_is_not_placed_before_a_pause():
    channel = watch(noisy((500, 0), (3, 8)))
    channel.bank.resume(0)
    ((at, found),) = channel.feed(noisy((50, 8), seed=1)).found
    assert at - found.ago == at - found.interval[0] == 503


def test_new_settings_keep_what_was_learned():
    channel = watch(noise(500))
    channel.bank.configure(0, Tuning(direction="up"))
    channel.bank.set_budget(0, 1e4)
    assert channel.feed(noisy((8, 5))).story == ["level changed"]


def test_a_greater_cutoff_learned_since_clears_no_alarm():
    values = noisy((600, 0), (300, 10), (30, 50), (2500, 10))
    events = replay_values(values, bms={"cutoff": "learned"}, refit={"every": 200})
    assert events[0].event == "raised"
    assert "cleared" not in [event.event for event in events]


def test_an_alarm_stands_until_the_level_is_well_inside_min_shift():
    channel = watch(noisy((500, 0), (200, 6), (300, 4.3)), min_shift=Magnitude(5, relative=False))
    assert channel.story == ["level changed"]
    assert channel.feed(noisy((300, 2), seed=1)).story[1:] == ["level returned"]
