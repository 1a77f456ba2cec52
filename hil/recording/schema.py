"""The tables of a recording. A change here needs a new version, and a migration from the last."""

from hil.fields import ESTIMATE_FIELDS, HEALTH_FIELDS, SAMPLE_FIELDS, TRUTH_FIELDS

FILE_NAME = "run.sqlite"
FORMAT_VERSION = 1
APPLICATION_ID = int.from_bytes(b"Swel")

RAW_FIELDS = tuple(f"raw_{name}" for name in SAMPLE_FIELDS)
# Each of these tables has `channel` and `seq` first, which are its key.
COLUMNS = {
    "samples": ("time_s", "unix_time_s", "resumed", *SAMPLE_FIELDS, *RAW_FIELDS),
    "truths": TRUTH_FIELDS,
    "estimates": (*ESTIMATE_FIELDS, "charge_limit_a"),
    "healths": (*HEALTH_FIELDS, "readings_set_aside"),
    "events": ("time_s", "unix_time_s", "level", "code", "message"),
}
_TYPES = {"resumed": "INTEGER", "readings_set_aside": "INTEGER"}
_TYPES |= dict.fromkeys(("quality", "level", "code", "message"), "TEXT")

STATEMENTS = (
    f"PRAGMA application_id = {APPLICATION_ID}",
    f"PRAGMA user_version = {FORMAT_VERSION}",
    "CREATE TABLE starts (unix_time_s REAL, bench TEXT, swellbench_version TEXT, config TEXT)",
    "CREATE TABLE channels (id INTEGER PRIMARY KEY, name TEXT UNIQUE, "
    "cell TEXT, cell_file TEXT, settings TEXT)",
    "CREATE TABLE progress (channel INTEGER PRIMARY KEY, state TEXT)",
    "CREATE TABLE snapshots (channel INTEGER PRIMARY KEY, seq INTEGER, observer BLOB)",
    *(
        f"CREATE TABLE {table} (channel INTEGER, seq INTEGER, "
        f"{', '.join(name + ' ' + _TYPES.get(name, 'REAL') for name in columns)}, "
        "PRIMARY KEY (channel, seq)) WITHOUT ROWID"
        for table, columns in COLUMNS.items()
    ),
)
