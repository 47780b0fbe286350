import gc
import sys
from typing import Annotated

import numpy as np
import pytest

from cpstream.state.records import Array, Double, Record, row_of


class Noise(Record):
    sd: Double
    coefficients: Annotated[Array, "f4", 8]


class Level(Record):
    noise: Noise


@pytest.mark.parametrize("take", [row_of, np.ndarray.__getitem__])
def test_a_row_reads_and_writes_through_and_lets_go_of_its_table(take):
    rows = np.zeros(3, Level.layout)
    gc.disable()
    try:
        held, row = sys.getrefcount(rows), take(rows, 1)
        row.noise.sd, row.noise.coefficients = 2.5, 0.5
        assert rows["noise"]["sd"].tolist() == [0, 2.5, 0]
        assert rows["noise"]["coefficients"].sum(axis=1).tolist() == [0, 4, 0]
        rows["noise"]["sd"][1] = 7
        assert row.noise.sd == 7
        del row
        assert sys.getrefcount(rows) == held  # Or a growing table would be copied, and kept.
    finally:
        gc.enable()
