"""What is set for many channels at once: maintenance, and a shared false-alarm budget.

Each channel resumes from its own checkpoint, so none may depend on what the site looks like.
`due` compares the channels with what should be, and returns inputs that name them.
"""

import numpy as np
from msgspec import structs

from cpstream.alarms.maintenance import Window
from cpstream.base.patterns import matches
from cpstream.engine.channels import Channels
from cpstream.engine.inputs import Feed, Input, Pause, Resume, Share

_SHARE_TOLERANCE = 0.05


class Site:
    def __init__(self, channels: Channels) -> None:
        self.windows: dict[str, Window] = {}
        """By id. The caller stores them."""
        self.parts = 1
        """Engines that share the site's budget equally."""
        self._channels = channels
        self._covered: tuple[list[str], int] | None = None
        self._shared: tuple[float | None, int] | None = None

    def prepared(self, feed: Feed) -> Feed:
        """So that a channel which first comes during maintenance is not watched either."""
        patterns = self._patterns(feed.arrival)
        return structs.replace(feed, paused=patterns) if patterns else feed

    def due(self, now: float) -> list[Input]:
        """To be applied before this is called again."""
        return [*self._maintenance(now), *self.shares()]

    def shares(self) -> list[Share]:
        channels, every = self._channels, self._channels.rules.site_false_alarm_every
        if self._shared == (every, channels.version if every else 0):
            return []
        self._shared = every, channels.version if every else 0
        sharing = [it for it in channels.by_name.values() if it.profile.spends]
        seconds = (every or 0.0) * len(sharing) * self.parts
        off = [
            it.name for it in sharing if abs(it.memory.share - seconds) > _SHARE_TOLERANCE * seconds
        ]
        return [Share(seconds, sorted(off))] if off else []

    def _maintenance(self, now: float) -> list[Input]:
        channels, patterns = self._channels, self._patterns(now)
        over = [it for it in self.windows.values() if it.ends_at <= now]
        for window in over:
            del self.windows[window.id]
        if self._covered == (patterns, channels.version):
            return []
        self._covered = patterns, channels.version
        slots = np.flatnonzero(channels.tracks.rows["paused_until"] == np.inf).tolist()
        paused = {channels.by_slot[slot].name for slot in slots}
        wanted = {name for it in patterns for name in channels.by_name if matches(it, name)}
        inputs: list[Input] = []
        if wanted - paused:
            inputs.append(Pause(sorted(wanted - paused)))
        if paused - wanted:
            ended = max((it.ends_at for it in over), default=now)
            inputs.append(Resume(ended, sorted(paused - wanted)))
        return inputs

    def _patterns(self, now: float) -> list[str]:
        return sorted({it.match for it in self.windows.values() if it.is_active(now)})
