"""SCPI instruments: what they share, an EA PSB supply and a Keysight DAQ970A."""

import re
from abc import abstractmethod
from typing import ClassVar

from sim_backends.emulators.device import Device, Table
from sim_backends.probes import Probes

OVERLOAD = 9.9e37


class ScpiError(Exception):
    def __init__(self, entry: str = '-113,"Undefined header"') -> None:
        self.entry = entry


class ScpiDevice(Device):
    medium = "visa"
    identity: ClassVar[str]
    no_error: ClassVar[str]

    def __init__(self, probes: Probes) -> None:
        super().__init__(probes)
        self.errors: list[str] = []

    def answer(self, request: bytes) -> bytes:
        replies = []
        for command in filter(None, request.decode("latin-1").strip().split(";")):
            self.heard(command)
            header, _, arguments = command.strip().lstrip(":").upper().partition(" ")
            try:
                replies.append(self._common(header) if header in _COMMON else self.obey(header, arguments))
            except ScpiError as error:
                self.errors = [*self.errors[-19:], error.entry]  # and no reply, even to a query
        text = ";".join(reply for reply in replies if reply)
        return f"{text}\n".encode() if text else b""

    def _common(self, header: str) -> str | None:
        if header == "*CLS":
            self.errors.clear()
            return None
        if header == "*IDN?":
            return self.identity
        return self.errors.pop(0) if self.errors else self.no_error

    @abstractmethod
    def obey(self, header: str, arguments: str) -> str | None: ...


_COMMON = ("*IDN?", "*CLS", "SYST:ERR?")


class Supply(ScpiDevice):
    """An EA PSB, whose replies carry units."""

    identity = "EA Elektro-Automatik GmbH&Co.KG, PSB 10010-1000, 0000000000, emulated"
    no_error = '0,"No error"'

    def settings(self, role: str) -> Table:
        return {"voltage_query": "MEAS:ARR?", "current_query": "MEAS:ARR?", "current_field": 2}

    def obey(self, header: str, arguments: str) -> str | None:
        if header not in ("MEAS:VOLT?", "MEAS:CURR?", "MEAS:ARR?"):
            raise ScpiError
        amps, volts = self.probes.current_a(), self.probes.voltage_v()
        fields = ["9.9E37" if self.sensor_open else f"{volts:.3f}V", f"{amps:.3f}A", f"{amps * volts:.0f}W"]
        return {"MEAS:VOLT?": fields[0], "MEAS:CURR?": fields[1]}.get(header, ", ".join(fields))


class Daq(ScpiDevice):
    """A thermocouple on channel 101, and an LVDT or a load cell on 102. It starts out scanning both."""

    identity = "Keysight Technologies,DAQ970A,MY00000000,emulated"
    no_error = '+0,"No error"'
    scanning = False
    """Another program's scan is running."""
    stored = 0
    """Readings in its memory."""
    changed_on_panel = False

    def __init__(self, probes: Probes) -> None:
        super().__init__(probes)
        self.scan = [101, 102]
        self.units = {101: "C"}  # of the channels that measure temperature

    def settings(self, role: str) -> Table:
        own: Table = {"channel": 102, **self.gauge_scale()} if role == "gauge" else {"channel": 101}
        return {**own, "replace_scan_list": True}

    def obey(self, header: str, arguments: str) -> str | None:
        channels = [int(number) for number in re.findall(r"\d{3}", arguments.partition("(@")[2])]
        match header, channels:
            case "ROUT:SCAN?", []:
                listed = f"(@{','.join(map(str, self.scan))})"
                return f"#{len(str(len(listed)))}{len(listed)}{listed}"
            case "READ?", [] if self.scan:
                self.stored, self.changed_on_panel = len(self.scan), False
                return ",".join(f"{self._value(channel):+.8E}" for channel in self.scan)
            case "STAT:OPER:COND?", []:
                return f"{16 * self.scanning + 256 * self.changed_on_panel:+}"
            case "DATA:POIN?", []:
                return f"{self.stored:+}"
            case "DATA:LAST?", [channel]:
                if channel not in self.scan[: self.stored]:
                    raise ScpiError('-230,"Data stale"')
                return f"{self._value(channel):+.8E}"
            case "TRIG:SOUR?", []:
                return "IMM"
            case "TRIG:COUN?", []:
                return "+1.00000000E+00"
            case "CONF?", [channel]:
                return (
                    '"TEMP TC,K,+1.000000E+00,+3.000000E-06"'
                    if channel in self.units
                    else '"VOLT +1.000000E+01,+3.000000E-05"'
                )
            case "UNIT:TEMP?", [channel] if channel in self.units:
                return self.units[channel]
            case "UNIT:TEMP", [channel] if channel in self.units and arguments[:2] in ("C,", "F,", "K,"):
                self.units[channel] = arguments[0]
            case "CONF:TEMP", [channel]:
                self.scan, self.units[channel] = [channel], "C"
            case "CONF:VOLT:DC", [channel]:
                self.scan = [channel]
                self.units.pop(channel, None)
            case "ROUT:SCAN", _:
                self.scan = sorted(channels)
            case "SENS:TEMP:TRAN:TC:CHEC" | "SENS:TEMP:TRAN:TC:RJUN:TYPE" | "TRIG:SOUR" | "TRIG:COUN", _:
                pass
            case _:
                raise ScpiError
        return None

    def _value(self, channel: int) -> float:
        if self.sensor_open:
            return OVERLOAD
        if channel not in self.units:
            return self.gauge_v() if channel == 102 else 0.0
        degrees_c = self.probes.temperature_c()
        return {"C": degrees_c, "F": degrees_c * 9 / 5 + 32, "K": degrees_c + 273.15}[self.units[channel]]
