"""Judges each reading of a sensor against its forecast, and learns the sensor's noise.

    Innovation      e = (y − ŷ) / √S, an outlier if |e| is large and y − ŷ is not harmless
    Page's sums     rising ← max(0, rising + e − k),  falling ← max(0, falling − e − k)
    Sensor's noise  R ← R (1 + (R / S) (Δe² / 2 − 1) / (N + 10))

y is the reading, ŷ its forecast, S the variance of their difference and R the noise's part in that. k is the
tolerated innovation, Δe the change since the last one and N a count of readings. The sums and R clip e and
Δe, so that no single reading decides them.
"""

import math

from estimator.model.compiled import Record, kernel, layout
from estimator.observers.adaptive.smoothing.kalman import FORECAST

USED, MISSING, OUTLIER, JUMPED = range(4)

INNOVATION_GATE = layout(
    forecast=FORECAST,
    noise_variance=(),
    least_variance=(),
    resolution=(),  # the smallest change seen, so that a coarse sensor's next digit is no innovation
    harmless=(),  # no error this small makes an outlier
    readings=(),
    latest=(),
    changed=(),
    latest_innovation=(),
    # Page's cumulative sums: the evidence that readings have stepped up, or down.
    rising=(),
    falling=(),
)

_OUTLIER_SDS = 6.0
_NOISE_MEMORY_READINGS = 100
# Four readings far off make a jump, and more where they are less far.
_MOST_EVIDENCE_SDS = 4.0
_TOLERATED_SDS = 1.5
JUMP_EVIDENCE = 9.0


def begin(watch: Record, noise: float, least_noise: float, coarsest: float, harmless: float) -> None:
    watch.noise_variance, watch.least_variance, watch.resolution = noise**2, least_noise**2, coarsest
    watch.harmless = harmless
    watch.latest = watch.latest_innovation = math.nan


def accept_ungated(watch: Record, reading: Record, value: float) -> None:
    reading.value, reading.variance = value, watch.noise_variance
    watch.rising = watch.falling = 0.0


@kernel
def judge(watch: Record, reading: Record) -> int:
    """Adds the sensor's noise to the reading's variance, and says whether to use it."""
    if math.isnan(reading.value):
        return MISSING
    change = abs(reading.value - watch.latest)
    if 0 < change < watch.resolution:
        watch.resolution = change
    watch.latest, watch.changed = reading.value, change != 0
    noise_variance = max(watch.noise_variance, watch.resolution**2 / 4)
    reading.variance += noise_variance
    error = reading.value - watch.forecast.value
    variance = watch.forecast.variance + reading.variance
    innovation = error / math.sqrt(variance)
    outlying = abs(innovation) > _OUTLIER_SDS and abs(error) > watch.harmless
    # A slow sensor's reading is held for several samples, which says nothing new unless it is far off.
    if watch.changed or outlying:
        evidence = min(max(innovation, -_MOST_EVIDENCE_SDS), _MOST_EVIDENCE_SDS)
        watch.rising = max(0.0, watch.rising + evidence - _TOLERATED_SDS)
        watch.falling = max(0.0, watch.falling - evidence - _TOLERATED_SDS)
    if watch.changed:
        _learn_noise(watch, innovation, noise_variance / variance)
    watch.latest_innovation = innovation
    return OUTLIER if outlying else USED


@kernel
def _learn_noise(watch: Record, innovation: float, share: float) -> None:
    # Noise shows in the difference between two innovations, where a step or a trend does not.
    excess = min((innovation - watch.latest_innovation) ** 2 / 2, _MOST_EVIDENCE_SDS**2) - 1
    if not math.isnan(watch.latest_innovation):
        watch.readings = min(watch.readings + 1, _NOISE_MEMORY_READINGS)
        watch.noise_variance = max(
            watch.noise_variance * (1 + share * excess / (watch.readings + 10)), watch.least_variance
        )
