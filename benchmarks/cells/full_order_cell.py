"""PyBaMM's full-order model as a cell that can be driven, in place of `SimulatedCell`."""

import numpy as np

from benchmarks.cells.full_order import ANODE, pybamm, simulation, soc_of, swelling_um
from benchmarks.cells.published_cell import DEAD, PLATED

_OHM = 0.02  # only scales a residual
_SHARP = 300.0  # per amp; the solver stalls on a true corner
_LONGEST_RUN_AHEAD_S = 256
_NOISE = (1e-3, 1e-3, 0.05, 1.0)


def _source(variables):
    """The current that holds a voltage or an anode potential, as far as one between two bounds can."""
    volts, anode_v, least_a, most_a = map(pybamm.InputParameter, ("volts", "anode_v", "least_a", "most_a"))
    current_a = -variables["Current [A]"]
    room_v = pybamm.smooth_min(volts - variables["Voltage [V]"], variables[ANODE] - anode_v, _SHARP / _OHM)
    return current_a - pybamm.smooth_max(
        least_a, pybamm.smooth_min(most_a, current_a + room_v / _OHM, _SHARP), _SHARP
    )


def drivable(soc, ambient_c, ageing, metal=None):
    made = simulation(soc, ambient_c, ageing, _source, metal)
    made.parameter_values.update({"Upper voltage cut-off [V]": 4.5, "Lower voltage cut-off [V]": 2.0})
    return made


def run_for(driven, seconds, start, volts, least_a, most_a, anode_v=-1.0):
    """With a row for each second."""
    inputs = {"volts": volts, "anode_v": anode_v, "least_a": least_a, "most_a": most_a}
    rows_s = np.arange(seconds + 1.0)
    return driven.step(
        seconds, t_interp=rows_s, inputs=inputs, starting_solution=start or pybamm.EmptySolution(), save=False
    )


class FullOrderCell:
    """To be looked at on whole seconds. While its drive stays the same, it is solved ever further ahead."""

    def __init__(self, soc, ambient_c, ageing, zero_um, now_s, metal=None):
        self._driven, self._metal = drivable(soc, ambient_c, ageing, metal), metal
        self._ageing, self._zero_um = ageing, zero_um
        self._now_s, self._noise = now_s, np.random.default_rng(0)
        self._drive, self._began_s, self._start = (0.0, 0.0, 0.0), 0, None
        self._solve(1)

    def drive(self, *drive):
        if drive != self._drive:
            self._now()
            elapsed_s = round(self._now_s()) - self._began_s
            if 0 < elapsed_s < len(self._rows) - 1:
                self._solve(elapsed_s)
            self._start = self._solution if elapsed_s else self._start
            self._drive, self._began_s = drive, self._began_s + elapsed_s
            self._solve(1)

    def current_a(self):
        return self._reading(0)

    def voltage_v(self):
        return self._reading(1)

    def temperature_c(self):
        return self._reading(2)

    def expansion_um(self):
        return self._reading(3)

    def truth(self):
        return dict(zip(("soc", "anode_potential_v", "plated_ah"), self._now()[4:], strict=False))

    def _reading(self, index):
        return self._noise.normal(self._now()[index], _NOISE[index])

    def _now(self):
        while (row := round(self._now_s()) - self._began_s) >= len(self._rows):
            solved_s = len(self._rows) - 1
            self._start, self._began_s = self._solution, self._began_s + solved_s
            self._solve(min(2 * solved_s, _LONGEST_RUN_AHEAD_S))
        return self._rows[row]

    def _solve(self, seconds):
        self._solution = solution = run_for(self._driven, seconds, self._start, *self._drive)
        temperature_c = solution["Volume-averaged cell temperature [C]"].entries
        plated_ah = solution[PLATED].entries if self._metal else 0 * temperature_c
        metal_um = self._metal.um_per_ah * (plated_ah + solution[DEAD].entries) if self._metal else 0
        columns = (
            -solution["Current [A]"].entries,
            solution["Voltage [V]"].entries,
            temperature_c,
            self._zero_um + metal_um + swelling_um(solution, self._ageing) + 1.48 * (temperature_c - 25),
            soc_of(solution, self._ageing),
            solution[ANODE].entries,
            plated_ah,
        )
        self._rows = np.transpose(columns).tolist()
        assert len(self._rows) == seconds + 1, solution.termination
