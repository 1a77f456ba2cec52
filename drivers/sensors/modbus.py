"""A temperature in one register of a Modbus RTU device. The defaults suit a Delta DTB."""

import struct
from typing import Annotated, Literal

from pydantic import Field

from drivers.interfaces import InstrumentError, Thermocouple
from drivers.links.link import Dialect, no_greeting
from drivers.links.pool import Links
from drivers.links.port import LinkError, garbled
from drivers.links.settings import SerialSettings
from drivers.links.wire import Framing, Wire
from drivers.sensors.temperature import celsius

_READ_BITS = 2
_DTB_TEMPERATURE, _DTB_FAHRENHEIT_LAMP = 0x1000, 0x0804
_FAULTS = {0x8002: "it is starting up", 0x8003: "its sensor is open", 0x8004: "its input has an error"}
_EXCEPTIONS = {1: "unknown function", 2: "unknown register", 3: "bad value", 4: "device failure", 6: "busy"}
_CURE = "check the wiring, the address, the baud rate and parity, and that it is set to RTU and not ASCII"


class ModbusSettings(SerialSettings):
    address: Annotated[int, Field(ge=1, le=247)] = 1
    register_number: Annotated[int, Field(ge=0, le=0xFFFF)] = _DTB_TEMPERATURE
    function: Literal[3, 4] = 3
    degrees_per_count: Annotated[float, Field(gt=0)] = 0.1
    unit: Literal["C", "F"] | None = None


class Modbus(Thermocouple):
    def __init__(self, settings: ModbusSettings, links: Links) -> None:
        if settings.unit is None and settings.register_number != _DTB_TEMPERATURE:
            raise ValueError('only a Delta DTB can be asked for its unit; set unit = "C" or "F"')
        between_frames_s = max(3.5 * 11 / settings.baud, 0.00175)
        self._link = links.to(
            settings.link_port(), settings.timeout_s, Dialect(no_greeting, _CURE, between_frames_s)
        )
        self._settings = settings

    async def identify(self) -> str:
        await self._link.connect()
        return f"Modbus device {self._settings.address} on {self._link.port}"

    async def read(self) -> float:
        return await self._link.talk(self, self._measure)

    async def _measure(self, wire: Wire) -> float:
        settings = self._settings
        data = await self._read_one(wire, settings.function, settings.register_number)
        if data[0] == 0x80:
            word = int.from_bytes(data)
            raise InstrumentError(_FAULTS.get(word, f"it reports fault {word:#06x}"))
        unit = settings.unit or "CF"[(await self._read_one(wire, _READ_BITS, _DTB_FAHRENHEIT_LAMP))[0] & 1]
        return celsius(int.from_bytes(data, signed=True) * settings.degrees_per_count, unit)

    async def _read_one(self, wire: Wire, function: int, place: int) -> bytes:
        request = struct.pack(">BBHH", self._settings.address, function, place, 1)
        reply = await wire.ask(request + _crc(request), FRAMING)
        if reply[-2:] != _crc(reply[:-2]):
            raise LinkError("the reply's CRC is wrong; check the baud rate and parity")
        if reply[:2] == bytes([request[0], function | 0x80]):
            raise InstrumentError(f"it refuses to read {place:#06x}: {_EXCEPTIONS.get(reply[2], reply[2])}")
        if reply[:3] != request[:2] + bytes([1 if function == _READ_BITS else 2]):
            raise garbled(reply)
        return reply[3:-2]


def _crc(data: bytes) -> bytes:
    crc = 0xFFFF
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ (0xA001 if crc & 1 else 0)
    return crc.to_bytes(2, "little")


def _frame_length(data: bytes) -> int:
    if len(data) < 3:
        return 0
    return 5 if data[1] & 0x80 else 5 + data[2]


FRAMING = Framing(_frame_length, 7)
