"""Rows declared as classes, so that mypy checks every field's name, inside a kernel and outside."""

import inspect
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, cast

import numpy as np
from numpy.typing import NDArray

from cpstream.base.arrays import Records

Double = Annotated[float, "f8"]
Single = Annotated[float, "f4"]
Long = Annotated[int, "i8"]
Int = Annotated[int, "i4"]
Byte = Annotated[int, "i1"]
Flag = Annotated[bool, "?"]
Array = NDArray[Any]
"""Declared as `Annotated[Array, "f4", shape]`."""

if TYPE_CHECKING:
    _Row = object  # Else a field could not be called `mean`.
else:
    _Row = np.void


class Record(_Row):
    """A row of an array of `layout`, which reads and writes through to that array.

    Each annotation is a field, and may be another record. Kernels see the fields alone.
    """

    layout: ClassVar[np.dtype[np.void]]
    _array = np.void.base  # A field may have that name.

    def __init_subclass__(cls) -> None:
        fields: list[Any] = []
        for name, hint in inspect.get_annotations(cls).items():
            if hasattr(hint, "__metadata__"):
                fields.append((name, *hint.__metadata__))
                setattr(cls, name, _field(name))
            else:
                fields.append((name, hint.layout))
                setattr(cls, name, _Part(name))
        form: Any = (cls, _aligned(fields))
        cls.layout = np.dtype(form)


def _aligned(fields: list[Any]) -> np.dtype[np.void]:
    """numpy forgets a nested record's alignment, so each is put on a multiple of 8 bytes here."""
    formats, offsets, size = [np.dtype([it])[0] for it in fields], [], 0
    for form in formats:
        offsets.append(size := size + -size % (8 if form.names else form.alignment))
        size += form.itemsize
    names = [it[0] for it in fields]
    shape: Any = {
        "names": names,
        "formats": formats,
        "offsets": offsets,
        "itemsize": size + -size % 8,
    }
    return cast("np.dtype[np.void]", np.dtype(shape, align=True))


def row_of(rows: Records, row: int) -> Any:
    """As `rows[row]`, for a record that Python will read much of.

    numpy reads a field three times as fast from an array as from a record. So a record that is all
    of its array, as this one and every part is, goes through that.
    """
    return rows[row, ...][()]


def _field(name: str) -> property:
    def read(row: Any) -> Any:
        return row[name] if row._array.ndim else row._array[name][()]

    def write(row: Any, value: Any) -> None:
        (row if row._array.ndim else row._array)[name] = value

    return property(read, write)


class _Part:
    def __init__(self, name: str) -> None:
        self._name = name

    def __get__(self, row: Any, _: type) -> Any:
        if (
            row._array.ndim
        ):  # The part holds this row, and numpy hides that cycle from the collector.
            return row[self._name]
        part = vars(row)[self._name] = row._array[self._name][()]
        return part
