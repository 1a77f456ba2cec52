"""The steps of a Kalman filter, for a model that is linearised about a given point.

    predict    m ← A m + b,  P ← A P Aᵀ + Q
    expect     ŷ = y₀ + hᵀ (m − z₀),  S = hᵀ P h + R
    correct    m ← m + P h (y − ŷ) / S,  P ← P − g gᵀ,  g = P h / √S,  cost = (y − ŷ)² / S + ln S

m and P are the mean and covariance of the unknowns. A, b and the process noise Q come from a knot. y is a
reading and R its variance. Its line has the value y₀ and the slopes h at the point z₀.

Passes over P take most of the time. So the decay in A, Q and each sensor's g wait beside it, and `settle`
applies them all in one pass.
"""

import math

from estimator.cells.parameters import Array
from estimator.model.compiled import Record, kernel, layout, summing_kernel
from estimator.observers.adaptive.measurement_model import LINE
from estimator.observers.adaptive.smoothing.downdate import downdate
from estimator.observers.adaptive.smoothing.knots import carry, couplings
from estimator.observers.adaptive.unknowns import COUNT

# What a belief expects of a reading, before the reading's own noise.
FORECAST = layout(line=LINE, value=(), variance=(), covariances=(COUNT,))


@kernel
def predict(belief: Record, knot: Record) -> None:
    covariance = belief.covariance
    carry(knot, belief.means[:])
    for changed, cause, factor in couplings(knot):
        for index in range(COUNT):
            covariance[changed, index] += factor * covariance[cause, index]
        covariance[changed, changed] += factor * covariance[changed, cause]
        for index in range(COUNT):
            covariance[index, changed] = covariance[changed, index]
    for index in range(COUNT):
        belief.decay[index], belief.noise[index] = knot.decay[index], knot.variance[index]


@kernel
def expect(belief: Record, point: Array, forecast: Record) -> None:
    """Complete a forecast whose line was drawn at `point`."""
    slopes, covariances, covariance = forecast.line.slopes, forecast.covariances, belief.covariance
    covariances.fill(0.0)
    for row in range(COUNT):
        slope = slopes[row] * belief.decay[row]
        if slope != 0:
            for column in range(COUNT):
                covariances[column] += slope * covariance[row, column]
    for row in range(COUNT):
        covariances[row] = belief.decay[row] * covariances[row] + belief.noise[row] * slopes[row]
    revise(belief, point, forecast)


@summing_kernel
def revise(belief: Record, point: Array, forecast: Record) -> None:
    """Bring a forecast up to date with the first sensor's correction."""
    slopes, covariances, gains = forecast.line.slopes, forecast.covariances, belief.first_gains
    moved = shared = variance = 0.0
    for row in range(COUNT):
        moved += slopes[row] * (belief.means[row] - point[row])
        shared += slopes[row] * gains[row]
    for row in range(COUNT):
        covariances[row] -= shared * gains[row]
        variance += slopes[row] * covariances[row]
    forecast.value, forecast.variance = forecast.line.value + moved, variance


@kernel
def correct(belief: Record, forecast: Record, reading: Record, gains: Array) -> float:
    """Use a reading, and return −2 log of its likelihood. `gains` are the belief's first or second."""
    innovation, variance = reading.value - forecast.value, forecast.variance + reading.variance
    per_sd = 1 / math.sqrt(variance)
    for row in range(COUNT):
        gains[row] = forecast.covariances[row] * per_sd
        belief.means[row] += gains[row] * per_sd * innovation
    return innovation**2 / variance + math.log(variance)


@kernel
def settle(belief: Record) -> None:
    downdate(belief.covariance, belief.decay, belief.first_gains, belief.second_gains)
    for row in range(COUNT):
        belief.covariance[row, row] += belief.noise[row]
    for row in range(COUNT):
        belief.decay[row], belief.noise[row] = 1.0, 0.0
        belief.first_gains[row] = belief.second_gains[row] = 0.0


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
