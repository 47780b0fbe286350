"""Print the tables of docs/scorecard.md."""

import argparse
import os
import sys
import time
from pathlib import Path

from benchmarks.scorecard import injected, real, refits, related, routines, simulated
from benchmarks.scorecard.details import Details
from benchmarks.scorecard.tools import TOOLS

SIMULATED = {
    f.__name__: f
    for f in (
        simulated.false_alarms,
        simulated.budgets,
        simulated.hard_noises,
        simulated.delays,
        simulated.young,
        routines.simulated_equipment,
        routines.never_routine,
        refits.verdicts,
        related.unrelated,
        related.relations_cost,
    )
}
REAL = {f.__name__: f for f in (real.tennessee_eastman, real.labelled, related.related_plants)}
QUICK = {
    f.__name__: f
    for f in (
        injected.injected_faults,
        injected.real_budgets,
        routines.healthy_equipment,
        routines.fridges,
        routines.base_load,
        routines.wells,
        routines.waterworks,
        related.water_network,
        related.turbine_sensors,
        real.nab_machine,
    )
}


def _print(title: str | None, table: simulated.Table) -> None:
    header = next(table)
    print(f"\n{title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for row in table:
        print(f"| {' | '.join(row)} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.scorecard", description=__doc__)
    every = [*SIMULATED, *REAL, *QUICK]
    parser.add_argument("--table", action="append", choices=every, help="only this; repeatable")
    parser.add_argument("--tool", action="append", choices=list(TOOLS))
    parser.add_argument("--seed", type=int, default=31415)
    quick = parser.add_argument_group("the quick part", f"cpstream alone: {', '.join(QUICK)}")
    quick.add_argument("--quick", action="store_true", help="these tables, unless --table is given")
    quick.add_argument("--verbose", action="store_true", help="list misses and false detections")
    quick.add_argument("--plot", type=Path, metavar="DIR", help="draw the series and their alarms")
    given = parser.parse_args()
    tools = {name: TOOLS[name] for name in given.tool or TOOLS}
    folder = os.environ.get("CPSTREAM_TEST_DATA")
    if given.plot:
        try:
            given.plot.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            parser.error(f"--plot: {error}")
    for name in given.table or (QUICK if given.quick else every):
        began, details = time.perf_counter(), Details(given.plot)
        if name in SIMULATED:
            _print(SIMULATED[name].__doc__, SIMULATED[name](tools, given.seed))
        elif not folder or not Path(folder).is_dir():
            print(f"{name}: skipped, as CPSTREAM_TEST_DATA names no folder", file=sys.stderr)
            continue
        elif name in REAL:
            _print(REAL[name].__doc__, REAL[name](tools, Path(folder)))
        else:
            _print(QUICK[name].__doc__, QUICK[name](Path(folder), details))
        if given.verbose and details.lines:
            print("", *(f"- {line}" for line in details.lines), sep="\n", flush=True)
        print(f"{name}: took {time.perf_counter() - began:.1f} s", file=sys.stderr)


main()
