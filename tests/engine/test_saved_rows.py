"""Saved rows are read by field name and version, and nothing that they lack is passed over."""

import numpy as np
import pytest
from msgspec import msgpack

from cpstream.base.errors import UserError
from cpstream.engine import checkpoint
from cpstream.state.layout import layout_of, read_row
from cpstream.state.table import Table
from tests.engine.rig import Rig

OLD = np.dtype([("dropped", "i2"), ("count", "i4"), ("sums", "f4", 2)])


def reread(dtype, stored=(9, 50, (1, 2)), old=None, **declared):
    table, data = Table(np.dtype(dtype), **declared), np.array([stored], OLD).tobytes()
    layout = layout_of(old or Table(OLD))[1]
    read_row("it", table, 0, memoryview(data if any(data) else b""), layout)
    return table.rows[0].tolist()


def test_fields_may_be_dropped_widened_and_added_with_a_default():
    fields = [("added", "f8"), ("count", "i8")]
    assert reread(fields, defaults={"added": 7, "count": 1}) == (7, 50)
    assert reread(fields, (0, 0, (0, 0)), defaults={"added": 7}) == (7, 0)


def test_each_migration_runs_on_the_versions_before_it_alone():
    steps = [lambda old: {"count": 2 * old["count"]}, lambda old: {"part.n": old["count"] + 1}]
    nested = [("part", [("n", "i8")])]
    assert reread(nested, migrations=steps) == ((101,),)
    assert reread(nested, old=Table(OLD, migrations=steps[:1]), migrations=steps) == ((51,),)


@pytest.mark.parametrize(
    ("fields", "old", "cause"),
    [
        ([("renamed", "i4")], None, "lacks the field renamed"),
        ([("sums", "f4", 3)], None, "sums of the saved table it has another shape"),
        (OLD, Table(OLD, migrations=[dict]), "newer version"),
    ],
)
def test_a_row_that_cannot_be_read_whole_is_an_error(fields, old, cause):
    with pytest.raises(UserError, match=cause):
        reread(fields, old=old)


@pytest.mark.parametrize(
    ("version", "table", "cause"),
    [
        (checkpoint.VERSION, "track", "a lacks the table track"),
        (2, "history", "a lacks the table history"),
        (checkpoint.VERSION + 1, "history", "a was written by a newer version"),
    ],
)
def test_a_checkpoint_that_cannot_be_read_whole_is_an_error(version, table, cause):
    rig = Rig()
    rig.live({"a": np.arange(50.0)})
    saved = msgpack.decode(checkpoint.save(rig.engine, ["a"])["a"])
    assert saved["version"] == checkpoint.VERSION
    del saved["rows"][table]
    given = [("a", msgpack.encode(saved | {"version": version}))]
    with pytest.raises(UserError, match=cause):
        checkpoint.load(Rig().engine, given, checkpoint.layouts(rig.engine))
