"""The CTI server of Arbin's MITS Pro. The cell is on channel 6 of 16."""

import numpy as np

from sim_backends.emulators.counters import Counters
from sim_backends.emulators.device import PoweredDevice, Table
from sim_backends.probes import Probes

_CHANNELS, _CELL = 16, 5
_HEAD = np.dtype([("token", "<u8"), ("length", "<u4"), ("command", "<u4"), ("zero", "<u4")])
_TOKEN = 0x11DDDDDDDDDDDDDD
# Offsets are from the start of a frame that holds one channel.
_STATUS_AT, _COMM_FAILURE_AT, _VOLTS_AT, _COUNTS_AT, _END_AT = 28, 30, 1701, 1749, 1777


class Arbin(PoweredDevice):
    medium = "tcp"
    gauge_input = 2
    password = ""
    sends_all_channels = True
    """As MITS 10 does, whichever channel is asked for."""
    stopped_status = 0

    def __init__(self, probes: Probes) -> None:
        super().__init__(probes)
        self._counters = Counters()
        self._logged_in = False

    def settings(self, role: str) -> Table:
        return {"username": "monitor", "channel": _CELL + 1}

    def connected(self) -> None:
        self._logged_in = False

    def request_length(self, received: bytes) -> int:
        if len(received) < _HEAD.itemsize:
            return 0
        length = 12 + int(np.frombuffer(received, _HEAD, 1)["length"][0])
        return length if length <= len(received) else 0

    def answer(self, request: bytes) -> bytes:
        head = np.frombuffer(request.ljust(_HEAD.itemsize), _HEAD, 1)[0]
        if head["token"] != _TOKEN or request[-2:] != _summed(request[:-2]):
            self.heard("a broken frame")
        elif head["command"] == 0xEEAB0001 and len(request) == 86:
            self.heard("login")
            return self._login(request[20:52].rstrip(b"\0"), request[52:84].rstrip(b"\0"))
        elif head["command"] == 0xEEAB0003 and len(request) == 62 and self._logged_in:
            asked, with_aux = int(np.frombuffer(request, "<i2", 1, 20)[0]), bool(request[25] & 4)
            self.heard(f"channel info {asked}")
            channels = [c for c in range(_CHANNELS) if self.sends_all_channels or c == asked]
            records = b"".join(self._record(channel, with_aux) for channel in channels)
            return _framed(0xEEBA0003, np.array(len(channels), "<u4").tobytes() + records)
        elif head["command"] == 0xBB310001 and len(request) == 128 and self._logged_in:
            channel, stop_all = int(np.frombuffer(request, "<u4", 1, 20)[0]), request[24]
            self.heard("stop all" if stop_all else f"stop {channel}")
            if stop_all or channel == _CELL:
                self.switch_off()
            result = 0x10 if channel >= _CHANNELS else 0x11 if self.fault == "stuck" else 0
            return _framed(0xBB130001, request[20:24] + bytes([result]).ljust(102, b"\0"))
        else:
            self.heard(f"command {head['command']:#x}")
        return b""

    def _login(self, user: bytes, password: bytes) -> bytes:
        self._logged_in = (user, password) == (b"monitor", self.password.encode())
        frame = bytearray(8676)
        frame[20], frame[28:36], frame[8664] = 1 if self._logged_in else 2, b"EMULATED", _CHANNELS
        return _framed(0xEEBA0001, bytes(frame[20:]))

    def _record(self, channel: int, with_aux: bool) -> bytes:
        amps, volts, degrees_c, charged_ah, discharged_ah = 0.0, 3 + channel / 100, 20.0, 0.0, 0.0
        frame = bytearray(_END_AT)
        if channel == _CELL:
            amps, volts = self.probes.current_a(), self.probes.voltage_v()
            degrees_c = self.probes.temperature_c() if with_aux else 0.0
            charged_ah, discharged_ah = self._counters.after(amps)
            frame[_COMM_FAILURE_AT] = self.sensor_open
        frame[24], frame[_STATUS_AT] = channel, 2 if amps > 0.02 else 3 if amps < -0.02 else 4
        if channel == _CELL and not self.output_on:
            frame[_STATUS_AT] = self.stopped_status
        frame[_VOLTS_AT : _VOLTS_AT + 20] = np.array(
            [volts, amps, volts * amps, charged_ah, discharged_ah], "<f4"
        ).tobytes()
        # Channels differ in their aux inputs, so records differ in length.
        voltages, temperatures = (
            ([volts] * (channel % 3), [degrees_c] * (channel % 2)) if with_aux else ([], [])
        )
        if channel == _CELL and with_aux:
            voltages[self.gauge_input - 1] = self.gauge_v()
        frame[_COUNTS_AT], frame[_COUNTS_AT + 2] = len(voltages), len(temperatures)
        return (
            bytes(frame[24:]) + np.array([(value, 0) for value in voltages + temperatures], "<f4").tobytes()
        )


def _framed(command: int, body: bytes) -> bytes:
    frame = np.array([(_TOKEN, _HEAD.itemsize + len(body) + 2, command, 0)], _HEAD).tobytes() + body
    return frame + _summed(frame)


def _summed(data: bytes) -> bytes:
    return np.frombuffer(data, np.uint8).sum(dtype=np.uint16).astype("<u2").tobytes()
