"""What a gauge on a swelling cell can measure, and the names that each goes by.

A cell between stiff plates pushes on a load cell. The model takes the force F, or the pressure, to follow the
thickness δ that the cell would have without them: F = preload + stiffness × δ.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Measurand:
    name: str
    label: str
    """The reading's name on a plot."""
    unit: str
    field: str
    header: str
    """In a BDF table."""
    most: float
    """No sensor on a cell reads more."""
    usual_per_um: float
    """A fixture's stiffness, to an order of magnitude."""

    def field_of(self, what: str) -> str:
        """Such as force_model_n, for "model"."""
        return self.field.replace("_", f"_{what}_")

    def __reduce__(self) -> str:
        """There is one of each, also after pickling."""
        return self.name.upper()

    @property
    def symbol(self) -> str:
        return self.unit.replace("um", "µm")


THICKNESS = Measurand("thickness", "Expansion", "um", "expansion_um", "Expansion / um", 1e6, 1.0)
FORCE = Measurand("force", "Force", "N", "force_n", "Force / N", 1e6, 5.0)
PRESSURE = Measurand("pressure", "Pressure", "Pa", "pressure_pa", "Applied Pressure / Pa", 1e9, 500.0)
MEASURANDS = {measurand.name: measurand for measurand in (THICKNESS, FORCE, PRESSURE)}
