"""How a saved row is laid out, and reading one that an earlier version wrote."""

import hashlib
from functools import cache
from typing import Any

import numpy as np
from msgspec import json

from cpstream.base.errors import UserError
from cpstream.state.table import Fields, Table, columns


def layout_of(table: Table) -> tuple[str, bytes]:
    """Its name and its text."""
    return _described(table.version, table.rows.dtype)


def read_row(name: str, table: Table, row: int, stored: memoryview, layout: bytes) -> bool:
    """Returns whether the layout is today's."""
    same = layout == layout_of(table)[1]
    table.fill(row, stored if same else _converted(name, table, stored, layout))
    return same


def fields_of(stored: memoryview, layout: bytes) -> Fields:
    dtype = _parsed(layout)[1]
    row = np.frombuffer(stored, dtype) if stored else np.zeros(1, dtype)
    return {path: column[0] for path, column in columns(row).items()}


def _converted(name: str, table: Table, stored: memoryview, layout: bytes) -> bytes:
    version, fields = _parsed(layout)[0], fields_of(stored, layout)
    if version > table.version:
        raise UserError(f"the saved table {name} was written by a newer version of cpstream")
    new = np.zeros(1, table.rows.dtype)
    try:
        for migrate in table.migrations[version - 1 :]:
            fields = migrate(fields)
        for path, column in columns(new).items():
            if path in fields and np.shape(fields[path]) != column.shape[1:]:
                raise UserError(f"the field {path} of the saved table {name} has another shape")
            column[0] = fields[path] if path in fields else table.defaults[path]
    except KeyError as error:
        raise UserError(f"the saved table {name} lacks the field {error.args[0]}") from None
    return new.tobytes()


@cache
def _described(version: int, dtype: np.dtype[np.void]) -> tuple[str, bytes]:
    """Version 1 is a bare list of fields."""
    fields = np.lib.format.dtype_to_descr(dtype)
    text = json.encode({"version": version, "fields": fields} if version > 1 else fields)
    return hashlib.sha256(text).hexdigest()[:8], text


@cache
def _parsed(layout: bytes) -> tuple[int, np.dtype[np.void]]:
    given = json.decode(layout)
    version, fields = (1, given) if isinstance(given, list) else (given["version"], given["fields"])
    return version, np.lib.format.descr_to_dtype(_as_descr(fields))


def _as_descr(fields: list[list[Any]]) -> list[Any]:
    """JSON has made lists of the tuples that numpy asks for."""
    return [
        (name, _as_descr(form) if isinstance(form, list) else form, *map(tuple, shape))
        for name, form, *shape in fields
    ]
