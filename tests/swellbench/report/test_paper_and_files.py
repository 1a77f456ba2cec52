"""The report on paper, and what can be saved from it."""

import csv
import io
import shutil
import subprocess
from pathlib import Path

import pytest

from swellbench.cli import main
from tests.support.browser import opened
from tests.support.needs import require
from tests.support.recordings import AGED, run


@pytest.fixture
def report():
    run("--duration", 18_000, bench={"period_s": 20}, first=AGED, second=AGED)
    assert main(["report", "run", "--out", "run.html"]) == 0
    return Path("run.html").absolute().as_uri()


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["light", "dark"])
async def test_printed_at_once_it_has_each_plots_last_tick_each_last_column_and_every_section(report, scheme):
    require(shutil.which("pdftotext"), "pdftotext is not installed")
    async with opened(report, color_scheme=scheme, viewport={"width": 1400, "height": 900}) as page:
        await page.evaluate(
            """addEventListener("beforeprint", () => {
                const ticks = (plot) => [...plot.querySelectorAll(".xtick")].map((tick) => tick.textContent);
                const plots = [...document.querySelectorAll(".js-plotly-plot")];
                window.printed = plots.map((plot) => [ticks(plot).join(" "), plot.layout.font.color]);
            })"""
        )
        await page.pdf(path="run.pdf", format="A4")
        ticks, colours = zip(*await page.evaluate("printed"), strict=True)
        assert await page.locator("details.channel[open]").count() == 1
    text = subprocess.check_output(["pdftotext", "-raw", "run.pdf", "-"], text=True)  # noqa: ASYNC221
    assert (len(ticks) >= 2 * 15, len(set(ticks)), set(colours)) == (True, 1, {"#59626f"})
    assert " ".join(text.split()).count(ticks[0]) >= len(ticks)
    for last in (
        "What was run",
        "Health against time",
        "Gaps\n",
        "Events\n",
        "Plating Note",
        "Largest /\nµm",
    ):
        assert " ".join(text.split()).count(" ".join(last.split())) >= 2, last


@pytest.mark.slow
async def test_every_plot_is_saved_as_a_vector_picture_and_every_table_as_csv(report):
    async def saved(link):
        async with page.expect_download() as saving:
            await link.click()
        return (await (await saving.value).path()).read_text("utf-8-sig")

    async with opened(report) as page:
        assert await page.locator("table").count() == await page.get_by_text("Save as CSV").count()
        assert await page.locator(".pictures img").count() == await page.get_by_text("or as SVG").count()
        assert "<svg" in await saved(page.get_by_text("or as SVG").first)
        picture = await saved(
            page.locator("figure", has_text="Anode potential").get_by_text("Save as SVG").first
        )
        assert ("<svg" in picture, "Anode potential" in picture, "<image" in picture) == (True, True, False)
        comparison, cycles = [
            list(
                csv.DictReader(
                    io.StringIO(await saved(page.locator(f".card:has([data-name={name}]) + .save").first))
                )
            )
            for name in ("comparison", "cycles")
        ]
    assert [row["Test"] for row in comparison] == ["first", "second"]
    assert float(cycles[1]["discharge_ah"]) > 4
