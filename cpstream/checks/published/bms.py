"""Algorithm 3 of Jiang and Yin. Its existing sample is the first 1,000 that hold a change."""

from typing import Annotated

import numpy as np

from cpstream.checks.published.stop import Outcome, Stop
from cpstream.models.bms import published
from cpstream.models.bms.options import Prior
from cpstream.state.records import Array, Double, Long, Record

SAMPLE = 1000  # As in the paper's simulations.
WINDOW = published.default_window(SAMPLE)
_LARGEST = 1e100  # So that squares stay finite.


class Algorithm3(Record):
    samples: Long
    cutoff: Double  # The difference of means at which R reaches C; 0 until there is one.
    undecided: Long  # The first sample that may yet be a change.
    outcome: Outcome
    values: Annotated[Array, "f8", SAMPLE]  # The newest is last.


def take(own: Algorithm3, value: float, prior: Prior) -> list[Stop]:
    """The points of steps 4 to 6, each as soon as no later sample can delete it."""
    values = own.values
    values[:-1], values[-1] = values[1:], min(max(value, -_LARGEST), _LARGEST)
    own.samples += 1
    if not own.cutoff:
        if own.samples % SAMPLE == 0:
            changes, _ = published.refine(values, published.screen(values, WINDOW), prior)
            own.cutoff = min(published.contrasts(values, WINDOW)[changes], default=0.0)
            resume(own)
        return []
    tail = values[-min(own.samples - own.undecided + WINDOW, SAMPLE) :]
    contrast, first = published.contrasts(tail, WINDOW), own.samples - len(tail)
    peak = int(contrast.argmax())
    if contrast[peak] < own.cutoff:
        own.undecided = max(own.undecided, own.samples - WINDOW + 1)
        return []
    if peak + 2 * WINDOW - 1 > len(tail):
        return []
    own.undecided = first + peak + WINDOW
    points = published.select(contrast[: peak + 1], own.cutoff, WINDOW).tolist()
    return [_stop(own, len(tail) - at, prior) for at in points]


def resume(own: Algorithm3) -> None:
    own.undecided = own.samples


def _stop(own: Algorithm3, age: int, prior: Prior) -> Stop:
    before, after = np.mean(own.values[-age - WINDOW :][: 2 * WINDOW].reshape(2, -1), 1).tolist()
    reached, needed = (
        published.log_bayes_factor(step, WINDOW, prior)
        for step in (after - before, float(own.cutoff))
    )
    return Stop(int(age) - 1, None, before, after, reached, needed)
