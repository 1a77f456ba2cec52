"""Judges each reading of a sensor against its forecast, and learns the sensor's noise.

    Innovation      e = (y − ŷ) / √S, an outlier if |e| is large and y − ŷ is not harmless
    Page's sums     rising ← max(0, rising + e − k),  falling ← max(0, falling − e − k)
    Sensor's noise  R ← R (1 + (R / S) (Δe² / 2 − 1) / N)

y is the reading, ŷ its forecast, S the variance of their difference and R the noise's part in that. k is the
tolerated innovation, Δe the change since the last one and N a count of readings. The sums and R clip e and
Δe, so that no single reading decides them.
"""

import math

from estimator.compiled import Record, kernel, layout

USED, MISSING, OUTLIER = range(3)

GATE = layout(
    verdict=(),
    noise=(),
    least_noise=(),
    resolution=(),  # the smallest change seen, so that a coarse sensor's next digit is no innovation
    harmless=(),  # no error this small makes an outlier
    latest=(),
    change=(),
    innovation=(),
    outliers=(),  # in a row
    # The evidence that readings have stepped up, or down.
    rising=(),
    falling=(),
)

_OUTLIER_SDS = 6.0
_NOISE_MEMORY_READINGS = 40
_MOST_EVIDENCE_SDS = 4.0
_TOLERATED_SDS = 1.5


def begin(gate: Record, sd: float, least_sd: float, coarsest: float, harmless: float) -> None:
    gate.noise, gate.least_noise, gate.resolution, gate.harmless = sd**2, least_sd**2, coarsest, harmless
    gate.latest = gate.innovation = math.nan


def accept(gate: Record, reading: Record, value: float) -> None:
    """Whatever was forecast."""
    reading.measured, reading.noise = value, gate.noise
    gate.rising = gate.falling = gate.outliers = 0.0


@kernel
def judge(gate: Record, reading: Record) -> None:
    """Adds the sensor's noise to the reading's, and gives a verdict."""
    if math.isnan(reading.measured):
        gate.verdict = MISSING
        return
    gate.latest, gate.change = reading.measured, reading.measured - gate.latest
    if 0 < abs(gate.change) < gate.resolution:
        gate.resolution = abs(gate.change)
    noise = max(gate.noise, (gate.resolution / 2) ** 2)
    reading.noise += noise
    error, variance = reading.measured - reading.forecast, reading.variance + reading.noise
    innovation = error / math.sqrt(variance)
    outlying = abs(innovation) > _OUTLIER_SDS and abs(error) > gate.harmless
    # A slow sensor's reading is held for several samples, which says nothing new unless it is far off.
    if gate.change or outlying:
        evidence = min(max(innovation, -_MOST_EVIDENCE_SDS), _MOST_EVIDENCE_SDS)
        gate.rising = max(0.0, gate.rising + evidence - _TOLERATED_SDS)
        gate.falling = max(0.0, gate.falling - evidence - _TOLERATED_SDS)
    if gate.change and not math.isnan(gate.innovation):
        # Noise shows in the difference between two innovations, where a step or a trend does not.
        excess = min((innovation - gate.innovation) ** 2 / 2, _MOST_EVIDENCE_SDS**2) - 1
        gate.noise *= 1 + noise / variance * excess / _NOISE_MEMORY_READINGS
        gate.noise = max(gate.noise, gate.least_noise)
    gate.innovation, gate.outliers = innovation, gate.outliers + 1 if outlying else 0
    gate.verdict = OUTLIER if outlying else USED
