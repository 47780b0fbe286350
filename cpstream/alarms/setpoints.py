"""The rule `rebaseline_on`: after a setpoint has moved, changes are expected until they stop."""

from cpstream.state.channel import Channel

_UNEXPLAINED = ("stuck", "stale", "relation", "state")
_SETTLING, _LONGEST_SETTLING = 65, 2048
"""Samples without a change that end the way to a new setpoint, and the most that it may take."""


def is_explained(channel: Channel, change: str) -> bool:
    """Whether a move of its setpoint accounts for that change."""
    return change not in _UNEXPLAINED and change not in channel.plugins


def begin_settling(channel: Channel, index: int) -> None:
    channel.memory.settling = index, index + _SETTLING


def note_change(channel: Channel, change: str, index: int) -> None:
    """Each change on the way extends the wait, to three times as long as it has taken so far."""
    if not channel.memory.settling or not is_explained(channel, change):
        return
    began, until = channel.memory.settling
    if (taken := index - began) < _LONGEST_SETTLING:
        until = max(began + min(3 * taken, _LONGEST_SETTLING), until, index + _SETTLING)
        channel.memory.settling = began, until
