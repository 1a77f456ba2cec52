"""Takes a run's folder for one service, and begins a recording there or continues it."""

import json
import re
import sqlite3
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass
from importlib.metadata import version
from itertools import count
from pathlib import Path
from typing import Any

from drivers.roles import ROLES, RoleSettings
from estimator.cells.document import builtin_names, read_document
from hil.config.bench import ChannelSettings, Config
from hil.core.errors import InputError, RunError
from hil.recording.reader import RecordedChannel, Run, explained
from hil.recording.resume import RecordedState, recorded_states_in
from hil.recording.schema import FILE_NAME, create, migrate

_USUAL_PARENT = Path("runs")
_CORRECTION = re.compile(r"(^|_)(scale|sign|offset)(_|$)")
_ANOTHER = "give --out another folder"


@dataclass(frozen=True)
class Recording:
    database: sqlite3.Connection
    """To write to."""
    run: Run
    recorded_states: dict[str, RecordedState]


def new_folder(bench: str) -> Path:
    stem = f"{re.sub(r'[^A-Za-z0-9_-]+', '-', bench)}-{time.strftime('%Y%m%d-%H%M%S')}"
    for attempt in count():
        folder = _USUAL_PARENT / (f"{stem}-{attempt}" if attempt else stem)
        try:
            with suppress(FileExistsError):
                folder.mkdir(parents=True)
                return folder
            if not _USUAL_PARENT.is_dir():
                raise NotADirectoryError(0, "it is not a folder")
        except OSError as error:
            raise InputError(
                f"cannot record in {_USUAL_PARENT.absolute()}: {error.strerror}; give --out"
            ) from error
    raise AssertionError


@contextmanager
def recording_in(folder: Path, config: Config) -> Iterator[Recording]:
    """Notes this start. InputError, with nothing changed, if the folder is in use or holds another run."""
    with ExitStack() as stack:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            _lock(stack.enter_context(closing(sqlite3.connect(folder / "lock", timeout=0))), folder)
            database = sqlite3.connect(folder / FILE_NAME, isolation_level=None, check_same_thread=False)
            stack.enter_context(closing(database))
            # Only a writer can mend what a kill has left, so this comes before any reader.
            is_new = not database.execute("SELECT 1 FROM sqlite_schema").fetchone()
            if not is_new:
                with Run(folder) as run:
                    _refuse_another(run, config)
                    known = set(run.channel_names())
            try:
                _begin(database, config, is_new=is_new)
            except sqlite3.OperationalError:
                # Limits must not wait for disk space. The recorder will say what is wrong.
                if is_new or not known.issuperset(config.channels):
                    raise
        except sqlite3.OperationalError as error:  # which may pass, so a supervisor should try again
            raise RunError(f"cannot record in {folder}: {explained(error)}") from error
        except (OSError, sqlite3.Error) as error:
            reason = (
                "it is a file" if isinstance(error, FileExistsError) else getattr(error, "strerror", error)
            )
            raise InputError(f"cannot record in {folder}: {reason}; {_ANOTHER}") from error
        try:
            with Run(folder) as run:
                recorded_states = recorded_states_in(run)
                yield Recording(database, run, {name: recorded_states[name] for name in config.channels})
        finally:
            with suppress(sqlite3.Error):  # one file is safer to copy, and opens from a read-only disk
                database.execute("PRAGMA busy_timeout = 0")
                database.execute("PRAGMA journal_mode = DELETE")


def is_recording_in(folder: Path) -> bool:
    """Whether another service is."""
    try:
        uri = f"{(folder / 'lock').absolute().as_uri()}?mode=rw"
        with closing(sqlite3.connect(uri, timeout=0, uri=True)) as lock:
            _lock(lock, folder)
    except InputError:
        return True
    except sqlite3.Error:
        pass
    return False


