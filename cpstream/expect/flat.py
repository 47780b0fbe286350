"""The reading itself, against its own past or a rule's `baseline`."""

import numpy as np

from cpstream.base.arrays import Floats
from cpstream.expect.expectation import Expectation, Expected, Trust
from cpstream.expect.modes.expectation import fitted_modes
from cpstream.ingest.admit import Admitted
from cpstream.state.channel import Channel

_CYCLE_MARGIN = 0.12
"""A regular machine cycle has reached the ends of its range many times over."""
_PERIODS = 3.0
"""A rule's `period` says that the tag will swing, so its first cycles are taken as usual."""


class Flat(Expectation):
    name = "flat"

    def trust(self, channel: Channel) -> list[Trust]:
        settings = channel.profile.settings
        learn_for = _PERIODS * (settings.period or 0.0) / channel.memory.spacing
        fitted = fitted_modes(channel)
        margin = _CYCLE_MARGIN if fitted and (fitted.modes.swings or fitted.regular) else 0.0
        return [Trust(settings.baseline, learn_for=learn_for, margin=margin)]

    def expect(self, batch: Admitted, readings: Floats) -> Expected:
        return Expected(np.zeros(len(readings), np.int64))

    def expect_again(self, channel: Channel, times: Floats, readings: Floats) -> Expected:
        return Expected(np.zeros(len(readings), np.int64))
