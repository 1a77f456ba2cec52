"""The JSON-RPC port of Maccor's MacNet. The cell is on channel 4 of 8."""

import json
from typing import Any

from sim_backends.emulators.counters import Counters
from sim_backends.emulators.device import Device, Probes, Table

_CHANNELS, _CELL = 8, 3


class Maccor(Device):
    medium = "tcp"
    signs_current = False

    def __init__(self, probes: Probes) -> None:
        super().__init__(probes)
        self._counters = Counters()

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
            reply["result"] = params | self._result(params["FClass"], params["FNum"], params.get("Chan"))
        except LookupError as error:
            reply["error"] = {
                "code": -32602,
                "message": error.args[0] if type(error) is LookupError else "Invalid params",
            }
        except (ValueError, TypeError):
            reply["error"] = {"code": -32700, "message": "Parse error"}
        return json.dumps(reply, indent=1).replace("\n", "\r\n").encode() + b"\r\n"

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
            "Stat": 10 if self.sensor_open else 2,
            "Capacity": max(self._counters.after(amps)),
            "Current": round(abs(amps) if mode == 2 and not self.signs_current else amps, 5),
            "Voltage": round(self.probes.voltage_v(), 5),
        }
