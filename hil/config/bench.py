"""A bench's TOML config, checked in full before anything starts."""

import math
from pathlib import Path
from typing import Annotated, Any, Self, TypeVar, cast

from pydantic import (
    AfterValidator,
    Field,
    PrivateAttr,
    ValidationError,
    ValidationInfo,
    field_validator,
    model_validator,
)

from drivers.catalogue import DRIVERS, is_stream, settings_class
from drivers.control import Source, Stoppable
from drivers.roles import SIMULATED, CyclerSettings, Role, RoleSettings
from drivers.settings import Settings
from estimator.cells.bpx_file import USUAL_CELL
from estimator.cells.document import builtin_names
from estimator.measurands import MEASURANDS, Measurand
from hil.config.alerts import AlertSettings
from hil.config.control import ControlSettings, FastChargeSettings, LimitSettings
from hil.config.dashboard import DashboardSettings
from hil.config.metadata import Metadata
from hil.config.mqtt import MqttSettings
from hil.config.observer import ObserverSettings
from hil.config.toml_file import read_toml
from hil.config.topics import check_level
from hil.core.errors import InputError
from sim_backends import SimSettings
from sim_backends.faults import planned

DEFAULT_BENCH = Path(__file__).with_name("default_bench.toml")
FORMAT_VERSION = 2
_USUAL_MAX_HOLD_S = 12 * 3600.0

_Name = Annotated[str, AfterValidator(check_level)]
_Table = TypeVar("_Table", bound=Settings)


