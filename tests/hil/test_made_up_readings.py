"""A simulated instrument beside real ones."""

import asyncio
import tomllib
from pathlib import Path

import pytest

from hil.dashboard.card import ChannelView
from sim_backends.emulators.bench import emulated
from swellbench.cli import main
from tests.support.brokers import free_port
from tests.support.commands import report_text, swellbench, written
from tests.support.control import config_text
from tests.support.instruments import SteadyProbes

WARNING = "The thermocouple is simulated, so its readings are made up"


def test_init_leaves_out_what_is_not_named_and_points_to_calibrate(capsys):
    assert main(["init", "--cycler", "arbin", "--gauge", "keyence"]) == 0
    assert set(tomllib.loads(Path("bench.toml").read_text("utf-8"))["channels"]["cell1"]) == {
        "cell",
        "cycler",
        "gauge",
    }
    assert "swellbench calibrate" in capsys.readouterr().out


@pytest.mark.slow
async def test_a_released_config_that_mixes_them_runs_and_says_so_everywhere(capsys):
    async with emulated({"cycler": "arbin"}, SteadyProbes()) as bench:
        path = written(
            Path("bench.toml"), config_text(cell1=bench.tables | {"thermocouple": {"driver": "sim"}})
        )
        assert await asyncio.to_thread(main, ["check", str(path)]) == 0
        assert WARNING in capsys.readouterr().out
        run = "run", path, "--out", "run", "--duration", 1, "--broker", f"mqtt://127.0.0.1:{free_port()}"
        assert WARNING in (await asyncio.to_thread(swellbench, *run)).stderr
    assert main(["export", "run", "--out", "run.csv"]) == 0
    assert WARNING in capsys.readouterr().out
    assert report_text("run").index(WARNING) < report_text("run").index("Duration")
    view = ChannelView()
    view.hear("description", {"cycler": "arbin", "thermocouple": "sim", "unix_time_s": 0, "period_s": 1})
    assert WARNING in view.summary()["reason"]["reason"]
