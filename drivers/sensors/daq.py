"""Keysight DAQ970A and 34970A scanners, with thermocouples, LVDTs and load cells on their channels."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from drivers.interfaces import Gauge, Instrument, InstrumentError, Thermocouple
from drivers.links import scpi_syntax as scpi
from drivers.links.link import Dialect
from drivers.links.pool import Links
from drivers.links.settings import Timeout, VisaSettings
from drivers.roles import AnalogueSettings
from drivers.sensors.daq_scanner import Input, Scanner, Value
from drivers.sensors.temperature import celsius


class _DaqSettings(VisaSettings):
    channel: Annotated[int, Field(ge=101, le=399)]
    replace_scan_list: bool = False
    timeout_s: Timeout = 5.0


class DaqGaugeSettings(_DaqSettings, AnalogueSettings):
    range_v: Annotated[float, Field(ge=0.1, le=300)] = 10.0

    @model_validator(mode="after")
    def _has_a_scale(self) -> Self:
        if not self.per_v:
            raise ValueError("um_per_v is required, or n_per_v or pa_per_v for a load cell")
        return self


class DaqThermocoupleSettings(_DaqSettings):
    type: Literal["B", "E", "J", "K", "N", "R", "S", "T"] = "K"


class _DaqChannel(Instrument[float]):
    def __init__(self, settings: _DaqSettings, links: Links, wanted: Input) -> None:
        allowed, dialect = settings.replace_scan_list, Dialect(scpi.identity, scpi.CURE)
        self._link = links.to(settings.link_port(), settings.timeout_s, dialect, Scanner, allowed)
        self._scanner = links.shared(
            self._link, lambda: Scanner(allowed=allowed, may_set_up=links.may_set_up)
        )
        self._scanner.add(settings.channel, wanted)
        links.at_close.callback(self._scanner.remove, settings.channel)
        self._channel = settings.channel

    async def identify(self) -> str:
        return f"{await self._link.connect()}, channel {self._channel}"

    async def _value(self, quantity: str, *units: str) -> Value:
        value = (await self._link.talk(Scanner, self._scanner.sweep)).get(self._channel)
        if refusal := self._scanner.refusals.get(self._channel):
            raise InstrumentError(refusal)
        if value is None:
            raise self._scanner.unfit(f"channel {self._channel} is not in its scan list")
        if value.unit not in units:
            raise self._scanner.unfit(f"channel {self._channel} does not measure {quantity}")
        scpi.in_range(value.number, f"channel {self._channel} is open or over range")
        if not value.fresh:
            raise InstrumentError(
                "the scan that it runs has stored nothing new; set period_s above its interval"
            )
        return value


class DaqGauge(_DaqChannel, Gauge):
    def __init__(self, settings: DaqGaugeSettings, links: Links) -> None:
        super().__init__(
            settings, links, Input("V", (f"CONF:VOLT:DC {settings.range_v:g},(@{settings.channel})",))
        )
        self._per_v = settings.per_v or 1.0

    async def read(self) -> float:
        return self._per_v * (await self._value("DC volts", "V")).number


class DaqThermocouple(_DaqChannel, Thermocouple):
    def __init__(self, settings: DaqThermocoupleSettings, links: Links) -> None:
        commands = (
            f"CONF:TEMP TC,{settings.type}",
            "UNIT:TEMP C",
            "SENS:TEMP:TRAN:TC:RJUN:TYPE INT",
            "SENS:TEMP:TRAN:TC:CHEC ON",
        )
        super().__init__(settings, links, Input("C", tuple(f"{c},(@{settings.channel})" for c in commands)))

    async def read(self) -> float:
        value = await self._value("temperature", "C", "F", "K")
        return celsius(value.number, value.unit)
