"""Fits the unknowns at every knot of a history at once: a Kalman smoother.

    Minimise    (z₀ − m₀)ᵀ P₀⁻¹ (z₀ − m₀) + Σ wₖᵀ Qₖ⁻¹ wₖ + Σ (y − y₀ − hᵀ zₖ)² / R
    Subject to  zₖ = Aₖ zₖ₋₁ + bₖ + wₖ
    Backward    λ ← λ + h (y − ŷ − hᵀ P λ) / S for each reading of knot k,  rₖ = λ,  λ ← Aₖᵀ λ
    Forward     z₀ = m₀ + P₀ λ,  zₖ = Aₖ zₖ₋₁ + bₖ + Qₖ rₖ

zₖ holds the unknowns at knot k, and m₀ and P₀ are the belief before the first. The other symbols are those of
`kalman`. λ is the pull of the later readings, 0 at the end. The backward pass is Durbin and Koopman's, which
stores no covariances.
"""

import math

from estimator.compiled import Array, Box, Record, dot, kernel
from estimator.filtering.kalman import carry, correct, expect, predict, settle


@kernel
def absorb(belief: Record, step: Record, readings: Box) -> float:
    """Take a belief through one knot, and return −2 log of the likelihood of its readings."""
    predict(belief, step)
    cost = 0.0
    for sensor in range(len(readings)):
        if not math.isnan(readings[sensor].measured):
            expect(belief, readings[sensor])
            cost += correct(belief, readings[sensor])
    settle(belief)
    return cost


@kernel
def smooth(arrival: Box, knots: Box, readings: Box, final: Box, path: Array) -> float:
    """Fill `path`, which has a row for each knot, and return the cost. Each knot has a `step`.

    `arrival` is the belief before the first knot, and `final` receives the belief at the last.
    """
    final[0], cost, count = arrival[0], 0.0, path.shape[1]
    for index in range(len(knots)):
        cost += absorb(final[0], knots[index].step, readings[index])
    pull = final[0].noise  # which is all zeros between two steps
    for index in range(len(knots) - 1, -1, -1):
        for sensor in range(readings.shape[1] - 1, -1, -1):
            reading = readings[index, sensor]
            if not math.isnan(reading.measured):
                unexplained = reading.measured - reading.forecast - dot(reading.covariances, pull)
                for unknown in range(count):
                    pull[unknown] += (
                        reading.slopes[unknown] * unexplained / (reading.variance + reading.noise)
                    )
        step = knots[index].step
        for unknown in range(count):
            path[index, unknown] = step.noise[unknown] * pull[unknown]
            pull[unknown] *= step.decay[unknown]
        for row in range(len(step.couplings)):
            pull[int(step.couplings[row, 1])] += step.couplings[row, 2] * pull[int(step.couplings[row, 0])]
    point = final[0].means[:]
    for unknown in range(count):
        point[unknown] = arrival[0].means[unknown] + dot(arrival[0].covariance[unknown], pull)
    for index in range(len(knots)):
        carry(knots[index].step, point)
        for unknown in range(count):
            path[index, unknown] = point[unknown] = point[unknown] + path[index, unknown]
    pull.fill(0.0)
    return cost
