"""Tags watched against each other: faults that are named, and alarms when there is none."""

import time
from pathlib import Path

import numpy as np
from scipy.signal import lfilter

from benchmarks.scorecard.details import Details, counted, described, first_of
from benchmarks.scorecard.logs import Log, alarm_spans, detections, events, in_alarm, read
from benchmarks.scorecard.real import TEP_FAULT, TEP_TRAINING
from benchmarks.scorecard.simulated import Table
from benchmarks.scorecard.tools import BUDGET, Tool
from cpstream.alarms.events import Event

TURBINE_TAGS = ("CDP", "TEY", "GTEP", "TIT", "TAT")
ONSET, PROMPT, DRIFT = 5000, 100, 1000


def _turbine_faults(
    years: list[Log], healthy: list[list[Event]], ramp: int, details: Details, **settings: object
) -> str:
    delays, wrong, limit = [], 0, ONSET + max(ramp, PROMPT)
    for year, (log, twin) in enumerate(zip(years, healthy, strict=True), 1):
        usual = {(it.channel, it.change, it.detected_index) for it in twin}
        for tag in TURBINE_TAGS:
            values, column = log.values[:limit].copy(), log.names.index(tag)
            growth = np.minimum(np.arange(1, limit - ONSET + 1) / ramp, 1)
            values[ONSET:, column] += log.values[:, column].std() / 2 * growth
            new = [
                it
                for it in detections(events(log._replace(values=values), **settings), ONSET)
                if (it.channel, it.change, it.detected_index) not in usual
            ]
            blamed = [it for it in new if it.change == "relation"]
            title = f"Year {year}, {tag}, {'step' if ramp == 1 else 'drift'}"
            details.note(f"{title}: {first_of([it for it in blamed if it.channel == tag], ONSET)}")
            for it in new:
                if (it.channel, it.change) != (tag, "relation"):
                    details.note(f"{title}: also {described(it)}")
            delays += [it.detected_index - ONSET for it in blamed if it.channel == tag][:1]
            wrong += len({it.channel for it in blamed} - {tag})
    median = f"{np.median(delays):.0f}" if delays else "-"
    named = f"{len(delays)} of {len(years) * len(TURBINE_TAGS)} named"
    return f"{named}, after a median of {median} rows; {wrong} other tags blamed"


def _water_network(folder: Path, details: Details, **settings: object) -> tuple[str, list[Event]]:
    """The scores, and the detections outside the attacks."""
    log = read(folder / "batadal_03.csv.gz", folder / "batadal_04.csv.gz")
    start = len(read(folder / "batadal_03.csv.gz").values)
    found = [it for it in events(log, **settings) if it.change != "stale"]
    alarmed = in_alarm(found, len(log.values))[start:] > 0
    spans = np.loadtxt(
        folder / "batadal_04.labels.csv", int, delimiter=",", skiprows=1, usecols=(0, 1)
    )
    attacked, lateness = np.zeros(len(alarmed), bool), []
    for first, last in spans:
        attacked[first : last + 1] = True
        during = alarmed[first : last + 1]
        lateness.append(during.argmax() / len(during) if during.any() else 1.0)
        delay = (
            f"after {during.argmax()} rows, for {during.mean():.0%}" if during.any() else "never"
        )
        details.note(f"Attack in rows {start + first} to {start + last}: in alarm {delay}")
    hits, quiet = alarmed[attacked].mean(), 1 - alarmed[~attacked].mean()
    score = (1 - np.mean(lateness)) / 2 + (hits + quiet) / 4
    outside = [it for it in detections(found, start) if not attacked[it.detected_index - start]]
    details.false_alarms("Outside", outside, found, len(log.values))
    healthy = np.r_[np.zeros(start, bool), ~attacked]
    for event, rows in alarm_spans(found, len(log.values)):
        if lost := healthy[rows.start : rows.stop].sum():
            details.note(f"In alarm for {lost} of {healthy.sum()} healthy rows: {described(event)}")
    attacks = [range(start + first, start + last + 1) for first, last in spans]
    details.plot("water_network/attacks", log, found, start, attacks)
    caught = sum(it < 1 for it in lateness)
    return f"S {score:.2f}, TNR {quiet:.2f}; {caught} of {len(spans)} attacks", outside


def water_network(folder: Path, details: Details) -> Table:
    """BATADAL's attacks, after a healthy year. Its score S and the TNR are over rows in alarm."""
    yield ["Data", "Result", "Detections outside the attacks"]
    result, outside = _water_network(folder / "water_network", details)
    yield ["`water_network`", result, counted(outside)]


