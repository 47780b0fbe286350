"""Refits of every kind: asking for them, building their jobs, and using their results."""

import math
from collections.abc import Callable

from cpstream.alarms import policy
from cpstream.alarms.finding import Place
from cpstream.checks.relation.check import Relations
from cpstream.engine.channels import Channels
from cpstream.engine.registry import Registry
from cpstream.learn import expectations, refits
from cpstream.learn.relations import KEY, RelationFits
from cpstream.models.job import RefitJob, RefitResult
from cpstream.state.channel import Channel

Refit = Callable[[RefitJob], RefitResult | None]


class Fitting:
    """With `refit`, each refit is run there and then. Without, it is listed in `wanted`."""

    def __init__(
        self, channels: Channels, alarms: policy.Policy, registry: Registry, refit: Refit | None
    ) -> None:
        self.wanted: dict[str, bool] = {}
        self._wanted_models: set[str] = set()
        """Channels that want their model fitted, which goes before a fit of their expectations."""
        self._channels, self._policy, self._registry = channels, alarms, registry
        self._relations, self._refit = RelationFits(channels.stages[Relations]), refit

    @property
    def is_inline(self) -> bool:
        return self._refit is not None

    def next_due(self, channel: Channel) -> float:
        """The index of the sample before which it next wants a refit of any kind."""
        model = math.inf if self._channels.is_idle(channel) else refits.next_due(channel)
        return min(model, expectations.due_at(channel), channel.memory.related.fit_at)

    def job(self, name: str) -> RefitJob | None:
        channels = self._channels
        if name.startswith(KEY):
            return self._relations.job(name.removeprefix(KEY))
        channel = channels.by_name.get(name)
        if channel is None or channels.is_idle(channel):
            return None
        if channel.memory.fits.asked:
            if name not in self._wanted_models:
                return expectations.build_job(channels, channel)
            self.wanted.setdefault(name, False)
        self._wanted_models.discard(name)
        return refits.build_job(channels, channel, channels.samples(channel))

    def is_current(self, result: RefitResult) -> bool:
        if result.verdicts:
            return True
        channels = self._channels
        channel = channels.by_name.get(result.channel)
        if result.model == expectations.MODEL:
            return bool(channel and result.fitted is not None and channel.memory.fits.asked)
        if channel is None or channel.memory.epoch != result.epoch or channels.is_idle(channel):
            return False
        return not result.segments or result.segments[-1].stop <= channels.samples(channel)

    def use(self, result: RefitResult) -> None:
        """Between passes. A result that is not current is ignored."""
        by_name = self._channels.by_name
        for name, verdict in result.verdicts.items():
            if channel := by_name.get(name):
                with self._registry.changing(channel):
                    self._relations.apply(channel, verdict)
        if result.verdicts or not self.is_current(result):
            return
        with self._registry.changing(channel := by_name[result.channel]):
            if result.fitted is None:
                refits.apply_result(self._policy, channel, result, self._channels.last(channel))
                return
            channel.memory.fits.asked = False
            if policy.may_fit(channel) and expectations.due_at(channel) < math.inf:
                self._registry.install(channel, result.fitted)

    def fit_relations_if_due(self, channel: Channel) -> None:
        if not (self._relations.is_due(channel) and self._relations.take_due(channel)):
            return
        if self._refit is None:
            self.wanted[KEY + channel.name] = False
        elif (job := self._relations.job(channel.name)) and (done := self._refit(job)):
            self.use(done)

    def fit_expectations(self, channel: Channel) -> None:
        channels, fits = self._channels, channel.memory.fits
        expectations.schedule(channel, channels.last(channel))
        fits.asked = policy.may_fit(channel) and not channels.is_idle(channel)
        if not fits.asked:
            return
        if self._refit is None:
            self.wanted.setdefault(channel.name, False)
        elif done := self._refit(expectations.build_job(channels, channel)):
            self.use(done)

    def fit_model_if_due(self, channel: Channel, stop: int, quiet: bool = False) -> None:
        """On the samples before index `stop`. It changes no check, so it needs no barrier."""
        if (urgent := refits.take_due(channel, stop, quiet=quiet)) is None:
            return
        if self._refit is None:
            self._wanted_models.add(channel.name)
            self.wanted[channel.name] = urgent or self.wanted.get(channel.name, False)
        elif (job := refits.build_job(self._channels, channel, stop)) and (
            done := self._refit(job)
        ):
            now = Place(stop - 1, self._channels.time_of(channel, stop - 1, stop))
            refits.apply_result(self._policy, channel, done, now)
