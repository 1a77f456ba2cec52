import asyncio
import http.client
import json
import re
import socket
from contextlib import ExitStack, closing
from pathlib import Path

import pytest
from playwright.async_api import expect

from estimator import load_cell
from tests.support.brokers import free_port, wait_until
from tests.support.browser import MARKUP, drawn, opened
from tests.support.caveats import charge, log_of, reversed_charge
from tests.support.cells import coin_cell
from tests.support.commands import SIMULATED_CHANNEL, dashboard_of, refusal, started, swellbench, written
from tests.support.control import SIMULATED, config_text, wired_cell
from tests.support.recordings import new_test, note
from tests.support.runs import constant_current


def is_closed(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) != 0


@pytest.mark.slow
async def test_a_lab_is_followed_through_a_lost_sensor_an_offline_bench_and_nonsense(tmp_path, mosquitto):
    async with wired_cell("keithley", idle=False) as (cell, emulators):
        channels = {json.dumps(MARKUP): emulators.tables, "cell2": SIMULATED}
        config = written(tmp_path / "bench.toml", config_text({"name": MARKUP, "period_s": 0.5}, **channels))
        run = "run", config, "--broker", mosquitto.url, "--out", "run"
        with (
            started("dashboard", "--broker", mosquitto.url, "--port", 0) as dashboard,
            ExitStack() as services,
        ):
            service = services.enter_context(started(*run))
            async with opened(dashboard_of(dashboard)) as page:
                bench, card = page.locator("#benches h2"), page.locator(".channel").first
                await expect(page.locator(".channel h3")).to_contain_text([MARKUP, "cell2"])
                await expect(bench).to_contain_text(f"{MARKUP}online")
                await expect(card.locator("[data-field=soc]")).to_contain_text(re.compile(r"\d\.\d %"))

                await card.click()
                temperature = card.locator("[data-field=temperature_c] dd")
                await expect(temperature).to_have_text(re.compile(r"2\d\.\d °C"))
                cell.offsets["temperature_c"] = 12
                await expect(temperature).to_have_text(re.compile(r"3\d\.\d °C"))

                emulators.devices["gauge"].fault = "silence"
                await expect(card).to_contain_text("no reading from the gauge")
                await expect(card.locator(".badge")).to_have_text("degraded")
                await expect(page.locator("#events")).to_contain_text("sensor_lost")
                emulators.devices["gauge"].fault = None
                await expect(card).not_to_contain_text("no reading")

                service.kill()
                await expect(bench).to_contain_text("offline")
                await expect(card).to_have_class(re.compile("stale"))
                before, _ = await drawn(page, "Voltage", "measured")
                root = f"swellbench/{MARKUP}/{MARKUP}"
                for nonsense in ("{", "[]", '{"seq": 1, "time_s": 0, "quality": "ok", "soc": "full"}'):
                    mosquitto.publish(f"{root}/estimate", nonsense)
                mosquitto.publish(
                    f"{root}/event", json.dumps(dict.fromkeys(("level", "code", "message"), MARKUP))
                )
                await expect(page.locator("#events")).to_contain_text(MARKUP)
                await expect(page.locator("#source")).to_contain_text("malformed messages ignored: 3")

                services.enter_context(started(*run))
                await expect(bench).to_contain_text("online")
                await expect(card).not_to_have_class(re.compile("stale"))
                times, volts = await drawn(page, "Voltage", "measured", len(before) + 4, broken=True)
                assert times[0] == before[0]
                assert None in volts[len(before) - 2 :]

                mosquitto.stop()
                await expect(page.locator("#banner")).to_contain_text("no broker answers")
                mosquitto.start()
                await expect(page.locator("#banner")).to_be_hidden()
                assert await page.locator("img").count() == 0


@pytest.mark.slow
async def test_the_page_of_a_run_has_its_recorded_past_and_outlives_a_restart(tmp_path, mosquitto):
    port = free_port()
    config = written(tmp_path / "bench.toml", f"dashboard.port = {port}{SIMULATED_CHANNEL}")
    run = "run", config, "--broker", mosquitto.url, "--out", "run"
    swellbench(*run, "--speed", "max", "--duration", 3000)
    with ExitStack() as services:
        service = services.enter_context(started(*run, dashboard=True))
        phone = {"viewport": {"width": 360, "height": 700}, "color_scheme": "dark"}
        async with opened(dashboard_of(service), tolerated="net::ERR_(CONNECTION|EMPTY)", **phone) as page:
            minutes, estimated = await drawn(page, "State of charge", "estimate", 500)
            _, true = await drawn(page, "State of charge", "true", 500)
            assert (minutes[0], minutes[-1] >= 50) == (0, True)
            assert abs(estimated[-1] - true[-1]) < 2
            assert await page.evaluate("document.documentElement.scrollWidth") == 360

            plot = page.get_by_label("State of charge", exact=True)
            await expect(plot.locator(".xtick")).to_contain_text(["0:00:00", "0:30:00"])
            await plot.hover()
            await expect(plot.locator(".hoverlayer")).to_contain_text(
                re.compile(r"\d ± [\d.]+ % at 0:\d\d:\d\d")
            )

            await page.get_by_role("button", name="10 min").click()
            await page.wait_for_function("() => document.querySelector('.plot').data.at(-1).x[0] > 39")

            service.kill()
            await expect(page.locator("#banner")).to_contain_text("Not live")
            await expect(page.locator(".channel")).to_contain_text("no contact")
            await asyncio.to_thread(wait_until, lambda: is_closed(port))
            services.enter_context(started(*run, dashboard=True))
            await expect(page.locator("#banner")).to_be_hidden()


