"""The cell that all simulated instruments of a channel share, so that their readings agree."""

import math
from collections.abc import Callable

import numpy as np

from estimator import Ageing, Cell, Model, ModelState
from sim_backends.cycling import Cycling
from sim_backends.settings import SimSettings

_CONTROL_PERIOD_S = 1.0


class SimulatedCell:
    """A cycling cell that catches up with `now_s()` whenever it is looked at."""

    def __init__(self, cell: Cell, settings: SimSettings, now_s: Callable[[], float]) -> None:
        self._settings, self._now_s = settings, now_s
        ageing = Ageing(settings.lli, settings.lam_neg, settings.lam_pos, settings.extra_resistance_ohm)
        self._model = Model(cell, settings.soc, ambient_c=settings.ambient_c, ageing=ageing)
        self._cycling = Cycling(cell, settings)
        self._time_s = 0.0
        self._state = self._model.step(self._cycling.current_a(self._model, 0.0), 0.0)
        # A stream for each sensor, so that the order of reading does not change the noise.
        self._current_noise, self._voltage_noise, self._temperature_noise, self._expansion_noise = (
            np.random.default_rng(settings.seed).spawn(4)
        )

    def current_a(self) -> float:
        return self._current_noise.normal(self._now().current_a, self._settings.current_noise_a)

    def voltage_v(self) -> float:
        return self._voltage_noise.normal(self._now().voltage_v, self._settings.voltage_noise_v)

    def temperature_c(self) -> float:
        return self._temperature_noise.normal(self._now().temperature_c, self._settings.temperature_noise_k)

    def expansion_um(self) -> float:
        reading_um = self._now().expansion_um + self._settings.expansion_zero_um
        return self._expansion_noise.normal(reading_um, self._settings.expansion_noise_um)

    def truth(self) -> dict[str, float]:
        """What a perfect observer would say, under the names of the estimate and health fields."""
        state, settings = self._now(), self._settings
        return {
            "soc": state.soc,
            "neg_surface": state.neg_surface,
            "neg_average": state.neg_average,
            "pos_surface": state.pos_surface,
            "pos_average": state.pos_average,
            "anode_potential_v": state.anode_potential_v,
            "voltage_model_v": state.voltage_v,
            "expansion_model_um": state.expansion_um + settings.expansion_zero_um,
            **self._model.health,
            "expansion_zero_um": settings.expansion_zero_um,
        }

    def _now(self) -> ModelState:
        elapsed_s = self._now_s() - self._time_s
        if elapsed_s > 0:
            steps = math.ceil(elapsed_s / _CONTROL_PERIOD_S)
            for _ in range(steps):
                current_a = self._cycling.current_a(self._model, elapsed_s / steps)
                self._state = self._model.step(current_a, elapsed_s / steps)
            self._time_s += elapsed_s
        return self._state
