"""A recorded run in the test's own folder."""

import csv
from pathlib import Path

from hil.recording.reader import Run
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


def table(command, source, *options):
    assert main([command, str(source), "--out", "table.csv", *options]) == 0
    with Path("table.csv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def recorded(sql):
    with Run(Path("run")) as opened:
        return opened.query(sql)


def messages(code):
    return [text for (text,) in recorded(f"SELECT message FROM events WHERE code = {code!r} ORDER BY seq")]
