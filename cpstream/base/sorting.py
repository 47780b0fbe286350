"""Sorting inside kernels. numba's own takes seconds to compile, and these arrays are short."""

import math

from cpstream.base.arrays import Floats
from cpstream.base.jit import kernel


@kernel
def sort(values: Floats) -> None:
    """Shell's method, in place."""
    stride = len(values)
    while stride > 1:
        stride = max(stride * 4 // 11, 1)
        for at in range(stride, len(values)):
            moving, to = values[at], at
            while to >= stride and values[to - stride] > moving:
                values[to] = values[to - stride]
                to -= stride
            values[to] = moving


@kernel
def quantile(values: Floats, share: float) -> float:
    """Sorts `values`. The mean of the two nearest keeps the median symmetric."""
    sort(values)
    place = share * (len(values) - 1)
    return float(values[math.floor(place)] / 2 + values[math.ceil(place)] / 2)
