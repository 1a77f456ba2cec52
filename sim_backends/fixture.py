"""Stiff plates around the simulated cell, with a load cell in line.

    dF/dδ = k (1 + s (F − F₀) / F₀)

δ is the thickness that the free cell would gain, F₀ the preload, k the stiffness there and s the stiffening.
"""

import math

from estimator import Cell
from estimator.measurands import FORCE, PRESSURE, THICKNESS
from sim_backends.settings import SimSettings

_USUAL_STIFFENING = 0.5
_MOST_EXPONENT = 10.0


class Fixture:
    def __init__(self, cell: Cell, settings: SimSettings) -> None:
        self._preload_n, self.area_m2 = settings.preload_n, settings.plate_area_m2
        # A cell file that was calibrated in a fixture has that fixture's stiffening in its curves.
        own = cell.reading_per_um * (self.area_m2 if cell.measurand is PRESSURE else 1)
        usual = (FORCE.usual_per_um, _USUAL_STIFFENING) if cell.measurand is THICKNESS else (own, 0.0)
        self._n_per_um = settings.stiffness_n_per_um or usual[0]
        self._stiffening = usual[1] if settings.stiffening is None else settings.stiffening

    def force_n(self, expansion_um: float) -> float:
        rise, s = self._n_per_um * expansion_um / self._preload_n, self._stiffening
        return self._preload_n * max(1 + (math.expm1(min(s * rise, _MOST_EXPONENT)) / s if s else rise), 0.0)
