"""A channel's `observer` table, and the observer that it asks for."""

from typing import Annotated, Literal, Self

from pydantic import Field, PositiveFloat, model_validator

from drivers.settings import Settings
from estimator import (
    AdaptiveObserver,
    Cell,
    CellError,
    ExpansionObserver,
    Gains,
    Observer,
    Sample,
    VoltageObserver,
    load_cell,
)
from estimator.measurands import THICKNESS
from hil.core.errors import InputError


class GainSettings(Settings):
    voltage_inversion: float = Gains.voltage_inversion
    backstepping: float = Gains.backstepping
    expansion_inversion: float = Gains.expansion_inversion
    neg_feedback_per_s: float = Gains.neg_feedback_per_s

    @model_validator(mode="after")
    def _in_range(self) -> Self:
        Gains(**self.model_dump())
        return self


class ObserverSettings(Settings):
    name: Literal["adaptive", "expansion", "voltage"] = "adaptive"
    soc: Annotated[float, Field(ge=0, le=1)] | None = None
    expansion_zero_um: float | None = None
    ambient_c: Annotated[float, Field(ge=-60, le=150)] = 25.0
    gap_s: PositiveFloat = 180.0
    current_error_a: PositiveFloat | None = None
    gains: GainSettings = GainSettings()

    @model_validator(mode="after")
    def _all_keys_are_used(self) -> Self:
        if self.name == "adaptive" and "gains" in self.model_fields_set:
            raise ValueError('gains belong to the paper\'s observers: set name = "expansion" or "voltage"')
        if self.name != "adaptive" and self.current_error_a is not None:
            raise ValueError(f"only the adaptive observer takes current_error_a, and this is {self.name!r}")
        return self

    def check_against(self, cell: Cell, where: str) -> None:
        if self.expansion_zero_um is not None and cell.measurand is not THICKNESS:
            raise InputError(
                f"{where}: {cell.name} is for {cell.measurand.name}, whose preload is found by itself"
            )

    def build(self, cell: Cell, *, checks_probe: bool = False) -> Observer:
        options = self.model_dump(exclude={"name", "gains", "current_error_a"})
        if self.name == "adaptive":
            return AdaptiveObserver(
                cell, current_error_a=self.current_error_a, checks_probe=checks_probe, **options
            )
        kind = {"expansion": ExpansionObserver, "voltage": VoltageObserver}[self.name]
        return kind(cell, gains=Gains(**self.gains.model_dump()), **options)

    @property
    def kernels_folder(self) -> str:
        """Where the kernels are that take longest to compile."""
        return "smoothing" if self.name == "adaptive" else "paper"

    def warm_up(self, cell: Cell) -> None:
        """Compile or load the observer's kernels now, so that the first sample does not wait for them."""
        observer = self.build(cell)
        for time_s in (0, 1, 2 * self.gap_s + 2):
            middle_v = (cell.min_voltage_v + cell.max_voltage_v) / 2
            observer.step(Sample(time_s, 0, middle_v, 25, **{cell.measurand.field: 0.0}))
        observer.charge_limit_a(1, anode_margin_v=0)


def cell_named(name: str, where: str) -> Cell:
    try:
        return load_cell(name)
    except CellError as error:
        raise InputError(f"{where}: {error}") from error
