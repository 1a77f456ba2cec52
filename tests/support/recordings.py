"""A recorded run in the test's own folder."""

import csv
import sqlite3
import time
from contextlib import closing, contextmanager
from pathlib import Path

from hil.config.bench import load_config
from hil.recording.reader import Run
from hil.recording.setups import note_setup, setup_of
from swellbench.cli import main
from tests.support.brokers import free_port
from tests.support.commands import written
from tests.support.control import SIMULATED, config_text

AGED = SIMULATED | {"sim": {"soc": 0.1, "lli": 0.1, "expansion_zero_um": 300}}


def run(*flags, status=0, bench=None, version=1, **channels):
    """With no broker there."""
    config = written(Path("bench.toml"), config_text(bench, version, **channels))
    words = ["run", config, "--out", "run", "--speed", "max", "--broker", f"mqtt://127.0.0.1:{free_port()}"]
    assert main([*map(str, words), *map(str, flags), "--no-dashboard"]) == status


@contextmanager
def _between_runs():
    with closing(sqlite3.connect("run/run.sqlite")) as database, database:
        yield database


def new_test(cell1):
    """Quicker than a running service and `channel start --new-cell`."""
    config = load_config(written(Path("bench.toml"), config_text(cell1=cell1)))
    with _between_runs() as database:
        note_setup(database, "cell1", setup_of(config, "cell1"), new_test=True)


def note(time_s, text):
    sql = "INSERT INTO events SELECT 1, coalesce(max(seq) + 1, 0), ?, ?, 'info', 'note', ? FROM events"
    with _between_runs() as database:
        database.execute(sql, (time_s, time.time(), text))


def table(command, source, *options):
    assert main([command, str(source), "--out", "table.csv", *options]) == 0
    with Path("table.csv").open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def recorded(sql):
    with Run(Path("run")) as opened:
        return opened.query(sql)


def messages(code):
    return [text for (text,) in recorded(f"SELECT message FROM events WHERE code = {code!r} ORDER BY seq")]
