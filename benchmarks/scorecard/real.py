"""Tables from the public data in the folder that CPSTREAM_TEST_DATA names."""

from pathlib import Path

import numpy as np

from benchmarks.scorecard.details import Details, labelled_result
from benchmarks.scorecard.logs import Log, events
from benchmarks.scorecard.simulated import Table
from benchmarks.scorecard.tools import BUDGET, Found, Series, Tool

TEP_TRAINING, TEP_FAULT = 500, 660
NAB_WINDOWS = ("2013-12-10", "2013-12-15", "2014-01-27", "2014-02-07")


def _columns(path: Path, spacing: float, delimiter: str = ",") -> dict[str, Series]:
    table = np.genfromtxt(path, delimiter=delimiter, names=True)
    names = (table.dtype.names or ())[1:]
    return {name: Series(np.array(table[name]), spacing=spacing) for name in names}


def _detect(tool: Tool, columns: dict[str, Series]) -> list[Found]:
    return [found for series in columns.values() for found in tool(series)]


def tennessee_eastman(tools: dict[str, Tool], folder: Path) -> Table:
    """52 tags. Detections from row 500 of the normal run; rows from a fault to its first one."""
    yield ["Run", *tools]
    normal = _columns(folder / "tep/normal.csv", 180)
    counts = (sum(f.at >= TEP_TRAINING for f in _detect(tool, normal)) for tool in tools.values())
    yield ["Normal: detections", *map(str, counts)]
    faults = {
        path.stem[-2:]: _columns(path, 180) for path in sorted(folder.glob("tep/fault_*.csv"))
    }
    cases = {f"Fault {int(number)}: delay": columns for number, columns in faults.items()}
    cases["Fault 4, `xmv_10` alone"] = {"": faults["04"]["xmv_10"]}
    cases["Fault 14, `xmeas_9` alone"] = {"": faults["14"]["xmeas_9"]}
    for name, columns in cases.items():
        row = [name]
        for tool in tools.values():
            late = (f for f in _detect(tool, columns) if f.at >= TEP_FAULT)
            first = min(late, key=lambda f: f.at, default=None)
            named = f" ({first.change})" if first and first.change else ""
            row.append(f"{first.at - TEP_FAULT}{named}" if first else "-")
        yield row


def _nab(folder: Path) -> tuple[Series, list[range]]:
    path = folder / "nab/machine_temperature.csv"
    times = np.loadtxt(path, "datetime64[s]", delimiter=",", skiprows=1, usecols=0)
    days = (np.datetime64(day) + np.array([0, 3], "timedelta64[D]") for day in NAB_WINDOWS)
    return _columns(path, 300)["value"], [range(*times.searchsorted(span)) for span in days]


def nab_machine(folder: Path, details: Details) -> Table:
    """A machine's temperature, with the anomalies that Numenta labelled, at a budget of 10,000."""
    yield ["Data", "Anomalies found", "Detections outside them"]
    (values, kind, spacing), anomalies = _nab(folder)
    log = Log(["x"], values[:, None], spacing * np.arange(len(values), dtype=float))
    found = events(log, kind=kind, false_alarm_every=BUDGET)
    yield ["`nab`", *labelled_result("nab", log, found, anomalies, details)]


def labelled(tools: dict[str, Tool], folder: Path) -> Table:
    """Labelled anomalies with a detection in them; detections inside and outside them."""
    yield ["Data", *tools]
    skab = []
    for path in sorted(folder.glob("skab/*.csv")):
        columns = _columns(path, 1, ";")
        del columns["changepoint"]
        rows = np.flatnonzero(columns.pop("anomaly").values)
        skab.append((columns, [range(rows[0], rows[-1] + 1)]))
    temperature, anomalies = _nab(folder)
    nab = [({"value": temperature}, anomalies)]

    for name, files in (("SKAB, 4 files of 8 sensors", skab), ("NAB machine temperature", nab)):
        row = [name]
        for tool in tools.values():
            hits, inside, total = [], 0, 0
            for columns, windows in files:
                found = _detect(tool, columns)
                counts = [sum(f.at in window for f in found) for window in windows]
                hits += [count > 0 for count in counts]
                inside, total = inside + sum(counts), total + len(found)
            row.append(f"{sum(hits)} of {len(hits)}; {inside} in, {total - inside} out")
        yield row
