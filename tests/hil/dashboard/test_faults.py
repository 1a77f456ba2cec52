"""What a card says of each simulated fault, and that no restart makes it forget."""

import asyncio
import re
from pathlib import Path

import pytest
from playwright.async_api import expect

from tests.hil.test_load_cell import clamped
from tests.support.brokers import free_port
from tests.support.browser import drawn, opened
from tests.support.commands import dashboard_of, started, swellbench, written
from tests.support.control import LONG_CHARGE, SIMULATED, config_text, controlled, wired_cell
from tests.support.runs import as_bdf, constant_current

pytestmark = pytest.mark.slow
LOST = "net::ERR_(CONNECTION|EMPTY)|WebSocket"


def faulty(*faults, **tables):
    return SIMULATED | {"sim": {"faults": list(faults)}} | tables


def card_of(page, name):
    return page.locator(".channel", has=page.locator("h3", has_text=re.compile(f"^{name}")))


async def test_each_fault_is_explained_before_and_after_a_restart(mosquitto):
    links = ("silence", "garbage", "drop", "open")
    cases = {
        kind: (faulty(f"gauge:{kind}:60"), f"from the gauge.*'{kind}'.*Check the gauge") for kind in links
    }
    cases |= {
        "silent_cycler": (faulty("cycler:silence:60"), "no reading from the cycler.*Check the cycler"),
        "frozen": (faulty("gauge:frozen:600"), "no reading from the gauge.*Check the gauge"),
        "reversed_current": (faulty("cycler:reversed"), "likely reversed.*Check the current's sign"),
        "reversed_gauge": (faulty("gauge:reversed"), "thinner.*Check the gauge's sign"),
        "reversed_load": (clamped("pressure", sim={"faults": ["gauge:reversed"]}), "presses less"),
        "detached": (
            faulty(
                sim={"ambient_c": 40, "faults": ["thermocouple:detached:600"]},
                limits={"max_temperature_c": 60},
            ),
            "come off the cell.*Check that the thermocouple",
        ),
        "no_stiffness": (
            SIMULATED | {"gauge": {"driver": "sim", "measures": "force"}},
            "stiffness.*calibrate",
        ),
        "passing": (
            faulty("gauge:spike:600", "gauge:rezeroed:900", "gauge:late:60:70"),
            "^passing(?!.*gauge)",
        ),
    }
    config = written(
        Path("bench.toml"), config_text({"period_s": 5}, **{name: case[0] for name, case in cases.items()})
    )
    run = "run", config, "--broker", mosquitto.url, "--out", "run"

    async def read_cards(page):
        for name, (_, words) in cases.items():
            await expect(card_of(page, name)).to_contain_text(re.compile(words))
        await expect(card_of(page, "reversed_current")).not_to_contain_text("calibrate")

    swellbench(*run, "--speed", "max", "--duration", 2400)
    with started("dashboard", "--broker", mosquitto.url, "--port", 0) as dashboard:
        async with opened(dashboard_of(dashboard)) as page:
            await read_cards(page)

    # A fault's times count from each start, and a frozen reading takes minutes to be noticed again.
    written(config, re.sub(r'(silence|garbage|drop|open|detached):\d+"', r'\1"', config.read_text()))
    del cases["frozen"]
    for name in cases:  # the broker forgets too
        mosquitto.publish(f"swellbench/bench/{name}/reason", "", "-r")
    with started(*run, dashboard=True) as service:
        async with opened(dashboard_of(service)) as page:
            await expect(page.locator("#benches h2")).to_contain_text(re.compile("online[2-9] in alarm"))
            await read_cards(page)
            await expect(card_of(page, "silent_cycler")).to_have_class(re.compile("has-error"))
            assert "Check the current's sign" in swellbench("status", "run").stdout


async def test_the_trip_that_ends_a_run_reaches_a_page_that_asks_no_more():
    async with wired_cell("keithley") as (cell, emulators):
        config = written(Path("bench.toml"), config_text(cell1=emulators.tables | controlled(LONG_CHARGE)))
        with started("run", config, dashboard=True) as service:
            async with opened(await asyncio.to_thread(dashboard_of, service), tolerated=LOST) as page:
                await expect(page.locator(".channel")).to_contain_text("Step 1")
                await page.evaluate("refresh = async () => {}; null")  # as in a hidden tab
                cell.offsets["temperature_c"] = 30
                assert await asyncio.to_thread(service.wait, 60) == 1
                await expect(page.locator(".channel .badge")).to_have_text("tripped")
                await expect(page.locator(".channel")).to_contain_text(re.compile("has tripped.*output off"))


async def test_a_stopped_channel_keeps_its_values_and_a_new_run_ends_a_zoom():
    text = f"dashboard.port = {free_port()}\n{config_text(cell1=SIMULATED)}"
    run = "run", written(Path("bench.toml"), text), "--out"
    swellbench(*run, "old", "--speed", "max", "--duration", 3000)
    with started(*run, "old") as service:
        next(line for line in service.stdout if line.startswith("Continuing"))
        swellbench("channel", "old", "cell1", "stop")
    with started(*run, "old", dashboard=True) as service:
        async with opened(dashboard_of(service), tolerated=LOST) as page:
            await expect(page.locator(".channel .badge")).to_have_text("stopped")
            for field in ("soc", "capacity_ah", "voltage_v"):
                await expect(page.locator(f"[data-field={field}] dd")).to_contain_text(re.compile(r"\d"))
            await page.get_by_text("What the words").click()
            await expect(page.get_by_text("one standard deviation")).to_be_visible()
            await drawn(page, "Voltage", "measured", 500)
            await page.evaluate("choose({from_s: 2000, to_s: 2500})")
            await expect(page.locator("#hint")).to_contain_text("Zoomed in")
            await expect(page.locator("#replaced")).to_be_hidden()
            service.kill()
            await expect(page.locator("#banner")).to_be_visible()
            with started(*run, "new", dashboard=True):
                await expect(page.locator("#replaced")).to_be_visible()
                await expect(page.locator("#hint")).not_to_contain_text("Zoomed in")
                assert (await drawn(page, "Voltage", "measured"))[0][-1] < 5


async def test_a_followed_log_shows_its_long_history_and_waits_for_its_next_row(cell):
    log = written(Path("log.csv"), as_bdf(constant_current(cell, 0.1, 0.5, 24_000, 2)[0]))
    with started("watch", log) as service:
        async with opened(dashboard_of(service)) as page:
            await expect(page.locator(".channel")).to_contain_text("The newest row came")
            await expect(page.locator(".channel")).not_to_have_class(re.compile("stale"))
            await expect(page.locator("#hint")).not_to_contain_text("Reading")
            hours, _ = await drawn(page, "Voltage", "measured", 500)
            assert (hours[0] < 0.01, hours[-1] > 6.6) == (True, True)
