"""The database's format, as the steps that lead to it from an empty file.

A released step is never edited. To change the format, add a step that carries the data over, and a
stored fixture of the new version to the tests.
"""

import sqlite3
from collections.abc import Callable

APPLICATION_ID = 0x43505354  # "CPST"


def _version_1(db: sqlite3.Connection) -> None:
    for statement in (
        "CREATE TABLE meta (key TEXT PRIMARY KEY, value BLOB NOT NULL)",
        "CREATE TABLE journal (seq INTEGER PRIMARY KEY, crc INTEGER NOT NULL, input BLOB NOT NULL)",
        # A channel's state includes every journal entry up to and including its `seq`.
        """CREATE TABLE channels (name TEXT PRIMARY KEY, seq INTEGER NOT NULL,
                                  crc INTEGER NOT NULL, state BLOB NOT NULL)""",
        """CREATE TABLE alarms (number INTEGER PRIMARY KEY, id TEXT NOT NULL UNIQUE,
                                channel TEXT NOT NULL, alarm TEXT NOT NULL)""",
        "CREATE INDEX alarms_by_channel ON alarms (channel)",
        # The audit trail, and with `outbox` the queue of each destination.
        """CREATE TABLE events (number INTEGER PRIMARY KEY AUTOINCREMENT, stored REAL NOT NULL,
                                alarm TEXT NOT NULL, channel TEXT NOT NULL, event TEXT NOT NULL)""",
        "CREATE INDEX events_by_alarm ON events (alarm)",
        "CREATE INDEX events_by_channel ON events (channel)",
        "CREATE TABLE outbox (destination TEXT PRIMARY KEY, sent INTEGER NOT NULL)",
        f"PRAGMA application_id = {APPLICATION_ID}",
    ):
        db.execute(statement)


def _version_2(db: sqlite3.Connection) -> None:
    for statement in (
        # Events up to a destination's `sent` that it has refused, or that wait behind one.
        """CREATE TABLE held (destination TEXT NOT NULL, number INTEGER NOT NULL,
                              PRIMARY KEY (destination, number)) WITHOUT ROWID""",
        # Samples that came while the daemon was starting. Each moves to the journal once judged.
        """CREATE TABLE waiting (number INTEGER PRIMARY KEY, crc INTEGER NOT NULL,
                                 input BLOB NOT NULL)""",
        # A state that is `patched` is a patch on the channel's base, or on zeros if it has none.
        # Its `crc` is that of the outcome.
        "ALTER TABLE channels ADD COLUMN patched INTEGER NOT NULL DEFAULT 0",
        "CREATE TABLE bases (name TEXT PRIMARY KEY, base BLOB NOT NULL)",
        """CREATE TABLE pictures (number INTEGER PRIMARY KEY, alarm TEXT NOT NULL,
                                  sequence INTEGER NOT NULL, picture BLOB NOT NULL)""",
        "CREATE INDEX pictures_by_alarm ON pictures (alarm)",
        """CREATE TRIGGER pictures_go_with_events AFTER DELETE ON events
           WHEN NOT EXISTS (SELECT 1 FROM events WHERE alarm = old.alarm)
           BEGIN DELETE FROM pictures WHERE alarm = old.alarm; END""",
    ):
        db.execute(statement)


def _version_3(db: sqlite3.Connection) -> None:
    """No table changes. Checkpoints now name their version, and are migrated as they are read.

    The number alone keeps earlier releases, which cannot read such a checkpoint, out of the store.
    """


MIGRATIONS: list[Callable[[sqlite3.Connection], None]] = [_version_1, _version_2, _version_3]


def migrate(db: sqlite3.Connection, version: int) -> None:
    """Each step is one transaction, so a crash leaves the version before it or after it."""
    for reached, step in enumerate(MIGRATIONS[version:], version + 1):
        with db:
            db.execute("BEGIN IMMEDIATE")
            step(db)
            db.execute(f"PRAGMA user_version = {reached}")
