"""False alarms and delays: short versions of the scorecard."""

import numpy as np
import pytest

from benchmarks.scorecard.signals import HARDER, LEVELS, arma, gaussian, spiked
from cpstream.offline.replay import replay_values
from tests.checks.driving import (
    alarms,
    detections,
    fewest,
    most_false_alarms,
    noise,
    poisson,
    standing,
    wander,
    watch,
    without_spikes,
)
from tests.support.data import public_data

NO_REFIT = {"refit": {"model": "off"}}
NOISES = LEVELS | HARDER | {"Laplace": lambda rng, n: rng.laplace(size=n)}
COUNTS = {
    "Poisson 0.1": lambda rng, n: rng.poisson(0.1, n),
    "Poisson 1": lambda rng, n: rng.poisson(1, n),
    "Poisson 50": lambda rng, n: rng.poisson(50, n),
    "Poisson 1e12": lambda rng, n: rng.poisson(1e12, n),
    "negative binomial 1": lambda rng, n: rng.negative_binomial(0.5, 1 / 3, n),
    "negative binomial 50": lambda rng, n: rng.negative_binomial(25, 1 / 3, n),
    "binomial": lambda rng, n: rng.binomial(60, 0.98, n),
    "coin": lambda rng, n: rng.binomial(1, 0.5, n),
    "spikes": lambda rng, n: rng.poisson(5, n) + 50 * (rng.random(n) < 0.005),
    "frequent spikes": lambda rng, n: rng.poisson(5, n) + 50 * (rng.random(n) < 0.03),
    "dropouts": lambda rng, n: rng.poisson(100, n) * (rng.random(n) > 0.02),
    "autocorrelated": lambda rng, n: rng.poisson(20 * np.exp(0.3 * wander(rng, n, 0.8))),
    "wandering": lambda rng, n: rng.poisson(20 * np.exp(0.3 * wander(rng, n, 0.97))),
    "fractional": lambda rng, n: rng.lognormal(-5, 1, n),
    "sometimes negative": lambda rng, n: rng.normal(2, 1, n),
}


def false_alarms(values, budget, start=0, **settings):
    return detections(without_spikes(watch(values, budget, **NO_REFIT, **settings)), start)


@pytest.mark.parametrize(("budget", "samples"), [(1e3, 20_000), (1e4, 80_000), (1e8, 40_000)])
@pytest.mark.parametrize("name", LEVELS)
def test_false_alarms_stay_within_the_budget(name, budget, samples):
    found = len(false_alarms(LEVELS[name](np.random.default_rng(5), samples), budget))
    assert found <= most_false_alarms(samples, budget)


@pytest.mark.parametrize("name", [it for it in NOISES if it not in LEVELS])
def test_harder_noise_keeps_to_the_budget_once_it_is_known(name):
    found = len(false_alarms(NOISES[name](np.random.default_rng(5), 100_000), 1e4, 20_000))
    assert found <= most_false_alarms(80_000, 1e4)


@pytest.mark.parametrize(
    "draw", [HARDER["AR(1) 0.9 with t3 shocks"], spiked(gaussian, 0.002, 12)], ids=["t3", "bursts"]
)
def test_rare_large_events_keep_to_a_strict_budget_once_they_are_known(draw):
    found = len(false_alarms(draw(np.random.default_rng(5), 420_000), 2.6e6, 20_000))
    assert found <= most_false_alarms(400_000, 2.6e6)


@pytest.mark.parametrize("name", COUNTS)
def test_false_alarms_on_counts_stay_within_the_budget(name):
    found = len(false_alarms(COUNTS[name](np.random.default_rng(0), 80_000), 1e4, kind="count"))
    assert found <= most_false_alarms(80_000, 1e4)


@pytest.mark.parametrize("budget", [1e2, 1e3])
@pytest.mark.parametrize("kind", ["level", "count"])
def test_at_least_a_tenth_of_the_budget_is_spent_and_no_more_than_all(kind, budget):
    samples = int(100 * budget)
    values = noise(samples, 6) if kind == "level" else poisson((1, samples))
    found = len(false_alarms(values, budget, kind=kind))
    assert fewest(samples, 0.1 / budget) < found <= most_false_alarms(samples, budget)


@pytest.mark.parametrize("name", ["Gaussian", "Log-normal"])
def test_neither_side_spends_more_than_its_half_of_the_budget(name):
    found = false_alarms(LEVELS[name](np.random.default_rng(9), 150_000), 3e3)
    ways = [it.direction for it in found if it.change == "level"]
    assert max(map(ways.count, ("up", "down"))) <= most_false_alarms(150_000, 2 * 3e3)


def test_false_alarms_end_by_themselves():
    events = watch(noise(50_000), 1e3, **NO_REFIT)
    raised = {it.id: it.detected_index for it in events if it.event == "raised"}
    ended = {it.id: it.detected_index for it in events if it.event == "cleared"}
    assert raised
    assert np.mean([ended.get(id, 50_000) - at for id, at in raised.items()]) < 200


