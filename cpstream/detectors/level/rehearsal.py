"""Calls each kernel that only rare decisions call, so that none is compiled mid-stream."""

import numpy as np

from cpstream.detectors.level import learning, limits, noise, screen
from cpstream.detectors.level.state import WARM_UP, Level
from cpstream.detectors.period.levels import Cycle, profile_at


def rehearse(spare: Level) -> None:
    """`spare` is the row of a channel that has learned its noise, and is not used again."""
    learning.learn_anew(spare, WARM_UP)
    screen.stepped_readings(spare)
    for step in (learning.commit, noise.fit, limits.derive):
        step(spare)
    profile_at(np.zeros(1, Cycle.layout)[0], 1.0, np.zeros(1))
