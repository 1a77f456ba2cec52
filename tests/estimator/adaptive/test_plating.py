"""Metal is seen, followed, and kept out of the health."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from benchmarks.estimates.sweep import sweep_cell
from benchmarks.gauge import plating
from benchmarks.gauge.swelling import causes
from benchmarks.harness.data import FOLDER, column, rows_of
from benchmarks.model import power_cell
from estimator import AdaptiveObserver
from estimator.measurands import FORCE
from tests.support.headlines import assert_within_the_headline
from tests.support.plating import cold_charge


def followed(cell, samples):
    """The observer, its estimates, and each event with its row."""
    observer, estimates, events = AdaptiveObserver(cell), [], []
    for row, sample in enumerate(samples):
        estimates.append(observer.step(sample))
        events += [(row, event) for event in observer.take_events() if event.code != "reading_set_aside"]
    return observer, estimates, events


def true(truths, name):
    return np.array([truth[name] for truth in truths])


@pytest.mark.parametrize("step_s", [2, 10, 30])
def test_metal_is_seen_early_and_once_and_leaves_the_health_right(cell, step_s):
    samples, truths = cold_charge(step_s=step_s)
    observer, estimates, [(row, event)] = followed(cell, samples)
    plated_ah = true(truths, "plated_ah")
    assert (event.code, "thickness has grown" in event.message) == ("plating_seen", True)
    assert 0 < plated_ah[row] < 0.015 * 5 < plated_ah.max() / 2
    assert column(estimates, "plated_ah") == approx(plated_ah, abs=0.08)
    assert np.nanmax(column(estimates, "expansion_excess_um")) == approx(70 * plated_ah.max(), rel=0.3)
    assert (estimates[-1].plated_ah, estimates[-1].quality) == (0, "ok")
    for name, error in (
        ("capacity_ah", 0.04),
        ("lli", 0.01),
        ("expansion_zero_um", 3),
        ("neg_kinetics", 0.1),
    ):
        assert getattr(observer.health, name) == approx(truths[-1][name], abs=error), name


def test_a_gentle_charge_shows_none_and_says_how_much_would_have_shown(cell):
    samples, truths = cold_charge("C/5")
    _, estimates, events = followed(cell, samples)
    assert (events, true(truths, "plated_ah").max(), column(estimates, "plated_ah").max()) == ([], 0, 0)
    assert 0.02 < estimates[-1].visible_plating_ah < 0.07


def test_a_cold_start_that_mistakes_the_part_of_the_curve_sees_no_metal():
    assert sweep_cell(39)[1] == []


def test_a_load_cell_sees_it_too(cell):
    samples = [replace(s, expansion_um=None, force_n=900 + 4 * s.expansion_um) for s in cold_charge()[0]]
    _, estimates, [(_, event)] = followed(replace(cell, measurand=FORCE, reading_per_um=4), samples)
    by_thickness = column(followed(cell, cold_charge()[0])[1], "expansion_excess_um")
    assert ("the force has grown" in event.message, estimates[-1].expansion_excess_um) == (True, None)
    assert np.nanmax(column(estimates, "force_excess_n")) == approx(4 * np.nanmax(by_thickness), rel=0.05)


def test_with_no_gauge_the_plateau_shows_it_as_it_goes(cell):
    samples, truths = cold_charge()
    observer, estimates, [(row, event)] = followed(cell, [replace(s, expansion_um=None) for s in samples])
    plated_ah = true(truths, "plated_ah")
    assert (event.code, "plateau" in event.message, samples[row].current_a) == (
        "plating_seen",
        True,
        approx(0, abs=0.01),
    )
    assert 1 / 4 < estimates[row].plated_ah / plated_ah.max() < 4
    assert plated_ah.max() < 2.5 * estimates[plated_ah.argmax()].plated_ah_sd
    assert observer.health.capacity_ah == approx(truths[-1]["capacity_ah"], rel=0.015)


def test_an_excess_that_shrinks_under_the_same_current_is_taken_back(cell):
    samples, _ = cold_charge(plating=False)
    since_s = next(s.time_s for s in samples if s.current_a > 5.9) + 900
    bumps_um = 12 * np.exp(-(((column(samples, "time_s") - since_s) / 200) ** 2))
    bumped = [replace(s, expansion_um=s.expansion_um + um) for s, um in zip(samples, bumps_um, strict=True)]
    _, estimates, events = followed(cell, bumped)
    assert [event.code for _, event in events] == ["plating_seen", "plating_unconfirmed"]
    assert not column(estimates[events[1][0] :], "plated_ah").any()


def test_a_gauge_that_is_bumped_while_there_is_metal_is_still_a_moved_gauge(cell):
    samples, truths = cold_charge()
    row = true(truths, "plated_ah").argmax() - 20
    bumped = [*samples[:row], *(replace(s, expansion_um=s.expansion_um + 40) for s in samples[row:])]
    _, estimates, events = followed(cell, bumped)
    assert [event.code for _, event in events] == ["plating_seen", "gauge_moved"]
    assert column(estimates, "plated_ah").max() == approx(true(truths, "plated_ah").max(), rel=0.25)


def test_a_pickled_observer_goes_on_following_the_metal(cell):
    samples, truths = cold_charge()
    row = true(truths, "plated_ah").argmax()
    observer = followed(cell, samples[:row])[0]
    copy = pickle.loads(pickle.dumps(observer))
    assert [copy.step(s) for s in samples[row:]] == [observer.step(s) for s in samples[row:]]


@pytest.mark.slow
@pytest.mark.timeout(900)
@pytest.mark.parametrize("name", ["lco", "lfp", "nmc811"])
def test_every_deposit_of_a_full_order_cell_is_seen_in_time(simulated, name):
    case = plating.Case(simulated / "plating" / name)
    cell, deposits = case.calibrated(), 0
    for run in plating.RUNS:
        charges, codes = case.charges(cell, run)
        assert not codes & plating.FAULTS
        for charge in charges:
            assert charge.sightings <= (charge.peak >= 0.05)
            if charge.peak >= 1:
                deposits += 1
                assert charge.seen_at < 1.5
                if simulated == FOLDER:  # the headline is of the whole runs
                    assert_within_the_headline("plated", charge.seen_at)
                assert 0.5 < charge.estimate / charge.peak < 2
                assert abs(charge.estimate - charge.peak) < 2.5 * charge.sd
    assert (deposits >= 3, cell.plating.is_on) == (True, False)


@pytest.mark.slow
@pytest.mark.timeout(900)
def test_a_ladder_of_charges_shows_a_calibration_the_anode(simulated):
    case = plating.Case(simulated / "plating" / "lfp")
    cell = case.calibrated(ladder=True)
    error_mv, sd_mv, covered = case.anode(cell)
    assert (error_mv < 12, sd_mv <= 15, covered >= 90) == (True, True, True)
    assert cell.plating.um_per_ah == approx(1611, rel=0.15)


@pytest.mark.slow
@pytest.mark.timeout(900)
def test_a_measured_plateau_is_seen_once_and_warm_charges_show_none(data):
    cell = power_cell.power_cell()

    def sightings(name):
        return [code for code, _ in causes(cell, rows_of(data / "vtc5a" / f"{name}.csv")[1])].count(
            "plating_seen"
        )

    names = "1c_minus10degc", "1c_20degc", "1c_35degc", "2c_35degc", "3c_20degc", "5c_50degc"
    assert list(map(sightings, names)) == [1, 0, 0, 0, 0, 0]
