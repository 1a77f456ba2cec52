"""The API of Neware's BTS 8. The cell is on channel 21-1-2."""

import re

from sim_backends.emulators.counters import Counters
from sim_backends.emulators.device import PoweredDevice, Table
from sim_backends.probes import Probes

_CHANNELS, _CELL = 8, "2"


class Neware(PoweredDevice):
    medium = "tcp"
    gauge_input = "auxvol"

    def __init__(self, probes: Probes) -> None:
        super().__init__(probes)
        self._counters = Counters()

    def settings(self, role: str) -> Table:
        return {"device": 21, "unit": 1, "channel": int(_CELL)}

    def request_length(self, received: bytes) -> int:
        before, end, _ = received.partition(b"#\r\n")
        return len(before + end) if end else 0

    def answer(self, request: bytes) -> bytes:
        text = request.decode(errors="replace")
        command = "".join(re.findall(r"<cmd>(\w+)</cmd>", text)[:1])
        self.heard(command or "a broken message")
        asked = [dict(re.findall(r'(\w+)="([^"]*)"', tag)) for tag in re.findall(f"<{command} [^>]*>", text)]
        if command == "connect":
            body = f"<result>{'ok' if '<password>neware</password>' in text else 'fail'}</result>"
        elif command == "getdevinfo":
            entry = (
                '<channel ip="127.0.0.1" devtype="27" devid="21" subdevid="1" Channelid="{}">true</channel>'
            )
            body = f'<middle count="{_CHANNELS}">\r\n'
            body += "\r\n".join(entry.format(n + 1) for n in range(_CHANNELS)) + "\r\n</middle>"
        elif command == "stop":
            if any((a.get("devid"), a.get("subdevid"), a.get("chlid")) == ("21", "1", _CELL) for a in asked):
                self.switch_off()
            body = f'<list count="1"><stop>{"false" if self.fault == "stuck" else "ok"}</stop></list>'
        elif command == "inquire":
            body = f'<list count="{len(asked)}">\r\n{"".join(map(self._status, asked))}</list>'
        else:
            return b""
        head = '<?xml version="1.0" encoding="UTF-8"?>\r\n<bts version="1.0">\r\n'
        return f"{head}<cmd>{command}_resp</cmd>\r\n{body}\r\n</bts>\n\n#\r\n".encode()

    def _status(self, asked: dict[str, str]) -> str:
        place = [asked.get(key, "") for key in ("devtype", "devid", "subdevid", "chlid", "aux")]
        values = 'step_type="--" workstatus="finish" current="0" voltage="3.0000" auxtemp="0"'
        if place[:4] == ["27", "21", "1", _CELL]:
            amps = self.probes.current_a()
            volts, degrees_c = f"{self.probes.voltage_v():.4f}", f"{self.probes.temperature_c():.2f}"
            volts, degrees_c = ("--", "0") if self.sensor_open else (volts, degrees_c)
            gauge_v = "0" if self.sensor_open else f"{self.gauge_v():.4f}"
            values = (
                f'step_id="1" step_type="{"cccv" if amps > 0.02 else "dc" if amps < -0.02 else "rest"}" '
                f'workstatus="{"working" if self.output_on else "stop"}" '
                f'current="{amps:.4f}" voltage="{volts}" '
                f'capacity="{max(self._counters.after(amps)):.3f}" auxtemp="{degrees_c}" '
                f'auxvol="{gauge_v}"'
            )
        return f'<inquire dev="{"-".join(place)}" {values} />\r\n'
