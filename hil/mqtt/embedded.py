"""A broker on loopback, for a bench that names none.

It is a process of its own, so that it can still tell subscribers `offline` when the service is killed.
"""

import asyncio
import logging
import os
import socket
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from hil.config.mqtt import Broker
from hil.core.companion import start_companion

_HOST = "127.0.0.1"
_USUAL_PORT = 1883
_LINGER_S = 0.5
_SHUTDOWN_S = 3.0


@contextmanager
def embedded_broker(preferred_port: int = _USUAL_PORT) -> Iterator[Callable[[], Broker]]:
    """Starts a broker, and gives what waits until it is ready."""
    with start_companion(_main, str(preferred_port)) as process:

        def ready() -> Broker:
            if not (line := process.stdout and process.stdout.readline()):
                raise ChildProcessError("the embedded broker did not start; name another with --broker")
            return Broker(_HOST, int(line))

        yield ready


def _free_port() -> int:
    with socket.create_server((_HOST, 0)) as server:
        return server.getsockname()[1]


async def _start(port: int) -> Any:
    import amqtt.broker

    class MendedBroker(amqtt.broker.Broker):  # type: ignore[misc]
        async def _publish_retained_messages_for_subscription(self, subscription: Any, session: Any) -> None:
            # amqtt 0.12 offers a new client what is retained for every other client's subscriptions.
            if any(holder is session for holder, _ in self._subscriptions.get(subscription[0], ())):
                await super()._publish_retained_messages_for_subscription(subscription, session)

    broker = MendedBroker(
        {
            "listeners": {"default": {"type": "tcp", "bind": f"{_HOST}:{port}"}},
            "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
        }
    )
    await broker.start()
    with suppress(OSError):  # the service has given up already
        os.write(1, b"%d\n" % port)
    return broker


async def _serve(preferred_port: int) -> None:
    from amqtt.errors import BrokerError

    try:
        broker = await _start(preferred_port or _free_port())
    except BrokerError:
        broker = await _start(_free_port())
    await asyncio.to_thread(sys.stdin.read)
    # Subscribers may still be owed messages. A broker that has work uses the processor.
    deadline_s, busy = time.monotonic() + 10, True
    while busy and time.monotonic() < deadline_s:
        used_s = time.process_time()
        await asyncio.sleep(_LINGER_S)
        busy = time.process_time() - used_s > _LINGER_S / 10
    await asyncio.wait([asyncio.create_task(broker.shutdown())], timeout=_SHUTDOWN_S)


class _ExclusiveLoop(asyncio.SelectorEventLoop):
    """amqtt asks to reuse its address, which on Windows lets it bind a port that another broker has."""

    async def create_server(self, *arguments: Any, **options: Any) -> Any:
        options.pop("reuse_address", None)
        return await super().create_server(*arguments, **options)


def _main(preferred_port: str) -> None:
    logging.disable()
    with asyncio.Runner(loop_factory=_ExclusiveLoop) as runner:
        runner.run(_serve(int(preferred_port)))
