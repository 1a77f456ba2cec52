"""One channel's part of the latch. A slow or full disk holds nothing up."""

import asyncio
from collections.abc import Callable
from typing import Any

from estimator import Event
from hil.control.latch import Latch, Mark


def catch_up(progress: dict[str, Any], mark: Mark, test: int) -> None:
    """Brings a recording's `progress` up to date, if the latch has a later one."""
    place = mark.place or {}
    if place.get("test") == test and place["revision"] > progress.get("revision", 0):
        progress.update(place)


class Memory:
    """`cycler` is its address, unless it is simulated."""

    def __init__(self, name: str, latch: Latch, cycler: str | None, test: int, revision: int) -> None:
        self._name, self._latch, self._cycler = name, latch, cycler
        self._test, self._revision = test, revision
        self.tell: Callable[[Event], None] = lambda event: None
        self.saving: set[asyncio.Task[None]] = set()
        self._has_complained = False

    @property
    def mark(self) -> Mark:
        return self._latch[self._name]

    def progress(self) -> dict[str, int]:
        return {"test": self._test, "revision": self._revision}

    def keep(self, **fields: Any) -> None:
        before = self.mark
        self._change(**fields)
        if self.mark != before:
            task = asyncio.create_task(self._save())
            self.saving.add(task)
            task.add_done_callback(self.saving.discard)

    async def keep_or_fail(self, **fields: Any) -> None:
        """OSError if it may not last."""
        self._change(**fields)
        await asyncio.to_thread(self._latch.save)

    def place(self, progress: dict[str, Any]) -> dict[str, Any]:
        """For a mark. It is later than any that has been recorded so far."""
        self._revision += 1
        before = self.mark.place or {}
        return (before if before.get("test") == self._test else {}) | progress | self.progress()

    async def saved(self, patience_s: float | None = None) -> None:
        if self.saving:
            await asyncio.wait(self.saving, timeout=patience_s)

    def _change(self, **fields: Any) -> None:
        if "off_owed" in fields:
            fields["run"] = self._latch.run if fields["off_owed"] else None
        self._latch.change(self._name, cycler=self._cycler, **fields)

    async def _save(self) -> None:
        try:
            await asyncio.to_thread(self._latch.save)
            self._has_complained = False
        except OSError as error:
            if not self._has_complained:
                self.tell(Event("error", "latch_not_saved", f"a restart may not know of this state: {error}"))
            self._has_complained = True
