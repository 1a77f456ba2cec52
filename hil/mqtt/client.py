"""A connection to a broker, and why one failed."""

import asyncio
import secrets
import socket
import ssl
from collections.abc import Sequence
from typing import Any

import aiomqtt
from aiomqtt.exceptions import MqttConnectError

from hil.config.mqtt import Broker
from hil.core.errors import InputError, RunError
from hil.mqtt.outbox import Message

_KEEPALIVE_S = 15
_LOGIN_REFUSED = (4, 5, 134, 135)  # in MQTT 3 and in MQTT 5


class Client(aiomqtt.Client):
    async def publish_all(self, root: str, messages: Sequence[Message]) -> None:
        """At QoS 1. A broker acknowledges in order, so only the last is waited for, which is far cheaper."""
        for subtopic, payload, retain in messages[:-1]:
            self._client.publish(f"{root}/{subtopic}", payload, 1, retain)
        for subtopic, payload, retain in messages[-1:]:
            await self.publish(f"{root}/{subtopic}", payload, 1, retain)

    def _on_socket_register_write(self, client: Any, userdata: Any, sock: Any) -> None:
        """aiomqtt watches the socket's number a turn later, even if the socket has been closed meanwhile."""

        def write() -> None:
            try:
                client.loop_write()
            except Exception as error:
                if not self._disconnected.done():
                    self._disconnected.set_exception(error)

        def watch() -> None:
            if client.socket() is sock:
                self._loop.add_writer(sock.fileno(), write)

        self._loop.call_soon_threadsafe(watch)


def new_identifier() -> str:
    return f"swellbench-{secrets.token_hex(6)}"


def new_client(
    broker: Broker,
    identifier: str,
    timeout_s: float,
    will: aiomqtt.Will | None = None,
    most_queued: int = 1000,
) -> Client:
    return Client(
        broker.host,
        broker.port,
        username=broker.username,
        password=broker.password,
        tls_context=broker.tls,
        identifier=identifier,
        will=will,
        keepalive=_KEEPALIVE_S,
        timeout=timeout_s,
        max_inflight_messages=0,
        max_queued_incoming_messages=most_queued,
        socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
    )


def explained(error: Exception, broker: Broker) -> RunError:
    """An InputError where trying again cannot help."""
    # In any error but the answer to a connect, code 4 means that the link is gone.
    if isinstance(error, MqttConnectError) and error.rc in _LOGIN_REFUSED:
        return InputError(f"{broker} refused the login: check the user name and the password")
    if isinstance(error.__context__, ssl.SSLError):
        return InputError(f"{broker}: TLS failed ({error}): check the port and mqtt.ca_file")
    return RunError(f"no broker answers at {broker} ({error}): check the address, and that it runs")


def require_socket_watching() -> None:
    loop = asyncio.get_running_loop()
    with socket.socket() as probe:
        try:
            loop.add_reader(probe, lambda: None)
        except NotImplementedError:
            raise RunError(
                f"{type(loop).__name__} has no add_reader, which MQTT needs: use asyncio.SelectorEventLoop"
            ) from None
        loop.remove_reader(probe)
