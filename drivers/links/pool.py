"""A bench's links: one for each address, however many roles and channels use it."""

import asyncio
import copy
import threading
from collections.abc import Callable, Hashable
from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import Any, Self, TypeVar

from drivers.interfaces import InstrumentError
from drivers.links.link import Dialect, Link
from drivers.links.port import Port

_Greeting = TypeVar("_Greeting")
_Shared = TypeVar("_Shared")


class NotSetUpError(InstrumentError):
    """An instrument gives no reading only because it may not be set up now."""


@dataclass
class _Entry:
    terms: object
    link: Link[Any]
    users: set["Links"] = field(default_factory=set)


class Links:
    def __init__(self, *, may_set_up: bool = True) -> None:
        self.may_set_up = may_set_up
        """False overrules a config that lets an instrument be set up."""
        self._entries: dict[str, _Entry] = {}
        self._shared: dict[Hashable, Any] = {}
        self._changing = threading.Lock()  # a channel is built in a thread, while others end
        self.at_close = ExitStack()

    def lease(self) -> Self:
        """The same links, for one channel. Closing it closes only those that no other channel uses."""
        lease = copy.copy(self)
        lease.at_close = ExitStack()
        return lease

    def to(
        self, port: Port, timeout_s: float, dialect: Dialect[_Greeting], *terms: object
    ) -> Link[_Greeting]:
        """All users of an address must agree on its settings, and on any further `terms`."""
        asked = port, timeout_s, dialect.cure, terms
        with self._changing:
            entry = self._entries.setdefault(
                str(port).casefold(), _Entry(asked, Link(port, timeout_s, dialect))
            )
            if asked != entry.terms:
                raise ValueError(
                    f"{port} is also used with another driver or other link settings; make them agree"
                )
            entry.users.add(self)
        return entry.link

    def shared(self, link: Link[Any], make: Callable[[], _Shared]) -> _Shared:
        """Whatever else the users of one instrument have in common."""
        if link not in self._shared:
            self._shared[link] = make()
        return self._shared[link]

    async def aclose(self) -> None:
        unused = []
        with self._changing:
            for address, entry in list(self._entries.items()):
                entry.users.discard(self)
                if not entry.users:
                    unused.append(self._entries.pop(address).link)
                    self._shared.pop(entry.link, None)
        with self.at_close:
            await asyncio.gather(*(link.close() for link in unused))
