"""What each test of a channel was run with, and what may change within one test."""

import json
import re
import sqlite3
from pathlib import Path
from typing import Any, NamedTuple

from drivers.roles import CORRECTION, ROLES, RoleSettings
from estimator.cells.document import builtin_names, read_document
from hil.config.bench import ChannelSettings, Config
from hil.recording.reader import RecordedChannel

NOT_RECORDED = "(not recorded)"
_SECRET = re.compile("(?i)passw|secret|token|credential|api_?key|auth(?!or$)")
_URL_WITH_PASSWORD = re.compile(r"//[^/]*:[^/]*@")


class Setup(NamedTuple):
    """As the recording stores it."""

    cell: str
    cell_file: str
    settings: str


def setup_of(config: Config, name: str) -> Setup:
    cell, table = config.channels[name].cell, without_secrets(config.as_written["channels"][name])
    cell_name = cell if cell in builtin_names() else Path(cell).stem
    return Setup(cell_name, json.dumps(read_document(cell)), json.dumps(table, default=str))


def note_setup(database: sqlite3.Connection, name: str, setup: Setup, *, new_test: bool = False) -> None:
    """Inside a transaction, while the channel is not sampled. It holds from the next sample on."""
    database.execute("INSERT OR IGNORE INTO channels VALUES (NULL, ?, ?, ?, ?)", (name, *setup))
    (channel,) = database.execute("SELECT id FROM channels WHERE name = ?", (name,)).fetchone()
    latest = (
        "SELECT test, cell, cell_file, settings FROM setups WHERE channel = ? ORDER BY rowid DESC LIMIT 1"
    )
    test, *before = database.execute(latest, (channel,)).fetchone() or (0,)
    if new_test or tuple(before) != setup:
        seqs = [
            database.execute(
                f"SELECT coalesce(max(seq) + 1, 0) FROM {table} WHERE channel = ?", (channel,)
            ).fetchone()[0]
            for table in ("samples", "events")
        ]
        row = channel, max(1, test + new_test), *seqs, *setup
        database.execute("INSERT INTO setups VALUES (?, ?, ?, ?, ?, ?, ?)", row)


def without_secrets(table: Any, key: str = "") -> Any:
    """A config only names its passwords' variables. But a URL, or an own driver's options, might hold one."""
    if key == "metadata" and not any(isinstance(value, dict) for value in table.values()):
        return table
    if key == "observer" and isinstance(table, str):
        return {"name": table}
    if isinstance(table, dict):
        hidden = {"options": NOT_RECORDED} if "options" in table and key in ROLES else {}
        return {name: without_secrets(value, name) for name, value in table.items()} | hidden
    if isinstance(table, str) and key != "password_env" and _SECRET.search(key):
        return NOT_RECORDED
    if isinstance(table, str) and key != "broker" and _URL_WITH_PASSWORD.search(table):
        return NOT_RECORDED
    return re.sub(r"(?s)(//|^)[^/].*@", r"\1", table) if key == "broker" and isinstance(table, str) else table


def other_model(recorded: RecordedChannel, settings: ChannelSettings) -> str | None:
    """What the estimates would rest on, where that has changed. The readings would still hold."""
    if settings.cell in builtin_names():
        same_cell = settings.cell == recorded.cell_name
    else:
        same_cell = read_document(settings.cell)["Parameterisation"] == recorded.cell_file["Parameterisation"]
    if not same_cell:
        return f"cell file, {recorded.cell_name}"
    if settings.observer.name != (before := recorded.settings.get("observer", {})).get(
        "name", "adaptive"
    ) or (not settings.observer.is_own and settings.observer != settings.observer.model_validate(before)):
        return "observer table"
    return None


def other_readings(recorded: RecordedChannel, settings: ChannelSettings) -> str | None:
    """What would make one test's readings mean two things. Addresses, limits and protocols may change."""
    if (driver := recorded.settings["cycler"]["driver"]) != settings.cycler.driver:
        return f"cycler, {driver}"
    tables = recorded.tables()
    if settings.gauge and any("gauge" in t for t in tables) and settings.measurand is not recorded.measurand:
        return f"gauge, which measured {recorded.measurand.name}"
    for role, table in settings.instruments.items():
        before = next((earlier[role] for earlier in reversed(tables) if role in earlier), None)
        if before and (correction := _changed_correction(before, table)):
            return f"{role}.{correction}"
    free = {"protocol", "faults"}
    simulated = {key: value for key, value in recorded.settings.get("sim", {}).items() if key not in free}
    if settings.sim.model_dump(exclude=free) != type(settings.sim)(**simulated).model_dump(exclude=free):
        return "simulated cell"
    return None


def _changed_correction(recorded: dict[str, Any], table: RoleSettings) -> str | None:
    """Its key, and the value that it had."""
    for key, field in type(table).model_fields.items():
        before = recorded.get(key, field.default)
        if CORRECTION.search(key) and before != getattr(table, key):
            return f"{key}, {before}"
    return None
