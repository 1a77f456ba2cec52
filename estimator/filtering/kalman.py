"""The steps of a Kalman filter, for readings that are straight lines through the unknowns.

    predict    m ← A m + b,  P ← A P Aᵀ + Q
    expect     ŷ = y₀ + hᵀ m,  S = hᵀ P h + R
    correct    m ← m + P h (y − ŷ) / S,  P ← P − g gᵀ,  g = P h / √S,  cost = (y − ŷ)² / S + ln S

m and P are the mean and covariance of the unknowns. A step gives A, b and the diagonal noise Q. In A, a few
unknowns push on others, and then each decays. A reading y has the noise R, the intercept y₀ and the slopes h.

Passes over P take most of the time. So the decay, Q and up to two readings' g wait beside it, and `settle`
applies them all in one pass.
"""

import math
from typing import Any

import numpy as np

from estimator.compiled import Array, Record, dot, kernel, layout


def belief_layout(count: int) -> np.dtype[Any]:
    vector = (count,)
    return layout(
        means=vector, covariance=(count, count), decay=vector, noise=vector, gains=(2, count), pending=()
    )


def step_layout(count: int, couplings: int) -> np.dtype[Any]:
    """A coupling is the unknown that is changed, the one that changes it, and the factor."""
    return layout(decay=(count,), shift=(count,), noise=(count,), couplings=(couplings, 3))


def reading_layout(count: int, **others: tuple[int, ...]) -> np.dtype[Any]:
    """`measured` is NaN if it is missing. `variance` is the forecast's, without the reading's own `noise`."""
    numbers = dict.fromkeys(("measured", "noise", "intercept", "forecast", "variance", "ignored_in_cost"), ())
    return layout(**numbers, slopes=(count,), covariances=(count,), **others)


@kernel
def carry(step: Record, unknowns: Array) -> None:
    for row in range(len(step.couplings)):
        changed, cause = int(step.couplings[row, 0]), int(step.couplings[row, 1])
        unknowns[changed] += step.couplings[row, 2] * unknowns[cause]
    for index in range(len(step.decay)):
        unknowns[index] = step.decay[index] * unknowns[index] + step.shift[index]


@kernel
def extend(step: Record, by: Record) -> None:
    """Make one step of two. What is coupled is taken to decay little over both."""
    for row in range(len(step.couplings)):
        step.couplings[row, 2] += by.couplings[row, 2]
    for index in range(len(step.decay)):
        step.decay[index] *= by.decay[index]
        step.shift[index] = by.decay[index] * step.shift[index] + by.shift[index]
        step.noise[index] = by.decay[index] ** 2 * step.noise[index] + by.noise[index]


@kernel
def predict(belief: Record, step: Record) -> None:
    covariance = belief.covariance
    carry(step, belief.means[:])
    for row in range(len(step.couplings)):
        changed, cause = int(step.couplings[row, 0]), int(step.couplings[row, 1])
        factor = step.couplings[row, 2]
        for index in range(len(covariance)):
            covariance[changed, index] += factor * covariance[cause, index]
        covariance[changed, changed] += factor * covariance[changed, cause]
        for index in range(len(covariance)):
            covariance[index, changed] = covariance[changed, index]
    for index in range(len(covariance)):
        belief.decay[index], belief.noise[index] = step.decay[index], step.noise[index]


@kernel
def expect(belief: Record, reading: Record) -> None:
    slopes, covariances, covariance = reading.slopes, reading.covariances, belief.covariance
    for row in range(len(slopes)):
        covariances[row] = 0.0
    for row in range(len(slopes)):
        slope = slopes[row] * belief.decay[row]
        if slope != 0:
            for column in range(len(slopes)):
                covariances[column] += slope * covariance[row, column]
    for row in range(len(slopes)):
        covariances[row] = belief.decay[row] * covariances[row] + belief.noise[row] * slopes[row]
    revise(belief, reading)


@kernel
def revise(belief: Record, reading: Record) -> None:
    """Bring a forecast up to date with the first correction of this step."""
    slopes, covariances = reading.slopes, reading.covariances
    shared = dot(slopes, belief.gains[0])
    for row in range(len(slopes)):
        covariances[row] -= shared * belief.gains[0, row]
    reading.forecast = reading.intercept + dot(slopes, belief.means)
    reading.variance = dot(slopes, covariances)


@kernel
def correct(belief: Record, reading: Record) -> float:
    """Use a reading, and return −2 log of its likelihood."""
    innovation, variance = reading.measured - reading.forecast, reading.variance + reading.noise
    per_sd, slot = 1 / math.sqrt(variance), int(belief.pending)
    for row in range(len(belief.means)):
        belief.gains[slot, row] = reading.covariances[row] * per_sd
        belief.means[row] += belief.gains[slot, row] * per_sd * innovation
    belief.pending += 1
    return 0.0 if reading.ignored_in_cost else innovation**2 / variance + math.log(variance)


@kernel
def settle(belief: Record) -> None:
    covariance, decay, gains = belief.covariance, belief.decay, belief.gains
    for row in range(len(decay)):
        own_decay, first, second = decay[row], gains[0, row], gains[1, row]
        for column in range(len(decay)):
            covariance[row, column] = (
                own_decay * decay[column] * covariance[row, column]
                - first * gains[0, column]
                - second * gains[1, column]
            )
    for row in range(len(decay)):
        covariance[row, row] += belief.noise[row]
        decay[row], belief.noise[row], gains[0, row], gains[1, row] = 1.0, 0.0, 0.0, 0.0
    belief.pending = 0.0


@kernel
def variance_along(covariance: Array, slopes: Array) -> float:
    total = 0.0
    for row in range(len(slopes)):
        if slopes[row] != 0:
            total += slopes[row] * dot(covariance[row], slopes)
    return total
