"""Keyence GT2 contact sensors, through a DL-RS1A."""

import re
from typing import Annotated

from pydantic import Field

from drivers.interfaces import Gauge, InstrumentError
from drivers.links.link import Dialect, no_greeting
from drivers.links.pool import Links
from drivers.links.port import garbled
from drivers.links.settings import SerialSettings, Timeout
from drivers.links.wire import Wire

_LONGEST_MM = 199.9999
_SENTINELS = {
    "+EEE.EEEE": "reports an error; check its sensor head",
    "+999.9999": "is above its range",
    "-999.9999": "is below its range",
}
_ERRORS = {
    "00": "unknown command",
    "02": "an amplifier does not answer",
    "29": "serial error; check the parity",
}
_DIALECT = Dialect(no_greeting, "check the cable, and the baud rate and parity on the DL-RS1A's switches")


class KeyenceSettings(SerialSettings):
    amplifier: Annotated[int, Field(ge=0, le=14)] = 0
    timeout_s: Timeout = 0.75


class Keyence(Gauge):
    def __init__(self, settings: KeyenceSettings, links: Links) -> None:
        self._link = links.to(settings.link_port(), settings.timeout_s, _DIALECT)
        self._amplifier = settings.amplifier

    async def identify(self) -> str:
        await self._link.connect()
        return f"Keyence GT2 on {self._link.port}, amplifier {self._amplifier}"

    async def read(self) -> float:
        values = await self._link.talk(Keyence, _read_all)
        if self._amplifier >= len(values):
            raise InstrumentError(
                f"its last amplifier is {len(values) - 1}, so there is no {self._amplifier}"
            )
        value = values[self._amplifier]
        if "E" in value or abs(float(value)) > _LONGEST_MM:
            raise InstrumentError(
                f"amplifier {self._amplifier} {_SENTINELS.get(value, 'has no valid reading')}"
            )
        return 1000 * float(value)


async def _read_all(wire: Wire) -> list[str]:
    reply = await wire.query("M0", "\r\n")
    if error := re.fullmatch(r"ER,\w\w,(\d\d)", reply, re.ASCII):
        raise InstrumentError(
            f"it answers error {error[1]} ({_ERRORS.get(error[1], 'see the DL-RS1A manual')})"
        )
    if not re.fullmatch(r"M0(,[+-](\d{3}\.\d{4}|EEE\.EEEE))+", reply, re.ASCII):
        raise garbled(reply)
    return reply.split(",")[1:]
