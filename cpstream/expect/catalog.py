"""Every expectation. The first applies to every reading, and the others make the checks sharper."""

from cpstream.expect.cycle.expectation import Cycle
from cpstream.expect.expectation import Expectation
from cpstream.expect.flat import Flat
from cpstream.expect.modes.expectation import OperatingModes

EXPECTATIONS: tuple[type[Expectation], ...] = (
    Flat,
    OperatingModes,
    Cycle,
)
