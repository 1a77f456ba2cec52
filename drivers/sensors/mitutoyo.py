"""Mitutoyo Digimatic gauges, through an IT-007R."""

import re
from typing import Literal

from drivers.gauge_units import UNITS
from drivers.interfaces import Gauge, InstrumentError
from drivers.links.link import Dialect, no_greeting
from drivers.links.pool import Links
from drivers.links.port import garbled
from drivers.links.settings import Baud, SerialSettings, Timeout
from drivers.links.wire import Wire

_ERRORS = {
    "1": "the gauge sends no data; check that it is on and plugged in",
    "2": "the gauge's data are malformed",
}
_DIALECT = Dialect(no_greeting, "check the cable; the IT-007R takes its power from the port")


class MitutoyoSettings(SerialSettings):
    baud: Baud = 2400
    timeout_s: Timeout = 1.5
    unit: Literal["mm", "in"] = "mm"


class Mitutoyo(Gauge):
    shortest_period_s = 1.0

    def __init__(self, settings: MitutoyoSettings, links: Links) -> None:
        self._link = links.to(settings.link_port(), settings.timeout_s, _DIALECT)
        self._um_per_unit = UNITS["thickness"][settings.unit]

    async def identify(self) -> str:
        await self._link.connect()
        return f"Mitutoyo IT-007R on {self._link.port}"

    async def read(self) -> float:
        return self._um_per_unit * await self._link.talk(Mitutoyo, _measure)


async def _measure(wire: Wire) -> float:
    reply = (await wire.query("1", "\r")).lstrip("\0")
    if error := re.fullmatch(r"9\d(\d)", reply, re.ASCII):
        raise InstrumentError(_ERRORS.get(error[1], f"it answers error {error[1]}"))
    # The point floats, and some units send a digit more. A shorter number has lost a digit.
    if not re.fullmatch(r"0\dA[+-](?=.{8,9}$)\d*\.\d*", reply, re.ASCII):
        raise garbled(reply)
    return float(reply[3:])
