"""The README's promise, over signals, settings and histories that are drawn from a seed."""

import numpy as np
import pytest

from tests.checks.driving import Tag, band, detections, is_verdict, pump, state, wander


def _wave(n, period):
    return np.sin(np.arange(n) * 2 * np.pi / period)


def _held(values, samples):
    return np.repeat(values, samples)[: len(values)]


LEVELS = {
    "Gaussian": lambda rng, n: rng.normal(50, 1, n),
    "t3": lambda rng, n: rng.standard_t(3, n),
    "Cauchy": lambda rng, n: rng.standard_cauchy(n),
    "log-normal": lambda rng, n: rng.lognormal(size=n),
    "uniform": lambda rng, n: rng.uniform(size=n),
    "correlated": lambda rng, n: wander(rng, n, 0.9),
    "spiky": lambda rng, n: rng.normal(size=n) + 20 * (rng.random(n) < 0.005),
    "bursts": lambda rng, n: rng.normal(size=n) + 12 * _held(rng.random(n) < 0.02, 8),
    "constant": lambda rng, n: np.full(n, 7.0),
    "quantised": lambda rng, n: rng.normal(20, 0.4, n).round(),
    "held": lambda rng, n: _held(rng.normal(size=n), 10),
    "interpolated": lambda rng, n: np.interp(np.arange(n) / 20, np.arange(n), rng.normal(size=n)),
    "pump": pump,
    "recipes": lambda rng, n: rng.normal(_held(rng.choice([10, 25, 60], n), 70), 0.5),
    "cycle": lambda rng, n: rng.normal(10 * _wave(n, 144), 0.5),
    "noiseless wave": lambda rng, n: _wave(n, 47.3),
    "sawtooth": lambda rng, n: rng.normal(np.arange(n) % 80, 0.3),
    "wander": lambda rng, n: wander(rng, n, 0.995),
    "random walk": lambda rng, n: rng.normal(size=n).cumsum(),
    "on change": lambda rng, n: rng.choice([-0.5, 0.5], n).cumsum() % 6,
}
COUNTS = {
    "counts": lambda rng, n: rng.poisson(20, n),
    "rare counts": lambda rng, n: rng.poisson(0.05, n),
    "overdispersed counts": lambda rng, n: rng.negative_binomial(2, 0.1, n),
    "counter": lambda rng, n: rng.poisson(8, n),
}
"""A counter is given by its increments."""
SIGNALS = LEVELS | COUNTS
_HISTORIES = ["clean", "clean", "a spike", "spikes", "a fault", "returning faults", "noise"]
_AFTER = 200


