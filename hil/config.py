"""A bench's TOML config, checked in full before anything starts."""

import tomllib
from pathlib import Path
from typing import Annotated, Any, Self, TypeVar, cast

from pydantic import AfterValidator, Field, ValidationError, ValidationInfo, field_validator, model_validator

from drivers.catalogue import DRIVERS, SIMULATED, settings_class
from drivers.roles import Role, RoleSettings
from drivers.settings import Settings
from drivers.text_files import encoding_of
from estimator.cells.document import builtin_names
from hil.errors import InputError
from hil.mqtt.settings import MqttSettings
from hil.mqtt.topics import check_level
from hil.observers import ObserverSettings
from sim_backends import SimSettings

DEFAULT_BENCH = Path(__file__).with_name("default_bench.toml")
FORMAT_VERSION = 1
_LARGEST_BYTES = 1_000_000

_Name = Annotated[str, AfterValidator(check_level)]
_Table = TypeVar("_Table", bound=Settings)


class ChannelSettings(Settings):
    cell: str = "umich-5ah"
    observer: ObserverSettings = ObserverSettings()
    cycler: RoleSettings
    gauge: RoleSettings | None = None
    thermocouple: RoleSettings | None = None
    sim: SimSettings = SimSettings()

    @field_validator("cell")
    @classmethod
    def _beside_the_config(cls, cell: str, info: ValidationInfo) -> str:
        folder = (info.context or {}).get("folder", Path())
        return cell if cell in builtin_names() else str(folder / Path(cell).expanduser())

    @field_validator(*DRIVERS, mode="before")
    @classmethod
    def _with_its_drivers_keys(cls, table: Any, info: ValidationInfo) -> Any:
        role = cast("Role", info.field_name)
        if not isinstance(table, dict) or not isinstance(table.get("driver"), str):
            raise ValueError(
                f"should be a table with a driver: one of {', '.join(DRIVERS[role])} or {SIMULATED}"
            )
        return settings_class(role, table["driver"]).model_validate(table, context=info.context)

    @property
    def instruments(self) -> dict[Role, RoleSettings]:
        return {role: table for role in DRIVERS if (table := getattr(self, role))}


class BenchSettings(Settings):
    name: _Name = "bench"
    period_s: Annotated[float, Field(ge=0.01, le=120)] = 1.0
    speed: Annotated[float, Field(gt=0, allow_inf_nan=True)] = 1.0

    @field_validator("speed", mode="before")
    @classmethod
    def _max_is_infinite(cls, speed: Any) -> Any:
        return float("inf") if speed == "max" else speed


class Config(Settings):
    version: int = FORMAT_VERSION
    bench: BenchSettings = BenchSettings()
    mqtt: MqttSettings = MqttSettings()
    channels: Annotated[dict[_Name, ChannelSettings], Field(min_length=1, max_length=256)]

    @property
    def simulated(self) -> bool:
        return all(
            t.driver == SIMULATED for channel in self.channels.values() for t in channel.instruments.values()
        )

    @model_validator(mode="after")
    def _real_time_has_no_speed(self) -> Self:
        if self.bench.speed != 1 and not self.simulated:
            raise ValueError("bench.speed is only for a bench whose instruments are all simulated; remove it")
        return self

    @model_validator(mode="after")
    def _periods_are_no_gaps(self) -> Self:
        for name, channel in self.channels.items():
            if channel.observer.gap_s < 1.5 * self.bench.period_s:
                raise ValueError(f"channels.{name}.observer.gap_s must be at least 1.5 times bench.period_s")
        return self


def load_config(path: Path) -> Config:
    try:
        with path.open("rb") as file:
            content = file.read(_LARGEST_BYTES + 1)
        if len(content) > _LARGEST_BYTES:
            raise InputError(f"{path}: over {_LARGEST_BYTES} bytes, which is too large for a config")
        table = tomllib.loads(content.decode(encoding_of(content)))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from error
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid TOML: {error}") from error
    if table.get("version", FORMAT_VERSION) != FORMAT_VERSION:
        raise InputError(f"{path}: this swellbench reads only version = {FORMAT_VERSION}; upgrade it")
    return checked(Config, table, f"{path}: ", folder=path.parent)


def checked(kind: type[_Table], table: dict[str, Any], where: str, folder: Path = Path()) -> _Table:
    """A table as settings, or InputError for its first fault. Paths in it are relative to `folder`."""
    try:
        return kind.model_validate(table, context={"folder": folder})
    except ValidationError as error:
        fault = error.errors()[0]
        key = ".".join(str(part) for part in fault["loc"] if part != "[key]")
        problem = {
            "missing": "is required",
            "model_type": "should be a table",
            "dict_type": "should be a table",
        }.get(fault["type"], fault["msg"].removeprefix("Value error, ").removeprefix("Input "))
        raise InputError(f"{where}{key}{': ' if key else ''}{problem}") from None
