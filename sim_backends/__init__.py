"""One simulated cell, and the instruments that read it."""

from sim_backends.cell import SimulatedCell
from sim_backends.errors import SimulationError
from sim_backends.instruments import SimulatedCycler, SimulatedGauge, SimulatedThermocouple
from sim_backends.settings import SimSettings

__all__ = [
    "SimSettings",
    "SimulatedCell",
    "SimulatedCycler",
    "SimulatedGauge",
    "SimulatedThermocouple",
    "SimulationError",
]
