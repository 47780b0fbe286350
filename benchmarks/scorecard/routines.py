"""Equipment with a routine, scored on both sides: quiet when healthy, and not blind.

A fault counts only if the same series without it has no such detection there.
"""

import csv
from pathlib import Path

import numpy as np

from benchmarks.scorecard import equipment
from benchmarks.scorecard.details import Details, counted, first_of, found_of, labelled_result
from benchmarks.scorecard.logs import Log, detections, events, in_alarm, read
from benchmarks.scorecard.signals import LEVELS
from benchmarks.scorecard.simulated import Table
from benchmarks.scorecard.tools import Tool
from cpstream.alarms.events import Event
from cpstream.base.arrays import Floats

HEALTHY = (
    "fridge/fridge_1",
    "fridge/fridge_2",
    "works/steel_energy",
    "gas_turbine/gas_turbine_2011",
    "gas_turbine/gas_turbine_2012",
    "office/occupancy",
    "water_network/batadal_03",
)
SHAPES = 10
WELL_LEAD = 60
"""Rows before a well's labelled onset that count as its fault's."""


def alone(values: Floats, times: Floats | None = None, **settings: object) -> list[Event]:
    log = Log(["x"], values[:, None], None if times is None else times[: len(values)])
    return sensed(events(log, **settings))


def sensed(found: list[Event]) -> list[Event]:
    """Less the silences, since some files join days that are far apart."""
    return [it for it in found if it.change != "stale"]


def news(faulty: list[Event], healthy: list[Event], onset: int) -> list[Event]:
    usual = {(it.channel, it.change, it.detected_index) for it in healthy}
    found = detections(faulty, onset)
    return [it for it in found if (it.channel, it.change, it.detected_index) not in usual]


def simulated_equipment(_: dict[str, Tool], seed: int) -> Table:
    """Simulated equipment, 10 shapes of each: healthy after five repeats, and with a fault."""
    yield ["Signal", "Detections", "In alarm", "Faults found", "Median delay, in repeats"]
    for make, faults in equipment.FAULTS.items():
        count, shares, delays = 0, [], []
        for shape in range(seed, seed + SHAPES):
            run = make(np.random.default_rng(shape), None)
            healthy = alone(run.values, run.times, kind=run.kind)
            settled, onset = equipment.SETTLED * run.repeat, equipment.ONSET * run.repeat
            count += len(detections(healthy, settled))
            shares.append(np.mean(in_alarm(healthy, len(run.values))[settled:] > 0))
            for fault in faults:
                run = make(np.random.default_rng(shape), fault)
                found = news(alone(run.values, run.times, kind=run.kind), healthy, onset)
                delays += [(it.detected_index - onset) / run.repeat for it in found[:1]]
        yield [
            f"{make.__name__.replace('_', ' ').capitalize()}: {', '.join(faults)}",
            str(count),
            f"{np.mean(shares):.1%}",
            f"{len(delays)} of {SHAPES * len(faults)}",
            f"{np.median(delays):.1f}",
        ]


