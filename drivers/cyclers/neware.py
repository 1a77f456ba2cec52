"""Neware cyclers, through the API of BTS 8."""

import re
from functools import partial
from xml.etree.ElementTree import Element, ParseError, SubElement, fromstring, tostring

from drivers.control import Stoppable
from drivers.interfaces import CyclerReading, InstrumentError
from drivers.links.link import Dialect
from drivers.links.pool import Links
from drivers.links.port import LinkError, garbled
from drivers.links.settings import LoginSettings, Ordinal, PortNumber, TcpSettings, Timeout
from drivers.links.wire import Framing, Wire
from drivers.sensors.auxiliary import CyclerWithInputs

_HEAD = b'<?xml version="1.0" encoding="UTF-8" ?>'
_END = b"\n\n#\r\n"
_CURE = "check the host and the port, and that the API is switched on in BTS, under Help, Mode settings"
_OFF_STATUSES = ("stop", "finish", "protect")

_Place = tuple[str, str, str]  # device, unit and channel


class NewareSettings(TcpSettings, LoginSettings):
    port: PortNumber = 502
    timeout_s: Timeout = 30.0
    device: Ordinal
    unit: Ordinal = 1
    channel: Ordinal


class Neware(CyclerWithInputs, Stoppable):
    usual_input, usual_gauge_input, gauge_input_types = "auxtemp", "auxvol", (str,)

    def __init__(self, settings: NewareSettings, links: Links) -> None:
        login = settings.username, settings.password()
        self._link = links.to(
            settings.link_port(), settings.timeout_s, Dialect(partial(_greet, *login), _CURE), login
        )
        self._place = str(settings.device), str(settings.unit), str(settings.channel)
        self._name = "-".join(self._place)

    async def identify(self) -> str:
        return f"Neware BTS, channel {self._name} of {len(await self._link.connect())}"

    async def read(self) -> CyclerReading:
        values = await self._link.talk(self._place, self._inquire)
        return CyclerReading(self._number(values, "current"), self._number(values, "voltage"))

    async def read_input_c(self, which: int | str) -> float:
        return await self._input(which)

    async def read_gauge_input(self, which: int | str) -> tuple[float, str]:
        return await self._input(which), "V" if re.fullmatch(r"auxvol|V\d+", str(which)) else ""

    async def _input(self, which: int | str) -> float:
        values = await self._link.talk(self._place, self._inquire)
        if values.get(str(which)) == "0":
            raise InstrumentError(f"{which} reads exactly 0, as it does with no probe")
        return self._number(values, str(which))

    async def switch_off(self) -> None:
        async def stop(wire: Wire) -> str:
            await _call(wire, "stop", self._listed("stop"))
            return (await self._inquire(wire)).get("workstatus", "")

        if (status := await self._link.talk(self._place, stop, urgent=True)) not in _OFF_STATUSES:
            raise InstrumentError(f"channel {self._name} has not stopped: its status is {status[:20]!a}")

    async def _inquire(self, wire: Wire) -> dict[str, str]:
        for record in (await _call(wire, "inquire", self._listed("inquire", aux="0", barcode="1"))).iter(
            "inquire"
        ):
            if tuple(record.get("dev", "").split("-")[1:4]) == self._place:
                return record.attrib
        raise InstrumentError(f"its reply does not hold channel {self._name}")

    def _listed(self, command: str, **options: str) -> Element:
        """This channel, as a command's list names it."""
        listed = self._link.greeting
        if self._place not in listed:
            known = ", ".join("-".join(place) for place in list(listed)[:8])
            # As a link error, so that the list is read again: the device may have been off.
            raise LinkError(f"it has no channel {self._name}; as device-unit-channel it has {known!a}")
        device, unit, channel = self._place
        address = {**listed[self._place], "devid": device, "subdevid": unit, "chlid": channel}
        wanted = Element("list", count="1")
        SubElement(wanted, command, address | options).text = "true"
        return wanted

    def _number(self, values: dict[str, str], name: str) -> float:
        text = values.get(name, "")
        if not re.fullmatch(r"[+-]?\d{1,20}(\.\d{1,20})?([eE][+-]?\d{1,2})?", text, re.ASCII):
            raise InstrumentError(
                f"channel {self._name} reports no {name}" + (f", only {text[:20]!a}" if text else "")
            )
        return float(text)


def _frame_length(data: bytes) -> int:
    if data.lstrip(b"\xef\xbb\xbf \r\n")[:1] not in (b"", b"<"):
        raise garbled(data)
    end = re.search(rb"</bts>\s*#\r\n", data)
    return end.end() if end else 0


FRAMING = Framing(_frame_length, 1_000_000)


def _element(tag: str, text: str) -> Element:
    element = Element(tag)
    element.text = text
    return element


async def _call(wire: Wire, command: str, *content: Element) -> Element:
    request = Element("bts", version="1.0")
    request.extend([_element("cmd", command), *content])
    reply = await wire.ask(
        _HEAD + tostring(request, "unicode", short_empty_elements=False).encode() + _END, FRAMING
    )
    # As text, so that a barcode in another encoding spoils nothing.
    text = reply.removesuffix(b"#\r\n").decode("utf-8-sig", "replace").strip()
    try:
        root = None if "<!DOCTYPE" in text else fromstring(text)
    except (ParseError, ValueError):
        root = None
    if root is None or root.findtext("cmd") != f"{command}_resp":
        raise LinkError(f"the reply is not BTS's answer to {command}")
    return root


async def _greet(username: str | None, password: str, wire: Wire) -> dict[_Place, dict[str, str]]:
    """What an inquiry must say of each channel, besides its place."""
    if username is not None:
        login = _element("username", username), _element("password", password), _element("type", "bfgs")
        if (await _call(wire, "connect", *login)).findtext("result") != "ok":
            raise InstrumentError("it refused the login; check username and password_env")
    return {
        (entry.get("devid", ""), entry.get("subdevid", ""), entry.get("Channelid", "")): {
            "ip": entry.get("ip", ""),
            "devtype": entry.get("devtype", ""),
        }
        for entry in (await _call(wire, "getdevinfo")).iterfind(".//middle/channel")
    }
