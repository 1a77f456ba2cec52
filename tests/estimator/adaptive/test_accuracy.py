"""Against full-order runs, a measured cell, and small versions of the sweep and the life."""

import numpy as np
import pytest

from benchmarks.cells.thinned_runs import thinned_files
from benchmarks.estimates.accuracy import measured
from benchmarks.estimates.life import follow_life
from benchmarks.estimates.sweep import diverged, sweep_cell
from benchmarks.harness.data import MEASURED_RUNS, REFERENCE_RUNS, reference_run
from benchmarks.harness.scoring import CAPACITIES, edited, misses, score, thinned, without_gauge
from estimator import AdaptiveObserver

STEADY_RUNS = [name for name in REFERENCE_RUNS if name != "aged_drive"]


@pytest.mark.parametrize(
    ("folder", "name", "every"),
    [(folder, name, 1) for folder in ("thinned_copies", "data") for name in REFERENCE_RUNS]
    + [("data", name, 10) for name in STEADY_RUNS],
)
def test_reference_runs_meet_every_target_with_no_event(cell, request, folder, name, every):
    run, observer = reference_run(name, request.getfixturevalue(folder)), AdaptiveObserver(cell)
    assert misses(score(observer, thinned(run, every))) == {}
    assert observer.take_events() == []


def test_the_thinned_copies_are_of_the_whole_runs(data, thinned_copies):
    assert [name for name, text in thinned_files() if (thinned_copies / name).read_text() != text] == []


@pytest.mark.parametrize("gain", [0.7, 1.3])
def test_the_fixtures_gain_may_be_off(cell, simulated, gain):
    run = edited(reference_run("aged", simulated), "expansion_um", lambda um, _: gain * um)
    assert misses(score(AdaptiveObserver(cell), run)) == {}


def test_with_no_gauge_it_runs_on_voltage_and_is_less_sure(cell, simulated):
    run, observer = reference_run("cold_fast", simulated), AdaptiveObserver(cell)
    ungauged = score(observer, without_gauge(run))
    assert misses(ungauged) == {}
    assert ungauged["sd"] > 1.3 * score(AdaptiveObserver(cell), run)["sd"]
    assert observer.health.expansion_zero_um is None


def test_with_no_thermocouple_it_stays_honest_in_a_room_twenty_degrees_colder(cell, simulated):
    figures = score(
        AdaptiveObserver(cell),
        edited(reference_run("cold_fast", simulated), "temperature_c", lambda *_: None),
    )
    assert figures["covered"] >= 90
    assert figures["anode"] < 10


def test_a_measured_cell_is_predicted_and_seen_to_age(data):
    voltages_mv, expansions_um, estimates, healths = zip(*map(measured, MEASURED_RUNS), strict=True)
    assert max(voltages_mv) <= 8
    assert max(expansions_um) <= 1.5
    assert "mismatch" not in {estimate.quality for run in estimates for estimate in run}
    assert healths[0].capacity_ah > healths[1].capacity_ah > healths[2].capacity_ah
    assert healths[0].extra_resistance_ohm < healths[1].extra_resistance_ohm < healths[2].extra_resistance_ohm
    # Half a discharge cannot tell which electrode has aged.
    assert min(health.lam_neg_sd for health in healths) > 0.05


@pytest.mark.parametrize("seed", range(10))
def test_no_simulated_cell_diverges(seed):
    assert not diverged(*sweep_cell(seed, shortest_step_s=3))


@pytest.mark.slow
def test_a_cell_that_ages_fast_is_followed():
    tracks, events = follow_life(cycles=12, pace=5)
    assert events == []
    for name in (*CAPACITIES, "expansion_zero_um"):
        truth, error, _ = tracks[name]
        assert abs(truth[-1] / truth[0] - 1) > 0.02
        assert np.abs(error / truth).max() < 0.02
    truth, error, _ = tracks["extra_resistance_ohm"]
    assert abs(error[-1]) < 0.25 * (truth[-1] - truth[0])
