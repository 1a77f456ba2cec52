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

from hil.config.bench import Config
from hil.core.errors import InputError, RunError
from hil.core.lock import take_lock
from hil.recording.reader import RecordedChannel, Run, explained
from hil.recording.resume import RecordedState, recorded_states_in
from hil.recording.schema import FILE_NAME, create, migrate
from hil.recording.setups import note_setup, other_model, other_readings, setup_of, without_secrets

_USUAL_PARENT = Path("runs")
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
            if not (lock := take_lock(folder / "lock")):
                raise InputError(f"another swellbench is recording in {folder}; stop it, or {_ANOTHER}")
            stack.enter_context(closing(lock))
            database = sqlite3.connect(folder / FILE_NAME, isolation_level=None, check_same_thread=False)
            stack.enter_context(closing(database))
            # Only a writer can mend what a kill has left, so this comes before any reader.
            is_new = not database.execute("SELECT 1 FROM sqlite_schema").fetchone()
            starting = list(config.channels)
            if not is_new:
                with Run(folder) as run:
                    known = run.channels()
                    starting = [n for n in starting if not (n in known and _waits(known[n], config))]
                    _refuse_another(run, config, starting)
            try:
                _begin(database, config, starting, is_new=is_new)
            except sqlite3.OperationalError:
                # Limits must not wait for disk space. The recorder will say what is wrong.
                if is_new or not known.keys() >= config.channels.keys():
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
                for name in config.channels.keys() - set(starting):
                    recorded_states[name].progress["stopped"] = True
                yield Recording(database, run, {name: recorded_states[name] for name in config.channels})
        finally:
            with suppress(sqlite3.Error):  # one file is safer to copy, and opens from a read-only disk
                database.execute("PRAGMA busy_timeout = 0")
                database.execute("PRAGMA journal_mode = DELETE")


def _begin(database: sqlite3.Connection, config: Config, starting: list[str], *, is_new: bool) -> None:
    database.execute("PRAGMA synchronous = FULL")
    database.execute("PRAGMA journal_mode = WAL")
    with database:
        database.execute("BEGIN IMMEDIATE")
        if is_new:
            create(database)
        migrate(database)
        table = json.dumps({"channels": {}} | without_secrets(config.as_written), default=str)
        start = time.time(), config.bench.name, version("swellbench"), table
        database.execute("INSERT INTO starts VALUES (?, ?, ?, ?)", start)
        for name in starting:
            note_setup(database, name, setup_of(config, name))


def _waits(recorded: RecordedChannel, config: Config) -> bool:
    """Whether it is stopped, or is at an end and has a table that may describe the next cell already."""
    progress, settings = recorded.progress(), config.channels[recorded.name]
    if progress.get("stopped"):
        return True
    if not (progress.get("tripped") or progress.get("protocol", {}).get("step", "") is None):
        return False
    is_relabelled = recorded.metadata and recorded.metadata != settings.metadata
    is_another = other_model(recorded, settings) or other_readings(recorded, settings)
    return bool(is_relabelled or (is_another and len(config.channels) > 1))  # one alone is refused


def _refuse_another(run: Run, config: Config, starting: list[str]) -> None:
    recorded = run.channels()
    if run.bench != config.bench.name:
        raise InputError(f"{run.folder} is a run of the bench {run.bench!r}; {_ANOTHER}")
    if recorded and config.channels and recorded.keys().isdisjoint(config.channels):
        raise InputError(f"{run.folder} is a run of other channels ({', '.join(recorded)}); {_ANOTHER}")
    for name in filter(recorded.__contains__, starting):
        pair = recorded[name], config.channels[name]
        if difference := other_model(*pair) or other_readings(*pair):
            raise InputError(
                f"{run.folder}: {name} was run with another {difference}; {_ANOTHER}, or undo the change "
                "and make it with `swellbench channel` while the run goes on"
            )
