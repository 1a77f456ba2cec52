"""The model inside a simulated cell: ours, or PyBaMM's."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Protocol

from estimator import Ageing, Cell, CellError, Model, ModelState
from estimator.cells.document import read_document
from sim_backends.errors import SimulationError
from sim_backends.settings import SimSettings
from sim_backends.source import Drive


class Plant(Protocol):
    """As `Model` has them."""

    @property
    def health(self) -> dict[str, float]: ...

    @property
    def dead_ah(self) -> float: ...

    def age_to(self, ageing: Ageing) -> None: ...

    def follow(self, drive: Drive, duration_s: float) -> ModelState: ...


class _ReducedPlant(Model):
    def follow(self, drive: Drive, duration_s: float) -> ModelState:
        return self.step(drive.current_a(self, duration_s), duration_s)


def plant_maker(cell: Cell, settings: SimSettings, cell_file: str) -> Callable[..., Plant]:
    """It takes the `soc`, the `ambient_c` and the `ageing` at a start."""
    if settings.plating is not None:
        cell = replace(cell, plating=replace(cell.plating, is_on=settings.plating))
    if settings.model == "reduced":
        return partial(_ReducedPlant, cell)
    if cell.plating.is_on:
        raise SimulationError('model = "pybamm" cannot plate lithium; set plating = false')
    try:
        from sim_backends.full_order.equations import Equations
        from sim_backends.full_order.plant import FullOrderPlant
    except ImportError as error:
        raise SimulationError(
            f"model = \"pybamm\" needs PyBaMM; run pip install 'swellbench[pybamm]' ({error})"
        ) from error
    try:
        if not (electrolyte := read_document(cell_file)["Parameterisation"].get("Electrolyte")):
            raise CellError("it has no electrolyte; use an SPMe or DFN file")
        return partial(FullOrderPlant, Equations(cell, electrolyte), cell)
    except CellError as error:
        raise SimulationError(f'model = "pybamm" cannot use {cell_file}: {error}') from error
