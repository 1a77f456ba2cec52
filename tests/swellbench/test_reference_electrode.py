"""`replay` and `report` compare the anode's estimate with a log's reference electrode."""

import re
from pathlib import Path

import pytest
from playwright.async_api import expect
from pytest import approx

from swellbench.cli import main
from tests.support.browser import drawn, opened
from tests.support.caveats import charge, log_of
from tests.support.commands import replay_summary, report_text, swellbench, written
from tests.support.recordings import table
from tests.support.runs import constant_current


def with_reference(log, readings_v):
    cells = ["Anode Potential / V", *readings_v]
    lines = [f"{line},{cell}\n" for line, cell in zip(log.read_text().splitlines(), cells, strict=True)]
    return written(Path("reference.csv"), "".join(lines))


def test_the_errors_are_the_estimate_minus_a_reading_that_the_observer_never_sees(cell, capsys):
    plain = log_of(charge(cell))
    rows = table("replay", plain)
    assert "Anode error" not in replay_summary(capsys, plain)
    estimates_v = [float(row["anode_potential_v"]) for row in rows]
    # Of 240 readings, a quarter are far too high to count as near plating.
    readings_v = ["", *(v + 2 for v in estimates_v[1:61]), *(v - 0.002 for v in estimates_v[61:])]
    log = with_reference(plain, readings_v)
    assert table("replay", log) == rows
    summary, page = replay_summary(capsys, log), report_text(log)
    assert summary["Anode error"].startswith("1000.0 mV RMS, mean -498.5 mV, 75 % within 2 sd")
    assert summary["Anode on charge"].startswith("2.0 mV RMS, mean +2.0 mV, 100 % within 2 sd")
    assert summary["Anode error"] in page
    assert summary["Anode on charge"] in page


def test_a_discharge_and_an_observer_with_no_deviation_get_only_the_figures_that_exist(cell, capsys):
    samples, truth = constant_current(cell, 0.9, -5, 600, 10)
    log = with_reference(log_of(samples), [state.anode_potential_v for state in truth])
    summary = replay_summary(capsys, log, "--observer", "voltage")
    assert re.match(r"\S+ mV RMS, mean \S+ mV \(", summary["Anode error"])
    assert "Anode on charge" not in summary


@pytest.mark.slow
async def test_the_report_plots_the_reading_with_the_estimate(cell, tmp_path):
    samples = charge(cell)
    swellbench("report", with_reference(log_of(samples), [0.1] * len(samples)), "--out", "log.html")
    async with opened((tmp_path / "log.html").as_uri()) as page:
        assert (await drawn(page, "Anode potential", "measured"))[1] == approx([100] * len(samples))
        await expect(page.locator("body")).to_contain_text("which the observer never saw")


@pytest.mark.slow
def test_a_measured_three_electrode_cell_is_compared_after_calibration(data, capsys):
    log = data / "three_electrode" / "tesla4680.csv"
    assert main(["calibrate", str(log), "--column", "anode=none", "--out", "cell.json"]) == 0
    summary = replay_summary(capsys, log, "--cell", "cell.json")
    assert float(summary["Anode on charge"].split()[0]) < 15
