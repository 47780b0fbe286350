"""Modes as a fit gives them. They are journaled, so this is a stored format."""

from msgspec import Struct

MOST_MODES = 5
SPANS = (1.0, 4.0, 16.0, 64.0, 256.0, 1024.0, 4096.0)
"""Readings over which the signal may be averaged to tell its mode. The first is a median of three."""


class Mode(Struct, frozen=True):
    level: float
    stay: float
    """Its typical dwell time, in seconds."""
    spread: float
    """The deviation of its values; or, in a regular cycle, of the medians of its visits."""
    down: float
    up: float
    """The values at which it is left."""


class Modes(Struct, frozen=True):
    """In order of level."""

    modes: list[Mode]
    smoothing: int
    """Which of `SPANS` tells them apart in the noise."""
    swings: bool
    """They are no plateaus, but the lower and upper half of a regular cycle."""


class Fitted(Struct, frozen=True):
    modes: Modes
    dwells: list[tuple[int, float]] = []
    """Given with modes that are new: the mode and seconds of each visit in the history."""
    regular: bool = False
    """It has made many visits to its lowest mode, all of about one length."""
