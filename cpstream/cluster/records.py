"""What the streams hold, as MessagePack. These are stored formats: fields may only be added."""

from msgspec import Struct

from cpstream.alarms.maintenance import Window
from cpstream.alarms.pictures import Kept
from cpstream.engine.inputs import Feed
from cpstream.models.job import RefitJob, RefitResult


class _Tagged(Struct, frozen=True, tag=str.lower):
    pass


class Listened(_Tagged, frozen=True):
    """The bridge has passed on what came by `now`, and has listened without a break `since`."""

    now: float
    since: float
    forget_after: float | None
    """Given when it is time to look for channels to forget."""


class Configure(_Tagged, frozen=True):
    now: float
    rules: bytes
    most_channels: int
    reading: bytes | None
    """If they have changed: the bridge's limits and subscriptions, as a config in JSON,"""
    plugin_filters: list[str]
    """but for those with a decoder plugin, which a worker need not have."""
    by_line: bool = False


Report = Feed | Listened | Configure


class Piece(_Tagged, frozen=True):
    """An encoded `Report`, or as much of one as fits a message."""

    bridge: str
    run: str
    """Differs each time that the bridge starts."""
    number: int
    """Rises within a run."""
    data: bytes
    last: bool


class Order(_Tagged, frozen=True):
    """An operator's command, as JSON, and the subject on which its `Answer` is awaited."""

    now: float
    command: str
    reply: str


class Fitted(_Tagged, frozen=True):
    result: RefitResult


class Clock(_Tagged, frozen=True):
    """Ends shelves while no bridge tells the time."""

    now: float


class Plan(_Tagged, frozen=True):
    """Maintenance is added, or replaces that with its id."""

    now: float
    window: Window


Entry = Piece | Order | Fitted | Clock | Plan
"""Everything that can change a partition."""


class Answer(Struct):
    alarm: str | None = None
    refusal: str | None = None
    """With neither, no active alarm has that id."""
    events: int = 0
    """Where in the events stream the command has taken effect."""


class Step(Struct, gc=False):
    """An alarm as JSON, as it stood after an event."""

    channel: str
    id: str
    alarm: str


class Told(Struct):
    """A message of the events stream. An empty one marks a new owner."""

    owner: str
    entry: int
    """The position in the inputs stream of the last entry that caused events,"""
    untold: int
    """and how many of those are still to follow."""
    steps: list[Step] = []
    pictures: list[Kept] = []


class Checkpoint(Struct, frozen=True):
    entry: int
    events: int
    """It reflects the inputs and events streams up to these positions."""
    alarms: list[int]
    state: list[int]
    """The positions of their pieces in the checkpoints stream."""


class Head(Struct, frozen=True):
    """Who has a duty, and where whoever has it next begins."""

    owner: str = ""
    checkpoint: Checkpoint | None = None
    """Of a partition."""
    sent: int = 0
    """Of a destination: its position in the events stream,"""
    held: list[int] = []
    """and the numbers of the events up to there that it has refused, or that wait behind one."""


class Sender(Struct):
    number: int = 0
    unfinished: bytes = b""


class Saved(Struct):
    """A partition's state, but for its alarms."""

    rules: bytes = b"{}"
    most_channels: int = 100_000
    senders: dict[str, Sender] = {}
    """By run, the most recently heard last."""
    bridges: dict[str, str] = {}
    """By channel: the bridge that last read it; empty once that one has unsubscribed."""
    layouts: dict[str, bytes] = {}
    channels: dict[str, bytes] = {}
    windows: dict[str, Window] = {}
    begun: set[str] = set()


class Refit(Struct):
    partition: int
    job: RefitJob
