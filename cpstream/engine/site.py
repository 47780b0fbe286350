"""What is set for many channels at once: maintenance, and a shared false-alarm budget.

Each channel resumes from its own checkpoint, so none may depend on what the site looks like.
`due` compares the channels with what should be, and returns inputs that name them.
"""

from collections import defaultdict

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
        self.begun: set[str] = set()
        """The ids of those in force. A time from a slower clock does not take that back."""
        self.parts = 1
        """Engines that share the site's budget equally."""
        self._channels = channels
        self._unchecked = {"#"}
        """Patterns whose channels may have to be paused or resumed. `prepared` sees to new ones."""
        self._shared: tuple[float | None, int] | None = None

    def prepared(self, feed: Feed) -> Feed:
        """So that a channel which first comes during maintenance is not watched either."""
        patterns = sorted({it.match for it in self._in_force(feed.arrival)})
        return structs.replace(feed, paused=patterns) if patterns else feed

    def due(self, now: float) -> list[Input]:
        """To be applied before this is called again."""
        return [*self._maintenance(now), *self.shares()]

    def shares(self) -> list[Share]:
        channels, every = self._channels, self._channels.rules.site_false_alarm_every
        if self._shared == (every, channels.version if every else 0):
            return []
        self._shared = every, channels.version if every else 0
        sharing = [it for it in channels.by_name.values() if it.profile.is_measured]
        seconds = (every or 0.0) * len(sharing) * self.parts
        off = [
            it.name for it in sharing if abs(it.memory.share - seconds) > _SHARE_TOLERANCE * seconds
        ]
        return [Share(seconds, sorted(off))] if off else []

    def _maintenance(self, now: float) -> list[Input]:
        over = [it for it in self.windows.values() if it.ends_at <= now]
        for window in over:
            del self.windows[window.id]
            self.begun.discard(window.id)
            self._unchecked.add(window.match)
        channels, windows = self._channels, self._in_force(now)
        names = {name for it in self._unchecked for name in channels.by_name if matches(it, name)}
        self._unchecked.clear()
        pausing, resuming = defaultdict[float, list[str]](list), []
        for name in sorted(names):
            first = next((it for it in windows if matches(it.match, name)), None)
            paused = channels.is_paused(channels.by_name[name])
            if first and not paused:
                pausing[first.starts_at].append(name)
            elif paused and not first:
                resuming.append(name)
        inputs: list[Input] = [Pause(its, began) for began, its in pausing.items()]
        if resuming:
            inputs.append(Resume(max((it.ends_at for it in over), default=now), resuming))
        return inputs

    def _in_force(self, now: float) -> list[Window]:
        """The earliest first."""
        for window in self.windows.values():
            if window.id not in self.begun and window.is_active(now):
                self.begun.add(window.id)
                self._unchecked.add(window.match)
        begun = (it for it in self.windows.values() if it.id in self.begun)
        return sorted(begun, key=lambda it: it.starts_at)
