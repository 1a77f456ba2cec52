"""A bench's links: one for each address, however many roles and channels use it."""

import asyncio
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

from drivers.interfaces import InstrumentError
from drivers.links.link import Dialect, Link
from drivers.links.port import Port

_Greeting = TypeVar("_Greeting")
_Shared = TypeVar("_Shared")


class NotSetUpError(InstrumentError):
    """An instrument gives no reading only because it may not be set up now."""


class Links:
    def __init__(self, *, may_set_up: bool = True) -> None:
        self.may_set_up = may_set_up
        """False overrules a config that lets an instrument be set up."""
        self._links: dict[str, tuple[object, Link[Any]]] = {}
        self._shared: dict[Hashable, Any] = {}

    def to(
        self, port: Port, timeout_s: float, dialect: Dialect[_Greeting], *terms: object
    ) -> Link[_Greeting]:
        """All users of an address must agree on its settings, and on any further `terms`."""
        asked = port, timeout_s, dialect.cure, terms
        agreed, link = self._links.setdefault(str(port).casefold(), (asked, Link(port, timeout_s, dialect)))
        if asked != agreed:
            raise ValueError(
                f"{port} is also used with another driver or other link settings; make them agree"
            )
        return link

    def shared(self, key: Hashable, make: Callable[[], _Shared]) -> _Shared:
        """Whatever else the users of one instrument have in common."""
        if key not in self._shared:
            self._shared[key] = make()
        return self._shared[key]

    async def aclose(self) -> None:
        await asyncio.gather(*(link.close() for _, link in self._links.values()))