@pytest.mark.slow
async def test_swelling_and_kinetics_are_shown_until_the_model_does_not_fit(cell, mosquitto):
    with started("dashboard", "--broker", mosquitto.url, "--port", 0) as dashboard:
        async with opened(dashboard_of(dashboard)) as page:
            await expect(page.locator("#benches")).to_contain_text("No bench")
            await expect(page.locator("#banner")).to_be_hidden()
            facts = [page.locator(f"[data-field={name}] dd") for name in ("expansion_gain", "neg_kinetics")]
            swellbench("replay", log_of(charge(cell)), "--broker", mosquitto.url)
            for fact in facts:
                await expect(fact).to_have_text(re.compile(r"\d\.\d\d ×± \d\.\d\d"))
            for title in ("Reversible swelling", "Estimated zero of the gauge", "Anode kinetics"):
                await expect(
                    page.locator("figure", has=page.get_by_label(title, exact=True))
                ).to_contain_text("± 2 sd")

            swellbench("replay", log_of(reversed_charge(cell)), "--broker", mosquitto.url)
            for fact in (*facts, page.locator("[data-field=capacity_ah] dd")):
                await expect(fact).to_have_text("withheld")
            await expect(page.locator(".channel")).to_contain_text("sign is likely reversed")
            await expect(page.locator(".channel")).not_to_contain_text("calibrate")
            await expect(page.locator("#replaced")).to_be_visible()

            small = coin_cell(Path())
            log = log_of(constant_current(load_cell(small), 0.1, 0.005, 2400, 10)[0])
            swellbench("replay", log, "--cell", small, "--broker", mosquitto.url)
            capacity = page.locator("[data-field=capacity_ah] dd")
            await expect(capacity).to_have_text(re.compile(r"0\.00[45]\d{3} Ah± 0\.000\d{3}"))


@pytest.mark.slow
def test_it_finds_a_bench_under_any_prefix_and_only_answers_reads_under_its_own_name(tmp_path, mosquitto):
    config = written(tmp_path / "bench.toml", f'mqtt.prefix = "site/lab"{SIMULATED_CHANNEL}')
    mosquitto.publish("home/lamp/status", '{"state": "online"}', "-r")
    swellbench("run", config, "--broker", mosquitto.url, "--duration", 0.5)
    with started("dashboard", "--broker", mosquitto.url, "--port", 0) as dashboard:
        host, port = re.fullmatch(r"http://(.*):(\d+)/", dashboard_of(dashboard)).groups()
        assert host == "127.0.0.1"

        def ask(path, method="GET", **headers):
            with closing(http.client.HTTPConnection(host, port)) as connection:
                connection.request(method, path, headers=headers)
                answer = connection.getresponse()
                return json.load(answer) if answer.status == 200 else answer.status

        wait_until(lambda: any(bench["channels"] for bench in ask("/api/overview")["benches"]))
        assert [(b["name"], b["state"]) for b in ask("/api/overview")["benches"]] == [
            ("site/lab/bench", "offline")
        ]
        assert ask("/api/overview", "POST") == 405
        assert ask("/api/overview", Host="example.invalid") == 403
        assert ask("/api/farewell", Origin="http://example.invalid") == 403
        assert ask("/server.py") == 404
        assert ask("/api/channel?root=site/lab/bench&channel=cell1&last_s=soon") == 400
        assert ask("/api/channel?root=no&channel=such")["series"] == {"time_s": []}


def test_a_port_that_is_taken_stops_the_dashboard_but_no_run(tmp_path, mosquitto, capsys):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        assert "cannot listen" in refusal(capsys, "dashboard", "--broker", mosquitto.url, "--port", port)
        config = written(tmp_path / "bench.toml", f"dashboard.port = {port}{SIMULATED_CHANNEL}")
        with started("run", config, "--broker", mosquitto.url, "--duration", 0.5, dashboard=True) as service:
            output, _ = service.communicate()
    assert service.returncode == 0
    assert "The run goes on, but the dashboard cannot listen" in output
    assert "--broker" in refusal(capsys, "dashboard")


@pytest.mark.slow
async def test_the_page_of_a_new_test_has_its_own_past_metadata_and_notes(tmp_path, mosquitto):
    run = "run", written(tmp_path / "bench.toml", config_text(cell1=SIMULATED)), "--broker", mosquitto.url
    swellbench(*run, "--out", "run", "--speed", "max", "--duration", 3000)
    note(1, "of the first cell")
    new_test(SIMULATED | {"metadata": {json.dumps(MARKUP): MARKUP} | dict.fromkeys(range(49), "x" * 1000)})
    swellbench(*run, "--out", "run", "--speed", "max", "--duration", 300)
    note(1, f"{MARKUP}\nµ")
    with started(*run, "--out", "run", dashboard=True) as service:
        async with opened(dashboard_of(service), viewport={"width": 360, "height": 700}) as page:
            await expect(page.locator(".which-cell")).to_contain_text(f"Test 2 · {MARKUP} {MARKUP}")
            await expect(page.locator("#metadata dd")).to_have_count(50)
            minutes, _ = await drawn(page, "Voltage", "measured", 300)
            assert minutes[0] == 0
            assert len(minutes) < 600
            await expect(page.locator("#events")).to_contain_text(MARKUP)
            assert f"{MARKUP}\nµ" in await page.locator("#events").inner_text()
            await expect(page.locator("#events")).not_to_contain_text("first cell")
            assert (await page.locator(".which-cell").bounding_box())["height"] < 25
            assert await page.evaluate("document.documentElement.scrollWidth") == 360
