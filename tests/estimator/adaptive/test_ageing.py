"""What changes in a cell's life, and what must not be taken for it."""

import numpy as np
import pytest
from pytest import approx

from benchmarks.harness.data import column
from benchmarks.harness.simulated import simulated_run
from estimator import AdaptiveObserver
from tests.support.cells import EXTRA, changed
from tests.support.runs import constant_current

FITTED_AT_25_C_AND_1C = {
    "Voltage residual [V]": 0.002,
    "Lowest fitted temperature [K]": 297,
    "Highest fitted temperature [K]": 301,
    "Highest fitted current [A]": 5,
}


def observed(cell, samples, **options):
    observer = AdaptiveObserver(cell, **options)
    return observer, [observer.step(sample) for sample in samples]


@pytest.mark.parametrize("losses", [(0.25, 0.25, 0.1), (0.2, 0, 0), (0, 0.15, 0), (0.02, 0, 0.15)])
def test_the_data_overrule_the_prior(cell, losses):
    names = "lli", "lam_neg", "lam_pos"
    run = simulated_run(20, 2.5, soc=0.5, **dict(zip(names, losses, strict=True)))
    health = observed(cell, run.samples)[0].health
    assert [getattr(health, name) for name in names] == approx(losses, abs=0.015)


def test_slowed_kinetics_are_told_from_resistance_so_the_anode_is_not_overestimated(cell):
    run = simulated_run(10, 2.5, soc=0.1, lli=0.1, neg_kinetics=0.5, extra_resistance_ohm=0.002)
    observer, estimates = observed(cell, run.samples)
    assert observer.health.neg_kinetics == approx(0.5, abs=2 * observer.health.neg_kinetics_sd)
    assert observer.health.neg_kinetics < 0.65
    assert observer.health.extra_resistance_ohm == approx(
        0.002, abs=2 * observer.health.extra_resistance_ohm_sd
    )
    errors_v = column(estimates, "anode_potential_v") - run.truth["anode_potential_v"]
    assert np.median(np.abs(errors_v[-300:])) < 0.01  # a new anode's kinetics would give 25 mV
    assert np.mean(np.abs(errors_v) < 2 * column(estimates, "anode_potential_v_sd")) > 0.9


@pytest.mark.parametrize("gain", [0.7, 1.8])
def test_the_swellings_gain_is_found(cell, gain):
    observer = observed(cell, simulated_run(20, 2.5, soc=0.1, expansion_gain=gain).samples)[0]
    assert (observer.health.expansion_gain, observer.take_events()) == (approx(gain, rel=0.03), [])


def test_a_slow_check_up_is_as_good_as_counting_its_charge(cell):
    run = simulated_run(
        120,
        0.99,
        soc=0.005,
        lli=0.15,
        protocol={"steps": ["Charge at C/30 until 4.2 V", "Discharge at C/30 until 2.8 V"]},
    )
    health = observed(cell, run.samples)[0].health
    assert health.capacity_ah == approx(run.facts["capacity_ah"], rel=0.005)
    assert health.capacity_ah_sd < 0.01 * health.capacity_ah
    # Over 30 hours, this much could be a third of the charge.
    assert (
        observed(cell, run.samples, current_error_a=0.05)[0].health.capacity_ah_sd > 5 * health.capacity_ah_sd
    )


@pytest.mark.parametrize(
    ("ambient_c", "current_a", "cause"), [(25, -4, None), (5, -4, "at 5 °C"), (25, -10, "10 A")]
)
def test_a_run_outside_the_calibration_is_named(tmp_path, ambient_c, current_a, cause):
    cell = changed(tmp_path, {EXTRA: FITTED_AT_25_C_AND_1C})
    events = observed(cell, constant_current(cell, 0.9, current_a, 300, 10, ambient_c=ambient_c)[0])[
        0
    ].take_events()
    assert [(event.code, cause in event.message) for event in events] == [
        ("outside_calibration", True)
    ] * bool(cause)


def test_cold_that_the_file_never_saw_is_not_read_as_ageing(cell, tmp_path):
    samples = simulated_run(20, 2, soc=0.9, ambient_c=5).samples
    flat = {
        "Diffusivity activation energy [J.mol-1]": 0,
        "Reaction rate constant activation energy [J.mol-1]": 15e3,
    }
    unaware = changed(
        tmp_path, {EXTRA: FITTED_AT_25_C_AND_1C, "Negative electrode": flat, "Positive electrode": flat}
    )
    health = observed(unaware, samples)[0].health
    for name in ("lli", "lam_neg", "lam_pos", "extra_resistance_ohm"):
        assert abs(getattr(health, name)) < 2.5 * getattr(health, f"{name}_sd"), name
