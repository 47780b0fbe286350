"""Which columns of a table tell the time, or merely count its rows."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cpstream.base.arrays import Floats
from cpstream.base.errors import UserError
from cpstream.offline.files import dates, names
from cpstream.offline.files.clock import (
    Clock,
    ClockReader,
    Reader,
    elapsed_reader,
    epoch_reader,
    from_serials,
    from_years,
    number_reader,
    read_digits,
    text_reader,
)
from cpstream.offline.files.header import Holds, holds
from cpstream.offline.files.numbers import read_values, shown_mark
from cpstream.offline.files.options import FileOptions
from cpstream.offline.files.stated import stated_start, stated_zone, zone_in
from cpstream.offline.files.table import Table
from cpstream.offline.files.zone import named_zone

_SECONDS = {"ns": 1e-9, "us": 1e-6, "µs": 1e-6, "ms": 1e-3, "s": 1, "min": 60, "h": 3600}
_EPOCH_SECONDS = (7.9e8, 4.1e9)  # 1995 to 2099. Outside it, numbers are more likely uptime.
_SERIAL_DAYS = (20_000, 73_000)  # 1954 to 2099.
_RECENT_SERIAL_DAYS = (36_526, 54_789)  # 2000 to 2049. Under `time`, others are taken for seconds.


def find_clock(table: Table, held: list[Holds], options: FileOptions) -> Clock | None:
    clock = _plain_clock(table, held, options)
    if clock and not clock.dated:
        clock = _from_start(table, clock, options)
    if clock is None or not clock.dated:
        return clock
    zone = named_zone(options.time_zone) if options.time_zone else None
    if not zone and dates.split(table.sample.columns[clock.columns[-1]][0]).offset is None:
        zone = stated_zone(table, clock.columns)
        for at, name in enumerate(table.names):
            if names.says(names.ZONE, name) and zone_in(table.sample.columns[at][0]):
                clock = replace(clock, zone_column=at)
    if not zone and options.default_zone:
        zone = named_zone(options.default_zone)
    return replace(clock, zone=zone, fraction=_fraction(table, held, clock, options))


def _from_start(table: Table, clock: Clock, options: FileOptions) -> Clock:
    """Elapsed time is dated if its unit is known, and the preamble says when it began."""
    (column,) = clock.columns
    words = " ".join(row[column] for row in (table.names, *table.subheads) if column < len(row))
    unit = re.search(
        r"(?<![a-zµ])(?:([muµn]?s|min|h)(?:ec|econds)?|x_value)(?![a-z])", words.lower()
    )
    start, cells = stated_start(table, options.date_order), table.sample.columns[column]
    if not unit or not start:
        return clock
    reader = elapsed_reader(*start, _SECONDS[unit[1] or "s"], shown_mark(cells[:200]) or ".")
    return Clock(clock.columns, (reader,))


def _fraction(
    table: Table, held: list[Holds], clock: Clock, options: FileOptions
) -> tuple[int, float] | None:
    """A column such as `ms` right after the time, unless it is all that was measured."""
    at = max(clock.columns) + 1
    if held[at : at + 1] != [Holds.NUMBER] or table.names[at] in options.columns:
        return None
    if all(other in (*clock.columns, at) for other in range(len(held))):
        return None
    for per_second, meaning in names.FRACTIONS.items():
        if names.says(meaning, table.names[at]):
            parts = _numbers(table.sample.columns[at])
            if ((parts >= 0) & (parts < per_second) & (parts % 1 == 0)).all():
                times = ClockReader(clock).read(table.sample)
                return None if np.nansum(times % 1) else (at, per_second)
    return None


def _plain_clock(table: Table, held: list[Holds], options: FileOptions) -> Clock | None:
    if options.time_column == "none":
        return None
    if options.time_column:
        chosen = names.find(options.time_column, table.names, "--time-column")
        clock = _clock_at(chosen, table, held, options, certain=True)
        if clock is None:
            raise _unreadable(table, chosen)
        return clock
    free = [at for at, name in enumerate(table.names) if name not in options.columns]
    named = [at for at in free if _is_named_time(table.names[at])]
    written = sorted((at for at in free if held[at] is Holds.TIME), key=lambda at: at not in named)
    _refuse_a_time_for_each_tag(table, held, sorted(written))
    hinted = [at for at in free if names.says(names.PERHAPS_TIME, table.names[at])]
    if 0 in free and held[0] is Holds.NUMBER and (not table.headed or _is_regular(table, 0)):
        hinted.append(0)
    if held.count(Holds.NUMBER) < 2:
        hinted = []
    dated = [at for at in written if _has_dates(table.sample.columns[at])]
    fallback = None
    for at in dict.fromkeys((*dated[:1], *named, *hinted, *written)):
        clock = _clock_at(at, table, held, options, certain=False)
        if clock and clock.dated and not clock.only_time_of_day:
            return clock
        fallback = fallback or clock
    for at in named:
        if not fallback and held[at] is Holds.TEXT:
            raise _unreadable(table, at)
    return fallback


def counts_rows(table: Table, column: int) -> bool:
    """Whether a column of numbers is a running index, or the time over again."""
    name, numbers = table.names[column], _numbers(table.sample.columns[column])
    if len(numbers) < 2:
        return False
    steps = np.diff(numbers)
    if _is_named_time(name):
        return _runs_one_way(numbers)
    if names.says(names.INDEX, name):
        return _is_regular(table, column)
    return column == 0 and len(steps) >= 10 and numbers[0] in (0, 1) and bool((steps == 1).all())


def _is_regular(table: Table, column: int) -> bool:
    steps = np.diff(_numbers(table.sample.columns[column]))
    return bool(steps.any() and np.allclose(steps, np.median(steps), rtol=0.05, atol=0))


def _is_named_time(name: str) -> bool:
    return names.says(names.TIME, name.rpartition("/")[2]) or names.says(names.YEAR, name)


def _clock_at(
    column: int, table: Table, held: list[Holds], options: FileOptions, certain: bool
) -> Clock | None:
    cells, zone_given = table.sample.columns[column], bool(options.time_zone)
    time_of_day = text_reader("", zone_given, with_date=False)
    if held[column] is Holds.TIME and not _has_dates(cells):
        beside = [at for at in (column - 1, column + 1) if 0 <= at < len(held)]
        for at in beside:
            if held[at] is Holds.TIME and _has_dates(table.sample.columns[at]):
                return _clock_at(at, table, held, options, certain)
        return Clock((column,), (time_of_day,), only_time_of_day=True)
    if held[column] is Holds.TIME:
        clock: Clock | None = Clock(
            (column,), (text_reader(_order(table, column, options), zone_given),)
        )
    else:
        clock = _numeric_clock(column, table, certain) if held[column] is Holds.NUMBER else None
    if clock is None or not clock.dated or len(clock.columns) > 1:
        return clock
    if np.nansum(clock.parts[0](cells[:200])[0] % dates.DAY) == 0:
        for at, name in enumerate(table.names):
            fits = at != column and (abs(at - column) == 1 or names.says(names.TIME, name))
            if fits and held[at] is Holds.TIME and not _has_dates(table.sample.columns[at]):
                return Clock((column, at), (*clock.parts, time_of_day))
            if fits and held[at] is Holds.NUMBER and (part := _part_of_day(table, at)):
                return Clock((column, at), (*clock.parts, part))
    return clock


def _part_of_day(table: Table, column: int) -> Reader | None:
    """For a column of hours, or of a spreadsheet's fractions of a day."""
    cells = table.sample.columns[column]
    numbers, mark = _numbers(cells), shown_mark(cells[:200]) or "."
    if names.says(names.HOUR, table.names[column]) and ((numbers >= 0) & (numbers <= 24)).all():
        return number_reader(lambda hours: hours * 3600, mark)
    if names.says(names.TIME, table.names[column]) and ((numbers >= 0) & (numbers < 1)).all():
        return number_reader(lambda days: np.round(days * dates.DAY, 3), mark)
    return None


