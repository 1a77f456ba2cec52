"""The `mqtt` table, and the broker that it describes."""

import os
import ssl
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated
from urllib.parse import unquote, urlsplit

from pydantic import AfterValidator, NonNegativeFloat

from drivers.settings import ConfigPath, Settings
from hil.config.topics import check_prefix
from hil.core.errors import InputError

USUAL_PREFIX = "swellbench"
_PORTS = {"mqtt": 1883, "mqtts": 8883}
_USUAL_PASSWORD_ENV = "SWELLBENCH_MQTT_PASSWORD"


@dataclass(frozen=True)
class Broker:
    host: str
    port: int
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    tls: ssl.SSLContext | None = None

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{'mqtts' if self.tls else 'mqtt'}://{host}:{self.port}"


def _existing(path: Path) -> Path:
    if not path.is_file():
        raise ValueError(f"{path} is not a file")
    return path


_File = Annotated[ConfigPath, AfterValidator(_existing)]


class MqttSettings(Settings):
    broker: str | None = None
    prefix: Annotated[str, AfterValidator(check_prefix)] = USUAL_PREFIX
    username: str | None = None
    password_env: str = _USUAL_PASSWORD_ENV
    catch_up_s: NonNegativeFloat = 86400.0
    ca_file: _File | None = None
    cert_file: _File | None = None
    key_file: _File | None = None

    def chosen_broker(self, option: str | None, config: Path | None) -> Broker | None:
        """The one on the command line, else the config's. None stands for the embedded one."""
        if option is not None:
            return self.broker_at(option, "--broker")
        return None if self.broker is None else self.broker_at(self.broker, f"{config}: mqtt.broker")

    def broker_at(self, url: str, where: str) -> Broker:
        """No error repeats the URL, which may hold a password."""
        try:
            parts = urlsplit(url)
            port = _PORTS[parts.scheme] if parts.port is None else parts.port
            if (
                parts.scheme not in _PORTS
                or not (parts.hostname and port)
                or parts.path.strip("/")
                or parts.query
            ):
                raise ValueError
            parts.hostname.encode("idna")
        except (KeyError, ValueError):
            raise InputError(f"{where}: write mqtt://HOST:PORT, or mqtts://HOST:PORT for TLS") from None
        if parts.password is not None:
            raise InputError(f"{where}: keep the password out of the URL; set {_USUAL_PASSWORD_ENV} instead")
        username = unquote(parts.username) if parts.username else self.username
        password = os.environ.get(self.password_env) if username else None
        if password is None and "password_env" in self.model_fields_set:
            raise InputError(
                "mqtt.password_env: it needs mqtt.username, and the name of a variable that is set"
            )
        if parts.scheme == "mqtt" and (self.ca_file or self.cert_file or self.key_file):
            raise InputError(f"{where}: the config names certificates, so the URL must start with mqtts://")
        return Broker(
            parts.hostname, port, username, password, self._tls() if parts.scheme == "mqtts" else None
        )

    def _tls(self) -> ssl.SSLContext:
        try:
            context = ssl.create_default_context(cafile=self.ca_file)
        except OSError as error:
            raise InputError(f"mqtt.ca_file: {self.ca_file} holds no PEM certificate") from error
        if self.cert_file or self.key_file:
            try:
                context.load_cert_chain(self.cert_file or "", self.key_file, password="")
            except OSError as error:
                raise InputError(
                    "mqtt.cert_file, mqtt.key_file: give a PEM certificate and its unencrypted key"
                ) from error
        return context
