"""The reading itself, against its own past or a rule's `baseline`."""

import numpy as np

from cpstream.base.arrays import Floats
from cpstream.expect.expectation import Expectation, Expected, Trust
from cpstream.expect.modes.expectation import fitted_modes
from cpstream.ingest.admit import Admitted
from cpstream.state.channel import Channel

_CYCLE_MARGIN = 0.12
"""A regular machine cycle has reached the ends of its range many times over."""
_ROUGH = 0.035
_PERIODS = 3.0
"""A rule's `period` says that the tag will swing, so its first cycles are taken as usual."""


def _is_machine_cycle(channel: Channel) -> bool:
    """Whether it is regular, and its modes are too rough for their own checks to be sharp."""
    if not (fitted := fitted_modes(channel)):
        return False
    modes = fitted.modes.modes
    rough = max(it.spread for it in modes) > _ROUGH * (modes[-1].level - modes[0].level)
    return fitted.modes.swings or (fitted.regular and rough)


class Flat(Expectation):
    name = "flat"

    def trust(self, channel: Channel) -> list[Trust]:
        settings = channel.profile.settings
        learn_for = _PERIODS * (settings.period or 0.0) / channel.memory.spacing
        margin = _CYCLE_MARGIN if _is_machine_cycle(channel) else 0.0
        return [Trust(settings.baseline, learn_for=learn_for, margin=margin)]

    def expect(self, batch: Admitted, readings: Floats) -> Expected:
        return Expected(np.zeros(len(readings), np.int64))

    def expect_again(self, channel: Channel, times: Floats, readings: Floats) -> Expected:
        return Expected(np.zeros(len(readings), np.int64))
