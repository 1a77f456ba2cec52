"""The logs as unbroken runs, and what the model's dynamics make of them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.integrate import cumulative_trapezoid

from estimator.cells.parameters import Array, Cell
from estimator.model import outputs
from estimator.model.compiled import Box, boxed, kernel, new_record
from estimator.model.dynamics import advance
from estimator.model.records import INVENTORY, LOAD, ZERO_CELSIUS_K, constants_of, resting_dynamics

_MOST_STEPS = 40_000
_SCORED_ROWS = 3000
_LEAST_ROWS = 30


class CalibrationError(ValueError):
    """The logs cannot be fitted. The message says why."""


@dataclass(frozen=True)
class Run:
    """A stretch of one log with no gap. NaN is a missing reading."""

    name: str
    time_s: Array
    current_a: Array
    voltage_v: Array
    temperature_c: Array
    expansion_um: Array

    @property
    def charge_ah(self) -> Array:
        return cumulative_trapezoid(self.current_a, self.time_s, initial=0) / 3600


def runs_of(logs: Sequence[tuple[str, Array]], gap_s: float) -> list[Run]:
    """Each log is a name, and rows of time, current, voltage, temperature and expansion."""
    block = math.ceil(sum(len(rows) for _, rows in logs) / _MOST_STEPS)
    runs = []
    for name, rows in logs:
        rows = rows[~np.isnan(rows[:, 1])]
        parts = np.split(rows, np.flatnonzero(np.diff(rows[:, 0]) > gap_s) + 1)
        usable = [part for part in parts if np.count_nonzero(~np.isnan(part[:, 2])) >= _LEAST_ROWS]
        if not usable:
            raise CalibrationError(
                f"{name}: it has no {_LEAST_ROWS} readings that are under {gap_s:g} s apart"
            )
        runs += [Run(name, *map(np.ascontiguousarray, _averaged(part, block).T)) for part in usable]
    return runs


def _averaged(rows: Array, block: int) -> Array:
    """The dynamics are linear, so the mean of a few rows obeys them too."""
    starts = np.arange(0, len(rows), min(block, len(rows) // _LEAST_ROWS))
    counts = np.add.reduceat(~np.isnan(rows), starts, dtype=float)
    return np.add.reduceat(np.nan_to_num(rows), starts) / np.where(counts, counts, np.nan)


class Points:
    """The rows that a fit is scored on. They mostly follow the charge, so rests count for little."""

    def __init__(self, runs: Sequence[Run], ambient_c: float) -> None:
        self.runs, self._ambient_c = runs, ambient_c
        steps = [np.abs(np.diff(run.charge_ah, prepend=0)) for run in runs]
        self.throughput_ah = float(sum(step.sum() for step in steps))
        self.span_ah = float(max(np.ptp(run.charge_ah) for run in runs))
        if not self.span_ah > 0:
            raise CalibrationError("no current flows in the logs; log a full charge or discharge")
        row_count, self._rows = sum(map(len, steps)), []
        for step in steps:
            progress = np.cumsum(0.7 * step / self.throughput_ah + 0.3 / row_count) * _SCORED_ROWS
            chosen = np.diff(np.floor(progress), prepend=-1) > 0
            chosen[[0, -1]] = True
            self._rows.append(np.flatnonzero(chosen))
        self.run = np.concatenate([np.full(len(rows), index) for index, rows in enumerate(self._rows)])
        self.time_s, self.charge_ah, self.voltage_v, self.expansion_um = (
            np.concatenate([getattr(run, name)[rows] for run, rows in zip(runs, self._rows, strict=True)])
            for name in ("time_s", "charge_ah", "voltage_v", "expansion_um")
        )

    def loads(self, cell: Cell) -> Box:
        loads = np.zeros(len(self.run), LOAD)
        for index, (run, rows) in enumerate(zip(self.runs, self._rows, strict=True)):
            start = np.searchsorted(self.run, index)
            dynamics, kelvin = boxed(resting_dynamics(self._ambient_c)), run.temperature_c + ZERO_CELSIUS_K
            _drive(
                boxed(constants_of(cell)), dynamics, run.time_s, run.current_a, kelvin, rows, loads[start:]
            )
        return loads


def predicted(cell: Cell, loads: Box, neg_lithium_ah: Array) -> Array:
    """For each load: the voltage, each electrode's swelling, and the positive's surface stoichiometry."""
    constants, held = constants_of(cell), new_record(INVENTORY)
    held.neg_capacity_ah, held.pos_capacity_ah = constants.neg.capacity_ah, constants.pos.capacity_ah
    results = np.empty((4, len(loads)))
    _predict(boxed(constants), boxed(held), loads, neg_lithium_ah, cell.lithium_ah, results)
    return results


@kernel
def _drive(
    cell: Box, dynamics: Box, time_s: Array, current_a: Array, kelvin: Array, rows: Box, loads: Box
) -> None:
    kept, load = 0, dynamics[0].load
    for row in range(len(time_s)):
        before = max(row - 1, 0)
        advance(
            cell[0], dynamics[0], time_s[row] - time_s[before], current_a[before], current_a[row], kelvin[row]
        )
        # The state is not known here, so the heat of the reactions is taken to match that of the transport.
        dynamics[0].heat_w = 2 * load.current_a * load.transport_v
        if row == rows[kept]:
            loads[kept] = load
            kept += 1


@kernel
def _predict(
    cell_box: Box, held_box: Box, loads: Box, neg_lithium_ah: Array, lithium_ah: float, results: Array
) -> None:
    cell, held = cell_box[0], held_box[0]
    for index in range(len(loads)):
        load, neg_ah, pos_ah = loads[index], neg_lithium_ah[index], lithium_ah - neg_lithium_ah[index]
        held.neg_lithium_ah, held.pos_lithium_ah = neg_ah, pos_ah
        results[0, index] = outputs.voltage_v(cell, load, held)
        results[1, index] = outputs.electrode_um(cell, cell.neg, load.neg, neg_ah, held.neg_capacity_ah)
        results[2, index] = outputs.electrode_um(cell, cell.pos, load.pos, pos_ah, held.pos_capacity_ah)
        results[3, index] = outputs.surface(load.pos, pos_ah, held.pos_capacity_ah)
