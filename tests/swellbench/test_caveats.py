"""Health is shown as a result only where the model fits, and with what else a reader must know."""

import math
import re
import shutil
from dataclasses import replace
from pathlib import Path

import pytest

from estimator import load_cell
from estimator.cells.document import BUILTIN_FOLDER
from tests.support.caveats import charge, log_of, reversed_charge, script_observer
from tests.support.cells import coin_cell
from tests.support.commands import replay_summary, report_text
from tests.support.recordings import AGED, run, table
from tests.support.runs import constant_current

HEALTH_LINES = {"Capacity", "Lithium lost", "Negative lost", "Positive lost", "Extra resistance"}
HEALTH_LINES |= {"Anode kinetics", "Expansion gain"}


def test_a_fit_gives_the_gain_and_the_kinetics_with_their_deviations(cell, capsys):
    log = log_of(charge(cell))
    last, summary, page = table("replay", log)[-1], replay_summary(capsys, log), report_text(log)
    for label, name in (("Expansion gain", "expansion_gain"), ("Anode kinetics", "neg_kinetics")):
        value, sd = (f"{float(last[key]):.2f}" for key in (name, f"{name}_sd"))
        assert summary[label].startswith(f"{value} +/- {sd}")
        assert f"over the cell file's {value} ± {sd}" in page
    assert summary.keys() >= HEALTH_LINES
    assert not {"Health", "Caution"} & summary.keys()
    assert "withheld" not in page


@pytest.mark.parametrize("built_in", [True, False])
def test_a_mismatch_withholds_health_and_a_built_in_cell_is_to_be_calibrated(cell, capsys, built_in):
    log = log_of(reversed_charge(cell))
    options = [] if built_in else ["--cell", shutil.copy(BUILTIN_FOLDER / "umich-5ah.json", "mine.json")]
    summary, page = replay_summary(capsys, log, *options), report_text(log, *options)
    assert not HEALTH_LINES & summary.keys()
    assert summary["Health"].startswith("Withheld")
    assert "Health is withheld" in page
    assert "Lithium lost" not in page
    assert "Lowest anode / mV – withheld" in page
    assert ["swellbench calibrate" in text for text in (summary["Health"], page)] == [built_in] * 2
    last = table("replay", log, *options)[-1]
    assert (last["quality"], float(last["capacity_ah"]) > 0) == ("mismatch", True)


def test_losing_the_cycler_does_not_end_a_mismatch(cell, capsys):
    samples = reversed_charge(cell)
    samples += [replace(samples[-1], time_s=time_s, current_a=math.nan) for time_s in range(2410, 3000, 10)]
    assert replay_summary(capsys, log_of(samples))["Health"].startswith("Withheld")
    assert "Health is withheld" in report_text("log.csv")


@pytest.mark.parametrize(
    ("until_s", "withheld", "words"),
    [(700, False, "did not fit in 25 % of the samples"), (2000, True, "did not fit in most of the samples")],
)
def test_a_mismatch_that_cleared_withholds_health_only_if_it_was_long(
    cell, capsys, monkeypatch, until_s, withheld, words
):
    script_observer(monkeypatch, mismatch_s=(100, until_s))
    summary, page = replay_summary(capsys, log_of(charge(cell))), report_text("log.csv")
    assert words in summary["Health" if withheld else "Caution"]
    assert words in page
    assert ["Capacity" in summary, "Lithium lost" in page] == [not withheld] * 2


@pytest.mark.parametrize(("from_s", "plotted"), [(2000, True), (500, False)])
def test_the_report_plots_the_health_before_a_mismatch_only_if_most_of_the_run_fitted(
    cell, monkeypatch, from_s, plotted
):
    script_observer(monkeypatch, mismatch_s=(from_s, math.inf))
    assert "Health is withheld" in report_text(log_of(charge(cell)))
    assert ('data-charts="health"' in Path("report.html").read_text("utf-8")) == plotted


def test_a_recorded_mismatch_is_withheld_from_the_status_line_and_the_report(monkeypatch, capsys):
    script_observer(monkeypatch, mismatch_s=(0, math.inf))
    run("--duration", 100, bench={"period_s": 10}, cell1=AGED)
    assert "capacity withheld" in capsys.readouterr().err
    assert "run swellbench calibrate" in report_text("run")


def test_subscribers_get_health_with_its_quality_as_soon_as_that_changes(cell, mosquitto, monkeypatch):
    script_observer(monkeypatch, mismatch_s=(1010, 1230))
    with mosquitto.subscriber() as subscriber:
        table("replay", log_of(charge(cell)), "--broker", mosquitto.url)
        subscriber.wait_for_offline()
    qualities = {estimate["time_s"]: estimate["quality"] for estimate in subscriber.on("/estimate")}
    healths = {health["time_s"]: health for health in subscriber.on("/health")}
    assert all(health["quality"] == qualities[time_s] for time_s, health in healths.items())
    assert [healths[time_s]["quality"] == "mismatch" for time_s in (1010, 1230)] == [True, False]
    assert healths[2400]["expansion_gain_sd"] > 0 < healths[2400]["neg_kinetics_sd"]


def test_conditions_are_timed_and_a_replayed_run_lists_their_events_once(monkeypatch, capsys):
    times_s = {
        "outside_calibration": [100, 900],
        "inside_calibration": [300],
        "gauge_mismatch": [200],
        "gauge_mismatch_cleared": [700],
    }
    script_observer(monkeypatch, **times_s)
    run("--duration", 1005, bench={"period_s": 10}, cell1=AGED)
    summary, pages = replay_summary(capsys, "run"), [report_text("run"), report_text("run", "--gap", 100)]
    assert "Capacity" in summary
    for text in (summary["Caution"], *pages):
        assert "calibration for 30 % of the time, up to the end." in text
        assert "set aside for 50 % of the time, because" in text
    assert [page.count("scripted") for page in pages] == [5, 5]


def test_a_coin_cells_capacity_keeps_its_digits(tmp_path, capsys):
    small = coin_cell(tmp_path)
    log = log_of(constant_current(load_cell(small), 0.1, 0.005, 2400, 10)[0])
    figure = r"0\.00[45]\d{3}\D+0\.000\d{3}"
    assert re.match(figure, replay_summary(capsys, log, "--cell", small)["Capacity"])
    assert re.search(figure, report_text(log, "--cell", small))
