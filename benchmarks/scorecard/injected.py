"""Twelve faults added to each of 26 real tags, and the detections on the same tags without them.

The tags are replayed as hourly samples, with no relations. `stuck` and `stale` alarms are ignored,
because the recordings contain real freezes. A tag's detections on one row count as one.
"""

import random
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.scorecard.details import Details, spikes
from benchmarks.scorecard.equipment import MONDAY
from benchmarks.scorecard.logs import Log, alarm_spans, detections, events, read
from benchmarks.scorecard.simulated import Table
from benchmarks.scorecard.tools import BUDGET
from cpstream.alarms.events import Event
from cpstream.base.arrays import Floats

COLUMNS = (
    ("gas_turbine/gas_turbine_2011", ("AT", "AP", "AH", "TIT", "TAT", "CDP", "NOX", "CO")),
    ("fridge/fridge_1", ("activePower",)),
    ("fridge/fridge_2", ("activePower",)),
    ("office/occupancy", ("Temperature", "Humidity", "Light", "CO2")),
    ("works/steel_energy", ("Usage_kWh", "Lagging_Current_Power_Factor")),
    ("water_network/batadal_03", ("L_T1", "L_T3", "F_PU1", "F_PU2", "F_PU7", "P_J280", "P_J14")),
    ("water_quality/gecco_train", ("tp", "fm", "fm_2")),
)
LENGTH = 7000
SCORED_FROM = 2500
"""The first row at which an untouched tag's alarms count."""
ONSET = 4500
BUDGETS = (1000, BUDGET, 1_000_000)
TRIPLES_AT = 1500
RETURNS, RETURN_EVERY, RETURN_LASTS = 12, 200, 30


class Outcome(NamedTuple):
    """Of one tag in one replay."""

    detected: list[Event]
    alarmed: np.ndarray
    """For each row, whether an alarm stood."""


class Verdict(NamedTuple):
    miss: str | None = None
    """Why the fault was not handled."""
    delay: int | None = None
    only_spikes: bool = False


Check = Callable[[Outcome, Outcome], Verdict]
"""Takes a tag's outcome with the fault, then without."""


def _detected(first: int, last: int) -> Check:
    """Between these rows after the onset, on a row where the untouched tag has no detection."""

    def check(faulty: Outcome, untouched: Outcome) -> Verdict:
        usual = {it.detected_index for it in untouched.detected}
        new = [it for it in faulty.detected if it.detected_index not in usual]
        new = detections(new, ONSET + first)
        timely = [it for it in new if it.detected_index <= ONSET + last]
        after = min((it.detected_index - ONSET for it in new), default=None)
        if after is not None and timely:
            return Verdict(None, after, spikes(timely) == len(timely))
        miss = "no detection" if after is None else f"next detection at +{after}"
        standing = "; an alarm already stood" if faulty.alarmed[ONSET + first - 1] else ""
        return Verdict(f"{miss}, needed from +{first} to +{last}{standing}")

    return check


def _stands(faulty: Outcome, _: Outcome) -> Verdict:
    share = faulty.alarmed[ONSET + 50 : ONSET + 1400].mean()
    return Verdict(None if share > 0.95 else f"in alarm for {share:.0%} of +50 to +1399")


def _recurs(faulty: Outcome, _: Outcome) -> Verdict:
    starts = ONSET + RETURN_EVERY * np.arange(RETURNS)
    silent = [n for n, at in enumerate(starts, 1) if not faulty.alarmed[at:][:RETURN_LASTS].any()]
    return Verdict(f"no alarm in episodes {silent}" if silent else None)


def _clears(faulty: Outcome, untouched: Outcome) -> Verdict:
    if not faulty.alarmed[ONSET + 100]:
        return Verdict("not in alarm at +100")
    extra = (faulty.alarmed & ~untouched.alarmed)[ONSET + 300 : ONSET + 600].sum()
    return Verdict(f"still in alarm for {extra} rows of +300 to +599" if extra else None)


def _faults() -> Iterator[tuple[Floats, dict[str, Check]]]:
    """What is added from the onset, in units of a tag's range, and the checks on that replay."""
    age, draws = np.arange(LENGTH - ONSET), random.Random(1)
    yield 5.0 * (age < 1), {"One reading, 5 ranges high": _detected(0, 3)}
    yield 2.0 * (age < 3), {"Three readings, 2 ranges high": _detected(0, 6)}
    yield (
        np.where(age < TRIPLES_AT, 1.5, 4.5),
        {
            "Step of 1.5 ranges": _detected(0, 10),
            "The step triples": _detected(TRIPLES_AT, TRIPLES_AT + 10),
            "The step's alarm stands": _stands,
        },
    )
    yield 1.5 * (age % RETURN_EVERY < RETURN_LASTS), {"Each of 12 episodes": _recurs}
    yield 1.5 * (age < 200), {"Clears after a fault of 200 rows": _clears}
    yield age / 1500, {"Drift of a range in 1,500 rows": _detected(100, 2250)}
    yield np.full(len(age), 0.5), {"Step of half a range": _detected(0, 200)}
    yield np.full(len(age), 0.25), {"Step of a quarter range": _detected(0, 500)}
    yield np.array([draws.gauss(0, 0.15) for _ in age]), {"Added noise": _detected(0, 200)}
    yield 0.3 * np.sin(age / 3), {"Oscillation": _detected(0, 200)}


