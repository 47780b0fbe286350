"""What is left of a routine when its samples come at another pace."""

import numpy as np

from cpstream.routines import wander
from cpstream.routines.state import FLAT, PIECE, ROUGH, Readings, Wander
from cpstream.routines.watch import Routines

_OF_SAMPLES = [PIECE, PIECE + 1, ROUGH, ROUGH + 1]
"""The columns of a stay's pieces and of its roughness. Its length and mean hold at any pace."""


def forget_noise(routines: Routines, slot: int) -> None:
    """Keep modes, stays and cycles, which go by the clock, and forget what goes by the sample."""
    habit = routines.habit(slot)
    if habit.expects <= FLAT:
        routines.habits.rows["wander"][slot] = np.zeros((), Wander.layout)
    else:  # Until new blocks outnumber these, any gauge may go as far as the farthest did.
        blocks = habit.wander.blocks
        blocks[:] = blocks.max(axis=1, keepdims=True)
        wander.set_limits(habit)
    routines.habits.rows["readings"][slot] = np.zeros((), Readings.layout)
    routines.calm(slot)
    if habit.has_modes:
        row = routines.modes.rows[slot]
        for name in ("latest", "usuals", "medians", "limits", "blocks"):
            row[name][..., _OF_SAMPLES] = np.nan
        row.followed = 0
