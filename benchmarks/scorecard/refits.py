"""What the verdicts of refits are worth."""

from collections import Counter
from collections.abc import Iterable
from functools import partial

import numpy as np

from benchmarks.scorecard.signals import COUNTS, HARDER, LEVELS
from benchmarks.scorecard.simulated import Table
from benchmarks.scorecard.tools import Tool
from cpstream.alarms.events import Event
from cpstream.offline.replay import replay_values

NOISES = LEVELS | COUNTS | HARDER
VERDICT_NOISES = (
    "Gaussian",
    "AR(1) 0.8",
    "AR(1) 0.97",
    "Student t3",
    "Poisson 1",
    "Gaussian on a slow wander",
    "AR(1) 0.9 with t3 shocks",
    "Bursts of 8 spikes",
)


def verdicts(tools: dict[str, Tool], seed: int) -> Table:
    """Verdicts of `bms` that confirm: on false alarms at a budget of 1,000, and in 40 steps."""
    yield ["Noise", "False alarms", "1σ steps", "3σ steps"]
    for name in VERDICT_NOISES:
        rng, kind = np.random.default_rng(seed), "count" if name in COUNTS else "level"
        replay = partial(replay_values, kind=kind, routine="off")
        row = [name, _confirmed(replay(NOISES[name](rng, 10**6), false_alarm_every=1000))]
        for size in (1, 3):
            events = []
            for _ in range(40):
                values = NOISES[name](rng, 2800)
                values[2000:] += rng.poisson(size, 800) if kind == "count" else size
                events += replay(values, false_alarm_every=1e4)
            row.append(_confirmed(it for it in events if it.detected_index >= 2000))
        yield row


def _confirmed(events: Iterable[Event]) -> str:
    reasons = Counter(event.reason for event in events)
    given = reasons["confirmed"] + reasons["unconfirmed"]
    return f"{reasons['confirmed'] / given:.0%} of {given}" if given else "-"
