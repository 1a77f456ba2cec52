"""A person at the panel, a second service, and a service that was killed."""

import asyncio
from pathlib import Path

import pytest

from hil.config.bench import load_config
from hil.control.latch import Latch
from hil.service import failed_start
from tests.support.brokers import Mosquitto
from tests.support.commands import started, swellbench, written
from tests.support.control import LONG_CHARGE, config_text, controlled, running, together, until, wired_cell
from tests.support.needs import posix_only
from tests.support.recordings import messages


async def test_a_hand_on_the_panel_and_a_second_service_both_trip():
    async def on_the_panel(cell, bench, first):
        bench.devices["cycler"].obey("SOUR:VOLT", "4.2")
        bench.devices["cycler"].obey("SOUR:VOLT:ILIM", "5.5")
        await first.task

    async def by_a_second_service(cell, bench, first):
        async with running(bench, controlled(LONG_CHARGE), latch=Latch([], arm=True)):
            await first.task

    async def taken_over(take_over):
        async with (
            wired_cell("keithley") as (cell, bench),
            running(bench, controlled("Discharge at 1 A for 1 hour")) as first,
        ):
            await until(lambda: cell.current_a() < -0.9)
            await take_over(cell, bench, first)
        assert "a person or another program" in first.message("trip")
        assert not cell.is_on

    await together(taken_over(on_the_panel), taken_over(by_a_second_service))


@posix_only
async def test_a_restart_switches_off_the_charge_of_a_killed_service(mosquitto):
    async with wired_cell("keithley") as (cell, bench):
        text = config_text({"period_s": 0.25}, cell1=bench.tables | controlled(LONG_CHARGE))
        command = "run", written(Path("bench.toml"), text), "--out", "run", "--broker", mosquitto.url
        with started(*command):
            await until(lambda: cell.is_charging)
        assert cell.is_charging
        with started(*command, "--duration", 1) as restarted:
            await asyncio.to_thread(restarted.communicate)
        assert not cell.is_on
    assert (len(messages("left_on")), len(messages("not_armed"))) == (1, 1)


@posix_only
@pytest.mark.slow
async def test_a_restart_that_fails_still_switches_off_or_says_that_it_cannot():
    async def failure_of(*arguments):
        return (await asyncio.to_thread(swellbench, *arguments, status=2)).stderr

    with Mosquitto(login=("lab", "secret")) as broker:
        async with wired_cell("keithley") as (cell, bench):
            text = config_text({"period_s": 0.25}, cell1=bench.tables | controlled(LONG_CHARGE))
            command = "run", written(Path("bench.toml"), text), "--out", "run", "--broker"
            with started(*command, broker.url):
                await until(lambda: cell.is_charging)
                assert (
                    "output" not in (await failure_of(*command, broker.url)).lower()
                )  # the folder is in use
                assert cell.is_charging

            written(Path("bench.toml"), f"{text}\n[oops")
            assert "cell1: THE OUTPUT MAY STILL BE ON" in await failure_of(*command, broker.url)
            assert cell.is_charging

            written(Path("bench.toml"), text)
            refused = (*command, f"mqtt://127.0.0.1:{broker.guarded_port}")
            errors = await failure_of(*refused)
            assert not cell.is_on
            assert "has been switched off" in errors
            assert "refused the login" in errors
            assert "switched off" not in await failure_of(*refused)


async def test_a_failed_start_names_an_output_that_it_cannot_reach_and_still_owes_it(monkeypatch, caplog):
    monkeypatch.setattr(failed_start, "_PATIENCE_S", 0.3)
    async with wired_cell("keithley") as (_, bench):
        text = config_text({"period_s": 0.25}, cell1=bench.tables | controlled(LONG_CHARGE))
    latch = Latch([], arm=False)
    latch.change("cell1", off_owed=True)
    channels = load_config(written(Path("bench.toml"), text)).channels
    await asyncio.to_thread(failed_start.end_what_was_left_on, channels, latch)
    assert "did not switch off within 0.3 s" in caplog.text
    assert latch.left_on() == ["cell1"]


@pytest.mark.parametrize("is_running", [True, False])
async def test_an_output_is_left_to_the_service_that_still_drives_it(is_running):
    path, earlier = Path("bench.latch.json"), Latch([Path("bench.latch.json")], arm=False, run=Path("first"))
    earlier.change("cell1", unfinished=True, off_owed=True, run=earlier.run)
    earlier.save()
    latch = Latch([path], arm=False, run=Path("second"), is_running=lambda _: is_running)
    async with (
        wired_cell("keithley", idle=False) as (cell, bench),
        running(bench, controlled(LONG_CHARGE), latch=latch) as run,
    ):
        await until(lambda: len(run.reports) > 2)
    assert (cell.is_on, "left_on" in run.codes) == (is_running, not is_running)
