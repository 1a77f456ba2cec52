"""The JSON-RPC port of Maccor's MacNet. The cell is on channel 4 of 8."""

import json
import math
import struct
import time
from typing import Any

from sim_backends.emulators.counters import Counters
from sim_backends.emulators.device import PoweredDevice, Table
from sim_backends.probes import Probes

_CHANNELS, _CELL = 8, 3
_SAFETY_KEYS = ("VSafeMax", "VSafeMin", "ISafeChg", "ISafeDis", "PBatSafeChg", "PBatSafeDis")
_SPACING_S = 0.1


class Maccor(PoweredDevice):
    medium = "tcp"
    gauge_input = 2
    signs_current = False
    starting_s = 0.2
    """For this long a new direct-mode test takes no set-point."""
    most_safety = math.inf
    """A safety limit above this is held as this."""

    def __init__(self, probes: Probes) -> None:
        super().__init__(probes)
        self._counters = Counters()
        self.safety: dict[str, float] = {}
        self.range_v = (0.0, 5.0)
        self.tops_a = {"Chg": [150e-6, 5e-3, 0.15, 20.0], "Dis": [150e-6, 5e-3, 0.15, 20.0]}
        self.test_name, self.suspended = "Cycle life", False
        self._bounds: set[str] | None = None  # in direct mode, those that were in range at its start
        self._started_s = self._commanded_s = 0.0
        self._drive = (0.0, 0.0, 0.0)

    def switch_off(self) -> None:
        """As a reset does."""
        super().switch_off()
        if not self.output_on:
            self.test_name, self.suspended, self._bounds = "", False, None

    def settings(self, role: str) -> Table:
        return {"channel": _CELL + 1}

    def request_length(self, received: bytes) -> int:
        depth = 0
        for index, byte in enumerate(received):
            depth += (byte == ord("{")) - (byte == ord("}"))
            if byte == ord("}") and depth <= 0:
                return index + 1
        return 0

    def answer(self, request: bytes) -> bytes:
        reply: dict[str, Any] = {"jsonrpc": "2.0", "id": None}
        try:
            call = json.loads(request)
            reply["id"], params = call["id"], call["params"]
            self.heard(f"({params['FClass']},{params['FNum']})")
            echo = {key: params[key] for key in ("FClass", "FNum", "Chan") if key in params}
            reply["result"] = echo | (
                self._command(params)
                if params["FClass"] == 6
                else self._result(params["FClass"], params["FNum"], params.get("Chan"))
            )
        except LookupError as error:
            reply["error"] = {
                "code": -32602,
                "message": error.args[0] if type(error) is LookupError else "Invalid params",
            }
        except (ValueError, TypeError):
            reply["error"] = {"code": -32700, "message": "Parse error"}
        return json.dumps(reply, indent=1).replace("\n", "\r\n").encode() + b"\r\n"

    def _command(self, params: dict[str, Any]) -> dict[str, Any]:
        if params["Chan"] != _CELL:
            raise LookupError("Illegal value")
        match params["FNum"]:
            case 3 if self.output_on:
                super().switch_off()
                self.suspended = not self.output_on
            case 4 if self.suspended:
                self.output_on, self.suspended = True, False
                self.probes.drive(*self._drive)
            case 3 | 4:
                pass
            case 5:
                self.switch_off()
            case 10:
                self.safety = {key: _single(min(params[key], self.most_safety)) for key in _SAFETY_KEYS}
                return self.safety
            case 7 if self.output_on or self.suspended:
                return {"Result": "The channel is not available"}
            case 7:
                self._bounds = self._put_out(params, {"Current", "Voltage"})
                self.output_on, self.test_name = True, params["TestName"][:25]
                self._started_s = self._commanded_s
            case 8 if not self.output_on:
                return {"Result": "The channel is not active"}
            case 8 if self._bounds is None:
                return {"Result": "Direct mode is not active"}
            case 8 if time.monotonic() < self._commanded_s + _SPACING_S:
                return {"Result": "Command sent too fast"}
            case 8 if time.monotonic() < self._started_s + self.starting_s:
                return {"Result": "Direct mode is not ready yet"}
            case 8:
                self._put_out(params, self._bounds or set())
            case _:
                raise LookupError("Invalid FNum")
        return {"Result": "OK"}

    def _put_out(self, params: dict[str, Any], bounds: set[str]) -> set[str]:
        """Returns the bounds that act. One that is out of range is ignored, with no complaint."""
        if params["ChMode"] not in ("C", "D") or params["CurrentRange"] not in (1, 2, 3, 4):
            raise LookupError("Illegal value")
        charging = params["ChMode"] == "C"
        tops_a = self.tops_a["Chg" if charging else "Dis"]
        spans = {"Current": (0.0, tops_a[params["CurrentRange"] - 1]), "Voltage": self.range_v}
        bounds = {key for key in bounds if spans[key][0] <= params[key] <= spans[key][1]}
        amps = params["Current"] if "Current" in bounds else max(tops_a)
        volts = params["Voltage"] if "Voltage" in bounds else self.range_v[charging]
        self._drive = (volts, 0.0, amps) if charging else (volts, -amps, 0.0)
        self.probes.drive(*self._drive)
        self._commanded_s = time.monotonic()
        return bounds

    def _result(self, kind: int, number: int, channel: int | None) -> dict[str, Any]:
        if (kind, number) == (1, 2):
            return {"TestChannels": _CHANNELS, "AuxChannels": 2}
        if (kind, number) not in ((3, 1), (4, 4), (4, 5), (4, 6), (4, 7)):
            raise LookupError("Invalid FNum")
        if channel not in range(_CHANNELS):
            raise LookupError("Illegal value")
        if kind == 3:
            tops_a = {f"IR{n + 1}{way}": tops[n] for way, tops in self.tops_a.items() for n in range(4)}
            specification = {"Vmin": self.range_v[0], "Vmax": self.range_v[1], **tops_a}
            return {key: _single(value) for key, value in specification.items()}
        if number == 6:
            return {"TestName": self.test_name if channel == _CELL else ""}
        if channel != _CELL:
            return {"RF1": 0, "Stat": 0, "Current": 0, "Voltage": 0} if number == 7 else {"Len": 0}
        if number == 5:
            return {"Len": 2, "AuxUnit": ["C", "V"]}
        if number == 4:
            values = [round(self.probes.temperature_c(), 2), round(self.gauge_v(), 4)]
            return {"Len": 2, "AuxValues": [-2500, -2500] if self.sensor_open else values}
        amps = self.probes.current_a()
        mode = 1 if amps > 0.02 else 2 if amps < -0.02 else 30 if self.suspended else 4
        return {
            "RF1": mode,
            "RF2": 0,
            "Stat": 10 if self.sensor_open else 2 if self.output_on else 3 if self.suspended else 0,
            "Capacity": max(self._counters.after(amps)),
            "Current": round(abs(amps) if mode == 2 and not self.signs_current else amps, 5),
            "Voltage": round(self.probes.voltage_v(), 5),
        }


def _single(value: float) -> float:
    """MacNet keeps its numbers in 32 bits."""
    return struct.unpack("f", struct.pack("f", value))[0]
