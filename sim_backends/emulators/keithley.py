"""A Keithley 2460 source meter."""

import math
import time

from sim_backends.emulators.device import PoweredDevice, Table
from sim_backends.emulators.scpi import OVERLOAD, ScpiDevice, ScpiError
from sim_backends.probes import Probes

_RESTING_A = 0.02
_OUT_OF_RANGE = '-222,"Parameter data out of range"'
# The least and the most of each.
_NUMBERS = {
    "SOUR:VOLT": (-7.35, 7.35),
    "SOUR:VOLT:RANG": (0.0, 7.0),
    "SOUR:VOLT:ILIM": (1e-6, 7.35),
    "SOUR:CURR": (-7.35, 7.35),
    "SOUR:CURR:VLIM": (0.2, 7.35),
}
_PROTECTION_V = {"NONE": math.inf} | {f"PROT{volts}": volts for volts in (2, 5, 10, 20, 40, 60, 80)}
_SWITCHES = {"ON": "1", "OFF": "0"}
_WORDS = {
    "SOUR:FUNC": {"VOLT": "VOLT", "CURR": "CURR"},
    "SENS:FUNC": {'"VOLT"': '"VOLT:DC"', '"CURR"': '"CURR:DC"'},
    "SENS:CURR:UNIT": {"AMP": "AMP"},
    "SENS:VOLT:UNIT": {"VOLT": "VOLT"},
    "SOUR:CURR:RANG:AUTO": _SWITCHES,
    "SOUR:VOLT:PROT": {level: level for level in _PROTECTION_V},
    **{f"OUTP:{quantity}:SMOD": {"NORM": "NORM", "HIMP": "HIMP"} for quantity in ("VOLT", "CURR")},
    **{
        header.format(quantity): _SWITCHES
        for header in ("SOUR:{}:READ:BACK", "SENS:{}:RANG:AUTO", "SENS:{}:RSEN")
        for quantity in ("VOLT", "CURR")
    },
}


class Keithley(ScpiDevice, PoweredDevice):
    """In its own test it sources voltage to cycle the cell, and 0 A to rest it."""

    identity = "KEITHLEY INSTRUMENTS,MODEL 2460,00000000,emulated"
    no_error = '0,"No error;0;0 0"'
    language = "SCPI"
    runs_trigger_model = False

    def __init__(self, probes: Probes) -> None:
        super().__init__(probes)
        self.unknown: set[str] = set()
        """Headers that this one rejects, as another model might."""
        self.numbers = dict.fromkeys(_NUMBERS, 0.0) | {"SOUR:VOLT:ILIM": 105e-6, "SOUR:CURR:VLIM": 7.35}
        self.words = {header: next(iter(choices.values())) for header, choices in _WORDS.items()}
        self._in_own_test, self._resting = True, False
        self._follow_own_test()

    def settings(self, role: str) -> Table:
        return {}

    def switch_off(self) -> None:
        super().switch_off()
        self._in_own_test = self._in_own_test and self.output_on

    def obey(self, header: str, arguments: str) -> str | None:
        if header == "*LANG?":
            return self.language
        if self.language != "SCPI" or header in self.unknown:
            raise ScpiError
        if header.endswith("?"):
            return self._tell(header.removesuffix("?"), arguments)
        if header == "ABOR":
            self.runs_trigger_model = False
        elif (header, arguments) == ("OUTP", "OFF"):
            self.switch_off()
        elif (header, arguments) == ("OUTP", "ON"):
            self.output_on = True
        elif header in _NUMBERS:
            value = _within(arguments, *_NUMBERS[header])
            if header == "SOUR:CURR:VLIM" and value >= self._protection_v:
                raise ScpiError(_OUT_OF_RANGE)
            self.numbers[header] = value
        elif arguments in _WORDS.get(header, ()):
            self.words[header] = _WORDS[header][arguments]
        else:
            raise ScpiError
        if self.output_on and not self._in_own_test:
            self._source()
        return None

    @property
    def _protection_v(self) -> float:
        return _PROTECTION_V[self.words["SOUR:VOLT:PROT"]]

    def _source(self) -> None:
        if self.words["SOUR:FUNC"] == "VOLT":
            limit_a = self.numbers["SOUR:VOLT:ILIM"]
            self.probes.drive(min(self.numbers["SOUR:VOLT"], self._protection_v), -limit_a, limit_a)
        else:
            # A cell above the voltage limit discharges into it, whatever the set-point.
            self.probes.drive(self.numbers["SOUR:CURR:VLIM"], -7.35, self.numbers["SOUR:CURR"])

    def _tell(self, header: str, arguments: str) -> str:
        if header == ("TRAC:DATA" if self.runs_trigger_model else "READ"):
            return self._reading(arguments.rpartition('"')[2].replace(",", " ").split() or ["READ"])
        if header == "TRIG:STAT":
            return "RUNNING;RUNNING;3" if self.runs_trigger_model else "EMPTY;EMPTY;0"
        if header == "TRAC:ACT:END":
            return "17"
        if header == "OUTP":
            self._follow_own_test()  # here, so that it changes between two readings
            return str(int(self.output_on))
        if header in self.numbers:
            return f"{self.numbers[header]:.6E}"
        if header in self.words:
            return self.words[header]
        raise ScpiError

    def _follow_own_test(self) -> None:
        if self._in_own_test:
            sourced, sensed = ("CURR", "VOLT") if self._resting else ("VOLT", "CURR")
            self.words |= {"SOUR:FUNC": sourced, "SENS:FUNC": f'"{sensed}:DC"'}

    def _reading(self, elements: list[str]) -> str:
        amps, volts = self.probes.current_a(), self.probes.voltage_v()
        sourced, measured = (volts, amps) if self.words["SOUR:FUNC"] == "VOLT" else (amps, volts)
        values = {"SOUR": f"{sourced:.6E}", "READ": f"{OVERLOAD if self.sensor_open else measured:.6E}"}
        values["REL"] = f"{time.monotonic():.6f}"
        if not values.keys() >= set(elements):
            raise ScpiError
        self._resting = abs(amps) < _RESTING_A
        return ",".join(values[element] for element in elements)


def _within(text: str, least: float, most: float) -> float:
    try:
        if least <= float(text) <= most:
            return float(text)
    except ValueError:
        raise ScpiError('-104,"Data type error"') from None
    raise ScpiError(_OUT_OF_RANGE)