def never_routine(_: dict[str, Tool], seed: int) -> Table:
    """What begins after 5,000 steady samples: runs of 3 with an alarm 50,000 samples later."""
    at = np.arange(55_000)
    faults = {
        "4σ step": np.full(len(at), 4.0),
        "Oscillation": 4 * np.sin(at / 5),
        "Square wave": 8.0 * (at // 40 % 2),
        "Dropouts": -12.0 * (at % 500 < 20),
    }
    yield ["Noise", *faults]
    for name in ("Gaussian", "AR(1) 0.8", "0.5% spikes of 20σ"):
        row = [name]
        for fault in faults.values():
            runs = (LEVELS[name](np.random.default_rng(seed + it), len(at)) for it in range(3))
            found = (alone(noise + fault * (at >= 5000), 1.0 * at) for noise in runs)
            row.append(str(sum(in_alarm(it, len(at))[-600:].any() for it in found)))
        yield row


def healthy_equipment(folder: Path, details: Details) -> Table:
    """The last two thirds of files with no known fault, with all their tags together."""
    yield ["Data", "Detections per 10,000", "In alarm", "Detections"]
    for name in HEALTHY:
        log = read(folder / f"{name}.csv.gz")
        found, length = sensed(events(log)), len(log.values)
        start, shares = length // 3, []
        false = detections(found, start)
        details.false_alarms(name, false, found, length)
        details.plot(name, log, found, start)
        for tag in log.names:
            standing = in_alarm((it for it in found if it.channel == tag), length)
            shares.append(np.mean(standing[start:] > 0))
            if shares[-1]:
                details.note(f"{name}: {tag} is in alarm for {shares[-1]:.1%}")
        rate = 1e4 * len(false) / log.values[start:].size
        yield [f"`{name}`", f"{rate:.1f}", f"{np.mean(shares):.1%}", counted(false)]


def _delay(found: list[Event], onset: int, unit: float, digits: int) -> str:
    """Of the first detection, in units of so many rows."""
    if not found:
        return "missed"
    kind = " (`spike`)" if found[0].change == "spike" else ""
    return f"{(found[0].detected_index - onset) / unit:.{digits}f}{kind}"


def fridges(folder: Path, details: Details) -> Table:
    """Cycles to find each of four faults put into a real fridge, of ten at most."""
    titles = ["Draws 20% more", "Never stops", "Never starts", "Three times as fast"]
    yield ["Data", *titles]
    for name in HEALTHY[:2]:
        log = read(folder / f"{name}.csv.gz")
        power = log.values[:, 0]
        starts = np.flatnonzero(np.diff((power > 35).astype(int)) > 0) + 1
        onset, cycle = starts[len(starts) // 2], np.median(np.diff(starts))
        rest, healthy, row = power[onset:], alone(power, log.times), [f"`{name}`"]
        faults = 1.2 * rest, np.r_[rest[:3], np.resize(rest[3:9], len(rest))], 0 * rest, rest[::3]
        for title, after in zip(titles, faults, strict=True):
            faulty = np.r_[power[:onset], after[: int(10 * cycle)]]
            found = news(alone(faulty, log.times), healthy, onset)
            details.note(f"{name}, {title.lower()} from row {onset}: {first_of(found, onset)}")
            row.append(_delay(found, onset, cycle, 1))
        yield row


def base_load(folder: Path, details: Details) -> Table:
    """A steel works that uses 15 kWh more in each quarter of an hour from day 100."""
    yield ["Data", "Hours to find it, of 240 at most"]
    works = read(folder / "works/steel_energy.csv.gz")
    usage, onset = works.values[: 110 * 96, 0], 100 * 96
    faulty = usage + 15 * (np.arange(len(usage)) >= onset)
    found = news(alone(faulty, works.times), alone(usage, works.times), onset)
    details.note(f"From row {onset}: {first_of(found, onset)}")
    yield ["`works`", _delay(found, onset, 4, 0)]


def wells(folder: Path, details: Details) -> Table:
    """Offshore wells, each normal and then with a fault that Petrobras's specialists labelled."""
    yield ["Data", "Faults found", "Detections before them"]
    before, hits = [], []
    for path in sorted(folder.glob("wells/*.csv.gz")):
        name, log = path.name.removesuffix(".csv.gz"), read(path)
        found, onset = sensed(events(log)), _labels(path)[0].start - WELL_LEAD
        early = [it for it in detections(found, 0) if it.detected_index < onset]
        hits.append(detections(found, onset))
        before += early
        details.note(f"{name}, fault from row {onset}: {first_of(hits[-1], onset)}")
        details.false_alarms(f"{name}, before the fault", early, found, len(log.values))
        details.plot(f"wells/{name}", log, found, faults=[range(onset, len(log.values))])
    yield ["`wells`", found_of(hits), counted(before)]


def waterworks(folder: Path, details: Details) -> Table:
    """A waterworks, with the events that GECCO's organisers labelled."""
    yield ["Data", "Events found", "Detections outside them"]
    path = folder / "water_quality/gecco_train.csv.gz"
    log = read(path)
    found = sensed(events(log))
    yield ["`water_quality`", *labelled_result("water_quality", log, found, _labels(path), details)]


def _labels(path: Path) -> list[range]:
    with path.with_name(path.name.replace(".csv.gz", ".labels.csv")).open() as text:
        return [range(int(it["start_row"]), int(it["end_row"]) + 1) for it in csv.DictReader(text)]
