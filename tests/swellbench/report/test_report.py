import json
import re

import pytest
from playwright.async_api import expect
from pytest import approx

from tests.support.browser import MARKUP, drawn, opened
from tests.support.commands import refusal, swellbench, written
from tests.support.control import SIMULATED, config_text, controlled

STEPS = "Charge at 1C until 4.2 V", "Rest for 5 minutes", "Discharge at 3 A until 3.2 V", "Rest for 5 minutes"


async def rows_under(page, header):
    rows = page.locator("table", has_text=header).first.locator("tbody tr")
    return [[cell.strip() for cell in text.split("\t")] for text in await rows.all_inner_texts()]


@pytest.mark.slow
@pytest.mark.timeout(600)
async def test_a_run_gives_one_page_with_its_cycles_ageing_gaps_and_events(tmp_path, mosquitto):
    cycled = SIMULATED | controlled(*STEPS, repeat=4, limits={"max_silence_s": 60})
    channels = {
        json.dumps(MARKUP): cycled | {"sim": {"soc": 0.4, "lli": 0.1}},
        "other": SIMULATED | {"observer": {"name": "voltage"}},
    }
    config = written(tmp_path / "bench.toml", config_text({"name": MARKUP, "period_s": 20}, **channels))
    for duration_s in (1000, 36_000):
        swellbench(
            "run",
            config,
            "--broker",
            mosquitto.url,
            "--out",
            "run",
            "--speed",
            "max",
            "--duration",
            duration_s,
        )
    swellbench("report", "run", "--out", "run.html")
    async with opened((tmp_path / "run.html").as_uri(), viewport={"width": 360, "height": 700}) as page:
        await expect(page.locator("h1")).to_have_text(f"{MARKUP} · run")
        await expect(page.locator(".set-up").first).to_contain_text(f"({'; '.join(STEPS)}) × 4")
        first, *others = await rows_under(page, "Efficiency")
        assert (first[5], first[-1]) == ("–", "not closed; gap: charge uncounted")
        assert [float(cycle[5]) for cycle in others] == approx([100] * 3, abs=1)
        lithium = (await rows_under(page, "At the end"))[1]
        assert (float(lithium[2].split()[0]), lithium[3]) == (approx(10, abs=1), "10.0")
        ((from_time, _, length, missing),) = await rows_under(page, "Missing")
        assert (from_time, length, missing) == ("0:16:40", "20 s", "current, voltage, temperature, expansion")
        assert "no usable data" in (await rows_under(page, "Event"))[0][1]
        _, volts = await drawn(page, "Voltage", "measured")
        assert max(filter(None, volts)) == approx(4.2, abs=0.01)
        async with page.expect_download() as saving:
            await (
                page.locator("figure", has=page.get_by_alt_text("capacity", exact=True))
                .get_by_text("Save as PNG")
                .click()
            )
        assert (await (await saving.value).path()).read_bytes().startswith(b"\x89PNG")
        assert (await drawn(page, "Reversible swelling", "estimate"))[1][-1] == approx(1, abs=0.1)
        assert (await drawn(page, "Anode kinetics", "true"))[1][-1] == 1
        assert (await drawn(page, "Estimated zero of the gauge", "true"))[1][-1] == 0
        await page.locator("summary", has_text="other").click()
        await expect(page.locator(".channel").last.locator(".main-svg").first).to_be_visible()
        assert await page.evaluate("document.documentElement.scrollWidth") == 360
        assert await page.locator("img:not(.pictures img)").count() == 0


@pytest.mark.slow
async def test_a_measured_log_gives_the_figures_of_its_replay_and_zooms(tmp_path, data):
    log = data / "umich" / "cycle213.csv"
    capacity_ah = re.search(r"Capacity +(\S+)", swellbench("replay", log).stdout)[1]
    swellbench("report", log, "--out", "log.html")
    async with opened((tmp_path / "log.html").as_uri()) as page:
        await expect(page.locator(".facts")).to_contain_text(capacity_ah)
        await expect(page.locator("body")).not_to_contain_text(str(data))
        minutes, _ = await drawn(page, "Current", "positive charges")
        await page.locator(".plot").first.scroll_into_view_if_needed()
        box = await page.locator(".plot").first.bounding_box()
        await page.mouse.move(box["x"] + 200, box["y"] + 80)
        await page.mouse.down()
        await page.mouse.move(box["x"] + 300, box["y"] + 80, steps=3)
        await page.mouse.up()
        zoomed = f"() => document.querySelectorAll('.plot')[1].data[0].x.length < {len(minutes) / 3}"
        await page.wait_for_function(zoomed)


def test_bad_input_leaves_the_old_report_and_the_log_alone(tmp_path, capsys):
    old = written(tmp_path / "old.html", "kept")
    log = written(tmp_path / "log.csv", "Test Time / s,Current / A,Voltage / V\n0,1,3.6\n1,1,3.6\n")
    assert "missing.csv" in refusal(capsys, "report", "missing.csv", "--out", old)
    assert "not a run's folder" in refusal(capsys, "report", tmp_path, "--out", old)
    assert "is an input" in refusal(capsys, "report", log, "--out", log)
    assert old.read_text() == "kept"
    swellbench("report", log, "--observer", "voltage", "--out", old)
    assert "estimates health" in old.read_text("utf-8")


@pytest.mark.slow
def test_a_replayed_run_keeps_its_trip_and_a_foreign_cell_gets_a_warning(tmp_path, mosquitto, data):
    hot = SIMULATED | controlled(STEPS[0]) | {"sim": {"ambient_c": 50}}
    config = written(tmp_path / "bench.toml", config_text(cell1=hot))
    swellbench("run", config, "--broker", mosquitto.url, "--out", "run", status=1)
    swellbench("report", "run", "--observer", "voltage", "--out", "run.html")
    page = (tmp_path / "run.html").read_text("utf-8")
    assert [text in page for text in ("A limit tripped", "is simulated", STEPS[0], "Do not trust")] == [
        1,
        1,
        1,
        0,
    ]
    swellbench("report", data / "exports" / "neware.csv", "--out", "foreign.html")
    assert "Do not trust the estimates" in (tmp_path / "foreign.html").read_text("utf-8")