def _lock(lock: sqlite3.Connection, folder: Path) -> None:
    """SQLite's lock works on every system, and goes with the process."""
    try:
        lock.execute("PRAGMA journal_mode = OFF")
        lock.execute("BEGIN EXCLUSIVE")
    except sqlite3.OperationalError as error:
        if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
            raise
        raise InputError(f"another swellbench is recording in {folder}; stop it, or {_ANOTHER}") from None


def _begin(database: sqlite3.Connection, config: Config, *, is_new: bool) -> None:
    database.execute("PRAGMA synchronous = FULL")
    database.execute("PRAGMA journal_mode = WAL")
    with database:
        database.execute("BEGIN IMMEDIATE")
        if is_new:
            create(database)
        migrate(database)
        _note_start(database, config)


def _note_start(database: sqlite3.Connection, config: Config) -> None:
    table = _without_secrets(config.as_written)
    start = time.time(), config.bench.name, version("swellbench"), json.dumps(table, default=str)
    database.execute("INSERT INTO starts VALUES (?, ?, ?, ?)", start)
    for name, settings in config.channels.items():
        cell = settings.cell if settings.cell in builtin_names() else Path(settings.cell).stem
        row = (
            name,
            cell,
            json.dumps(read_document(settings.cell)),
            json.dumps(table["channels"][name], default=str),
        )
        database.execute("INSERT OR IGNORE INTO channels VALUES (NULL, ?, ?, ?, ?)", row)


def _without_secrets(table: Any, key: str = "") -> Any:
    """A config only names its passwords' variables. But a URL, or an own driver's options, might hold one."""
    if isinstance(table, dict):
        hidden = {"options": "(not recorded)"} if "options" in table and key in ROLES else {}
        return {name: _without_secrets(value, name) for name, value in table.items()} | hidden
    return re.sub(r"(?s)(//|^)[^/].*@", r"\1", table) if key == "broker" and isinstance(table, str) else table


def _refuse_another(run: Run, config: Config) -> None:
    recorded = run.channels()
    if run.bench != config.bench.name:
        raise InputError(f"{run.folder} is a run of the bench {run.bench!r}; {_ANOTHER}")
    if recorded.keys().isdisjoint(config.channels):
        raise InputError(f"{run.folder} is a run of other channels ({', '.join(recorded)}); {_ANOTHER}")
    for name in recorded.keys() & config.channels.keys():
        if difference := _difference(recorded[name], config.channels[name]):
            raise InputError(f"{run.folder}: {name} was run with another {difference}; {_ANOTHER}")


def _difference(recorded: RecordedChannel, settings: ChannelSettings) -> str | None:
    """Addresses, limits and protocols may change. What the estimates rest on may not."""
    if settings.cell in builtin_names():
        same_cell = settings.cell == recorded.cell_name
    else:
        same_cell = read_document(settings.cell)["Parameterisation"] == recorded.cell_file["Parameterisation"]
    if not same_cell:
        return f"cell file, {recorded.cell_name}"
    if (driver := recorded.settings["cycler"]["driver"]) != settings.cycler.driver:
        return f"cycler, {driver}"
    had_gauge = any("gauge" in table for table in recorded.tables())
    if settings.gauge and had_gauge and settings.measurand is not recorded.measurand:
        return f"gauge, which measured {recorded.measurand.name}"
    for role, table in settings.instruments.items():
        if role in recorded.settings and (correction := _changed_correction(recorded.settings[role], table)):
            return f"{role}.{correction}"
    if settings.observer != settings.observer.model_validate(recorded.settings.get("observer", {})):
        return "observer table"
    free = {"protocol", "faults"}
    simulated = {key: value for key, value in recorded.settings.get("sim", {}).items() if key not in free}
    if settings.sim.model_dump(exclude=free) != type(settings.sim)(**simulated).model_dump(exclude=free):
        return "simulated cell"
    return None


def _changed_correction(recorded: dict[str, Any], table: RoleSettings) -> str | None:
    """Its key, and the value that it had."""
    for key, field in type(table).model_fields.items():
        before = recorded.get(key, field.default)
        if _CORRECTION.search(key) and before != getattr(table, key):
            return f"{key}, {before}"
    return None
