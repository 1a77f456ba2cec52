"""The model run open loop: a cell to simulate, with nothing measured.

    dn₋/dt = I,  dn₊/dt = −I,  SOC = (n₋ − n₀) / C

n₋ and n₊ are the electrodes' lithium, I the current, n₀ the negative's lithium at SOC 0 and C the capacity.
`effects` steps the other states, and gives what the cell shows.
"""

import math
from dataclasses import dataclass

from estimator.cells.parameters import Cell
from estimator.compiled import Array, Box, boxed, entry, new_record
from estimator.model import terms as t
from estimator.model.balance import NEG_AH, POS_AH, held_at, new_held, pass_charge, window_ah
from estimator.model.effects import (
    ZERO_CELSIUS_K,
    advance,
    constants_of,
    hidden_states,
    resting_state,
    settle,
)

# Diffusion is exact over any step, but heat and the rates that follow it are coupled explicitly.
_LONGEST_SUBSTEP_S = 5.0
_LITHIUM = [NEG_AH, POS_AH, t.PLATED_AH]
_DEAD_STEP = 1e-4  # of the capacity: the window is found again each time that this much more has died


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
    plated_ah: float = 0.0


class Model:
    """A cell that starts at rest and follows the current it is given. Positive current charges."""

    def __init__(
        self, cell: Cell, soc: float, *, ambient_c: float = 25.0, ageing: Ageing | None = None
    ) -> None:
        ageing = ageing or Ageing()
        self._cell, self._constants = cell, boxed(constants_of(cell))
        self._held = held_at(cell, soc, ageing.lli, ageing.lam_neg, ageing.lam_pos)
        self._state = boxed(resting_state(self._constants[0], ambient_c))
        self._shown = boxed(new_record(t.SHOWN))
        self.age_to(ageing)

    def age_to(self, ageing: Ageing) -> None:
        """Change the cell's health. Lithium is lost from both electrodes in proportion."""
        self._ageing, self._dead_ah = ageing, float(self._state[0].plating.dead_ah)
        lli, before = ageing.lli + self._dead_ah / self._cell.cyclable_ah, self._held
        held = new_held(self._cell, lli, ageing.lam_neg, ageing.lam_pos)
        pass_charge(held, held[POS_AH] * (before[NEG_AH] + before[t.PLATED_AH]) / before[_LITHIUM].sum())
        held[t.RESISTANCE_OHM] = ageing.extra_resistance_ohm
        held[t.LOG_KINETICS + t.NEG] = math.log(ageing.neg_kinetics)
        self._held, (self._empty_ah, self._capacity_ah) = held, window_ah(self._constants, held)
        held[NEG_AH], held[t.PLATED_AH] = held[NEG_AH] - before[t.PLATED_AH], before[t.PLATED_AH]
        self._health = {
            "capacity_ah": self._capacity_ah,
            "neg_capacity_ah": float(held[t.CAPACITY_AH + t.NEG]),
            "pos_capacity_ah": float(held[t.CAPACITY_AH + t.POS]),
            "lithium_ah": self._cell.cyclable_ah * (1 - lli),
            **vars(ageing),
            "lli": lli,
        }

    @property
    def health(self) -> dict[str, float]:
        """The true values of the health fields, all but the gauge's zero and gain."""
        return dict(self._health)

    @property
    def dead_ah(self) -> float:
        """The plated lithium that can no longer strip. It counts in `lli`."""
        return self._dead_ah

    def step(self, current_a: float, duration_s: float) -> ModelState:
        """Hold a current for a time, which may be zero, and return the state at its end."""
        if not (math.isfinite(current_a) and 0 <= duration_s < math.inf):
            raise ValueError(f"cannot step {current_a} A for {duration_s} s")
        voltage_v, temperature_k, expansion_um, neg_lithium_ah, plated_ah, states = _step(
            self._constants, self._state, self._held, self._shown, float(current_a), float(duration_s)
        )
        if plated_ah and self._state[0].plating.dead_ah > self._dead_ah + _DEAD_STEP * self._capacity_ah:
            self.age_to(self._ageing)
        soc = (neg_lithium_ah - self._empty_ah) / self._capacity_ah
        return ModelState(
            current_a, voltage_v, temperature_k - ZERO_CELSIUS_K, expansion_um, soc, *states, plated_ah
        )

    def voltage_after(self, current_a: float, duration_s: float) -> float:
        """The voltage that `step` would end on. The model stays as it is."""
        copies = self._state.copy(), self._held.copy()
        return _step(self._constants, *copies, self._shown, float(current_a), float(duration_s))[0]


@entry
def _step(
    cell_box: Box, state_box: Box, held: Array, shown_box: Box, current_a: float, duration_s: float
) -> tuple[float, float, float, float, float, tuple[float, float, float, float, float]]:
    cell, state, shown = cell_box[0], state_box[0], shown_box[0]
    substeps = math.ceil(duration_s / _LONGEST_SUBSTEP_S)
    for substep in range(substeps + 1):
        step_s = duration_s / substeps if substep else 0.0  # the first only switches the current
        pass_charge(held, advance(cell, state, held, step_s, current_a, current_a, math.nan))
        settle(cell, state, held, shown, step_s)
    voltage_v, expansion_um = shown.terms[t.VOLTAGE_V], shown.terms[t.EXPANSION_UM]
    probe_k = state.heat.ambient_k + state.heat.probe_rise_k
    return voltage_v, probe_k, expansion_um, held[NEG_AH], held[t.PLATED_AH], hidden_states(shown)
