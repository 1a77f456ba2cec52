"""The keys that say where an instrument is."""

import os
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from drivers.links.serial_port import LineFormat, SerialPort, check_port_name
from drivers.links.tcp import TcpPort
from drivers.links.visa import Library, VisaPort
from drivers.settings import Settings

Timeout = Annotated[float, Field(ge=0.01, le=120)]
Baud = Annotated[int, Field(ge=50, le=4_000_000)]
PortNumber = Annotated[int, Field(ge=1, le=65535)]
Ordinal = Annotated[int, Field(ge=1, le=10_000)]


def _one_word(text: str) -> str:
    if text.split() != [text] or not text.isprintable():
        raise ValueError("should be an address with no spaces")
    return text


_Address = Annotated[str, AfterValidator(_one_word)]


class TcpSettings(Settings):
    host: _Address
    port: PortNumber
    timeout_s: Timeout = 10.0

    def link_port(self) -> TcpPort:
        return TcpPort(self.host, self.port)


class LoginSettings(Settings):
    username: str | None = None
    password_env: str | None = None

    def password(self) -> str:
        if self.password_env is None:
            return ""
        if self.password_env not in os.environ:
            raise ValueError("password_env must name an environment variable that is set")
        return os.environ[self.password_env]


class _LineSettings(Settings):
    baud: Baud = 9600
    data_bits: Literal[7, 8] = 8
    parity: Literal["none", "even", "odd"] = "none"
    stop_bits: Literal[1, 2] = 1

    def _line(self) -> LineFormat:
        return LineFormat(self.baud, self.data_bits, self.parity, self.stop_bits)


class SerialSettings(_LineSettings):
    port: Annotated[str, AfterValidator(check_port_name)]
    timeout_s: Timeout = 0.5

    def link_port(self) -> SerialPort:
        return SerialPort(self.port, self._line())


class VisaSettings(_LineSettings):
    resource: _Address
    visa_library: Library = "pyvisa-py"
    timeout_s: Timeout = 2.0

    def link_port(self) -> VisaPort:
        return VisaPort(self.resource, self.visa_library, self._line())
