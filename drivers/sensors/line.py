"""Any serial device that prints numbers, by itself or when asked."""

import re
from typing import Annotated, Literal

from pydantic import Field

from drivers.gauge_units import UNITS, Measures, measured_in
from drivers.interfaces import Gauge, Instrument, InstrumentError, Thermocouple
from drivers.links.link import Dialect, no_greeting
from drivers.links.pool import Links
from drivers.links.port import garbled
from drivers.links.settings import Ordinal, SerialSettings, Timeout
from drivers.links.wire import Wire
from drivers.sensors.temperature import celsius

_VALUE = r"([+-]?) *(\d+\.?\d*(?:[eE][+-]?\d{1,2})?|\.\d+)"
# With a label before it or a unit after it.
_UNIT = r"mm|um|µm|in|k?N|kgf?|lb[fs]?|[kM]?Pa|bar|psi|[CFK]"
_FIELD = re.compile(rf"(?P<label>[A-Za-z]\w* *[=:] *)?{_VALUE} *(?:°|deg)? *(?P<unit>{_UNIT})?")
_ALARM = re.compile(r"err|fault|fail|open|over", re.IGNORECASE)
_SEPARATOR = r"[,;\t]"
_WORD = r"(?:[+-] +|\S)+"  # a sign may stand apart from its digits
_DIALECT = Dialect(no_greeting, "check the cable and the baud rate, and whether it needs a request")


class _LineSettings(SerialSettings):
    timeout_s: Timeout = 3.0
    request: Annotated[str, Field(max_length=100)] = ""
    prefix: str = ""
    field: Ordinal | None = None
    decimal_comma: bool = False
    sentinels: list[float] = []  # noqa: RUF012


class LineGaugeSettings(_LineSettings):
    unit: Literal["um", "mm", "in", "N", "kN", "kgf", "lbf", "Pa", "kPa", "MPa", "bar", "psi"] | None = None
    measures: Measures = "thickness"


class LineThermocoupleSettings(_LineSettings):
    unit: Literal["C", "F", "K"] = "C"


class _Line(Instrument[float]):
    def __init__(self, settings: LineGaugeSettings | LineThermocoupleSettings, links: Links) -> None:
        self.sets_own_pace = not settings.request
        self._link = links.to(settings.link_port(), settings.timeout_s, _DIALECT, self.sets_own_pace)
        self._settings = settings

    async def identify(self) -> str:
        await self._link.connect()
        return f"text on {self._link.port}"

    async def _value(self) -> tuple[float, str | None]:
        """With the unit that it printed, or else the config's."""
        return self._parse(await self._link.talk(self._settings.request, self._line))

    async def _line(self, wire: Wire) -> str:
        request = self._settings.request.encode()
        data = await (wire.ask(request) if request else wire.next_line())
        if request and wire.cut_a_number:  # it also prints unasked, and that was the rest of such a line
            data = await wire.receive()
        try:
            line = data.decode()
        except UnicodeDecodeError:
            line = data.decode("latin-1")
        if not line.strip().replace("\t", " ").isprintable():
            raise garbled(data)
        return line.strip()

    def _parse(self, line: str) -> tuple[float, str | None]:
        settings = self._settings
        text = line.removeprefix(settings.prefix).strip()
        if _ALARM.search(text):
            raise InstrumentError(f"it printed {line[:50]!a}, which looks like an error")
        text = text.replace(",", ".") if settings.decimal_comma else text
        fields = [text]
        if settings.field:
            fields = re.split(_SEPARATOR, text) if re.search(_SEPARATOR, text) else re.findall(_WORD, text)
        place = (settings.field or 1) - 1
        found = _FIELD.fullmatch(fields[place].strip()) if place < len(fields) and len(text) < 500 else None
        # On a line with one value, a label must be named as the prefix: it could be a status code's.
        if not (found and line.startswith(settings.prefix)) or (found["label"] and not settings.field):
            raise InstrumentError(
                f"it printed {line[:50]!a}, not a number; see prefix, field and decimal_comma"
            )
        value = float(found[2] + found[3])
        if value in settings.sentinels:
            raise InstrumentError(f"it printed {value:g}, which stands for no reading")
        return value, found["unit"] or settings.unit


class LineGauge(_Line, Gauge):
    def __init__(self, settings: LineGaugeSettings, links: Links) -> None:
        super().__init__(settings, links)
        self._measures = settings.measures

    async def read(self) -> float:
        value, unit = await self._value()
        found = measured_in(unit or next(iter(UNITS[self._measures])))
        if not found or found[0] != self._measures:
            wanted = self._measures.replace("thickness", "length")
            raise InstrumentError(
                f"its value is in {unit}, which is no {wanted}; set unit, or choose another field"
            )
        return value * found[1]


class LineThermocouple(_Line, Thermocouple):
    async def read(self) -> float:
        value, unit = await self._value()
        return celsius(value, unit or "C")
