"""The stage between admission and the detectors: real readings, minus the expectation."""

import math
from typing import cast

import numpy as np

from cpstream.base.arrays import Flags, Floats, Ints, Records
from cpstream.base.jit import inline, kernel
from cpstream.detectors.table import Table
from cpstream.routines import base_load, cycles, modes, moves, stays, wander
from cpstream.routines.readings import is_drawn, real_reading
from cpstream.routines.reports import BASE_LOAD, MOVE, OFF_CYCLE, REPORT
from cpstream.routines.routine import Lesson, Routine
from cpstream.routines.state import FLAT, HABIT, LEFTOVER, NOTHING, Cycle, Habit, Stays

_MOST_REPORTS = 8
"""That one sample can cause, on average over a batch."""
_LARGEST = 1e30
_LEAST_EXPOSURE = 0.05


class Routines:
    """Every channel's routine, by slot. As in a bank, all state is in `tables`."""

    def __init__(self) -> None:
        self.habits = Table(Habit.layout, starts_empty=True)
        self.modes = Table(Stays.layout, starts_empty=True, rare=True)
        self.cycles = Table(Cycle.layout, starts_empty=True, rare=True)
        self.tables = {"habits": self.habits, "modes": self.modes, "cycles": self.cycles}
        self._reports: Records = np.zeros(0, REPORT)

    def habit(self, slot: int) -> Habit:
        return cast(Habit, self.habits.rows[slot])

    def configure(self, slot: int, kind: str, learns: bool) -> None:
        habit = self.habit(slot)
        habit.measured, habit.totals = kind == "level", kind == "counter"
        habit.counts = kind in ("count", "counter")
        habit.expects = max(habit.expects, FLAT) if learns else NOTHING

    def set_pace(self, slot: int, spacing: float, budget: float) -> None:
        habit = self.habit(slot)
        habit.spacing, habit.strictness = spacing, 1 + math.log10(max(budget, 1)) / 2

    def forget(self, slot: int) -> None:
        for table in self.tables.values():
            table.clear(slot)

    def is_drawn(self, slot: int) -> bool:
        return bool(is_drawn(self.habit(slot).readings))

    def is_doubted(self, slot: int) -> bool:
        """Whether its modes have yet to prove themselves, or have been wrong."""
        return bool(self.habit(slot).doubted)

    def is_startled(self, slot: int) -> bool:
        state = self.habit(slot).wander
        return bool(state.events > 1 and wander.is_unheard_of(state))

    def take(
        self, slots: Ints, times: Floats, values: Floats, withheld: Flags
    ) -> tuple[Floats, Records]:
        """Each sample's `Watched.leftover`, and the reports of the routines' own tests."""
        if len(self._reports) <= _MOST_REPORTS * len(slots):
            self._reports = np.zeros(_MOST_REPORTS * (len(slots) + 8), REPORT)
        leftover, out = np.empty(len(slots)), self._reports
        tables = self.habits.rows, self.modes.rows, self.cycles.rows
        used = _take(*tables, slots, times, values, withheld, leftover, out)
        return leftover, out[1 : 1 + used]

    def install(self, slot: int, routine: Routine, lesson: Lesson) -> None:
        habit = self.habit(slot)
        habit.expects = LEFTOVER if routine.steady else HABIT
        habit.has_modes, habit.has_cycle = bool(routine.modes), bool(routine.period)
        habit.wander.guarding = bool(routine.modes or routine.steady)
        levels = [mode.level for mode in routine.modes.modes] if routine.modes else [0.0]
        habit.wander.reach = levels[-1] - levels[0]
        wander.set_limits(habit)
        base_load.install(habit.base, routine.base_load)
        if lesson.profile:
            cycles.install(self.cycles.rows[slot], routine.period, lesson.profile)
        if routine.modes:
            stays.install(habit, self.modes.rows[slot : slot + 1], routine.modes, lesson.stays)

    def uninstall(self, slot: int) -> None:
        habit = self.habit(slot)
        habit.expects, habit.has_modes, habit.has_cycle = FLAT, False, False
        base_load.install(habit.base, None)
        habit.wander.guarding, habit.wander.reach = True, 0.0
        wander.set_limits(habit)

    def skip(self, slot: int) -> None:
        """Some samples are missing here."""
        if self.habit(slot).has_modes:
            modes.lose_track(self.modes.rows[slot])

    def alarmed(self, slot: int) -> int:
        """A bit for each test that objects."""
        return int(self.habit(slot).alarmed)

    def calm(self, slot: int) -> None:
        self.habit(slot).alarmed = 0

    def retell(self, slot: int) -> None:
        """Have the tests report their faults again, as the rules may now want them."""
        self.habit(slot).told[:] = 0

    def inherit(self, slot: int, normal: float) -> None:
        """Take over a step that the level detector reported, so as to tell when it is undone."""
        habit = self.habit(slot)
        state = habit.wander
        level = state.means[2]
        state.normal, state.offset, state.smoothing = normal, level - normal or 1e-300, 2
        state.home, state.home_range = normal, 0.0
        moves.anchor(state, level)
        habit.alarmed |= 1 << MOVE

    def teach(self, slot: int, tests: int) -> int:
        """Take what the channel does as normal. Returns which of `tests` had objected to it."""
        habit = self.habit(slot)
        objected = int(habit.alarmed) & tests
        habit.alarmed &= ~tests
        if objected >> OFF_CYCLE & 1:
            habit.has_cycle = False
        if objected >> BASE_LOAD & 1:
            base_load.install(habit.base, None)
        wander.teach(habit)
        if habit.has_modes:
            stays.teach(habit, self.modes.rows[slot])
        return objected


