"""A person at the panel, a second service, and a service that was killed."""

import asyncio
from pathlib import Path

from tests.support.commands import started, written
from tests.support.control import LONG_CHARGE, config_text, controlled, running, together, until, wired_cell
from tests.support.needs import posix_only
from tests.support.recordings import messages


async def test_a_hand_on_the_panel_and_a_second_service_both_trip():
    async def on_the_panel(cell, bench, first):
        bench.devices["cycler"].obey("SOUR:VOLT", "4.2")
        bench.devices["cycler"].obey("SOUR:VOLT:ILIM", "5.5")
        await first.task

    async def by_a_second_service(cell, bench, first):
        async with running(bench, controlled(LONG_CHARGE), arm=True):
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
