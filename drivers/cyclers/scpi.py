"""Any SCPI supply, load or meter, with its queries in the config."""

import re
from typing import Annotated

from pydantic import AfterValidator, Field

from drivers.interfaces import Cycler, CyclerReading
from drivers.links import scpi_syntax as scpi
from drivers.links.link import Dialect
from drivers.links.pool import Links
from drivers.links.port import garbled
from drivers.links.settings import Ordinal, VisaSettings
from drivers.links.wire import Wire

_QUERY = re.compile(r"(\*IDN|:?[A-Za-z][\w:]*)\?( [ -:<-~]*)?", re.ASCII)


def _only_asks(text: str) -> str:
    if len(text) > 200 or not all(_QUERY.fullmatch(part.strip(" ")) for part in text.split(";")):
        raise ValueError("should be a SCPI query such as MEAS:VOLT?, with no command in it")
    return text


_Query = Annotated[str, AfterValidator(_only_asks)]


class ScpiSettings(VisaSettings):
    voltage_query: _Query
    current_query: _Query
    voltage_field: Ordinal = 1
    current_field: Ordinal = 1
    pause_s: Annotated[float, Field(ge=0, le=1)] = 0.01


class Scpi(Cycler):
    def __init__(self, settings: ScpiSettings, links: Links) -> None:
        if (settings.voltage_query, settings.voltage_field) == (
            settings.current_query,
            settings.current_field,
        ):
            raise ValueError("one query serves voltage and current, so set voltage_field and current_field")
        dialect = Dialect(scpi.identity, f"{scpi.CURE}; an unknown query gets no reply", settings.pause_s)
        self._link = links.to(settings.link_port(), settings.timeout_s, dialect, settings.pause_s)
        self._settings = settings

    async def identify(self) -> str:
        return await self._link.connect()

    async def read(self) -> CyclerReading:
        return await self._link.talk(self, self._measure)

    async def _measure(self, wire: Wire) -> CyclerReading:
        settings = self._settings
        queries = dict.fromkeys((settings.voltage_query, settings.current_query))
        replies = {query: await wire.query(query) for query in queries}
        # Bare numbers look alike. A known answer after them shows that none was one query behind.
        if (reply := await wire.query("*IDN?"))[:200] != self._link.greeting:
            raise garbled(reply)
        return CyclerReading(
            _field(replies[settings.current_query], settings.current_field, "A"),
            _field(replies[settings.voltage_query], settings.voltage_field, "V"),
        )


def _field(reply: str, place: int, unit: str) -> float:
    fields = re.split("[,;]", reply)
    if place > len(fields):
        raise garbled(reply)
    return scpi.in_range(scpi.number(fields[place - 1], unit))
