"""Steps the full-order model under a drive. While that stays the same, it is solved ever further ahead."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

from estimator import Ageing, Cell, Model, ModelState
from estimator.compiled import Array
from estimator.model.effects import ZERO_CELSIUS_K
from sim_backends.errors import SimulationError
from sim_backends.full_order.equations import Equations
from sim_backends.source import Drive

_LEAST_AHEAD_S, _MOST_AHEAD_S = 1.0, 64.0
_SHORTEST_S = 1e-3


class _Held(NamedTuple):
    """A drive is always at one of its two currents, or at its voltage."""

    is_voltage: bool
    target: float

    def obeys(self, drive: Drive, state: ModelState) -> bool:
        if self.is_voltage:
            return drive.least_a <= state.current_a <= drive.most_a
        is_low = state.voltage_v <= drive.voltage_v
        return self.target == (drive.most_a if is_low else drive.least_a)


@dataclass
class _Path:
    drive: Drive
    held: _Held
    state_at: Callable[[float], Array]
    end_s: float
    now_s: float = 0.0


class FullOrderPlant:
    dead_ah = 0.0

    def __init__(
        self, equations: Equations, cell: Cell, soc: float, ambient_c: float, ageing: Ageing
    ) -> None:
        self._equations, self._cell = equations, cell
        start = Model(cell, soc, ageing=ageing).step(0, 0)
        self._inputs = {
            "ambient_k": ambient_c + ZERO_CELSIUS_K,
            "neg_start": start.neg_average,
            "pos_start": start.pos_average,
        }
        self._take(ageing)
        self._state = equations.resting(self._inputs)
        self._shown = start

    def age_to(self, ageing: Ageing) -> None:
        """Lithium is lost from both electrodes in proportion, as in `Model`."""
        if ageing != self._ageing:
            before, lithium_ah = self.health, self._lithium_ah
            self._take(ageing)
            for side in ("neg", "pos"):
                crowding = before[f"{side}_capacity_ah"] / self.health[f"{side}_capacity_ah"]
                self._state[self._equations.particles(side)] *= crowding * self._lithium_ah / lithium_ah

    def follow(self, drive: Drive, duration_s: float) -> ModelState:
        ways = [_Held(False, a) for a in sorted({drive.least_a, drive.most_a}, key=abs, reverse=True)]
        hold, ahead_s, failure = _Held(True, drive.voltage_v), _LEAST_AHEAD_S, None
        ways += [hold] * (len(ways) > 1)
        if path := self._path:
            if path.drive == drive:
                if path.now_s + duration_s <= path.end_s and self._moves_along(path, duration_s):
                    return self._shown
                ahead_s = min(4 * path.end_s, _MOST_AHEAD_S)
            if path.held in ways:
                ways.insert(0, path.held)
        for count, held in enumerate(ways, 1):
            try:
                path = self._solved(drive, held, duration_s, ahead_s)
            except SimulationError as error:
                failure = error
                continue
            # Where neither current will do, the voltage is held, even if by a hair it takes more than they.
            if self._moves_along(path, duration_s, anyway=count == len(ways) and not failure):
                return self._shown
        raise SimulationError(
            f"PyBaMM's solver failed at {self._shown.voltage_v:.3f} V and an SOC of {self._shown.soc:.3f}, "
            f"with {max(drive.least_a, drive.most_a, key=abs):g} A asked for; "
            f"try a lower current or narrower voltage limits ({failure})"
        )

    def _take(self, ageing: Ageing) -> None:
        """The SOC's window and the capacities are facts of the cell at rest, which both models share."""
        empty, full = (Model(self._cell, soc, ageing=ageing) for soc in (0, 1))
        self._ageing, self.health = ageing, empty.health
        self._window = empty.step(0, 0).neg_average, full.step(0, 0).neg_average
        self._lithium_ah = self.health["lithium_ah"] + self._cell.locked_ah(ageing.lam_pos)
        self._inputs |= vars(ageing)
        self._path: _Path | None = None

    def _solved(self, drive: Drive, held: _Held, duration_s: float, ahead_s: float) -> _Path:
        def until(end_s: float) -> _Path:
            return _Path(drive, held, self._equations.solve(self._state, inputs, end_s), end_s)

        inputs = self._inputs | held._asdict()
        with suppress(SimulationError):  # the cell may never get that far
            return until(max(duration_s, ahead_s))
        return until(max(duration_s, _SHORTEST_S))

    def _moves_along(self, path: _Path, duration_s: float, *, anyway: bool = False) -> bool:
        """Unless the drive would have left this path by then."""
        state, held, (empty, full) = path.state_at(path.now_s + duration_s), path.held, self._window
        values = self._equations.shown(state, self._inputs | held._asdict())
        values["voltage_v" if held.is_voltage else "current_a"] = held.target
        shown = ModelState(soc=(values["neg_average"] - empty) / (full - empty), **values)
        if not (math.isfinite(sum(values.values())) and (anyway or held.obeys(path.drive, shown))):
            return False
        self._path, self._state, self._shown = path, state, shown
        path.now_s += duration_s
        return True
