"""The verdict on each cycle, and how the report shows metal."""

import asyncio
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from playwright.async_api import expect
from pytest import approx

import swellbench
from swellbench.cli import main
from tests.support.browser import drawn, opened
from tests.support.plating import cold_charge
from tests.support.runs import as_bdf

pytestmark = pytest.mark.filterwarnings("ignore::swellbench.DataWarning")


def logged(samples):
    Path("log.csv").write_text(as_bdf(samples).replace("None", ""))
    return "log.csv"


def onsets(truths):
    """The rows at which a first trace of metal begins, and the main deposit."""
    plated_ah = np.array([truth["plated_ah"] for truth in truths])
    return [(plated_ah > 0).argmax(), np.flatnonzero(plated_ah[: plated_ah.argmax()] < 0.01)[-1]]


def test_each_cycle_has_a_verdict_and_its_figures():
    samples, truths = cold_charge()
    gentle, hard = swellbench.cycles(logged(samples)).itertuples()
    plated_ah, anode_v, soc = np.transpose(
        [(t["plated_ah"], t["anode_potential_v"], t["soc"]) for t in truths]
    )
    assert (gentle.plating, gentle.plated_ah, gentle.below_0v_s) == ("not seen", 0, 0)
    assert 0.02 < gentle.visible_plating_ah < 0.07
    assert (hard.plating, hard.plated_ah) == ("seen", approx(plated_ah.max(), rel=0.2))
    assert soc[onsets(truths)].searchsorted(hard.plating_onset_soc) == 1
    assert hard.below_0v_s == approx(10 * np.sum(anode_v < 0), rel=0.2)
    assert hard.below_0v_ah == approx(6 * hard.below_0v_s / 3600, rel=0.02)


@pytest.mark.parametrize(("rate", "verdict"), [("1.2C", "seen"), ("C/2", "not seen")])
def test_with_no_gauge_only_a_charge_with_a_rest_after_it_has_a_verdict(rate, verdict):
    cycles = swellbench.cycles(logged([replace(s, expansion_um=None) for s in cold_charge(rate)[0]]))
    assert list(cycles.plating) == ["cannot tell", verdict]
    assert list(np.isnan(cycles.plated_ah)) == list(np.isnan(cycles.visible_plating_ah)) == [True, False]


def test_the_plot_shows_the_metal():
    samples, truths = cold_charge()
    (line,) = swellbench.plot("plating", logged(samples)).axes[2].lines
    assert np.nanmax(line.get_ydata()) == approx(1000 * max(t["plated_ah"] for t in truths), rel=0.2)


def test_under_a_mismatch_it_cannot_tell():
    cycles = swellbench.cycles(logged([replace(s, voltage_v=s.voltage_v / 3 + 2) for s in cold_charge()[0]]))
    assert set(cycles.plating) == {"cannot tell"}


def test_the_report_opens_with_the_metal_and_marks_its_onset():
    samples, truths = cold_charge()
    assert main(["report", logged(samples), "--out", "report.html"]) == 0
    first_h, main_h = (samples[row].time_s / 3600 for row in onsets(truths))

    async def look(url):
        async with opened(url) as page:
            await expect(page.locator(".notice").first).to_contain_text("Lithium plating was seen in cycle 2")
            metal_mah = max(filter(None, (await drawn(page, "Plated lithium", "estimate"))[1]))
            await drawn(page, "Excess of thickness", "beyond charge and heat")
            plot = page.locator('.plot[aria-label="Excess of thickness"]')
            return metal_mah, await plot.evaluate("plot => plot.layout.shapes.map(shape => shape.x0)")

    most_mah, [onset_h] = asyncio.run(look(Path("report.html").resolve().as_uri()))
    assert most_mah == approx(1000 * max(truth["plated_ah"] for truth in truths), rel=0.2)
    assert first_h < onset_h < main_h
