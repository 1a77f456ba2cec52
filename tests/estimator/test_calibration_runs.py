import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from estimator.calibration.runs import runs_of, standardised


def run_with(readings):
    time_s = np.arange(len(readings), dtype=float)
    return runs_of([("log", np.column_stack([time_s, *np.ones((3, len(time_s))), readings]))], 180)


@given(st.integers(0, 99), st.floats(1e-3, 1e4), st.floats(-1e3, 1e3))
def test_a_fit_sees_the_same_digits_whatever_the_gauges_unit_and_zero(seed, gain, zero_um):
    thickness_um = np.random.default_rng(seed).uniform(0, 256, 500).round(1)
    thickness_um[7] = np.nan
    readings = gain * (zero_um + thickness_um)
    (plain,), _, _ = standardised(run_with(thickness_um))
    (other,), scale, (zero,) = standardised(run_with(readings))
    np.testing.assert_array_equal(other.expansion_um, plain.expansion_um)
    assert scale * other.expansion_um + zero == approx(readings, abs=0.05 * gain, nan_ok=True)
