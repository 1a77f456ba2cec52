"""Irreversible swelling: the gauge's reading at the same state and temperature in every cycle."""

import math
from collections.abc import Sequence

import numpy as np

from estimator.compiled import Array
from hil.charts.blocks import Block
from swellbench.analysis.cycles import Cycle

_WINDOW_SOC = 0.1  # the reading is averaged over this much of each discharge
_USUAL_WITHIN_SOC = 0.05
_POINTS = 50


def add_irreversible(cycles: Sequence[Cycle], bins: Block, per_k: float, *, knows_soc: bool) -> None:
    """The state is as near empty as the usual cycles get, where the reversible swelling is least.

    Where the SOC is not known, it is the end of a discharge that ends as the one before it did.
    `per_k` is the cell's thermal expansion, in the gauge's unit.
    """
    discharges = {n: slice(c.bins[1], c.bins[2] + 1) for n, c in enumerate(cycles) if c.bins[1] < c.bins[2]}
    if not discharges:
        return
    warmer_k = np.nan_to_num(bins["temperature_c"] - np.fmin.reduce(bins["temperature_c"]))
    readings = bins["thickness_um"] - per_k * warmer_k * knows_soc
    ranges = np.array(
        [(np.fmin.reduce(bins["soc"][s]), np.fmax.reduce(bins["soc"][s])) for s in discharges.values()]
    )
    ranges = ranges[~np.isnan(ranges[:, 0])]
    knows_soc = knows_soc and bool(len(ranges))
    if knows_soc:
        usual_low, usual_high = np.median(ranges, axis=0)
        low = ranges[ranges[:, 0] <= usual_low + _USUAL_WITHIN_SOC, 0].max()
        socs = np.linspace(low, low + min(_WINDOW_SOC, (usual_high - usual_low) / 2), _POINTS)
    first = math.nan
    for number, span in discharges.items():
        cycle = cycles[number]
        if not knows_soc:
            goes_on = number + 1 < len(cycles) and cycles[number + 1].closed
            reading = readings[span][-3:].mean() if cycle.closed or goes_on else math.nan
        elif bins["mismatch"][span].all():
            reading = math.nan
        else:
            reading = _mean_over(socs, bins["soc"][span], readings[span])
        # After a move, it counts anew from this discharge, unless that has the move in it.
        is_moved = "gauge moved" in cycle.notes
        cycle.irreversible_um = math.nan if is_moved else reading - first
        if is_moved or math.isnan(first):
            first = math.nan if cycle.moves_in_discharge else reading


def _mean_over(wanted: Array, socs: Array, readings: Array) -> float:
    """NaN unless the discharge was read all through them."""
    order = np.argsort(socs)[: np.count_nonzero(~np.isnan(socs))]
    socs, readings = socs[order], readings[order]
    if not (len(socs) and socs[0] <= wanted[0] and wanted[-1] <= socs[-1]):
        return math.nan
    return float(np.interp(wanted, socs, readings).mean())