def _order(table: Table, column: int, options: FileOptions) -> str:
    if options.date_order:
        return options.date_order
    if all(cell[:4].isdigit() or not cell for cell in table.sample.columns[column][:200]):
        return "ymd"
    if any(cell[:1].isalpha() for cell in _dates(table.sample.columns[column])):
        return "dmy"  # Months by name need no order, and no search through the file.
    return dates.find_order(block.columns[column] for block in table.scan())


def _numeric_clock(column: int, table: Table, certain: bool) -> Clock | None:
    name, cells = table.names[column], table.sample.columns[column]
    numbers, mark = _numbers(cells), shown_mark(cells[:200]) or "."
    if not len(numbers):
        return None
    low, high = np.quantile(numbers, [0.02, 0.98], method="nearest")
    named = certain or _is_named_time(name)
    if not named and not (len(numbers) > 2 and _runs_one_way(numbers)):
        return None
    has_unit = names.says(names.ELAPSED, name) or names.ELAPSED_UNIT.search(name)
    calendar = (named or (not table.headed and counts_rows(table, column))) and not has_unit
    if names.says(names.YEAR, name) and 1 <= low <= high < 10_000:
        parts = _date_parts(table)
        if parts:
            return Clock((column, *parts), (text_reader("ymd", zone_given=False),))
        if names.essence(name) == "yy" and high < 100:
            return None
        return Clock((column,), (number_reader(from_years, mark),))
    if calendar and 1600 <= low <= high <= 2100:
        return Clock((column,), (number_reader(from_years, mark),))
    digits = [cell for cell in cells[:200] if cell[:2] in ("19", "20") and len(cell) in (8, 12, 14)]
    if digits and np.isfinite(read_digits(digits)[0]).sum() > 0.95 * len(cells[:200]):
        return Clock((column,), (read_digits,))
    for scale in (1.0, 1e3, 1e6, 1e9):
        if _EPOCH_SECONDS[0] <= high / scale <= _EPOCH_SECONDS[1] and low >= -1e10 * scale:
            return Clock((column,), (epoch_reader(scale, mark),))
    first, last = _SERIAL_DAYS if names.says(names.CALENDAR, name) else _RECENT_SERIAL_DAYS
    if named and calendar and first <= low <= high <= last:
        return Clock((column,), (number_reader(from_serials, mark),))
    if certain or (named and _runs_one_way(numbers)):
        return Clock((column,), (number_reader(np.asarray, mark),), dated=False)
    return None


