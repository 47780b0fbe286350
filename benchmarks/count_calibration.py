"""False alarms, delays and speed on counts, and false alarms of the watch on a limit.

python -m benchmarks.count_calibration [SEED]
"""

import sys
import time

import numpy as np
from scipy.signal import lfilter

from cpstream.ingest.recent import WINDOW
from cpstream.models.nhpp.watch import watch_limit
from cpstream.offline.replay import replay_values

BUDGETS = (1e2, 1e3, 1e4, 1e5, 1e6)
SAMPLES = 2_000_000
DEFAULT_BUDGET = 30 * 86400


def changes(counts, budget):
    """The events that tell of a new change. A single far count is reported at any budget."""
    events = replay_values(
        counts, kind="count", false_alarm_every=int(budget), refit={"model": "off"}
    )
    new = (it for it in events if it.event == "raised" or it.reason == "further_change")
    return [it for it in new if it.severity != "info"]


def autoregression(rng, size, coefficient):
    shocks = rng.normal(size=size + 500) * np.sqrt(1 - coefficient**2)
    return lfilter([1], [1, -coefficient], shocks)[500:]


def count_noises(rng):
    def wandering(mean, coefficient, spread):
        return lambda n: rng.poisson(mean * np.exp(spread * autoregression(rng, n, coefficient)))

    return {
        "Poisson 0.1": lambda n: rng.poisson(0.1, n),
        "Poisson 1": lambda n: rng.poisson(1, n),
        "Poisson 50": lambda n: rng.poisson(50, n),
        "Negative binomial, mean 1, variance 3": lambda n: rng.negative_binomial(0.5, 1 / 3, n),
        "Negative binomial, mean 50, variance 150": lambda n: rng.negative_binomial(25, 1 / 3, n),
        "Binomial, 98% of 60": lambda n: rng.binomial(60, 0.98, n),
        "Poisson 5, 0.5% spikes of 50": lambda n: rng.poisson(5, n) + 50 * (rng.random(n) < 0.005),
        "Rate 20 ± 30%, AR(1) 0.8": wandering(20, 0.8, 0.3),
        "Rate 5 ± 15%, AR(1) 0.97": wandering(5, 0.97, 0.15),
    }


def false_alarms(rng):
    print("False alarms per budget, and the share of 300 new channels with one in 500 samples")
    print(f"{'':42}", *(f"{budget:6.0e}" for budget in BUDGETS), " 1e+04    30d")
    for name, draw in count_noises(rng).items():
        counts, starts = draw(SAMPLES), [draw(500) for _ in range(300)]
        parts = [counts[: int(500 * budget)] for budget in BUDGETS]
        rates = [
            len(changes(part, budget)) * budget / len(part)
            for part, budget in zip(parts, BUDGETS, strict=True)
        ]
        young = [
            np.mean([bool(changes(start, budget)) for start in starts])
            for budget in (1e4, DEFAULT_BUDGET)
        ]
        print(f"{name:42}", *(f"{r:6.2f}" for r in rates), *(f"{y:6.0%}" for y in young))


def delays(rng):
    print("\nSteps after 2,000 samples, budget 10,000, 1,000 runs: found, median delay, coverage")
    for before, after in (1, 2), (2, 1), (0.1, 0.3), (50, 57), (50, 71), (5, 0):
        found = []
        for _ in range(1000):
            counts = np.append(rng.poisson(before, 2000), rng.poisson(after, 400))
            late = (it for it in changes(counts, 1e4) if it.detected_index >= 2000)
            if first := next(late, None):
                earliest, latest = first.changed_interval or (first.changed_index,) * 2
                found.append((first.detected_index - 2000, earliest <= 2000 <= latest))
        delay, covered = np.array(found).T
        print(f"{before:4} to {after:4} {len(found):5} {np.median(delay):5} {covered.mean():6.1%}")


def limit_alarms(values, limit, budget):
    """Where the daemon's schedule of refits would raise `exceedance`."""
    floor = 0
    for stop in range(256, len(values) + 1, 256):
        start = max(floor, stop - WINDOW)
        seen = watch_limit(values[start:stop], limit, budget)
        if seen.index is not None:
            floor = start + seen.index
            yield stop


def limits(rng):
    print("\nWatch on a limit: false alarms per budget of 10,000, by share above the limit")
    shares = (0.002, 0.02, 0.1, 0.5)
    print(f"{'':14}", *(f"{share:6}" for share in shares))
    series = {f"AR(1) {c}": autoregression(rng, SAMPLES, c) for c in (0, 0.8, 0.97)}
    bursts = np.repeat(rng.random(SAMPLES // 8) < 0.01, 8)
    series["Bursts of 8"] = rng.normal(size=SAMPLES) + 6 * bursts
    for name, values in series.items():
        found = [list(limit_alarms(values, np.quantile(values, 1 - s), 1e4)) for s in shares]
        print(f"{name:14}", *(f"{len(each) * 1e4 / SAMPLES:6.2f}" for each in found))
    print("Share of 300 rises found within 512 samples")
    for coefficient, limit, step in (0, 2.05, 0.77), (0, 2.05, 1.2), (0.8, 2.05, 1.5):
        hits = 0
        for _ in range(300):
            start = rng.integers(1024, 1280)
            values = autoregression(rng, start + 512, coefficient)
            values[start:] += step
            hits += any(at > start for at in limit_alarms(values, limit, 1e4))
        print(f"AR(1) {coefficient}, limit {limit}σ, step {step}σ: {hits / 300:.0%}")


def speed(rng):
    from changepoint_online import Focus, Poisson

    counts = rng.poisson(1, SAMPLES)
    began = time.process_time()
    changes(counts, DEFAULT_BUDGET)
    ours = (time.process_time() - began) / len(counts)
    focus, some = Focus(Poisson()), counts[:50_000].tolist()
    began = time.process_time()
    for count in some:
        focus.update(count)
        focus.statistic()
    theirs = (time.process_time() - began) / len(some)
    print(
        f"\nCPU a sample: {ours * 1e6:.2f} µs; Poisson FOCuS takes {theirs / ours:.0f} times that"
    )


def main():
    seed = int(sys.argv[1]) if len(sys.argv) > 1 else 0
    for part in false_alarms, delays, limits, speed:
        part(np.random.default_rng(seed))


if __name__ == "__main__":
    main()
