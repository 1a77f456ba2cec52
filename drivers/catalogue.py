"""The drivers by name: their settings, and how each is made."""

from functools import cache
from typing import Any

from drivers.cyclers import arbin, keithley, logfile, maccor, mqtt, neware, scpi
from drivers.interfaces import Cycler, Gauge, Thermocouple
from drivers.links.pool import Links
from drivers.own_code import IMPORT_PATH, own_class
from drivers.roles import SIMULATED, CyclerSettings, GaugeSettings, Role, RoleSettings, ThermocoupleSettings
from drivers.sensors import auxiliary, daq, keyence, line, mitutoyo, modbus
from drivers.settings import Settings, nearest
from drivers.streams import Stream, Wiring

DRIVERS: dict[Role, dict[str, tuple[type[Settings], type[Any]]]] = {
    "cycler": {
        "keithley": (keithley.KeithleySettings, keithley.Keithley),
        "arbin": (arbin.ArbinSettings, arbin.Arbin),
        "neware": (neware.NewareSettings, neware.Neware),
        "maccor": (maccor.MaccorSettings, maccor.Maccor),
        "scpi": (scpi.ScpiSettings, scpi.Scpi),
        "logfile": (logfile.LogfileSettings, logfile.Logfile),
        "mqtt": (mqtt.MqttCyclerSettings, mqtt.MqttCycler),
    },
    "gauge": {
        "keyence": (keyence.KeyenceSettings, keyence.Keyence),
        "mitutoyo": (mitutoyo.MitutoyoSettings, mitutoyo.Mitutoyo),
        "daq": (daq.DaqGaugeSettings, daq.DaqGauge),
        "aux": (auxiliary.AuxGaugeSettings, auxiliary.AuxGauge),
        "line": (line.LineGaugeSettings, line.LineGauge),
    },
    "thermocouple": {
        "daq": (daq.DaqThermocoupleSettings, daq.DaqThermocouple),
        "modbus": (modbus.ModbusSettings, modbus.Modbus),
        "aux": (auxiliary.AuxSettings, auxiliary.AuxThermocouple),
        "line": (line.LineThermocoupleSettings, line.LineThermocouple),
    },
}
_ROLES: dict[Role, tuple[type[RoleSettings], type]] = {
    "cycler": (CyclerSettings, Cycler),
    "gauge": (GaugeSettings, Gauge),
    "thermocouple": (ThermocoupleSettings, Thermocouple),
}


class _OwnSettings(Settings):
    options: dict[str, Any] = {}  # noqa: RUF012


@cache
def settings_class(role: Role, driver: str) -> type[RoleSettings]:
    """The role's keys and the driver's own, as one table."""
    common = _ROLES[role][0]
    if driver == SIMULATED:
        return common
    if driver not in DRIVERS[role] and not IMPORT_PATH.fullmatch(driver):
        known = [*DRIVERS[role], SIMULATED]
        hint = f"; the nearest is {near!r}" if (near := nearest(driver, known)) else ""
        raise ValueError(
            f"unknown driver {driver!r}{hint}. Use one of {', '.join(known)}, or your own as module:Class"
        )
    own = DRIVERS[role][driver][0] if driver in DRIVERS[role] else _OwnSettings
    return type(own.__name__, (common, own), {})


def build(role: Role, settings: RoleSettings, links: Links, cycler: Cycler | None = None) -> Any:
    """An instrument, not yet connected. `cycler` is the channel's own. Raises ValueError for bad settings."""
    if isinstance(settings, _OwnSettings):
        return _build_own(role, settings.driver, settings.options)
    make = DRIVERS[role][settings.driver][1]
    return make(settings, cycler if issubclass(make, auxiliary.Aux) else links)


def is_stream(cycler: RoleSettings) -> bool:
    return cycler.driver in DRIVERS["cycler"] and issubclass(DRIVERS["cycler"][cycler.driver][1], Stream)


def build_stream(cycler: RoleSettings, wiring: Wiring) -> Stream:
    """Raises ValueError for bad settings."""
    return DRIVERS["cycler"][cycler.driver][1](cycler, wiring)


def _build_own(role: Role, path: str, options: dict[str, Any]) -> Any:
    kind, base = own_class(path, "driver"), _ROLES[role][1]
    if not issubclass(kind, base):
        raise ValueError(f"{path} must be a subclass of drivers.{base.__name__}")
    try:
        return kind(**options)
    except Exception as error:
        raise ValueError(f"cannot make a {path} from its options: {error}") from error
