"""The examples of Gholami (2017): a Poisson rate that goes from 1 to 2 after 100 of 200 samples."""

import math

import numpy as np

from cpstream.checks.published import posterior
from cpstream.checks.published.shiryaev import credible_ages

RUNS = 400
COST = 0.034
CASES = {
    "both rates known": (1.0, 2.0),
    "second unknown": (1.0, math.nan),
    "both unknown": (math.nan, math.nan),
}
TABLE_1 = {110: (85.61, 109.97), 120: (85.58, 109.96), 150: (85.48, 109.94), 200: (85.47, 109.88)}


def weighed(counts, rates):
    """Every candidate, with the paper's Gamma(2, 1) prior on an unknown second rate."""
    size = len(counts) - 1
    table = np.ones((size, posterior.LOG_WEIGHT + 1))
    table[:, posterior.AGE] = table[:, posterior.EXPOSURE] = np.arange(1, size + 1)
    table[:, posterior.COUNT] = np.cumsum(counts[:0:-1])
    posterior.weigh(table, size, float(counts.sum()), size + 1.0, *rates, 2.0, 1.0)
    return table


def stopping_time(counts, rates, cost):
    for time in range(2, len(counts) + 1):
        if (
            posterior.stopping_margin(weighed(counts[:time], rates), time - 1, math.log(cost))[0]
            > 0
        ):
            return time
    return len(counts)


def main() -> None:
    rng = np.random.default_rng(0)
    runs = [np.append(rng.poisson(1, 100), rng.poisson(2, 100)) for _ in range(RUNS)]
    print(f"Sequential Poisson MAP and Shiryaev's rule, {RUNS} runs")
    print(
        f"{'':18} {'MAP at 200':>11} {'stop, c=0.034':>14} {'early':>6} {'stop, c=0.001':>14} early"
    )
    for name, rates in CASES.items():
        maps = [199 - np.argmax(weighed(run, rates)[:, posterior.LOG_WEIGHT]) for run in runs]
        cells = []
        for cost in COST, 0.001:
            stops = np.array([stopping_time(run, rates, cost) for run in runs])
            cells.append(f"{np.median(stops):14.0f} {np.mean(stops <= 100):6.0%}")
        print(f"{name:18} {np.median(maps):11.0f}", *cells)
    print("Medians. The paper has a MAP of 97 on one series, and a mean stopping time of 100.8.")

    print("\nMean 95% HPD interval, both rates unknown (Table 1)")
    for time, (low, high) in TABLE_1.items():
        ages = [credible_ages(weighed(run[:time], CASES["both unknown"])) for run in runs]
        first, last = time - np.mean(ages, axis=0)
        print(f"t = {time}: {first:6.1f} to {last:6.1f}   paper {low:6.1f} to {high:6.1f}")


if __name__ == "__main__":
    main()
