"""Per-channel state as rows of one structured array, which a kernel takes whole."""

import mmap
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from cpstream.base.arrays import Ints, Records
from cpstream.state.records import row_of

Fields = dict[str, Any]
"""A saved row by field name. The name of a nested field is a path, such as `noise.sigma`."""


def columns(rows: Records, prefix: str = "") -> Fields:
    """Views of every field, by its path."""
    found: Fields = {}
    for name in rows.dtype.names or ():
        column: Any = rows[name]
        path = prefix + name
        found |= columns(column, f"{path}.") if column.dtype.names else {path: column}
    return found


class Table:
    """Read `rows` anew after each `ensure`: growing may move it.

    The rows are mapped memory. In a `rare` table, those never written take none.

    A checkpoint holds the raw rows and is read back by field name, so a field's name and meaning
    are part of the stored format. What a checkpoint lacks is an error, unless it is stated here:
    `defaults` has the value of each field that was added, and `migrations` a function for each
    version that renamed or changed some. A checkpoint leaves out a row that is all zeros.
    """

    def __init__(
        self,
        dtype: np.dtype[np.void],
        *,
        defaults: Fields | None = None,
        migrations: Sequence[Callable[[Fields], Fields]] = (),
        rare: bool = False,
    ) -> None:
        self.defaults, self.migrations = defaults or {}, migrations
        self.version, self._rare = 1 + len(migrations), rare
        self._memory = mmap.mmap(-1, dtype.itemsize, flags=mmap.MAP_PRIVATE)
        self.rows: Records = np.frombuffer(self._memory, dtype)

    def ensure(self, row: int) -> None:
        if row < len(self.rows):
            return
        dtype = self.rows.dtype
        size = (row + 1 + row // 4) * dtype.itemsize
        del self.rows
        try:
            self._memory.resize(size)  # In place, so that memory does not double on the way.
        except (BufferError, OSError, SystemError):  # A view is still held, or this is not Linux.
            old, self._memory = self._memory, mmap.mmap(-1, size, flags=mmap.MAP_PRIVATE)
            self._memory.write(old)
        if size >= 2**23 and not self._rare:
            with suppress(AttributeError, OSError):  # Rows are far apart, and each needs a page.
                self._memory.madvise(mmap.MADV_HUGEPAGE)
        self.rows = np.frombuffer(self._memory, dtype)

    def raw(self, row: int) -> bytes:
        """Empty if it is all zeros."""
        data = self.rows[row : row + 1].tobytes()
        return data if data != bytes(len(data)) else b""

    def fill(self, row: int, data: bytes | memoryview) -> None:
        """Into a new row. An empty one stays untouched, and takes no memory."""
        if (raw := np.frombuffer(data, np.uint8)).any():
            self.rows[row : row + 1].view(np.uint8)[:] = raw

    def assign(self, row: int, fields: Fields) -> None:
        """Into a new row, by field name. What `fields` lacks is zero."""
        new = np.zeros(1, self.rows.dtype)
        for path, column in columns(new).items():
            column[0] = fields.get(path, 0)
        self.fill(row, new.tobytes())

    def clear(self, row: int) -> None:
        self.ensure(row)
        self._zero(row)

    def _zero(self, row: int) -> None:
        if (raw := self.rows[row : row + 1].view(np.uint8)).any():
            raw[:] = 0


class SparseTable(Table):
    """For large rows that only some channels have. `where` gives each slot's row, or -1."""

    def __init__(self, dtype: np.dtype[np.void]) -> None:
        super().__init__(dtype)
        self.where: Ints = np.full(1, -1)
        self.held = 0
        self._free: list[int] = []

    def has(self, slot: int) -> bool:
        return bool(self.where[slot] >= 0)

    def hold(self, slot: int) -> Any:
        """The slot's record, made if need be."""
        if not self.has(slot):
            self.where[slot] = self._free.pop() if self._free else self.held
            self.held += 1
            super().ensure(int(self.where[slot]))
        return row_of(self.rows, self.where[slot])

    def ensure(self, row: int) -> None:
        """Only `hold` makes a row."""
        if row >= len(self.where):
            self.where = np.r_[self.where, np.full(row + 1 + row // 4 - len(self.where), -1)]

    def raw(self, row: int) -> bytes:
        return self.rows[self.where[row], ...].tobytes() if self.has(row) else b""

    def fill(self, row: int, data: bytes | memoryview) -> None:
        if len(data):
            self.hold(row)
            super().fill(self.where[row], data)

    def clear(self, row: int) -> None:
        self.ensure(row)
        if self.has(row):
            self._zero(self.where[row])
            self._free.append(int(self.where[row]))
            self.where[row], self.held = -1, self.held - 1
