"""A start that fails after a service was killed in the middle of a charge."""

import asyncio
from pathlib import Path

import pytest

from hil.control.latch import Latch
from hil.service import failed_start
from swellbench.cli import main
from tests.support.brokers import Mosquitto
from tests.support.commands import refusal, started, swellbench, written
from tests.support.control import LONG_CHARGE, config_text, controlled, running, until, wired_cell
from tests.support.needs import posix_only
from tests.support.webhook import webhook


def config_of(bench):
    return config_text({"period_s": 0.25}, cell1=bench.tables | controlled(LONG_CHARGE))


def latch_texts():
    return [Path(name).read_text() for name in ("bench.latch.json", "run/latch.json")]


def owe_off(path):
    Path(path).parent.mkdir(exist_ok=True)
    latch = Latch([Path(path)])
    latch.change("cell1", unfinished=True, off_owed=True)
    latch.save()


@posix_only
@pytest.mark.slow
async def test_it_switches_off_or_says_that_it_cannot_and_leaves_the_latch_alone():
    async def failure_of(*arguments):
        return (await asyncio.to_thread(swellbench, *arguments, status=2)).stderr

    with Mosquitto(login=("lab", "secret")) as broker:
        async with wired_cell("keithley") as (cell, bench):
            config = written(Path("bench.toml"), config_of(bench))
            command = "run", config, "--out", "run", "--broker"
            with started(*command, broker.url):
                await until(lambda: cell.is_charging)
                folder_in_use = await failure_of(*command, broker.url)
                assert "output" not in folder_in_use.lower()
                assert cell.is_charging
            latches = latch_texts()

            written(config, f"{config_of(bench)}\n[oops")
            assert "THE OUTPUT MAY STILL BE ON" in await failure_of(*command, broker.url)
            assert cell.is_charging

            written(config, config_of(bench))
            errors = await failure_of(*command, f"mqtt://127.0.0.1:{broker.guarded_port}")
            assert not cell.is_on
    assert "has been switched off" in errors
    assert "refused the login" in errors
    assert latch_texts() == latches


async def test_another_benchs_folder_gets_a_warning_and_stops_no_cycler(capsys):
    owe_off("other/latch.json")
    async with wired_cell("keithley", idle=False) as (cell, bench):
        config = written(Path("bench.toml"), config_of(bench))
        assert await asyncio.to_thread(main, ["run", str(config), "--out", "other", "--speed", "2"]) == 2
        assert cell.is_on
    assert "THE OUTPUT MAY STILL BE ON" in capsys.readouterr().err


async def test_a_cycler_that_does_not_answer_raises_an_alert_and_hides_no_cause(monkeypatch, capsys):
    monkeypatch.setattr(failed_start, "_PATIENCE_S", 0.3)
    owe_off("bench.latch.json")
    async with wired_cell("keithley", idle=False) as (_, bench):
        bench.devices["cycler"].fault = "silence"
        with webhook() as (url, received):
            monkeypatch.setenv("SWELLBENCH_ALERT_URL", url)
            config = written(Path("bench.toml"), f"{config_of(bench)}\n[alerts]\n")
            assert await asyncio.to_thread(main, ["run", str(config), "--speed", "2"]) == 2
    assert "did not switch off within 0.3 s" in received[0]["message"]
    assert "--speed is only for" in capsys.readouterr().err.splitlines()[-1]


async def test_a_service_that_is_still_switching_off_keeps_its_channel():
    path = Path("bench.latch.json")
    async with wired_cell("maccor", idle=False) as (_, bench):
        bench.devices["cycler"].fault = "silence"
        tables = {"limits": {"max_silence_s": 0.5, "stop_cycler": True}}
        async with running(bench, tables, timeout_s=0.5, latch=Latch([path], run=Path("live"))):
            await until(lambda: Latch([path])["cell1"].off_owed)
            left_on = Latch([path], is_running=lambda folder: folder.name == "live").left_on()
    assert not left_on


def test_a_folder_given_as_the_config_is_named_plainly(capsys):
    assert "ValueError" not in refusal(capsys, "run", ".")
