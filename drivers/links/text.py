"""The link for a user's own driver."""

from drivers.links.link import Dialect, Link, no_greeting
from drivers.links.serial_port import LineFormat, SerialPort, check_port_name


class TextLink:
    """Asks a device for a line of text, on a serial port or at `socket://HOST:PORT`.

    It opens and reopens the port, takes one request at a time, and never hands out a late reply.
    """

    def __init__(self, port: str, *, baud: int = 9600, timeout_s: float = 1.0) -> None:
        dialect = Dialect(no_greeting, "check the cable, the port and the baud rate")
        self._link = Link(SerialPort(check_port_name(port), LineFormat(baud)), timeout_s, dialect)

    async def query(self, request: str) -> str:
        """Send the request as it is, line ending included. It may be sent twice. Raises InstrumentError."""
        return await self._link.talk(request, lambda wire: wire.query(request, ""))

    async def close(self) -> None:
        await self._link.close()
