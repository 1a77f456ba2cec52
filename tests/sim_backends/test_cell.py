import numpy as np
from pytest import approx

from sim_backends import SimSettings, SimulatedCell


def readings(cell, times_s, **settings):
    """Rows of current, voltage, temperature and expansion, and the last truth."""
    now_s = 0.0
    simulated = SimulatedCell(cell, SimSettings(**settings), lambda: now_s)
    rows = []
    for now_s in times_s:  # noqa: B007
        rows.append(
            [
                simulated.current_a(),
                simulated.voltage_v(),
                simulated.temperature_c(),
                simulated.expansion_um(),
            ]
        )
    return np.array(rows), simulated.truth()


def test_it_cycles_cc_cv_between_the_voltage_limits(cell):
    current_a, voltage_v, *_ = readings(cell, range(0, 9000, 2), current_noise_a=0, voltage_noise_v=0)[0].T
    assert (voltage_v.min(), voltage_v.max()) == (approx(2.8, abs=0.05), approx(4.2, abs=1e-4))
    assert (current_a.min(), current_a[0], current_a[-1]) == (-5, 5, 5)
    held = voltage_v > 4.1999
    assert np.all(np.diff(current_a[held]) < 0)
    assert current_a[held][-1] == approx(0.25, abs=0.02)


def test_noise_follows_the_seed_and_has_the_size_asked_for(cell):
    first, again, other = (readings(cell, [0] * 2000, seed=seed)[0] for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)
    assert first.std(axis=0) == approx([0.001, 0.001, 0.05, 1], rel=0.1)


def test_zero_ambient_and_ageing_are_settings(cell):
    ageing = {"lli": 0.12, "lam_neg": 0.1, "lam_pos": 0.06, "extra_resistance_ohm": 0.004}
    (plain,), _ = readings(cell, [0], ambient_c=10, **ageing)
    (shifted,), truth = readings(cell, [0], ambient_c=10, expansion_zero_um=137, **ageing)
    assert shifted - plain == approx([0, 0, 0, 137])
    assert shifted[2] == approx(10, abs=0.2)
    assert truth["capacity_ah"] == approx(4.3649, abs=1e-3)  # as PyBaMM gives it


def test_it_ages_and_swells_with_throughput(cell):
    rows, truth = readings(cell, range(0, 7200, 10), lli_per_cycle=0.02, swelling_um_per_cycle=5)
    cycles = np.abs(rows[:, 0]).sum() * 10 / 3600 / (2 * cell.nominal_capacity_ah)
    assert (truth["lli"], truth["expansion_zero_um"]) == approx((0.02 * cycles, 5 * cycles), rel=0.03)


def test_its_reversible_swelling_grows_and_its_anode_slows_with_throughput(cell):
    exact = {"expansion_noise_um": 0, "current_noise_a": 0}
    plain, _ = readings(cell, range(0, 1801, 60), **exact)
    grown, truth = readings(cell, range(0, 1801, 60), expansion_gain_per_cycle=0.8, **exact)
    assert (truth["expansion_gain"], grown[-1, 3] / plain[-1, 3]) == approx((1.2, 1.2))  # a quarter cycle
    _, truth = readings(cell, [1800], neg_kinetics=0.8, neg_kinetics_per_cycle=-0.4)
    assert truth["neg_kinetics"] == approx(0.7, abs=0.005)
    _, truth = readings(cell, [1800], neg_kinetics=0.1, neg_kinetics_per_cycle=-1)
    assert truth["neg_kinetics"] == 0.01


def test_the_sensors_can_be_biased(cell):
    plain, biased = (
        readings(cell, [0], **errors)[0][0] for errors in ({}, {"current_bias_a": 0.1, "expansion_gain": 2})
    )
    assert (biased[0] - plain[0], biased[3] / plain[3]) == (approx(0.1), approx(2, rel=0.05))