def _date_parts(table: Table) -> list[int]:
    """The columns of month, day, hour and so on, as far as the table has them."""
    parts: list[int] = []
    for part in names.DATE_PARTS:
        found = [at for at, name in enumerate(table.names) if names.says(part, name)]
        found = [at for at in found if at not in parts]  # `MM` is the month, and `mm` the minute.
        if found and len(table.names[found[0]]) == 2 and not _follows_date(table, found[0], parts):
            found = [at for at in found if names.essence(table.names[at]) == "hr"]
        first = table.sample.columns[found[0]][0] if found else ""
        if holds(first) is not Holds.NUMBER and not dates.month_number(first):
            break
        parts.append(found[0])
    return parts


def _follows_date(table: Table, column: int, parts: list[int]) -> bool:
    """Elsewhere, `mm` is likelier to be rainfall."""
    numbers = _numbers(table.sample.columns[column])
    whole = bool(((numbers % 1 == 0) & (numbers <= 60)).all())
    after_year = column > 0 and names.says(names.YEAR, table.names[column - 1])
    in_range = bool(parts) or bool(((numbers >= 1) & (numbers <= 12)).all())
    return whole and in_range and (column - 1 in parts or after_year)


def _refuse_a_time_for_each_tag(table: Table, held: list[Holds], written: list[int]) -> None:
    """Pairs of time and value columns, where one tag's times would be wrong for the others."""
    paired = [at for at in written if held[at + 1 : at + 2] == [Holds.NUMBER]]
    times = {tuple(table.sample.columns[at]) for at in paired}
    if len(times) > 1 and len(paired) == len(written) >= held.count(Holds.NUMBER):
        time, value = table.names[paired[0] : paired[0] + 2]
        raise UserError(
            "each column of values has times of its own; read one at a time, such as with "
            f"--time-column {time!r} --column {value!r}"
        )


def _unreadable(table: Table, column: int) -> UserError:
    example = names.tidy(next(filter(None, table.sample.columns[column]), ""))
    return UserError(
        f"{example!r} in column {table.names[column]!r} is not a time in a known form; write it "
        "like 2026-01-31 10:15:00, or name another column (or none) with --time-column"
    )


def _dates(cells: Sequence[str]) -> list[str]:
    written = (dates.split(cell).date for cell in cells[:: len(cells) // 20 + 1])
    return [text for text in written if dates.midnights(text)]


def _has_dates(cells: Sequence[str]) -> bool:
    """A spreadsheet may give a time of day the date on which its calendar begins."""
    filled = list(filter(None, cells))
    return any(not text.startswith(("1899-12-3", "1900-01-00")) for text in _dates(filled))


def _numbers(cells: Sequence[str]) -> Floats:
    numbers = read_values(cells, shown_mark(cells[:200]) or ".")
    return numbers[np.isfinite(numbers)]


def _runs_one_way(numbers: Floats) -> bool:
    steps = np.sign(np.diff(numbers))
    return bool(abs(steps.sum()) > 0.8 * np.abs(steps).sum())