class ChannelSettings(Settings):
    cell: str = USUAL_CELL
    observer: ObserverSettings = ObserverSettings()
    cycler: RoleSettings
    gauge: RoleSettings | None = None
    thermocouple: RoleSettings | None = None
    limits: LimitSettings = LimitSettings()
    control: ControlSettings | None = None
    fast_charge: FastChargeSettings | None = None
    sim: SimSettings = SimSettings()
    metadata: Metadata = {}  # noqa: RUF012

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

    @model_validator(mode="after")
    def _may_act_as_it_says(self) -> Self:
        protocol, limits = self.protocol, self.limits
        limits.check_against(self.instruments, self.measurand.name, all_needed=protocol is not None)
        for key, wanted, kind in (
            ("control", protocol, Source),
            ("limits.stop_cycler", limits.stop_cycler, Stoppable),
        ):
            able = [name for name, (_, made) in DRIVERS["cycler"].items() if issubclass(made, kind)]
            if wanted and self.cycler.driver not in (*able, SIMULATED):
                raise ValueError(f"{key} needs one of these cyclers: {', '.join(able)} or {SIMULATED}")
        if self.fast_charge and self.observer.name != "adaptive":
            raise ValueError('fast_charge needs observer.name = "adaptive", which knows its uncertainty')
        if limits.max_plated_ah and self.observer.name != "adaptive":
            raise ValueError('limits.max_plated_ah needs observer.name = "adaptive", which estimates it')
        if protocol and protocol.ends_on_capacity and self.observer.name != "adaptive":
            raise ValueError('until a capacity needs observer.name = "adaptive", which estimates it')
        if self.fast_charge and self.fast_charge.max_current_a >= (limits.max_charge_a or math.inf):
            raise ValueError("fast_charge.max_current_a must be below limits.max_charge_a")
        if protocol and not self.fast_charge and any(step.kind == "fast" for step in protocol.written()):
            raise ValueError(
                f"Fast charge needs a fast_charge table: {', '.join(FastChargeSettings.model_fields)}"
            )
        for text in self.sim.faults:
            role = planned(text).role
            if getattr(getattr(self, role), "driver", None) != SIMULATED:
                raise ValueError(f"sim.faults names the {role}, and the channel has no simulated one")
        if self.may_switch_off and self.cycler.driver != SIMULATED:
            self._check_real_instruments()
        return self

    def _check_real_instruments(self) -> None:
        for role, table in self.instruments.items():
            if table.driver == SIMULATED:
                raise ValueError(
                    f"a simulated {role} cannot protect a real cell; remove it, or name a real one"
                )
        for key in CyclerSettings.model_fields.keys() - RoleSettings.model_fields if self.protocol else ():
            if getattr(self.cycler, key) != CyclerSettings.model_fields[key].default:
                raise ValueError(f"under control, readings must mean what set-points do; remove cycler.{key}")

    @property
    def protocol(self) -> ControlSettings | None:
        """None where the channel only monitors."""
        return self.control if self.control and self.control.enabled else None

    @property
    def may_switch_off(self) -> bool:
        """Whether the config allows the service to switch the cycler's output off."""
        return bool(self.protocol or self.limits.stop_cycler)

    @property
    def cycler_address(self) -> str | None:
        """Of the cycler's channel, where it has one."""
        keys = self.cycler.model_dump()
        link = keys.get("resource") or ("host" in keys and f"{keys['host']}:{keys['port']}")
        parts = (f"{key} {keys[key]}" for key in ("device", "unit", "channel") if key in keys)
        return " ".join([link, *parts]) if link else None

    @property
    def depends_on_temperature(self) -> bool:
        """Whether a thermocouple that has come off could do harm."""
        return bool(self.fast_charge or self.limits.max_temperature_c is not None)

    @property
    def measurand(self) -> Measurand:
        """What the gauge reads."""
        return MEASURANDS[getattr(self.gauge, "measures", "thickness")]

    @property
    def streamed(self) -> dict[Role, RoleSettings]:
        """The roles whose readings come in the cycler's own rows, if it brings such."""
        tables = self.instruments.items() if is_stream(self.cycler) else ()
        return {role: table for role, table in tables if role == "cycler" or table.driver == "aux"}

    @property
    def drivers(self) -> dict[Role, str]:
        return {role: table.driver for role, table in self.instruments.items()}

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
    version: int = 1
    bench: BenchSettings = BenchSettings()
    mqtt: MqttSettings = MqttSettings()
    dashboard: DashboardSettings = DashboardSettings()
    alerts: AlertSettings | None = None
    channels: Annotated[dict[_Name, ChannelSettings], Field(max_length=256)] = {}  # noqa: RUF012
    _as_written: dict[str, Any] = PrivateAttr(default_factory=dict)

    @property
    def as_written(self) -> dict[str, Any]:
        return self._as_written

    @property
    def root(self) -> str:
        """Of its topics."""
        return f"{self.mqtt.prefix}/{self.bench.name}"

    @property
    def simulated(self) -> bool:
        return all(
            t.driver == SIMULATED for channel in self.channels.values() for t in channel.instruments.values()
        )

    @field_validator("channels")
    @classmethod
    def _with_its_versions_defaults(
        cls, channels: dict[str, ChannelSettings], info: ValidationInfo
    ) -> dict[str, ChannelSettings]:
        for name, channel in channels.items():
            if info.data.get("version", 1) > 1 and channel.control and not channel.control.max_hold_s:
                control = channel.control.model_copy(update={"max_hold_s": _USUAL_MAX_HOLD_S})
                channels[name] = channel.model_copy(update={"control": control})
        return channels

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
            slowest_s = max(
                self.bench.period_s, *(table.period_s or 0 for table in channel.instruments.values())
            )
            if (channel.limits.max_silence_s or math.inf) < 2 * slowest_s:
                raise ValueError(
                    f"channels.{name}.limits.max_silence_s must be two periods of each instrument"
                )
        return self

    @model_validator(mode="after")
    def _a_driven_cycler_has_one_cell(self) -> Self:
        places = {name: channel.cycler_address for name, channel in self.channels.items()}
        for name, place in places.items():
            twins = [other for other in places if places[other] == place and other != name]
            if twins and place and self.channels[name].protocol:
                raise ValueError(
                    f"channels.{name} drives the cycler channel that channels.{twins[0]} also names"
                )
        return self


def load_config(path: Path) -> Config:
    return config_from(read_toml(path), path, path.parent)


def config_from(table: dict[str, Any], path: Path | str, folder: Path) -> Config:
    if isinstance(version := table.get("version", 1), str):
        number = version.strip() if version.strip() in ("1", "2") else f"1 or {FORMAT_VERSION}"
        raise InputError(f"{path}: version must be the number {number}, without quotes")
    if version not in range(1, FORMAT_VERSION + 1):
        raise InputError(f"{path}: this swellbench reads only version = 1 or {FORMAT_VERSION}; upgrade it")
    config = checked(Config, table, f"{path}: ", folder=folder)
    config.as_written.update(table)
    return config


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
