"""The SOC window as a line through the unknowns, and the health fields."""

import math

import numpy as np

from estimator.cells.parameters import Array, Cell
from estimator.model.balance import window_ah
from estimator.model.compiled import Box, Record, boxed, kernel, layout, new_record
from estimator.model.dynamics import dot
from estimator.model.records import INVENTORY, constants_of
from estimator.observers.adaptive import unknowns as u
from estimator.observers.adaptive.kalman import variance_along
from estimator.observers.adaptive.knots import KNOT
from estimator.observers.adaptive.sensors import LINE, voltage_line
from estimator.observers.messages import Health

# The negative electrode's lithium at each end, where a line's value is taken with every unknown at zero.
WINDOW = layout(empty=LINE, full=LINE, rest=KNOT, held=INVENTORY)

# A curve that is off by the same amount everywhere fits as well as a true one. As a fraction.
UNSEEN_ERROR = 1.5e-3


def new_window() -> Record:
    window = new_record(WINDOW)
    load = window.rest.load
    # Any will do, as no current flows.
    load.temperature_k, load.neg.exchange_a_per_ah, load.pos.exchange_a_per_ah = 300.0, 1.0, 1.0
    return window


@kernel
def _draw_window(cell: Record, scales: Record, unknowns: Array, window: Record) -> None:
    point = np.zeros(u.COUNT)
    for index in (u.NEG_LITHIUM, u.LITHIUM, u.NEG_CAPACITY, u.POS_CAPACITY):
        point[index] = unknowns[index]
    u.fill_inventory(window.held, point)
    empty_ah, capacity_ah = window_ah(cell, window.held)
    for line, end_ah in ((window.empty, empty_ah), (window.full, empty_ah + capacity_ah)):
        point[u.NEG_LITHIUM] = end_ah
        voltage_line(cell, scales, window.rest, point, line)
        # Whatever shifts the resting voltage for good moves this end, so as to keep it at the limit.
        v_per_ah = max(line.slopes[u.NEG_LITHIUM], 0.1 / scales.capacity_ah)
        for index in range(u.COUNT):
            lasting = index in (u.LITHIUM, u.NEG_CAPACITY, u.POS_CAPACITY) or index >= u.VOLTAGE_CURVE
            line.slopes[index] = -line.slopes[index] / v_per_ah if lasting else 0.0
        line.value = end_ah - dot(line.slopes, point)


@kernel
def ends_ah(window: Record, unknowns: Array) -> tuple[float, float]:
    """The negative electrode's lithium at SOC 0, and the cell's capacity."""
    empty_ah = window.empty.value + dot(window.empty.slopes, unknowns)
    return empty_ah, max(window.full.value + dot(window.full.slopes, unknowns) - empty_ah, 1e-9)


@kernel
def _capacity(
    cell: Box, scales: Box, window: Box, means: Array, covariance: Array
) -> tuple[float, float, float]:
    """In Ah: the capacity, its variance, and the error in any capacity that no fit can see."""
    _draw_window(cell[0], scales[0], means, window[0])
    variance = variance_along(covariance, window[0].full.slopes - window[0].empty.slopes)
    unseen_ah = UNSEEN_ERROR * scales[0].voltage_misfit * scales[0].capacity_ah
    return ends_ah(window[0], means)[1], variance, unseen_ah


def read_health(
    cell: Cell, scales: Record, window: Record, means: Array, covariance: Array, *, gauged: bool
) -> Health:
    """Draws the window again on the way."""
    capacity_ah, variance, unseen_ah = _capacity(
        boxed(constants_of(cell)), boxed(scales), boxed(window), means, covariance
    )
    fields = {"capacity_ah": (capacity_ah, math.sqrt(variance + unseen_ah**2))}
    value, sd = means.tolist(), np.sqrt(covariance.diagonal()).tolist()
    for name, loss, index, new_ah in (
        ("lithium_ah", "lli", u.LITHIUM, cell.lithium_ah),
        ("neg_capacity_ah", "lam_neg", u.NEG_CAPACITY, cell.neg.capacity_ah(cell.area_m2)),
        ("pos_capacity_ah", "lam_pos", u.POS_CAPACITY, cell.pos.capacity_ah(cell.area_m2)),
    ):
        sd_ah = math.hypot(sd[index], unseen_ah)
        fields[name], fields[loss] = (value[index], sd_ah), (1 - value[index] / new_ah, sd_ah / new_ah)
    fields["extra_resistance_ohm"] = value[u.RESISTANCE], sd[u.RESISTANCE]
    if gauged:
        fields["expansion_zero_um"] = value[u.ZERO], sd[u.ZERO]
    return Health(
        **{name: mean for name, (mean, _) in fields.items()},
        **{f"{name}_sd": deviation for name, (_, deviation) in fields.items()},
    )
