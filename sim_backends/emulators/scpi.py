"""SCPI instruments: a Keithley 2460, an EA PSB supply and a Keysight DAQ970A."""

import re
import time
from abc import abstractmethod
from typing import ClassVar

from sim_backends.emulators.device import Device, Probes, Table

_OVERLOAD = 9.9e37
_RESTING_A = 0.02


class _UnknownError(Exception):
    pass


class _ScpiDevice(Device):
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
            except _UnknownError:
                self.errors = [*self.errors[-19:], '-113,"Undefined header"']  # and no reply, even to a query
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


class Keithley(_ScpiDevice):
    """In the middle of a test: it sources voltage to cycle the cell, and 0 A to rest it."""

    identity = "KEITHLEY INSTRUMENTS,MODEL 2460,00000000,emulated"
    no_error = '0,"No error;0;0 0"'
    language = "SCPI"
    runs_trigger_model = False
    _source = _next_source = "VOLT"

    def settings(self, role: str) -> Table:
        return {}

    def obey(self, header: str, arguments: str) -> str | None:
        if header == "*LANG?":
            return self.language
        if self.language != "SCPI":
            raise _UnknownError
        if header == ("TRAC:DATA?" if self.runs_trigger_model else "READ?"):
            elements = arguments.rpartition('"')[2].replace(",", " ").split()
            return self._reading(elements or ["READ"])
        if header == "TRIG:STAT?":
            return "RUNNING;RUNNING;3" if self.runs_trigger_model else "EMPTY;EMPTY;0"
        if header == "TRAC:ACT:END?":
            return "17"
        if header in ("SENS:CURR:UNIT?", "SENS:VOLT:UNIT?"):
            return "AMP" if "CURR" in header else "VOLT"
        if header == "OUTP?":
            self._source = self._next_source  # so that it changes between two readings
            return "1"
        if header == "SOUR:FUNC?":
            return self._source
        if header == "SENS:FUNC?":
            return '"CURR:DC"' if self._source == "VOLT" else '"VOLT:DC"'
        if header in ("SOUR:VOLT:READ:BACK?", "SOUR:CURR:READ:BACK?"):
            return "1"
        raise _UnknownError

    def _reading(self, elements: list[str]) -> str:
        amps, volts = self.probes.current_a(), self.probes.voltage_v()
        sourced, measured = (volts, amps) if self._source == "VOLT" else (amps, volts)
        values = {"SOUR": f"{sourced:.6E}", "READ": f"{_OVERLOAD if self.sensor_open else measured:.6E}"}
        values["REL"] = f"{time.monotonic():.6f}"
        if not values.keys() >= set(elements):
            raise _UnknownError
        self._next_source = "CURR" if abs(amps) < _RESTING_A else "VOLT"
        return ",".join(values[element] for element in elements)


class Supply(_ScpiDevice):
    """An EA PSB, whose replies carry units."""

    identity = "EA Elektro-Automatik GmbH&Co.KG, PSB 10010-1000, 0000000000, emulated"
    no_error = '0,"No error"'

    def settings(self, role: str) -> Table:
        return {"voltage_query": "MEAS:ARR?", "current_query": "MEAS:ARR?", "current_field": 2}

    def obey(self, header: str, arguments: str) -> str | None:
        if header not in ("MEAS:VOLT?", "MEAS:CURR?", "MEAS:ARR?"):
            raise _UnknownError
        amps, volts = self.probes.current_a(), self.probes.voltage_v()
        fields = ["9.9E37" if self.sensor_open else f"{volts:.3f}V", f"{amps:.3f}A", f"{amps * volts:.0f}W"]
        return {"MEAS:VOLT?": fields[0], "MEAS:CURR?": fields[1]}.get(header, ", ".join(fields))


class Daq(_ScpiDevice):
    """A thermocouple on channel 101, and an LVDT on 102. It starts out scanning both."""

    identity = "Keysight Technologies,DAQ970A,MY00000000,emulated"
    no_error = '+0,"No error"'
    um_per_v = 100.0

    def __init__(self, probes: Probes) -> None:
        super().__init__(probes)
        self.scan = [101, 102]
        self.units = {101: "C"}  # of the channels that measure temperature

    def settings(self, role: str) -> Table:
        own: Table = {"channel": 102, "um_per_v": self.um_per_v} if role == "gauge" else {"channel": 101}
        return {**own, "replace_scan_list": True}

    def obey(self, header: str, arguments: str) -> str | None:
        channels = [int(number) for number in re.findall(r"\d{3}", arguments.partition("(@")[2])]
        match header, channels:
            case "ROUT:SCAN?", []:
                listed = f"(@{','.join(map(str, self.scan))})"
                return f"#{len(str(len(listed)))}{len(listed)}{listed}"
            case "READ?", [] if self.scan:
                return ",".join(f"{self._value(channel):+.8E}" for channel in self.scan)
            case "STAT:OPER:COND?" | "DATA:POIN?", []:
                return "+0"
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
                raise _UnknownError
        return None

    def _value(self, channel: int) -> float:
        if self.sensor_open:
            return _OVERLOAD
        if channel not in self.units:
            return self.probes.expansion_um() / self.um_per_v if channel == 102 else 0.0
        degrees_c = self.probes.temperature_c()
        return {"C": degrees_c, "F": degrees_c * 9 / 5 + 32, "K": degrees_c + 273.15}[self.units[channel]]
