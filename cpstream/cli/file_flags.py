"""The argument and flags of every command that reads a data file; see `FileOptions`."""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any

import typer

from cpstream.offline.files.options import FileOptions


def _flag(name: str, metavar: str, text: str) -> typer.models.OptionInfo:
    option: typer.models.OptionInfo = typer.Option(
        name, metavar=metavar, help=text, show_default=False
    )
    return option


File = Annotated[
    str,
    typer.Argument(
        metavar="FILE",
        help="CSV, TSV, JSON Lines, xlsx or Parquet, gzipped or not; - is standard input.",
    ),
]
Columns = Annotated[
    list[str] | None,
    _flag("--column", "NAME", "Read only this column or tag; may be repeated. Default: all."),
]
TimeColumn = Annotated[
    str | None, _flag("--time-column", "NAME", "The column of times, or `none`. Default: found.")
]
TagColumn = Annotated[
    str | None,
    _flag(
        "--tag-column", "NAME", "The column that names each row's tag, or `none`. Default: found."
    ),
]
DateOrder = Annotated[
    str | None, _flag("--date-order", "dmy|mdy|ymd", "How to read a date such as 01/02/2026.")
]
TimeZone = Annotated[
    str | None,
    _flag(
        "--time-zone",
        "ZONE",
        "For times that name none, such as Europe/Oslo. "
        "Default: the header's, else a config's `timezone`, else UTC.",
    ),
]
Decimal = Annotated[
    str | None, _flag("--decimal", "point|comma", "How to read a number such as 1,234.")
]
Encoding = Annotated[
    str | None, _flag("--encoding", "NAME", "The code page of a file that is not Unicode.")
]
Sheet = Annotated[str | None, _flag("--sheet", "NAME", "The worksheet of an xlsx file.")]
QualityColumn = Annotated[
    str | None,
    _flag(
        "--quality-column", "NAME", "The column that marks bad readings, or `none`. Default: found."
    ),
]
GoodQuality = Annotated[
    list[str] | None,
    _flag("--good-quality", "CODE", "A good code, all others being bad; may be repeated."),
]

_FLAGS = {
    "columns": Columns,
    "time_column": TimeColumn,
    "tag_column": TagColumn,
    "quality_column": QualityColumn,
    "good_quality": GoodQuality,
    "date_order": DateOrder,
    "time_zone": TimeZone,
    "decimal": Decimal,
    "encoding": Encoding,
    "sheet": Sheet,
}


def with_file_options(command: Callable[..., None]) -> Callable[..., None]:
    """Offers the flags in place of the command's `options`, which it is then given."""

    @functools.wraps(command)
    def run(**arguments: Any) -> None:
        given = {name: value for name in _FLAGS if (value := arguments.pop(name, None)) is not None}
        fields = {name: tuple(it) if isinstance(it, list) else it for name, it in given.items()}
        command(**arguments, options=FileOptions(**fields))  # type: ignore[arg-type]

    own = [it for it in inspect.signature(command).parameters.values() if it.name != "options"]
    flags = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=flag)
        for name, flag in _FLAGS.items()
    ]
    run.__signature__ = inspect.Signature([*own, *flags])  # type: ignore[attr-defined]
    run.__annotations__ = {it.name: it.annotation for it in (*own, *flags)}
    return run
