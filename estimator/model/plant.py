"""The model run open loop: a cell to simulate, with nothing measured.

    dn₋/dt = I,  dn₊/dt = −I,  SOC = (n₋ − n₀) / C

n₋ and n₊ are the electrodes' lithium, I the current, n₀ the negative's lithium at SOC 0 and C the capacity.
`dynamics` steps the other states, and `outputs` gives what the cell shows.
"""

import math
from dataclasses import dataclass

from estimator.cells.parameters import Cell
from estimator.model import outputs
from estimator.model.balance import inventory_at, pass_charge, window_ah
from estimator.model.compiled import Box, boxed, kernel
from estimator.model.dynamics import advance
from estimator.model.records import ZERO_CELSIUS_K, constants_of, resting_dynamics

# Diffusion is exact over any step, but heat and the rates that follow it are coupled explicitly.
_LONGEST_SUBSTEP_S = 5.0


@dataclass(frozen=True)
class Ageing:
    """Fractions lost against the new cell, and resistance gained."""

    lli: float = 0.0
    lam_neg: float = 0.0
    lam_pos: float = 0.0
    extra_resistance_ohm: float = 0.0
    neg_kinetics: float = 1.0
    """The anode's exchange current, over the new cell's."""


@dataclass(frozen=True, slots=True)
class ModelState:
    """What a modelled cell shows, and what it hides."""

    current_a: float
    voltage_v: float
    temperature_c: float
    expansion_um: float
    soc: float
    neg_surface: float
    neg_average: float
    pos_surface: float
    pos_average: float
    anode_potential_v: float


class Model:
    """A cell that starts at rest and follows the current it is given. Positive current charges."""

    def __init__(
        self, cell: Cell, soc: float, *, ambient_c: float = 25.0, ageing: Ageing | None = None
    ) -> None:
        ageing = ageing or Ageing()
        self._cell, self._constants = cell, constants_of(cell)
        self._held = inventory_at(cell, soc, ageing.lli, ageing.lam_neg, ageing.lam_pos)
        self._boxes = boxed(self._constants), boxed(resting_dynamics(ambient_c)), boxed(self._held)
        self.age_to(ageing)

    def age_to(self, ageing: Ageing) -> None:
        """Change the cell's health. Lithium is lost from both electrodes in proportion."""
        held, constants = self._held, self._constants
        cyclable_ah = self._cell.cyclable_ah * (1 - ageing.lli)
        kept = (cyclable_ah + self._cell.locked_ah(ageing.lam_pos)) / (
            held.neg_lithium_ah + held.pos_lithium_ah
        )
        held.neg_lithium_ah *= kept
        held.pos_lithium_ah *= kept
        held.neg_capacity_ah = constants.neg.capacity_ah * (1 - ageing.lam_neg)
        held.pos_capacity_ah = constants.pos.capacity_ah * (1 - ageing.lam_pos)
        held.extra_resistance_ohm = ageing.extra_resistance_ohm
        held.log_neg_kinetics = math.log(ageing.neg_kinetics)
        self._empty_ah, self._capacity_ah = window_ah(constants, held)
        self._health = {
            "capacity_ah": self._capacity_ah,
            "neg_capacity_ah": float(held.neg_capacity_ah),
            "pos_capacity_ah": float(held.pos_capacity_ah),
            "lithium_ah": cyclable_ah,
            **vars(ageing),
        }

    @property
    def health(self) -> dict[str, float]:
        """The true values of the health fields, all but the gauge's zero and gain."""
        return dict(self._health)

    def step(self, current_a: float, duration_s: float) -> ModelState:
        """Hold a current for a time, which may be zero, and return the state at its end."""
        if not (math.isfinite(current_a) and 0 <= duration_s < math.inf):
            raise ValueError(f"cannot step {current_a} A for {duration_s} s")
        voltage_v, temperature_k, expansion_um, neg_lithium_ah, states = _step(
            *self._boxes, float(current_a), float(duration_s)
        )
        soc = (neg_lithium_ah - self._empty_ah) / self._capacity_ah
        return ModelState(current_a, voltage_v, temperature_k - ZERO_CELSIUS_K, expansion_um, soc, *states)

    def voltage_after(self, current_a: float, duration_s: float) -> float:
        """The voltage that `step` would end on. The model stays as it is."""
        constants, dynamics, held = self._boxes
        return _step(constants, dynamics.copy(), held.copy(), float(current_a), float(duration_s))[0]


@kernel
def _step(
    cell_box: Box, dynamics_box: Box, held_box: Box, current_a: float, duration_s: float
) -> tuple[float, float, float, float, tuple[float, float, float, float, float]]:
    cell, dynamics, held = cell_box[0], dynamics_box[0], held_box[0]
    load = dynamics.load
    advance(cell, dynamics, held, 0.0, current_a, current_a, math.nan)
    substeps = math.ceil(duration_s / _LONGEST_SUBSTEP_S)
    for _ in range(substeps):
        dynamics.heat_w = outputs.heat_w(cell, load, held)
        pass_charge(
            held, advance(cell, dynamics, held, duration_s / substeps, current_a, current_a, math.nan)
        )
    return (
        outputs.voltage_v(cell, load, held),
        load.temperature_k,
        outputs.expansion_um(cell, load, held),
        held.neg_lithium_ah,
        outputs.states(cell, load, held),
    )