def _turbine_years(folder: Path) -> list[Log]:
    return [read(path) for path in sorted(folder.glob("gas_turbine/*.csv.gz"))]


def turbine_sensors(folder: Path, details: Details) -> Table:
    """One of a gas turbine's tags gains half its deviation. A `relation` alarm must name it."""
    yield ["Fault", "Result"]
    years = _turbine_years(folder)
    healthy = [events(log) for log in years]
    yield ["At once", _turbine_faults(years, healthy, 1, details)]
    yield ["Over 1,000 rows", _turbine_faults(years, healthy, DRIFT, details)]


def _tennessee_eastman(folder: Path, **settings: object) -> list[str]:
    settings |= {"false_alarm_every": BUDGET}
    false = detections(events(read(folder / "normal.csv"), **settings), TEP_TRAINING)
    delays, standing = [], ""
    for path in sorted(folder.glob("fault_*.csv")):
        log = read(path)
        found = events(log, **settings)
        first = min((it.detected_index for it in detections(found, TEP_FAULT)), default=None)
        delays.append("-" if first is None else str(first - TEP_FAULT))
        if path.stem == "fault_05":
            active = {it.id: it for it in found}.values()
            standing = ", ".join(
                f"`{it.channel}` ({it.change})"
                for it in active
                if it.event != "cleared" and it.change == "relation"
            )
    return [str(len(false)), ", ".join(delays), standing or "none"]


def _column(folder: Path, **settings: object) -> list[str]:
    years = _turbine_years(folder)
    healthy = [events(log, **settings) for log in years]
    false = [
        it
        for log, found in zip(years, healthy, strict=True)
        for it in detections(found, len(log.values) // 3)
    ]
    return [
        _turbine_faults(years, healthy, 1, Details(), **settings),
        _turbine_faults(years, healthy, DRIFT, Details(), **settings),
        f"{len(false)}, of which {sum(it.change == 'relation' for it in false)} `relation`",
        _water_network(folder / "water_network", Details(), **settings)[0],
        *_tennessee_eastman(folder / "tep", **settings),
    ]


def related_plants(_: dict[str, Tool], folder: Path) -> Table:
    """Whole files, with relations and without."""
    titles = [
        "Gas turbine: a tag gains half its deviation",
        "The same over 1,000 rows",
        "Untouched, last two thirds: detections",
        "Water network",
        "Tennessee Eastman, normal: detections",
        "Faults 1, 2, 4, 5, 6, 7, 11, 14: delay",
        "Fault 5: relations still broken at the end",
    ]
    yield ["Data", "`related: auto`", "`related: off`"]
    yield from map(list, zip(titles, _column(folder), _column(folder, related="off"), strict=True))


def unrelated(_: dict[str, Tool], seed: int) -> Table:
    """1,000 unrelated tags on one line, for ten days at five minutes: 2.9 million samples."""
    rng, times = np.random.default_rng(seed), 300.0 * np.arange(2880)
    noise, day = rng.normal(size=(len(times), 1000)), 2 * np.pi * times[:, None] / 86400
    values = noise.copy()
    values[:, 200:400] = lfilter([1], [1, -0.95], noise[:, 200:400], axis=0)
    values[:, 400:600] = noise[:, 400:600].cumsum(axis=0)
    values[:, 600:] += rng.uniform(2, 30, 400) * np.sin(day + rng.normal(0, 0.3, 400))
    values[:, 800:] += 0.2 * rng.normal(size=(len(times), 200)).cumsum(axis=0)
    log = Log([f"t{it:03}" for it in rng.permutation(1000)], values, times)
    found = detections(events(log, changes=["relation"], routine="off"), 0)
    yield ["`relation` alarms", "The budget of all changes"]
    yield [str(len(found)), f"{values.size / BUDGET:.0f}"]


def relations_cost(_: dict[str, Tool], seed: int) -> Table:
    """CPU with relations over CPU without, refits included: 4 lines of 50 tags, 4,000 rows."""
    rng, names = np.random.default_rng(seed), [f"p/l{it // 50}/t{it}" for it in range(200)]
    noise = rng.normal(size=(4000, 200))
    loads = lfilter([0.24], [1, -0.97], rng.normal(size=(4000, 40)), axis=0)
    cases = {"Steady and unrelated": noise, "Five to a load": loads.repeat(5, 1) + noise / 20}
    events(Log(names[:5], cases["Five to a load"][:, :5], None))
    yield ["Tags", "Ratio"]
    for title, values in cases.items():
        seconds = []
        for related in ("auto", "off"):
            began = time.process_time()
            events(Log(names, values, None), related=related)
            seconds.append(time.process_time() - began)
        yield [title, f"{seconds[0] / seconds[1]:.2f}"]
