"""What a gauge can measure, and the units that it may come in."""

from typing import Literal

Measures = Literal["thickness", "force", "pressure"]

# In µm, N and Pa.
UNITS: dict[Measures, dict[str, float]] = {
    "thickness": {"um": 1, "mm": 1e3, "nm": 1e-3, "m": 1e6, "in": 25400},
    "force": {"N": 1, "kN": 1e3, "kgf": 9.80665, "lbf": 4.4482216},
    "pressure": {"Pa": 1, "kPa": 1e3, "MPa": 1e6, "bar": 1e5, "psi": 6894.7573},
}
FIELDS: dict[Measures, str] = {"thickness": "expansion_um", "force": "force_n", "pressure": "pressure_pa"}
_SPELLINGS = {"µm": "um", "μm": "um", "kg": "kgf", "lb": "lbf", "lbs": "lbf"}


def measured_in(unit: str) -> tuple[Measures, float] | None:
    """What a unit is of, and its size."""
    unit = _SPELLINGS.get(unit.strip().lower(), unit.strip().lower())
    sizes = (
        (measures, size)
        for measures, units in UNITS.items()
        for name, size in units.items()
        if name.lower() == unit
    )
    return next(sizes, None)
