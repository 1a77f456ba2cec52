"""What benches do to an observer."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from pytest import approx

from benchmarks.harness.data import column, samples_of
from benchmarks.harness.scoring import edited
from benchmarks.harness.simulated import simulated_run
from estimator import AdaptiveObserver, load_cell


@cache
def cycling():
    return simulated_run(5, 2.2, soc=0.1, lli=0.1, lam_neg=0.08, expansion_zero_um=400)


def observed(samples, **options):
    observer = AdaptiveObserver(load_cell(), **options)
    estimates = [observer.step(sample) for sample in samples]
    return observer, estimates, observer.take_events()


def codes(events):
    return [event.code for event in events if event.code != "reading_set_aside"]


@pytest.mark.parametrize("bump_um", [6, -30, -450])
def test_a_bumped_gauge_moves_the_zero_and_not_the_states(bump_um):
    run = edited(cycling(), "expansion_um", lambda um, time_s: um + bump_um * (time_s > 5500))
    observer, estimates, events = observed(run.samples)
    assert codes(events) == ["gauge_moved"]
    assert observer.health.expansion_zero_um == approx(400 + bump_um, abs=1.5)
    undisturbed = observed(cycling().samples)[1]
    assert column(estimates, "neg_surface") == approx(column(undisturbed, "neg_surface"), abs=0.004)


def test_a_coarse_gauges_next_digit_is_no_bump():
    assert observed(edited(cycling(), "expansion_um", lambda um, _: round(um, -1)).samples)[2] == []


def test_a_slow_gauges_held_reading_is_no_bump():
    samples = simulated_run(0.1, 0.4, seed=1).samples
    held = [replace(s, expansion_um=samples[row - row % 10].expansion_um) for row, s in enumerate(samples)]
    assert observed(held)[2] == []


@pytest.mark.parametrize(("field", "by"), [("voltage_v", 0.08), ("expansion_um", -25), ("temperature_c", 30)])
def test_an_outlier_is_set_aside_and_its_sample_still_gets_an_estimate(field, by):
    run = edited(cycling(), field, lambda value, time_s: value + by * (time_s in (5000, 6000)))
    observer, estimates, events = observed(run.samples)
    assert (observer.readings_set_aside, codes(events)) == (2, [])
    assert estimates[1000].neg_surface == approx(run.truth["neg_surface"][1000], abs=0.01)
    assert [estimate.quality for estimate in estimates[999:1002]] == ["ok", "degraded", "ok"]


@pytest.mark.parametrize(
    ("field", "by"), [("voltage_v", 0.6), ("voltage_v", -0.5), ("expansion_um", 900), ("temperature_c", 60)]
)
def test_a_wrong_first_reading_does_no_lasting_harm(field, by):
    run = edited(cycling(), field, lambda value, time_s: value + by * (time_s == 0))
    observer, estimates, _ = observed(run.samples)
    assert observer.health.capacity_ah == approx(run.facts["capacity_ah"], rel=0.005)
    assert "mismatch" not in {estimate.quality for estimate in estimates}


def test_a_lead_that_gains_resistance_is_learned():
    samples = [
        replace(s, voltage_v=s.voltage_v + 0.05 * s.current_a * (s.time_s > 5500)) for s in cycling().samples
    ]
    observer, estimates, events = observed(samples)
    assert codes(events) == ["state_lost"]
    assert observer.health.extra_resistance_ohm == approx(0.05, abs=0.001)
    assert estimates[-1].soc == approx(cycling().truth["soc"][-1], abs=0.01)


def test_a_cell_that_was_cycled_in_a_gap_is_found_again():
    run = cycling()
    kept = (column(run.samples, "time_s") < 5000) | (column(run.samples, "time_s") > 6500)
    observer, estimates, events = observed(np.array(run.samples)[kept])
    errors = np.abs(column(estimates, "soc") - run.truth["soc"][kept])[1000:]
    assert codes(events) == ["gap"]
    assert (errors < 3 * column(estimates, "soc_sd")[1000:]).all()
    assert errors[60:].max() < 0.01
    assert observer.health.expansion_zero_um == approx(400, abs=1.5)


def test_a_missing_current_widens_the_deviations():
    run = edited(cycling(), "current_a", lambda a, time_s: None if 5000 <= time_s < 5150 else a)
    estimates = observed(run.samples[:1030])[1]
    assert estimates[-1].soc == approx(run.truth["soc"][1029], abs=2 * estimates[-1].soc_sd)
    assert estimates[-1].soc_sd > 5 * estimates[999].soc_sd


@pytest.mark.parametrize(
    ("field", "factor", "cause"),
    [
        ("current_a", -1, "current, whose sign is likely reversed"),
        ("current_a", 2, "likely for another cell"),
    ],
)
def test_a_wrong_sign_or_scale_is_a_mismatch_that_names_its_cause(field, factor, cause):
    _, estimates, events = observed(edited(cycling(), field, lambda value, _: factor * value).samples[:600])
    assert {estimate.quality for estimate in estimates[400:]} == {"mismatch"}
    assert cause in next(event.message for event in events if event.code == "mismatch")


@pytest.mark.parametrize(
    ("factor", "cause"),
    [(-1, "gauge's sign is likely reversed"), (0.001, "gauge hardly moves"), (5, "gauge moves far more")],
)
def test_a_wrong_gauge_is_named_and_leaves_us_as_well_off_as_none(factor, cause):
    run = edited(cycling(), "expansion_um", lambda um, _: factor * um)
    observer, estimates, events = observed(run.samples)
    assert cause in next(event.message for event in events if event.code == "gauge_mismatch")
    assert {estimate.quality for estimate in estimates[400:]} == {"degraded"}
    assert observer.health.capacity_ah == approx(run.facts["capacity_ah"], rel=0.005)
    assert column(estimates, "soc")[900:] == approx(run.truth["soc"][900:], abs=0.005)


def test_a_mismatch_outlasts_a_loss_of_the_current():
    samples = edited(cycling(), "current_a", lambda a, time_s: -a if time_s < 2500 else None).samples[:700]
    assert observed(samples)[1][-1].quality == "mismatch"


@pytest.mark.parametrize("name", ["lfp11_drive_1", "nmc1_dst1"])
def test_another_measured_cell_is_a_mismatch(data, name):
    _, estimates, events = observed(samples_of(data / "polito" / f"{name}.csv")[:3000])
    assert {estimate.quality for estimate in estimates[1200:]} == {"mismatch"}
    assert "cell file" in next(event.message for event in events if event.code == "mismatch")


@pytest.mark.slow
def test_it_recovers_once_a_reversed_current_is_put_right():
    run = simulated_run(20, 7, soc=0.1, lli=0.1)
    observer, estimates, events = observed(
        edited(run, "current_a", lambda a, t: -a if t < 2000 else a).samples
    )
    assert (codes(events)[-1], estimates[-1].quality) == ("mismatch_cleared", "ok")
    assert observer.health.capacity_ah == approx(run.facts["capacity_ah"], rel=0.01)


def test_first_guesses_are_used_and_then_outweighed():
    run = cycling()
    _, estimates, events = observed(run.samples, soc=0.15, expansion_zero_um=402)
    assert estimates[5].neg_average_sd < observed(run.samples[:6])[1][5].neg_average_sd
    assert (estimates[-1].soc, events) == (approx(run.truth["soc"][-1], abs=0.003), [])


def swapped(soc, gap_s, zero_um):
    """An aged cell at rest, and then a new one in its place. Also the new one's run."""
    before, after = cycling(), simulated_run(5, 1.5, soc=soc, expansion_zero_um=zero_um, seed=1)
    rests = [row for row, sample in enumerate(before.samples) if abs(sample.current_a) < 0.01]
    samples = before.samples[: next(row for row in rests if row > 1000) + 20]
    began_s = samples[-1].time_s + 5 + gap_s
    return [*samples, *(replace(s, time_s=began_s + s.time_s) for s in after.samples)], after


def test_the_rebound_of_an_aged_cell_at_empty_is_no_swap(field):
    observer, _, events = observed(samples_of(field / "rebound_after_discharge.csv"))
    assert "cell_swapped" not in codes(events)
    assert observer.health.capacity_ah == approx(4.365, rel=0.02)


@pytest.mark.parametrize(("soc", "gap_s", "zero_um"), [(0.4, 0, 400), (0.4, 600, 150), (0.05, 600, 900)])
def test_a_swapped_cell_is_noticed_and_found_anew(soc, gap_s, zero_um):
    samples, after = swapped(soc, gap_s, zero_um)
    observer, estimates, events = observed(samples)
    assert codes(events).count("cell_swapped") == 1
    assert estimates[-1].soc == approx(after.truth["soc"][-1], abs=0.01)
    assert observer.health.capacity_ah == approx(after.facts["capacity_ah"], rel=0.02)
