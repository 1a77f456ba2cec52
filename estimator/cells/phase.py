"""One active material of a blended electrode, as its section of a BPX document gives it."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import isotonic_regression

from estimator.cells.document import Section
from estimator.cells.parameters import STOICHIOMETRY_GRID
from estimator.cells.values import Values
from estimator.compiled import Array

OCP = "OCP [V]"
BRANCHES = "OCP (lithiation) [V]", "OCP (delithiation) [V]"
_TILT_V = 1e-7  # so that each potential has one stoichiometry, even on a plateau


@dataclass(frozen=True, eq=False)
class Phase:
    values: Values
    window: tuple[float, float]
    area_per_m: float
    radius_m: float
    max_concentration_mol_per_m3: float
    potentials_v: dict[str, Array]
    """Under `OCP` and both `BRANCHES`. Each falls strictly along the grid."""

    @property
    def volume_fraction(self) -> float:
        return self.area_per_m * self.radius_m / 3

    @property
    def sites_mol_per_m3(self) -> float:
        """Per volume of the electrode."""
        return self.volume_fraction * self.max_concentration_mol_per_m3

    def stoichiometry_at(self, potential_v: Array, curve: str) -> Array:
        return np.interp(-potential_v, -self.potentials_v[curve], STOICHIOMETRY_GRID)

    def at(self, key: str, x: Array, default: float | None = None) -> Array:
        """A curve, held at its window's ends: a fitted expression may do anything beyond them."""
        inside = np.linspace(*self.window, len(STOICHIOMETRY_GRID))
        return np.interp(x, inside, self.values.curve(key, inside, default))


def phase_from(name: str, section: Section) -> Phase:
    values = Values(name, section)
    least, most = values.window()
    missing = [key for key in BRANCHES if key not in values]
    if len(missing) == 1:
        raise values.fault(missing[0], "is missing; give both branches or neither")
    return Phase(
        values,
        (least, most),
        values.number("Surface area per unit volume [m-1]"),
        values.number("Particle radius [m]", most=1e-3),
        values.number("Maximum concentration [mol.m-3]"),
        {key: _falling_v(values, key if key in values else OCP, least, most) for key in (OCP, *BRANCHES)},
    )


def _falling_v(values: Values, key: str, least: float, most: float) -> Array:
    """The nearest falling curve within the window. Beyond it, the curve is kept only as far as it falls."""
    potential_v = values.curve(key, STOICHIOMETRY_GRID).clip(-1, 6)
    first, last = np.searchsorted(STOICHIOMETRY_GRID, (least, most))
    if potential_v[last] > potential_v[first] + 0.01:
        raise values.fault(key, "should fall as the stoichiometry rises")
    potential_v[first : last + 1] = isotonic_regression(potential_v[first : last + 1], increasing=False).x
    potential_v[first::-1] = np.maximum.accumulate(potential_v[first::-1])
    potential_v[last:] = np.minimum.accumulate(potential_v[last:])
    return potential_v - _TILT_V * STOICHIOMETRY_GRID
