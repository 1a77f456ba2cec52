"""PyBaMM's equations of one cell, built once, and solved from any state at a held current or voltage."""

from collections.abc import Callable
from typing import Any

import casadi
import numpy as np
import pybamm
from scipy.interpolate import CubicHermiteSpline

from estimator import Cell
from estimator.cells.document import Section
from estimator.compiled import Array
from sim_backends.errors import SimulationError
from sim_backends.full_order import sensed
from sim_backends.full_order.parameters import SIDES, Symbol, parameter_values

ANODE = "Negative electrode surface potential difference at separator interface [V]"
_SHOWN = {
    "voltage_v": "Voltage [V]",
    "neg_surface": "X-averaged negative particle surface stoichiometry",
    "neg_average": "Average negative particle stoichiometry",
    "pos_surface": "X-averaged positive particle surface stoichiometry",
    "pos_average": "Average positive particle stoichiometry",
    "anode_potential_v": ANODE,
}

# A solver that crawls would hold up every channel, so it had better fail.
_SOLVER_OPTIONS = {"num_steps_no_progress": 500, "t_no_progress": 0.1, "silence_sundials_errors": True}

Inputs = dict[str, float]


class Equations:
    def __init__(self, cell: Cell, electrolyte: Section) -> None:
        branches = ("one-state hysteresis" if e.hysteresis_v.any() else "single" for e in cell.electrodes)
        model = pybamm.lithium_ion.DFN(
            {
                "operating mode": _held,
                "thermal": "lumped",
                "heat of mixing": "false",  # it needs the slope of each potential, which a table has in steps
                "use lumped thermal capacity": "true",
                "contact resistance": "true",
                "open-circuit potential": tuple(branches),
            }
        )
        model.events = []  # the cycler and the channel have the limits
        shown = {field: model.variables[name] for field, name in _SHOWN.items()}
        shown["current_a"] = -model.variables["Current [A]"]
        shown["expansion_um"] = sensed.expansion_um(cell, model)
        shown["temperature_c"] = sensed.temperature_c(cell, model)
        model.variables = pybamm.FuzzyDict(shown)
        geometry, values = model.default_geometry, parameter_values(cell, electrolyte)
        values.process_model(model)
        values.process_geometry(geometry)
        mesh = pybamm.Mesh(geometry, model.default_submesh_types, model.default_var_pts)
        self._model = pybamm.Discretisation(mesh, model.default_spatial_methods).process_model(model)
        self._solver = pybamm.IDAKLUSolver(rtol=1e-6, on_extrapolation="ignore", options=_SOLVER_OPTIONS)
        self._fields, self._inputs = list(shown), sorted(each.name for each in model.input_parameters)
        state, inputs = casadi.MX.sym("y", model.len_rhs_and_alg), casadi.MX.sym("p", len(self._inputs))
        named = dict(zip(self._inputs, casadi.vertsplit(inputs), strict=True))
        outputs = (model.get_processed_variable(f).to_casadi(0, state, inputs=named) for f in shown)
        self._show = casadi.Function("show", [state, inputs], [casadi.vertcat(*outputs)])

    def resting(self, inputs: Inputs) -> Array:
        return self._model.concatenated_initial_conditions.evaluate(0, inputs=inputs).ravel()

    def particles(self, side: str) -> slice:
        """Where a state has the lithium in this electrode."""
        name = f"{SIDES[side]} particle concentration [mol.m-3]"
        return next(where[0] for variable, where in self._model.y_slices.items() if variable.name == name)

    def solve(self, state: Array, inputs: Inputs, duration_s: float) -> Callable[[float], Array]:
        """The state at any time up to then."""
        start = pybamm.Solution(np.zeros(1), state[:, None], self._model, inputs)
        try:
            solution = self._solver.step(start, self._model, duration_s, inputs=inputs, save=False)
        except pybamm.SolverError as error:
            raise SimulationError(" ".join(str(error).split())) from error
        return CubicHermiteSpline(solution.t, solution.all_ys[0].T, solution.all_yps[0].T)

    def shown(self, state: Array, inputs: Inputs) -> dict[str, float]:
        """Under the names of `ModelState`."""
        values = self._show(state, [inputs[name] for name in self._inputs]).elements()
        return dict(zip(self._fields, values, strict=True))


def _held(variables: Any) -> Symbol:
    is_voltage, target = pybamm.InputParameter("is_voltage"), pybamm.InputParameter("target")
    return is_voltage * variables["Voltage [V]"] - (1 - is_voltage) * variables["Current [A]"] - target
