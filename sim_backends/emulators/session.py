"""One client's exchanges with a device, and the faults that can befall them."""

import asyncio
import random
from collections.abc import Awaitable, Callable

from sim_backends.emulators.device import Device

Send = Callable[[bytes], None]
_LONGEST_REQUEST_BYTES = 65536
_SPLIT_PAUSE_S = 0.01


class DroppedError(Exception):
    """The link is to be cut."""


async def converse(device: Device, receive: Callable[[], Awaitable[bytes]], send: Send) -> None:
    """Until the client leaves. Requests are answered in order, so a late reply holds up those behind it."""
    device.connected()
    noise, received = random.Random(0), b""
    while device.prints_every_s:
        await asyncio.sleep(device.prints_every_s)
        await _deliver(device, device.answer(b""), send, noise)
    while len(received) < _LONGEST_REQUEST_BYTES and (data := await receive()):
        received += data
        while length := device.request_length(received):
            request, received = received[:length], received[length:]
            if reply := device.answer(request):
                await _deliver(device, reply, send, noise)


async def _deliver(device: Device, reply: bytes, send: Send, noise: random.Random) -> None:
    match device.fault:
        case "silence":
            pass
        case "late":
            device.fault = None
            await asyncio.sleep(device.late_s)
            send(reply)
        case "garbage":
            # As from a wrong baud rate, but with the reply's own ending, so that it reaches the parser.
            ending = reply[len(reply.rstrip(b"\r\n#")) :]
            send(bytes(noise.randrange(128, 256) for _ in range(len(reply) - len(ending))) + ending)
        case "split":
            size = len(reply) // 3 + 1
            for start in range(0, len(reply), size):
                send(reply[start : start + size])
                await asyncio.sleep(_SPLIT_PAUSE_S)
        case "drop":
            send(reply[: len(reply) * 2 // 3])
            await asyncio.sleep(_SPLIT_PAUSE_S)
            raise DroppedError
        case _:
            send(reply)