@kernel
def _take(
    habits: Records,
    all_modes: Records,
    all_cycles: Records,
    slots: Ints,
    times: Floats,
    values: Floats,
    withheld: Flags,
    leftover: Floats,
    out: Records,
) -> int:
    out[0]["ago"] = 0
    for at in range(len(slots)):
        slot, time, value = slots[at], times[at], min(max(values[at], -_LARGEST), _LARGEST)
        habit: Habit = habits[slot]
        leftover[at] = values[at] if habit.measured else 1.0
        if withheld[at]:
            if habit.has_modes:
                modes.lose_track(all_modes[slot])
            continue
        if habit.totals:
            value = _rate(habit, time, value)
        reading = real_reading(habit.readings, value) if not math.isnan(value) else value
        if habit.measured and is_drawn(habit.readings):
            leftover[at] = reading
        if habit.expects == NOTHING:
            continue
        if habit.expects == HABIT:
            leftover[at] = math.nan
        elif habit.expects == LEFTOVER:
            leftover[at] = _left_over(habit, all_cycles[slot], time, leftover[at])
        if math.isnan(value):
            continue
        out[0]["position"] = at
        passed = time - habit.wander.time
        wander.follow(habit, time, value, out)
        if habit.base.patience:
            base_load.follow(habit, passed, value, out)
        if habit.has_modes:
            modes.follow(habit, all_modes[slot], time, out)
        if habit.has_cycle and habit.expects == HABIT:
            cycles.follow(habit, all_cycles[slot], time, value, out)
    return int(out[0]["ago"])


@inline
def _left_over(habit: Habit, cycle: Cycle, time: float, reading: float) -> float:
    if habit.measured:
        return reading - cycles.expect(cycle, time)
    factor = 1 + cycles.expect(cycle, time) / cycle.level
    return float(factor) if factor >= _LEAST_EXPOSURE else math.nan


@inline
def _rate(habit: Habit, time: float, total: float) -> float:
    seconds, count = time - habit.last_time, total - habit.last_total
    if 0 <= seconds < habit.spacing / 2 and count >= 0:
        return math.nan
    first = not habit.last_time and not habit.last_total
    habit.last_time, habit.last_total = time, total
    return float(count / seconds) if count >= 0 and seconds > 0 and not first else math.nan