def test_the_users_delay_cost_overrides_the_budget():
    assert len(false_alarms(poisson((1, 5000)), 1e9, kind="count", shiryaev={"delay_cost": 0.034}))


@pytest.mark.parametrize("name", ["AR(1) 0.9 with t3 shocks", "Bursts of 8 spikes"])
@pytest.mark.parametrize("shift", [10, 30])
def test_a_step_is_not_taken_for_one_of_the_rare_events(name, shift):
    values = HARDER[name](np.random.default_rng(8), 20_040)
    values[20_000:] += shift
    assert detections(watch(values), 20_000, change="level")


def assert_found_soon(runs, longest, change, **settings):
    """Each run changes at 2,000. Half are found within `longest`, and intervals hold 95%."""
    found = (detections(watch(it, 1e4, **NO_REFIT, **settings), 2000, change=change) for it in runs)
    firsts = [it[0] for it in found if it]
    delays = sorted(it.detected_index - 2000 for it in firsts)
    assert len(firsts) >= fewest(len(runs), 0.98)
    assert delays[int(fewest(len(runs), 0.5))] <= longest, f"median {np.median(delays)}"
    held = sum(it.changed_interval[0] <= 2000 <= it.changed_interval[1] for it in firsts)
    assert held >= fewest(len(firsts), 0.95)


@pytest.mark.parametrize(
    ("name", "shift", "factor", "longest"),
    [
        ("Gaussian", 1, 1, 22),
        ("Gaussian", 3, 1, 5),
        ("0.5% spikes of 20σ", 1, 1, 22),
        ("0.5% spikes of 20σ", 3, 1, 5),
        ("AR(1) 0.8", 3, 1, 15),
        ("Gaussian", 0, 3, 30),
    ],
)
def test_changes_are_found_soon_and_their_intervals_hold(name, shift, factor, longest):
    runs = LEVELS[name](np.random.default_rng(7), 50 * 2200).reshape(50, -1)
    runs[:, 2000:] = runs[:, 2000:] * factor + shift
    assert_found_soon(runs, longest, "level" if shift else "spread")


def test_a_doubled_rate_is_found_soon_and_its_interval_holds():
    runs = [poisson((1, 2000), (2, 300), seed=seed) for seed in range(50)]
    assert_found_soon(runs, 28, "rate", kind="count")


@pytest.mark.parametrize("name", LEVELS)
def test_young_channels_keep_to_the_default_budget(name):
    runs = LEVELS[name](np.random.default_rng(12), 40 * 400).reshape(40, -1)
    found = sum(len(false_alarms(values, 2.6e6)) for values in runs)
    assert found <= most_false_alarms(runs.size, 2.6e6)


@pytest.mark.parametrize(
    ("rate", "share", "memory"), [(5, 0.15, 0.97), (1000, 0.05, 0.97), (20, 0.3, 0.9)]
)
def test_a_wandering_rate_keeps_to_the_budget_from_the_start(rate, share, memory):
    rng = np.random.default_rng(0)
    runs = rng.poisson(rate * np.exp(share * arma([memory])(rng, 60 * 500))).reshape(60, -1)
    found = sum(len(false_alarms(values, 1e4, kind="count")) for values in runs)
    assert found <= most_false_alarms(runs.size, 1e4)


def tennessee_eastman(run):
    table = np.genfromtxt(public_data(f"tep/{run}.csv"), delimiter=",", names=True)
    return {name: table[name] for name in table.dtype.names[1:]}


def test_a_healthy_plant_keeps_to_the_budget():
    tags = tennessee_eastman("normal").values()
    found = sum(len(false_alarms(values, 1e4, 500)) for values in tags)
    assert found <= most_false_alarms(sum(len(values) - 500 for values in tags), 1e4)


@pytest.mark.parametrize(
    ("run", "tag", "change", "within"),
    [("fault_04", "xmv_10", "level", 10), ("fault_14", "xmeas_9", "spread", 30)],
)
def test_a_plants_fault_is_named(run, tag, change, within):
    events = replay_values(tennessee_eastman(run)[tag], false_alarm_every=14_400)
    first = without_spikes(events)[0]
    assert (first.event, first.change) == ("raised", change)
    assert 660 <= first.detected_index <= 660 + within


def test_a_plants_valve_stays_in_alarm_while_it_swings():
    assert standing(watch(tennessee_eastman("fault_05")["xmv_9"], 1e4), 900)


def test_an_alarm_stands_while_a_pump_stays_cool():
    table = np.genfromtxt(public_data("skab/valve1_1.csv"), delimiter=";", names=True)
    events = watch(table["Temperature"], 1e4)
    assert "level" in standing(events)
    assert "level returned" not in alarms(events)


def test_the_fall_in_coal_mining_disasters_is_placed_around_1890():
    years, counts = np.loadtxt(public_data("coal_yearly.csv"), delimiter=",", skiprows=1).T
    [found] = detections(watch(counts, 1000, kind="count"))
    assert found.direction == "down"
    assert 1885 <= years[found.changed_index] <= 1900
