"""Fits the unknowns at every knot of the history at once: an iterated extended Kalman smoother.

    Minimise    (z₀ − m₀)ᵀ P₀⁻¹ (z₀ − m₀) + Σ wₖᵀ Qₖ⁻¹ wₖ + Σ (y − model(zₖ))² / R
    Subject to  zₖ = Aₖ zₖ₋₁ + bₖ + wₖ
    Backward    λ ← λ + h (y − ŷ − hᵀ P λ) / S for each reading of knot k,  rₖ = λ,  λ ← Aₖᵀ λ
    Forward     z₀ = m₀ + P₀ λ,  zₖ = Aₖ zₖ₋₁ + bₖ + Qₖ rₖ

zₖ holds the unknowns at knot k, and m₀ and P₀ are the belief before the first. A and b are a knot's step, w
its process noise and Q the variance of that. A reading y has the variance R and the slopes h. The filter in
`kalman` gives its forecast ŷ, the innovation's variance S, the covariance P and the cost. λ is the pull of
the later readings, 0 at the end. Each pass moves the path towards z by a limited step.

A filter alone keeps the slopes of its first, wrong guess for ever. Here each pass draws every knot's lines
again, through the latest fit. The backward pass is Durbin and Koopman's, which stores no covariances.
"""

import math

import numpy as np

from estimator.cells.parameters import Array
from estimator.model.compiled import Box, Record, kernel, layout, slow_kernel
from estimator.model.dynamics import dot
from estimator.observers.adaptive import unknowns as u
from estimator.observers.adaptive.measurement_model import expansion_line, voltage_line
from estimator.observers.adaptive.smoothing.kalman import FORECAST, correct, expect, predict, settle
from estimator.observers.adaptive.smoothing.knots import READING, carry, couplings

# A made-up reading after the last knot, which holds a fit where a search wants it.
PIN = layout(forecast=FORECAST, reading=READING)

# Both are the furthest that any stoichiometry moves in a pass.
_CONVERGED = 5e-4
_LONGEST_MOVE = 0.06
_CAPACITY_RANGE = (0.2, 5.0)


@kernel
def absorb(cell: Record, scales: Record, belief: Record, knot: Record, point: Array, forecasts: Box) -> float:
    """Take a belief through one knot, and return −2 log of the likelihood of its readings."""
    predict(belief, knot)
    voltage_line(cell, scales, knot, point, forecasts[0].line)
    expansion_line(cell, scales, knot, point, forecasts[1].line)
    cost = 0.0
    for sensor, reading, gains in (
        (0, knot.voltage, belief.first_gains),
        (1, knot.expansion, belief.second_gains),
    ):
        if not math.isnan(reading.value):
            expect(belief, point, forecasts[sensor])
            own_cost = correct(belief, forecasts[sensor], reading, gains)
            cost += 0.0 if sensor and scales.gauge_aside else own_cost
    settle(belief)
    return cost


@slow_kernel
def fit(
    cell: Box,
    scales: Box,
    arrival: Box,
    knots: Box,
    path: Array,
    forecasts: Box,
    final: Box,
    pin: Box,
    most_passes: int,
) -> float:
    """Improve `path`, which has a row for each knot, and return the cost of the fit.

    `arrival` is the belief before the first knot, and `final` receives the belief at the last.
    """
    target = np.empty_like(path)
    cost, previous_move, damping = 0.0, 0.0, 1.0
    for _ in range(most_passes):
        final[0] = arrival[0]
        cost = 0.0
        for index in range(len(knots)):
            cost += absorb(cell[0], scales[0], final[0], knots[index], path[index], forecasts[index])
        pull = np.zeros(u.COUNT)
        if not math.isnan(pin[0].reading.value):
            pin[0].forecast.line.value = dot(pin[0].forecast.line.slopes, path[-1])
            expect(final[0], path[-1], pin[0].forecast)
            cost += correct(final[0], pin[0].forecast, pin[0].reading, final[0].first_gains)
            settle(final[0])
            _add_pull(pull, pin[0].forecast, pin[0].reading)
        _smooth(arrival[0], knots, forecasts, pull, target)
        move = _furthest_move(path, target)
        if move * previous_move < -0.5 * previous_move**2:
            damping /= 2  # it swings to and fro about a corner
        _approach(scales[0], path, target, damping * min(1.0, _LONGEST_MOVE / abs(move)))
        if abs(move) * damping < _CONVERGED:
            break
        previous_move = move
    return cost


@kernel
def _add_pull(pull: Array, forecast: Record, reading: Record) -> None:
    if not math.isnan(reading.value):
        unexplained = reading.value - forecast.value - dot(forecast.covariances, pull)
        for unknown in range(u.COUNT):
            pull[unknown] += (
                forecast.line.slopes[unknown] * unexplained / (forecast.variance + reading.variance)
            )


@kernel
def _smooth(arrival: Record, knots: Box, forecasts: Box, pull: Array, path: Array) -> None:
    # Backwards: how hard the later readings pull on each unknown. The path holds this for a moment.
    for index in range(len(knots) - 1, -1, -1):
        knot = knots[index]
        _add_pull(pull, forecasts[index, 1], knot.expansion)
        _add_pull(pull, forecasts[index, 0], knot.voltage)
        for unknown in range(u.COUNT):
            path[index, unknown] = pull[unknown]
            pull[unknown] *= knot.decay[unknown]
        for changed, cause, factor in couplings(knot):
            pull[cause] += factor * pull[changed]
    # Forwards: each unknown yields to the pull as far as its variance lets it.
    point = np.empty(u.COUNT)
    for unknown in range(u.COUNT):
        point[unknown] = arrival.means[unknown] + dot(arrival.covariance[unknown], pull)
    for index in range(len(knots)):
        carry(knots[index], point)
        for unknown in range(u.COUNT):
            point[unknown] += knots[index].variance[unknown] * path[index, unknown]
            path[index, unknown] = point[unknown]


@kernel
def _furthest_move(path: Array, target: Array) -> float:
    furthest = 1e-12
    for index in range(len(path)):
        here, there = path[index], target[index]
        for lithium_ah, new_lithium_ah, capacity in (
            (u.neg_surface_ah(here), u.neg_surface_ah(there), u.NEG_CAPACITY),
            (u.pos_surface_ah(here), u.pos_surface_ah(there), u.POS_CAPACITY),
        ):
            growth = there[capacity] / here[capacity]
            for move in ((new_lithium_ah - lithium_ah * growth) / here[capacity], (growth - 1) / 4):
                if abs(move) > abs(furthest):
                    furthest = move
    return furthest


@kernel
def _approach(scales: Record, path: Array, target: Array, fraction: float) -> None:
    for index in range(len(path)):
        for unknown in range(u.COUNT):
            path[index, unknown] += fraction * (target[index, unknown] - path[index, unknown])
        keep_possible(scales, path[index])


@kernel
def keep_possible(scales: Record, unknowns: Array) -> None:
    """A wrong cell or sign can ask for a negative capacity, where the model has no meaning."""
    least, most = _CAPACITY_RANGE
    for index in (u.LITHIUM, u.NEG_CAPACITY, u.POS_CAPACITY):
        unknowns[index] = min(max(unknowns[index], least * scales.capacity_ah), most * scales.capacity_ah)
