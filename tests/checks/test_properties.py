"""The answer depends on the shape of a channel's samples alone."""

import numpy as np
import pytest

from benchmarks.scorecard.signals import LEVELS
from tests.checks.driving import Tag, detections, levels, noise, noisy, poisson, watch
from tests.engine.rig import Rig, reopened

NOISES = ["Gaussian", "AR(1) 0.8", "0.5% spikes of 20σ", "Rounded to 2σ", "Held for 5 samples"]


def eventful(name):
    if name in ("count", "counter"):
        counts = poisson((5, 400), (15, 60), (200, 30), (5, 300), (1, 200))
        return np.cumsum(counts) if name == "counter" else counts
    values = LEVELS[name](np.random.default_rng(4), 4000)
    values *= levels((2000, 1), (600, 4), (1400, 1))
    values[3500:3800] = values[3500]
    return values + levels((800, 0), (500, 6), (2700, 0))


def outline(events):
    return [(it.detected_index, it.event, it.reason, it.change, it.changed_index) for it in events]


@pytest.mark.parametrize("name", NOISES)
def test_a_step_wider_noise_and_a_freeze_are_each_named(name):
    assert {it.change for it in watch(eventful(name), 1e4)} >= {"level", "spread", "stuck"}


@pytest.mark.parametrize("name", NOISES)
@pytest.mark.parametrize(("scale", "offset"), [(1e-9, 0), (1e30, 0), (1, 1e9), (-1, 0)])
def test_unit_offset_and_sign_do_not_matter(name, scale, offset):
    plain, other = watch(eventful(name), 1e4), watch(eventful(name) * scale + offset, 1e4)
    assert outline(other) == outline(plain)
    ours, theirs = (detections(it, change="level")[0] for it in (plain, other))
    assert (theirs.after - offset) / scale == pytest.approx(ours.after, 1e-4)


@pytest.mark.parametrize("size", [1, 7, 333])
@pytest.mark.parametrize("period", [{}, {"period": "50s"}], ids=str)
@pytest.mark.parametrize("name", ["AR(1) 0.8", "count", "counter"])
def test_batches_may_be_cut_anywhere_with_restarts_between_them(name, period, size):
    settings = {"kind": "level" if name in LEVELS else name, "false_alarm_every": 10**4} | period
    readings = [("x", at, it) for at, it in enumerate(eventful(name)[: 1400 * size])]
    whole, cut = Rig(inline_refits=True, **settings), Rig(inline_refits=True, **settings)
    whole.send(readings)
    for start in range(0, len(readings), size):
        cut.send(readings[start : start + size])
        if start % 201 < size:
            cut = reopened(cut, **settings)
    assert cut.events == whole.events != []


def test_interleaved_channels_do_not_affect_each_other():
    series, rig = {name: eventful(name) for name in NOISES}, Rig(inline_refits=True, related="off")
    names = np.random.default_rng(0).permutation(np.repeat(NOISES, 4000)).tolist()
    streams = {name: enumerate(values) for name, values in series.items()}
    rig.send([(name, *next(streams[name])) for name in names])
    for name, values in series.items():
        its = [it for it in rig.events if it.channel == name]
        assert outline(its) == outline(Tag().play(values).events) != []


@pytest.mark.parametrize(
    "wild",
    [[1.7e308, -1.7e308], [1e300] * 100, noise(100) * 1e300],
    ids=["two", "constant", "noise"],
)
@pytest.mark.parametrize("at", [5, 500])
def test_enormous_values_hide_no_later_step(wild, at):
    if at < 32 and len(wild) > 32:  # Or they would be the normal level that the warm-up learns.
        wild = wild[:8]
    values = np.concatenate([noise(at), wild, noisy((3000, 0), (50, 6), seed=1)])
    [step] = detections(watch(values), len(values) - 50, change="level")
    assert step.changed_index == len(values) - 50
    assert (step.before, step.after) == pytest.approx((0, 6), abs=1.5)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", ["level", "count", "counter"])
def test_any_mix_of_signals_settings_and_commands_gives_well_formed_events(kind):
    for seed in range(15):
        rng = np.random.default_rng(seed)
        optional = {"period": "50s", "baseline": 3.0, "min_shift": "20%", "direction": "up"}
        settings = {key: it for key, it in optional.items() if rng.random() < 0.25}
        tag = Tag(kind=kind, false_alarm_every=int(10 ** rng.uniform(2, 8)), **settings)
        for _ in range(20):
            n = rng.choice([1, 8, 60, 300])
            shape = [np.zeros(n), np.arange(n), LEVELS[rng.choice(NOISES)](rng, n)][rng.integers(3)]
            tag.play(shape * rng.choice([1, 1, 5, 1e-9, 1e300]) + rng.choice([0, 0, 3, 1e9]))
            if tag.standing() and rng.random() < 0.2:
                tag.answer(str(rng.choice(["accept", "dismiss"])))
        assert tag.row().samples == tag.sent
        for it in detections(tag.events):
            first, last = it.changed_interval or (it.changed_index,) * 2
            assert 0 <= first <= it.changed_index <= last <= it.detected_index, (seed, it.message)
            assert not {"nan", "inf", "-inf"} & set(it.message.split()), (seed, it.message)
