"""What every SCPI instrument has in common."""

import re

from drivers.interfaces import InstrumentError
from drivers.links.port import garbled
from drivers.links.wire import Wire
from drivers.sentinels import OVERLOAD

CURE = "check the resource name and the cable, and that no other program holds the instrument"

_NUMBER = re.compile(r"\s*([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d{1,3})?)\s*([A-Za-z]*)\s*", re.ASCII)
_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e-3, "u": 1e-6}
_MOST_OLD_REPLIES = 8


async def identity(wire: Wire) -> str:
    """Also skips replies to earlier queries, which an instrument can keep from one connection to the next."""
    reply = await wire.query("*IDN?")
    for _ in range(_MOST_OLD_REPLIES):
        if reply.isprintable() and re.match(r"[^,]*[A-Za-z]{2}[^,]*,[^,]*[A-Za-z]", reply):
            return reply[:200]
        if not (reply.isascii() and reply.isprintable()):
            break
        reply = (await wire.receive()).decode("latin-1").strip()
    raise garbled(reply)


def number(text: str, unit: str = "") -> float:
    """A number that may carry this unit, with a prefix or without."""
    found = _NUMBER.fullmatch(text) if len(text) < 64 else None
    factors = {prefix + unit: factor for prefix, factor in _PREFIXES.items() if unit} | {"": 1.0}
    if not found or found[2] not in factors:
        raise garbled(text)
    return float(found[1]) * factors[found[2]]


def in_range(value: float, problem: str = "the reading is over range") -> float:
    if abs(value) > OVERLOAD:
        raise InstrumentError(problem)
    return value


async def choice(wire: Wire, query: str, *answers: str) -> str:
    reply = (await wire.query(query)).strip('"').upper()
    if reply not in answers:
        raise garbled(reply)
    return reply
