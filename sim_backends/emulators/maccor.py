"""The JSON-RPC port of Maccor's MacNet. The cell is on channel 4 of 8."""

import json
import struct
import time
from typing import Any

from sim_backends.emulators.counters import Counters
from sim_backends.emulators.device import PoweredDevice, Probes, Table

_CHANNELS, _CELL = 8, 3
_SAFETY_KEYS = ("VSafeMax", "VSafeMin", "ISafeChg", "ISafeDis", "PBatSafeChg", "PBatSafeDis")
_MOST_A, _MOST_V = 20.0, 5.0
_RANGES_A = {1: 150e-6, 2: 5e-3, 3: 0.15, 4: _MOST_A}


class Maccor(PoweredDevice):
    medium = "tcp"
    signs_current = False

    def __init__(self, probes: Probes) -> None:
        super().__init__(probes)
        self._counters = Counters()
        self.safety: dict[str, float] = {}
        self._direct, self._commanded_s = False, 0.0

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
            case 5:
                self.switch_off()
                self._direct = self._direct and self.output_on
            case 10:
                most = {"V": _MOST_V, "I": _MOST_A, "P": _MOST_V * _MOST_A}
                held = (
                    struct.unpack("f", struct.pack("f", min(params[k], most[k[0]])))[0] for k in _SAFETY_KEYS
                )
                self.safety = dict(zip(_SAFETY_KEYS, held, strict=True))
                return self.safety
            case 7 if self.output_on:
                return {"Result": "Channel in use"}
            case 8 if not self._direct:
                return {"Result": "Not in direct mode"}
            case 8 if time.monotonic() < self._commanded_s + 0.1:
                return {"Result": "Too soon"}
            case 7 | 8:
                amps = params["Current"]
                if params["ChMode"] not in ("C", "D") or not 0 <= amps <= _RANGES_A[params["CurrentRange"]]:
                    raise LookupError("Illegal value")
                self.probes.drive(
                    params["Voltage"], *((0.0, amps) if params["ChMode"] == "C" else (-amps, 0.0))
                )
                self.output_on = self._direct = True
                self._commanded_s = time.monotonic()
            case _:
                raise LookupError("Invalid FNum")
        return {"Result": "OK"}

    def _result(self, kind: int, number: int, channel: int | None) -> dict[str, Any]:
        if (kind, number) == (1, 2):
            return {"TestChannels": _CHANNELS, "AuxChannels": 1}
        if kind != 4 or number not in (4, 5, 7):
            raise LookupError("Invalid FNum")
        if channel not in range(_CHANNELS):
            raise LookupError("Illegal value")
        if channel != _CELL:
            return {"RF1": 0, "Stat": 0, "Current": 0, "Voltage": 0} if number == 7 else {"Len": 0}
        if number == 5:
            return {"Len": 1, "AuxUnit": ["C"]}
        if number == 4:
            return {
                "Len": 1,
                "AuxValues": [-2500 if self.sensor_open else round(self.probes.temperature_c(), 2)],
            }
        amps = self.probes.current_a()
        mode = 1 if amps > 0.02 else 2 if amps < -0.02 else 4
        return {
            "RF1": mode,
            "RF2": 0,
            "Stat": 10 if self.sensor_open else 2 if self.output_on else 0,
            "Capacity": max(self._counters.after(amps)),
            "Current": round(abs(amps) if mode == 2 and not self.signs_current else amps, 5),
            "Voltage": round(self.probes.voltage_v(), 5),
        }
