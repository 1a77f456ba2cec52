"""Says when a run has left the temperatures and currents that its cell file was fitted on."""

from collections.abc import Callable

import numpy as np

from estimator.compiled import Box, Record
from estimator.model.effects import ZERO_CELSIUS_K
from estimator.observers.adaptive.smoothing.history import RECENT_KNOTS
from estimator.observers.messages import Event

_WELL_OUTSIDE_K, _WELL_ABOVE = 5.0, 1.5


class Extrapolation:
    def __init__(self, report: Callable[[Event], None]) -> None:
        self._report, self._outside = report, False

    def review(self, knots: Box, scales: Record) -> None:
        fitted, states = scales.fitted, knots["state"][-RECENT_KNOTS if self._outside else -1 :]
        kelvin, current_a = states["temperature_k"], np.abs(states["current_a"]).max()
        beyond_k = max(fitted.least_k - kelvin.min(), kelvin.max() - fitted.most_k)
        cause = None
        if beyond_k > _WELL_OUTSIDE_K:
            now_c, least_c, most_c = np.array([kelvin[-1], fitted.least_k, fitted.most_k]) - ZERO_CELSIUS_K
            cause = f"the cell is at {now_c:.0f} °C, "
            cause += f"and its file was fitted from {least_c:.0f} to {most_c:.0f} °C"
        elif current_a > _WELL_ABOVE * fitted.most_a:
            cause = (
                f"the current is {current_a:.3g} A, and the cell file was fitted up to {fitted.most_a:.3g} A"
            )
        if cause and not self._outside:
            message = f"{cause}: the deviations are widened. Add such a log to the calibration"
            self._report(Event("warning", "outside_calibration", message))
        elif self._outside and not cause:
            self._report(
                Event("info", "inside_calibration", "the run is back within what the file was fitted on")
            )
        self._outside = bool(cause)
