"""The cell's life, the comparison of cells, and the sentences that a report opens with."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import swellbench
from benchmarks.gauge.check_ups import errors_of_steps_um, life_with_check_ups
from swellbench.analysis.life import life_of
from swellbench.plots.style import labels_of
from tests.support.commands import refusal, report_text, written
from tests.support.recordings import AGED, run

pytestmark = pytest.mark.filterwarnings("ignore::swellbench.DataWarning")
CYCLES = np.arange(1, 301)


def life(capacities_ah, swelling_um=None, check_ups=(), whole=True, seed=0):
    count, noise = len(capacities_ah), np.random.default_rng(seed).normal
    check_up = np.isin(CYCLES[:count], check_ups)
    table = {
        "cycle": CYCLES[:count],
        "discharge_ah": (capacities_ah + noise(0, 0.01, count) + 0.4 * check_up) * (1 if whole else 0.5),
        "capacity_ah": capacities_ah,
        "capacity_ah_sd": np.full(count, 0.02),
        "reversible_um": noise(100, 0.3, count),
        "irreversible_um": noise(0, 0.3, count)
        + (0.1 * CYCLES[:count] if swelling_um is None else swelling_um),
        "check_up": check_up,
        "whole": np.full(count, whole),
    }
    return life_of(table, "um")


@pytest.mark.parametrize("whole", [True, False])
def test_a_straight_fade_has_no_knee_whatever_its_check_ups_give(whole):
    found = life(5 - 0.002 * CYCLES, check_ups=range(1, 301, 25), whole=whole)
    assert (found.end_of_life_cycle, found.knee_cycle, found.swelling_knee_cycle) == (None, None, None)
    assert (found.fade_per_cycle, found.cycles_left_at_this_rate) == approx((0.0004, 200), rel=0.15)


@pytest.mark.parametrize("seed", range(5))
def test_a_fade_that_slows_or_is_only_noise_has_no_knee(seed):
    assert life(5 - 0.03 * CYCLES**0.5, seed=seed).knee_cycle is None
    flat = life(np.full(40, 5.0), seed=seed)
    assert (flat.knee_cycle, (flat.cycles_left_at_this_rate or 1e9) > 500) == (None, True)


def test_knees_and_the_end_of_life_are_where_they_were_put():
    capacities_ah = 5 - 0.001 * CYCLES - 0.01 * (CYCLES - 200).clip(0)
    found = life(capacities_ah, 0.1 * CYCLES + 0.5 * (CYCLES - 150).clip(0))
    assert (found.knee_cycle, found.swelling_knee_cycle, found.end_of_life_cycle) == approx(
        (200, 150, 273), abs=5
    )
    assert (found.cycles_left_at_this_rate, life(capacities_ah[:3]).fade_per_cycle) == (0, None)


@pytest.mark.slow
@pytest.mark.timeout(600)
def test_a_measured_cells_end_of_life_is_the_counted_one_and_its_knee_is_where_it_shows(data):
    folder = data / "samsung30q"
    found = swellbench.life(folder / "life.csv.gz", swellbench.calibrate(folder / "cycles2and3.csv"))
    truth = pd.read_csv(folder / "truth.csv")
    counted = truth["cycle"][truth["discharge_ah"] <= 0.8 * truth["discharge_ah"][0]].iloc[0]
    assert found["end_of_life_cycle"] == approx(counted, abs=10)
    assert 225 < found["swelling_knee_cycle"] <= found["knee_cycle"] < 275


@pytest.mark.slow
def test_a_slow_check_up_is_marked_and_does_not_read_as_shrinking():
    errors_um, cycles = errors_of_steps_um(*life_with_check_ups(2, lli_per_cycle=0.002))
    assert np.abs(errors_um).max() < 1.5
    assert cycles["cycle"][cycles["check_up"]].tolist() == [5, 10]


@pytest.mark.slow
def test_a_comparison_names_the_gentler_protocol_or_says_that_it_cannot_tell():
    for name, rate in (("mild", 0.001), ("twin", 0.001), ("harsh", 0.01)):
        table, _ = life_with_check_ups(1, slow="1C", step_s=30, lli_per_cycle=rate, seed=len(name + name[0]))
        table.to_csv(f"{name}.csv", index=False)
    text = report_text("harsh.csv", "mild.csv")
    assert "The protocol of mild.csv was the gentler" in text
    assert "It has mainly lost lithium" in text
    assert "cannot tell whether it has lost any" in text
    assert "This is an extrapolation" in text
    assert "cannot tell which protocol was gentler" in report_text("twin.csv", "mild.csv")


def short_log(path):
    Path(path).parent.mkdir(exist_ok=True)
    rows = "".join(f"{60 * n},-5,{3.9 - n / 100}\n" for n in range(12))
    return written(Path(path), f"Test Time / s,Current / A,Voltage / V\n{rows}")


def ticks(paths):
    return [label.get_text() for label in swellbench.plot("capacity", paths).axes[0].get_xticklabels()]


def test_check_ups_keep_their_names_and_come_in_the_order_of_their_numbers():
    names = [f"checkup{n}.csv" for n in (1, 3, 10, 12)]
    assert ticks(sorted(map(short_log, names))) == names
    assert ticks([Path(name) for name in reversed(names)]) == names[::-1]
    names = ["cycle0/export.csv", "cycle200/export.csv"]
    assert ticks(list(map(short_log, names))) == names
    for form in ("{}" + "x" * 60, "x" * 60 + "{}", "x" * 60 + "{}" + "x" * 60):
        labels = labels_of([form.format(word) for word in ("warm", "cold")])
        assert ("warm" in labels[0], "cold" in labels[1], max(map(len, labels)) < 40) == (True, True, True)


@pytest.mark.slow
def test_no_check_up_is_left_out_of_the_plots():
    assert "The plots show the first" not in report_text(*(short_log(f"c{n}.csv") for n in range(13)))


def test_observers_are_compared_with_the_truth_and_each_other(capsys):
    run("--duration", 1500, bench={"period_s": 10}, cell1=AGED)
    text = report_text("run", "--observer", "adaptive", "--observer", "voltage")
    for row in ("cell1, adaptive the truth", "cell1, voltage the truth", "cell1, voltage adaptive"):
        assert 0 < float(text.partition(row)[2].split()[0]) < 20
    figure = swellbench.plot("observers", "run", observer=["adaptive", "expansion"])
    assert [line.get_label() for line in figure.axes[0].lines] == ["adaptive", "expansion", "true"]
    capsys.readouterr()
    assert "given twice" in refusal(capsys, "replay", "run", "--observer=voltage", "--observer=expansion")
    assert "print it from a browser" in refusal(capsys, "report", "run", "--out", "report.pdf")


@pytest.mark.slow
def test_an_anode_below_zero_is_a_notice_and_counts_in_the_comparison():
    cold = {"soc": 0.3, "ambient_c": 5, "protocol": {"steps": ["Charge at 12 A for 10 minutes"]}}
    run("--duration", 600, bench={"period_s": 5}, cold=AGED | {"sim": cold}, mild=AGED)
    text = report_text("run")
    assert "cold: The anode's estimated potential fell to −" in text.partition("How they compare")[0]
    assert "No warning and no error" not in text.partition("Each test")[2].partition("of the channel mild")[0]
