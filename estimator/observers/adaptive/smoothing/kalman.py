"""The two steps of a Kalman filter, for a model that is linearised about a given point.

    predict    m ← A m + b,  P ← A P Aᵀ + Q
    expect     ŷ = y₀ + hᵀ (m − z₀),  S = hᵀ P h + R
    correct    m ← m + P h (y − ŷ) / S,  P ← P − P h hᵀ P / S,  cost = (y − ŷ)² / S + ln S

m and P are the mean and covariance of the unknowns. A, b and the process noise Q come from a knot. y is a
reading and R its variance. Its line has the value y₀ and the slopes h at the point z₀.
"""

import math

from estimator.cells.parameters import Array
from estimator.model.compiled import Record, kernel, layout, summing_kernel
from estimator.observers.adaptive.measurement_model import LINE
from estimator.observers.adaptive.smoothing.knots import carry, couplings
from estimator.observers.adaptive.unknowns import COUNT

# What a belief expects of a reading, before the reading's own noise.
FORECAST = layout(line=LINE, value=(), variance=(), covariances=(COUNT,))


@kernel
def predict(belief: Record, knot: Record) -> None:
    covariance, decay = belief.covariance, knot.decay
    carry(knot, belief.means[:])
    for changed, cause, factor in couplings(knot):
        for index in range(COUNT):
            covariance[changed, index] += factor * covariance[cause, index]
        for index in range(COUNT):
            covariance[index, changed] += factor * covariance[index, cause]
    for row in range(COUNT):
        row_decay = decay[row]
        for column in range(COUNT):
            covariance[row, column] *= row_decay * decay[column]
        covariance[row, row] += knot.variance[row]


@kernel
def expect(belief: Record, point: Array, forecast: Record) -> None:
    """Complete a forecast whose line was drawn at `point`."""
    slopes, covariances, covariance = forecast.line.slopes, forecast.covariances, belief.covariance
    value, variance = forecast.line.value, 0.0
    covariances.fill(0.0)
    for row in range(COUNT):
        slope = slopes[row]
        if slope != 0:
            value += slope * (belief.means[row] - point[row])
            for column in range(COUNT):
                covariances[column] += slope * covariance[row, column]
    for row in range(COUNT):
        variance += slopes[row] * covariances[row]
    forecast.value, forecast.variance = value, variance


@kernel
def correct(belief: Record, forecast: Record, reading: Record) -> float:
    """Use a reading, and return −2 log of its likelihood."""
    covariances, covariance = forecast.covariances, belief.covariance
    innovation, variance = reading.value - forecast.value, forecast.variance + reading.variance
    weight = 1 / variance
    for row in range(COUNT):
        own = covariances[row]
        if own == 0:  # as for every unknown that this cell's readings never depend on
            continue
        belief.means[row] += own * weight * innovation
        for column in range(COUNT):
            # In this order, rounding leaves the matrix exactly symmetric.
            covariance[row, column] -= own * covariances[column] * weight
    return innovation**2 * weight + math.log(variance)


@summing_kernel
def variance_along(covariance: Array, slopes: Array) -> float:
    total = 0.0
    for row in range(COUNT):
        if slopes[row] != 0:
            along_row = 0.0
            for column in range(COUNT):
                along_row += covariance[row, column] * slopes[column]
            total += slopes[row] * along_row
    return total
