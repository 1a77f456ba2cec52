"""The tables of a recording. A change here needs a new version, and a migration from the last."""

import json
import sqlite3
from itertools import groupby

from hil.core.fields import (
    CLAMPED_FIELDS,
    ESTIMATE_FIELDS,
    HEALTH_FIELDS,
    PLATING_FIELDS,
    SAMPLE_FIELDS,
    TRUTH_FIELDS,
)

FILE_NAME = "run.sqlite"
FORMAT_VERSION = 4
APPLICATION_ID = int.from_bytes(b"Swel")

RAW_FIELDS = tuple(f"raw_{name}" for name in SAMPLE_FIELDS)
BRIDGE_FIELDS = "bridged_s", "mean_current_a"
# Each of these tables has `channel` and `seq` first, which are its key.
COLUMNS = {
    "samples": ("time_s", "unix_time_s", "resumed", *SAMPLE_FIELDS, *RAW_FIELDS, *BRIDGE_FIELDS),
    "truths": TRUTH_FIELDS,
    "estimates": (*ESTIMATE_FIELDS, "charge_limit_a"),
    "healths": (*HEALTH_FIELDS, "readings_set_aside"),
    "events": ("time_s", "unix_time_s", "level", "code", "message"),
}
# What format 1 lacks. A new file gets them as an old one does, so that the two end up the same.
_ADDED: dict[str, tuple[str, ...]] = {
    "truths": ("expansion_gain", "neg_kinetics"),
    "healths": ("expansion_gain", "expansion_gain_sd", "neg_kinetics", "neg_kinetics_sd"),
}
_CLAMPED = {*CLAMPED_FIELDS} - {*PLATING_FIELDS}
# And what formats 2 and 3 lack.
_ADDED = {
    table: (
        *_ADDED.get(table, ()),
        *(name for name in columns if name.removeprefix("raw_") in _CLAMPED),
        *(name for name in columns if name in (*PLATING_FIELDS, *BRIDGE_FIELDS)),
    )
    for table, columns in COLUMNS.items()
}
_TYPES = {"resumed": "INTEGER", "readings_set_aside": "INTEGER"}
_TYPES |= dict.fromkeys(("quality", "level", "code", "message"), "TEXT")

_STATEMENTS = (
    f"PRAGMA application_id = {APPLICATION_ID}",
    "CREATE TABLE starts (unix_time_s REAL, bench TEXT, swellbench_version TEXT, config TEXT)",
    "CREATE TABLE channels (id INTEGER PRIMARY KEY, name TEXT UNIQUE, "
    "cell TEXT, cell_file TEXT, settings TEXT)",
    "CREATE TABLE progress (channel INTEGER PRIMARY KEY, state TEXT)",
    "CREATE TABLE snapshots (channel INTEGER PRIMARY KEY, seq INTEGER, observer BLOB)",
    *(
        f"CREATE TABLE {table} (channel INTEGER, seq INTEGER, "
        + "".join(f"{n} {_TYPES.get(n, 'REAL')}, " for n in columns if n not in _ADDED.get(table, ()))
        + "PRIMARY KEY (channel, seq)) WITHOUT ROWID"
        for table, columns in COLUMNS.items()
    ),
)


def create(database: sqlite3.Connection) -> None:
    """The tables of format 1, for `migrate` to complete."""
    for statement in _STATEMENTS:
        database.execute(statement)


def migrate(database: sqlite3.Connection) -> None:
    """Call it inside a transaction, so that a kill leaves one format or the other. It rewrites no row."""
    if database.execute("PRAGMA user_version").fetchone()[0] < FORMAT_VERSION:
        for table in _ADDED:
            for name in _missing(database, table):
                database.execute(f"ALTER TABLE {table} ADD COLUMN {name} REAL")
        _add_setups(database, "TABLE")
        database.execute(f"PRAGMA user_version = {FORMAT_VERSION}")


def view_as_current(database: sqlite3.Connection) -> None:
    """Lets this connection read an older file as it would be after `migrate`, with no change to the file."""
    database.execute("PRAGMA temp_store = MEMORY")
    if not database.execute("PRAGMA main.table_info(setups)").fetchall():
        _add_setups(database, "TEMP TABLE")
        database.commit()
    for table in _ADDED:
        if nulls := ", ".join(f"NULL AS {name}" for name in _missing(database, table)):
            # If a writer migrates the file later, the real columns come first under `*`, and win.
            database.execute(f"CREATE TEMP VIEW {table} AS SELECT *, {nulls} FROM main.{table}")


def _add_setups(database: sqlite3.Connection, kind: str) -> None:
    """Before format 4, a channel had one test and one cell file, and its settings were in the configs."""
    database.execute(
        f"CREATE {kind} setups (channel INTEGER, test INTEGER, seq INTEGER, event_seq INTEGER, "
        "cell TEXT, cell_file TEXT, settings TEXT)"
    )
    starts = database.execute("SELECT config FROM starts ORDER BY rowid")
    configs = [json.loads(config)["channels"] for (config,) in starts]
    for channel, name, *cell in database.execute("SELECT id, name, cell, cell_file FROM channels").fetchall():
        for settings, _ in groupby(json.dumps(config[name]) for config in configs if name in config):
            database.execute("INSERT INTO setups VALUES (?, 1, 0, 0, ?, ?, ?)", (channel, *cell, settings))


def _missing(database: sqlite3.Connection, table: str) -> list[str]:
    present = {row[1] for row in database.execute(f"PRAGMA main.table_info({table})")}
    return [name for name in _ADDED[table] if name not in present]
