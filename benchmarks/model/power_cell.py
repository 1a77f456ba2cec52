"""A measured power cell that heats itself, predicted open loop: python -m benchmarks.model.power_cell"""

import numpy as np

from benchmarks.estimates.measured import calibrated, observed
from benchmarks.harness.data import FOLDER, column, rms, samples_of
from benchmarks.harness.tables import print_table
from estimator import Model

FITTED = ("1c_20degc", "1c_0degc", "3c_20degc", "1c_35degc", "4c_0degc")
UNSEEN = ("2c_35degc", "5c_50degc", "6c_10degc", "2c_minus10degc", "1c_minus10degc")
_FLOWING_A = 0.5


def power_cell():
    return calibrated(*(f"vtc5a/{name}.csv" for name in FITTED))


def _phases(samples):
    """The row at which the discharge begins, and the last charge with its rest, less its first tenth."""
    current_a, time_s = column(samples, "current_a"), column(samples, "time_s")
    charge_ah = np.cumsum(current_a * np.diff(time_s, prepend=time_s[0])) / 3600
    empty = charge_ah.argmin()
    scored = (np.arange(len(samples)) > empty) & (charge_ah > 0.9 * charge_ah[empty] + 0.1 * charge_ah[-1])
    return np.flatnonzero(current_a < -_FLOWING_A)[0], scored


def open_loop(cell, name):
    """From full, given the current and the chamber's temperature. The samples, states and scored rows."""
    samples = samples_of(FOLDER / "vtc5a" / f"{name}.csv")
    full, scored = _phases(samples)
    chamber_c = min(sample.temperature_c for sample in samples[full:])
    model, steps_s = Model(cell, 1.0, ambient_c=chamber_c), np.diff(column(samples, "time_s"))
    states = [
        model.step(s.current_a, step_s) for s, step_s in zip(samples[full:], steps_s[full - 1 :], strict=True)
    ]
    return samples[full:], states, scored[full:]


def errors(cell, name):
    """RMS, in mV and in K."""
    samples, states, scored = open_loop(cell, name)
    return tuple(
        factor * rms((column(states, field) - column(samples, field))[scored])
        for field, factor in (("voltage_v", 1000), ("temperature_c", 1))
    )


def anode_sd_mv(cell, name):
    """The median and the most that `adaptive` reports, while that charge flows."""
    samples = samples_of(FOLDER / "vtc5a" / f"{name}.csv")
    sds_v = column(observed(cell, samples)[1], "anode_potential_v_sd")
    return np.percentile(
        1000 * sds_v[_phases(samples)[1] & (column(samples, "current_a") > _FLOWING_A)], [50, 100]
    )


if __name__ == "__main__":
    cell = power_cell()
    print_table(
        f"VTC5A: {cell.heat_capacity_j_per_k:.0f} J/K, {cell.cooling_w_per_k:.3f} W/K",
        ["Log", "Fitted", "Voltage, mV", "Temperature, K", "Anode's sd, median", "Anode's sd, most"],
        [[name, name in FITTED, *errors(cell, name), *anode_sd_mv(cell, name)] for name in FITTED + UNSEEN],
    )
