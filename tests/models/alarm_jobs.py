"""Refit jobs as they follow the alarms of a plain ladder of windows that knows its noise."""

import math

import numpy as np

from cpstream.ingest.recent import WINDOW
from cpstream.models.job import RefitJob
from tests.models.bms_reference import autoregressive

ONSET = 1000
_WINDOWS = 2 ** np.arange(2, 9)[:, None]
_THRESHOLD = 4.1
"""About one false alarm in 10,000 samples."""


def alarm_job(rng, noise, size, model="bms"):
    """After a step of `size` deviations at ONSET or, if that is 0, after a false alarm."""
    while True:
        values, innovations = _series(
            rng, noise, size * (np.arange(2000 if size else 9000) >= ONSET)
        )
        sums = np.concatenate(([0], np.cumsum(innovations.clip(-3, 3))))
        ends = np.arange(ONSET + 1, len(values) - 256)
        ladder = np.abs(sums[ends] - sums[ends - _WINDOWS]) / np.sqrt(_WINDOWS)
        if len(alarms := ends[ladder.max(axis=0) > _THRESHOLD]):
            break
    now, agos = int(alarms[0]), np.arange(1, 400)
    likelihood = (sums[now] - sums[now - agos]) ** 2 / agos / 2
    ago, credible = int(agos[likelihood.argmax()]), agos[likelihood > likelihood.max() - 3].tolist()
    stop = now + min(max(ago, 16), 256)
    window, interval = (
        values[stop - WINDOW : stop].tolist(),
        (now - credible[-1], now - credible[0]),
    )
    counts, first = noise == "counts", stop - WINDOW
    return RefitJob("tag", 0, model, {}, counts, first, window, 1e4, now - ago, interval, now)


def _series(rng, noise, shift):
    if noise == "counts":
        values = rng.poisson(2 + shift * math.sqrt(2)).astype(float)
        return values, (values - 2) / math.sqrt(2)
    persistence = {"normal": 0.0, "AR(1) 0.5": 0.5}[noise]
    values = autoregressive(rng, len(shift), persistence) + shift / math.sqrt(1 - persistence**2)
    return values, values - persistence * np.roll(values, 1)
