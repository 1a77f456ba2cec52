"""Gauges and thermometers on serial ports."""

from functools import reduce

from sim_backends.emulators.device import Device, Table
from sim_backends.probes import gauge_reading


class Keyence(Device):
    """A DL-RS1A with two amplifiers. The cell is under the second."""

    medium = "serial"

    def settings(self, role: str) -> Table:
        return {"amplifier": 1}

    def answer(self, request: bytes) -> bytes:
        command = request.strip().decode("latin-1")
        if not command:
            return b""
        self.heard(command)
        if command != "M0":
            return f"ER,{command[:2]},00\r\n".encode("latin-1")
        value = "-999.9998" if self.sensor_open else f"{self.probes.expansion_um() / 1000:+09.4f}"
        return f"M0,+012.0000,{value}\r\n".encode()


class Mitutoyo(Device):
    medium = "serial"

    def settings(self, role: str) -> Table:
        return {}

    def answer(self, request: bytes) -> bytes:
        self.heard(request.strip().decode("latin-1"))
        if request.strip() != b"1":
            return b""
        return (
            b"\x00911\r" if self.sensor_open else f"01A{self.probes.expansion_um() / 1000:+09.3f}\r".encode()
        )


class Modbus(Device):
    """A Delta DTB at address 1."""

    medium = "serial"
    fahrenheit = False

    def settings(self, role: str) -> Table:
        return {"address": 1}

    def request_length(self, received: bytes) -> int:
        return 8 if len(received) >= 8 else 0

    def answer(self, request: bytes) -> bytes:
        self.heard(request.hex(" "))
        if _remainder(request) or request[0] != 1:
            return b""
        function, wanted = request[1], request[2:6].hex()
        if (function, wanted) == (3, "10000001"):
            degrees = (
                self.probes.temperature_c() * 1.8 + 32 if self.fahrenheit else self.probes.temperature_c()
            )
            body = [3, 2, *divmod(0x8003 if self.sensor_open else round(10 * degrees) % 0x10000, 256)]
        elif (function, wanted) == (2, "08040001"):
            body = [2, 1, self.fahrenheit]
        else:
            body = [function | 0x80, 2 if function in (2, 3) else 1]
        high, low = divmod(_remainder(bytes([1, *body])), 256)
        return bytes([1, *body, low, high])


_NIBBLES = [reduce(lambda crc, _: crc // 2 ^ 0xA001 * (crc % 2), range(4), nibble) for nibble in range(16)]


def _remainder(frame: bytes) -> int:
    """Modbus' CRC, which is 0 for a frame that ends in its own."""
    nibbles = (half for byte in frame for half in (byte % 16, byte // 16))
    return reduce(lambda crc, nibble: crc // 16 ^ _NIBBLES[(crc ^ nibble) % 16], nibbles, 0xFFFF)


_LINE_UNITS = {"thickness": "mm", "force": "kN", "pressure": "kPa"}


class Line(Device):
    """A microcontroller that prints a gauge's reading and the temperature, unasked."""

    medium = "serial"
    prints_every_s = 0.1

    def settings(self, role: str) -> Table:
        return (
            {"field": 1, "unit": _LINE_UNITS[self.measures or "thickness"]}
            if role == "gauge"
            else {"field": 2}
        )

    def answer(self, request: bytes) -> bytes:
        if self.sensor_open:
            return b"nan,nan\r\n"
        reading = gauge_reading(self.probes, self.measures or "thickness") / 1000
        return f"{reading:.4f},{self.probes.temperature_c():.2f}\r\n".encode()
