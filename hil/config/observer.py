"""A channel's `observer` table, and the observer that it asks for."""

import re
from collections.abc import Callable
from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, PositiveFloat, PrivateAttr, model_validator

from drivers.own_code import IMPORT_PATH, own_class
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
from estimator.observers.messages import USUAL_GAP_S
from estimator.observers.screening import COLDEST_C, HOTTEST_C
from hil.core.errors import InputError
from hil.core.own_observer import OwnObserver

OURS = "adaptive", "expansion", "voltage"


class GainSettings(Settings):
    voltage_inversion: float = Gains.voltage_inversion
    backstepping: float = Gains.backstepping
    expansion_inversion: float = Gains.expansion_inversion
    neg_feedback_per_s: float = Gains.neg_feedback_per_s

    @model_validator(mode="after")
    def _in_range(self) -> Self:
        Gains(**self.model_dump())
        return self


def _known(name: str) -> str:
    if not (name in OURS or is_own(name)):
        raise ValueError("should be 'adaptive', 'expansion' or 'voltage', or your own as module:Class")
    return name


def is_own(name: object) -> bool:
    """In Python, an instance stands for its name."""
    return (
        bool(":" in name and IMPORT_PATH.fullmatch(name)) if isinstance(name, str) else hasattr(name, "step")
    )


class ObserverSettings(Settings):
    name: Annotated[str, AfterValidator(_known)] = "adaptive"
    soc: Annotated[float, Field(ge=0, le=1)] | None = None
    expansion_zero_um: float | None = None
    ambient_c: Annotated[float, Field(ge=COLDEST_C, le=HOTTEST_C)] = 25.0
    gap_s: PositiveFloat = USUAL_GAP_S
    current_error_a: PositiveFloat | None = None
    gains: GainSettings = GainSettings()

    _keys: dict[str, Any] = PrivateAttr(default_factory=dict)
    _instance: Any = PrivateAttr(None)

    @model_validator(mode="wrap")
    @classmethod
    def _own_keys_are_not_ours(cls, table: Any, validated: Callable[[Any], Self]) -> Self:
        """Nothing is imported here, so a stored table is safe to read."""
        table = {"name": table} if isinstance(table, str) else table
        if not (isinstance(table, dict) and is_own(own := table.get("name"))):
            return validated(table)
        kind = own if isinstance(own, type) else type(own)
        name = own if isinstance(own, str) else f"own:{re.sub(r'[^A-Za-z0-9]', '', kind.__name__)}"
        settings = validated({"name": name} | {key: table[key] for key in ("gap_s",) if key in table})
        settings._keys = {key: value for key, value in table.items() if key != "name"}
        settings._instance = None if isinstance(own, str) else own
        return settings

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

    @property
    def is_own(self) -> bool:
        return self.name not in OURS

    def _build_own(self, cell: Cell) -> OwnObserver:
        try:
            kind = own_class(self.name, "observer") if self._instance is None else self._instance
            if not callable(getattr(kind, "step", None)):
                raise ValueError(f"{self.name} must be a class with a method step(sample)")
        except ValueError as error:
            raise InputError(f"observer: {error}") from error
        try:
            return OwnObserver(self.name, kind(cell, **self._keys) if isinstance(kind, type) else kind)
        except (Exception, SystemExit) as error:
            raise InputError(
                f"observer: cannot make a {self.name} from the cell and its keys: {error!r}"
            ) from error

    def build(self, cell: Cell, *, checks_probe: bool = False) -> Observer | OwnObserver:
        if self.is_own:
            return self._build_own(cell)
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
        return "model" if self.is_own else "smoothing" if self.name == "adaptive" else "paper"

    def warm_up(self, cell: Cell) -> None:
        """Compile or load the observer's kernels now, so that the first sample does not wait for them."""
        if self.is_own:
            return
        observer = self.build(cell)
        assert isinstance(observer, Observer)
        for time_s in (0, 1, 2 * self.gap_s + 2):
            middle_v = (cell.min_voltage_v + cell.max_voltage_v) / 2
            observer.step(Sample(time_s, 0, middle_v, 25, **{cell.measurand.field: 0.0}))
        observer.charge_limit_a(1, anode_margin_v=0)


def cell_named(name: str, where: str) -> Cell:
    try:
        return load_cell(name)
    except CellError as error:
        raise InputError(f"{where}: {error}") from error
