"""Calls to Maccor's MacNet, on its JSON-RPC port."""

import json
from typing import Any

from drivers.control import RefusedError
from drivers.interfaces import InstrumentError
from drivers.links.link import Link
from drivers.links.port import garbled
from drivers.links.wire import Framing, Wire
from drivers.sentinels import OVERLOAD

Function = tuple[int, int]  # MacNet's FClass and FNum


async def call(
    link: Link[None], function: Function, *, urgent: bool = False, **arguments: float | str
) -> dict[str, Any]:
    params = {"FClass": function[0], "FNum": function[1], **arguments}
    envelope = {"jsonrpc": "2.0", "method": "MacNet", "params": params, "id": 1987}
    request = json.dumps(envelope, separators=(",", ":")).encode()

    async def ask(wire: Wire) -> dict[str, Any]:
        frame = await wire.ask(request, FRAMING)
        reply = json.loads(frame.decode("latin-1"))
        if "error" in reply:
            error = reply["error"]
            words = str(error.get("message") if isinstance(error, dict) else error)[:100]
            channel = int(params.get("Chan", 0)) + 1
            raise RefusedError(
                f"MacNet answers {words!a} to {function}; check that it has a channel {channel}"
            )
        result = reply.get("result")
        if not isinstance(result, dict) or any(
            result.get(key) != params.get(key) for key in ("FClass", "FNum", "Chan") if key in params
        ):
            raise garbled(frame)
        return result

    return await link.talk(request, ask, urgent=urgent)


def number(value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) < OVERLOAD:
        raise InstrumentError(f"MacNet sent {str(value)[:20]!a} for a number")
    return float(value)


def _frame_length(data: bytes) -> int:
    """A reply may span lines, so it ends where its JSON does."""
    text = data.decode("latin-1")
    start = len(text) - len(text.lstrip(" \t\r\n"))
    if text[start : start + 1] not in ("", "{"):
        raise garbled(data)
    try:
        return json.JSONDecoder().raw_decode(text, start)[1]
    except (ValueError, RecursionError):
        return 0


FRAMING = Framing(_frame_length, 100_000)
