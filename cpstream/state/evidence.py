"""What a check says of a channel. It is kept for as long as it is abnormal: a stored format."""

from typing import Literal

from msgspec import Struct

Direction = Literal["up", "down"]


class Evidence(Struct, frozen=True, omit_defaults=True):
    """The present state of one check on one channel. It holds until the check gives another."""

    change: str
    source: str
    """Tells it from other checks' evidence of the same change."""
    abnormal: bool = True
    detector: str = ""
    direction: Direction | None = None
    expected: float | None = None
    observed: float | None = None
    error: float = 0.0
    """The standard error of `observed`."""
    onset: int | None = None
    """The index of the first sample of its latest change; None for the present one."""
    interval: tuple[int, int] | None = None
    """The first and the last index that the onset can credibly be."""
    score: float | None = None
    cutoff: float | None = None
    """Both are log Bayes factors."""
    changes: int = 1
    """Counts the changes since it was last normal."""
    exact: bool = False
    """Each of those changes is a fact, and not an estimate that a later one may only refine."""
    gradual: bool = False
    gross: bool = False
    plain: bool = False
    """Its latest change left everything that the channel had read, by half the range of that."""
    learned: bool = False
    """It is no longer abnormal because the check has taken the behaviour as usual."""
    minor: bool = False
    """It is worth no more than the severity `info`."""
    words: str | None = None
    """What to say after the channel's name, where "rose from 1 to 2" would not do."""
    related: tuple[str, ...] = ()
    noise: float | None = None

    @property
    def shift(self) -> float:
        """0 if it has no size."""
        if self.expected is None or self.observed is None:
            return 0.0
        return self.observed - self.expected


def direction_of(shift: float) -> Direction:
    return "up" if shift > 0 else "down"