class Case:
    """A tag that has been played its past. `future` is how it would go on if nothing happened."""

    def __init__(self, signal, seed):
        self.rng = rng = np.random.default_rng([seed, *signal.encode()])
        self.signal, self.total, length = signal, 0.0, int(rng.choice([1001, 1500, 3000]))
        values = SIGNALS[signal](rng, length + _AFTER).astype(float)
        self.past, self.future = values[:length], values[length:]
        self.settings = self._settings()
        self.history = self._disturb(str(rng.choice(_HISTORIES)))
        self.tag = Tag(every=int(rng.choice([1, 600])), **self.settings)
        self.play(self.past)

    def __repr__(self):
        shape = f"{len(self.past)} samples, {self.tag.every} s apart"
        return f"{shape}, history: {self.history}, {self.settings}"

    def play(self, values):
        if self.signal == "counter":
            values = self.total + np.cumsum(values)
            self.total = values[-1]
        self.tag.play(values)

    def beyond(self):
        """A value just further from all that it has read than the promise asks for."""
        low, high, steps = self.past.min(), self.past.max(), np.diff(np.unique(self.past))
        margin = 1.05 * ((high - low) / 2 + 2 * (steps.min() if len(steps) else 1))
        if self.signal in COUNTS:
            return np.ceil(high + margin)
        return high + margin if self.rng.random() < 0.5 else low - margin

    def _settings(self):
        rng, counted = self.rng, self.signal in COUNTS
        settings = {"false_alarm_every": int(10 ** rng.choice([2, 4, 6, 9, 12]))}
        if counted:
            settings["kind"] = "counter" if self.signal == "counter" else "count"
        if self.signal == "on change":
            settings["on_change"] = True
        optional = [
            {"routine": "off"},
            {"refit": {"model": "off"}},
            {"period": "24h"},
            {"baseline": float(self.past.mean())},
            {} if counted else {"noise": float(self.past.std() * rng.choice([1, 10])) or 1.0},
            {"bms": {"prior": str(rng.choice(["local", "moment", "inverse_moment"]))}},
            {"bms": {"cutoff": "learned"}},
            {"shiryaev": {"rate_after": float(self.past.mean()) / 2}} if counted else {},
        ]
        for more in optional:
            settings |= more if rng.random() < 0.2 else {}
        return settings

    def _disturb(self, history):
        """It ends 300 samples before the present."""
        rng, past = self.rng, self.past[300:-300]
        size, at = np.ceil((np.ptp(past) or 1) * rng.choice([1, 10])), np.arange(len(past))
        past += (
            size
            * {
                "clean": 0,
                "a spike": at == 100,
                "spikes": rng.random(len(past)) < 0.02,
                "a fault": (at >= 100) & (at < 300),
                "returning faults": at % 100 < 15,
                "noise": (at < 200) * rng.integers(0, 3, len(past)),
            }[history]
        )
        return history


def _returns(tag):
    """A fault that keeps returning is reported by its standing alarm, which counts it."""
    return sum(it.returns for it in tag.monitor.book.active.values())


@pytest.mark.parametrize("lasting", [False, True], ids=["one sample", "for good"])
@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("signal", SIGNALS)
def test_a_tag_that_leaves_all_it_has_read_by_half_its_range_is_reported(signal, seed, lasting):
    case = Case(signal, seed)
    tag, future, far = case.tag, case.future[:30], case.beyond()
    before, returns = len(tag.events), _returns(tag)
    if lasting:
        nearest = future.min() if far > case.past.max() else future.max()
        case.play(future - nearest + far)
    else:
        case.play(np.r_[far, future[1:]])
    told = [it for it in tag.events[before:] if it.event != "cleared"]
    spiking = not lasting and "spike" in tag.standing()  # Its spikes have an alarm already.
    assert not all(map(is_verdict, told)) or _returns(tag) > returns or spiking, case
    assert not lasting or state(tag) == "alarm", case


@pytest.mark.parametrize("seed", range(5, 9))
@pytest.mark.parametrize("signal", SIGNALS)
def test_a_tag_that_stays_outside_its_band_does_not_show_as_normal(signal, seed):
    case = Case(signal, seed)
    shift = (np.ptp(case.past) or 1) * case.rng.choice([0.1, 0.3, 0.6, 2])
    shift = np.ceil(shift) if signal in COUNTS else shift * case.rng.choice([-1, 1])
    for part in np.split(case.future + shift, 4):
        case.play(part)
        values, low, high = band(case.tag, "x", len(part))
        outside = ((values < low) | (values > high)).all()
        assert not (outside and state(case.tag) == "normal"), case


@pytest.mark.parametrize("rule", [{"min_shift": 50}, {"direction": "down"}, "dismissal"])
def test_the_band_includes_what_a_person_has_allowed(rule):
    tag = Tag(**{} if rule == "dismissal" else rule).play(np.zeros(2000), 1)
    tag.play(np.full(100, 20.0), 1)
    if rule == "dismissal":
        tag.answer("dismiss")
    values, _, high = band(tag.play(np.full(100, 20.0), 1), "x", 50)
    assert (state(tag), detections(tag.events, 2100)) == ("normal", [])
    assert not (values > high).all()
