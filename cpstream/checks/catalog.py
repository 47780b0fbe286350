"""Every check. Where two give evidence of one change at one sample, the earlier one is shown."""

from cpstream.checks.check import Check
from cpstream.checks.dwell import DwellTime
from cpstream.checks.plugins import Plugins
from cpstream.checks.published.check import Published
from cpstream.checks.relation.check import Relations
from cpstream.checks.shift.check import Shift
from cpstream.checks.spike_rate import SpikeRate
from cpstream.checks.states import States
from cpstream.checks.stuck import Stuck

CHECKS: tuple[type[Check], ...] = (
    Stuck,
    Shift,
    SpikeRate,
    DwellTime,
    Relations,
    States,
    Published,
    Plugins,
)