@cache
def _tags(folder: Path) -> Log:
    series = {}
    for file, columns in COLUMNS:
        log = read(folder / f"{file}.csv.gz")
        for column in columns:
            values = log.values[:, log.names.index(column)]
            series[f"{Path(file).name}_{column}"] = values[np.isfinite(values)][:LENGTH]
    times = MONDAY + 3600.0 * np.arange(LENGTH)
    return Log(list(series), np.column_stack(list(series.values())), times)


def _replay(log: Log, budget: int) -> list[Event]:
    found = events(log, related="off", false_alarm_every=budget)
    return [it for it in found if it.change not in ("stuck", "stale")]


@cache
def _untouched(folder: Path, budget: int) -> list[Event]:
    return _replay(_tags(folder), budget)


def _outcomes(log: Log, found: list[Event]) -> dict[str, Outcome]:
    by_tag = {tag: Outcome([], np.zeros(LENGTH, bool)) for tag in log.names}
    for event in detections(found, 0):
        by_tag[event.channel].detected.append(event)
    for event, rows in alarm_spans(found, LENGTH):
        by_tag[event.channel].alarmed[rows.start : rows.stop] = True
    return by_tag


def _false_alarms(folder: Path, budget: int, details: Details) -> tuple[int, int, float, float]:
    """Detections, those that are only `spike`, detections per 10,000, and the share in alarm."""
    log, found = _tags(folder), _untouched(folder, budget)
    false = detections(found, SCORED_FROM)
    count = len({(it.channel, it.detected_index) for it in false})
    others = len({(it.channel, it.detected_index) for it in false if it.change != "spike"})
    shares = {tag: it.alarmed[SCORED_FROM:].mean() for tag, it in _outcomes(log, found).items()}
    title = f"Untouched at {budget:,}"
    details.false_alarms(title, false, found, LENGTH)
    for tag, share in shares.items():
        if share:
            details.note(f"{title}: {tag} is in alarm for {share:.1%}")
    details.plot(f"untouched-{budget}", log, found, SCORED_FROM)
    rate = 1e4 * count / log.values[SCORED_FROM:].size
    return count, count - others, rate, float(np.mean(list(shares.values())))


def injected_faults(folder: Path, details: Details) -> Table:
    """Faults added to 26 real tags at row 4,500, at a budget of 10,000."""
    log = _tags(folder)
    untouched = _outcomes(log, _untouched(folder, BUDGET))
    yield ["Fault", "Handled", "By `spike` alone", "Median row of detection, after the onset"]
    passed: list[Verdict] = []
    trials = 0
    for added, checks in _faults():
        values = log.values.copy()
        values[ONSET:] += np.outer(added, np.ptp(log.values, axis=0))
        faulty = _outcomes(log, _replay(log._replace(values=values), BUDGET))
        for name, check in checks.items():
            verdicts = {tag: check(faulty[tag], untouched[tag]) for tag in log.names}
            for tag, verdict in verdicts.items():
                if verdict.miss:
                    details.note(f"{name}: missed on {tag}: {verdict.miss}")
            handled = [it for it in verdicts.values() if not it.miss]
            delays = [it.delay for it in handled if it.delay is not None]
            passed, trials = passed + handled, trials + len(verdicts)
            yield [
                name,
                f"{len(handled)} of {len(verdicts)}",
                str(sum(it.only_spikes for it in handled)) if delays else "-",
                f"{np.median(delays):.0f}" if delays else "-",
            ]
    total = f"{len(passed) / trials:.1%} ({len(passed)} of {trials})"
    yield ["All twelve", total, str(sum(it.only_spikes for it in passed)), "-"]
    count, spiked, rate, share = _false_alarms(folder, BUDGET, details)
    yield ["Untouched: detections per 10,000", f"{rate:.1f} ({count} in all)", str(spiked), "-"]
    yield ["Untouched: in alarm", f"{share:.1%}", "-", "-"]


def real_budgets(folder: Path, details: Details) -> Table:
    """The 26 real tags, untouched, from row 2,500, by budget."""
    yield ["Budget", "Allowed", "Detections", "Of those, `spike`", "Per 10,000", "In alarm"]
    for budget in BUDGETS:
        count, spiked, rate, share = _false_alarms(folder, budget, details)
        allowed = f"{_tags(folder).values[SCORED_FROM:].size / budget:.3g}"
        yield [f"{budget:,}", allowed, str(count), str(spiked), f"{rate:.1f}", f"{share:.1%}"]
