"""Where a protocol stands, and all that a later start needs to go on from there."""

import re
import zlib
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from drivers.schedules.sequence import Steps
from drivers.schedules.steps import Step

_STEPS_LOOKED_BACK = 9


@dataclass
class Tally:
    """What one step has done so far."""

    elapsed_s: float = 0.0
    charge_ah: float = 0.0
    held_s: float = 0.0
    hold_sign: float = 0.0
    first_v: float | None = None
    first_soc: float | None = None
    """What was read as it first began, which tells a rest from which side its end is met."""


def _action(text: str) -> str:
    """A step whose ends alone have changed keeps what it has done."""
    return re.split("(?i) (?:for|until) ", text)[0]


class Position:
    """`has_faded` says whether the capacity is down to a share of the new cell's."""

    step: Step | None
    tally: Tally
    recent: deque[Step]
    _done: int  # a checksum of the steps before
    _faded: list[list[float]]  # the index and the share at which each repeat has ended
    _faded_then: list[list[float]] | None

    def __init__(self, steps: Steps, has_faded: Callable[[float], bool]) -> None:
        self._steps, self._has_faded = steps, has_faded
        self._rewind()

    def move_on(self) -> None:
        if self.step:
            self.index += 1
            self._done = zlib.crc32(self.step.text.encode(), self._done)
            self.recent.append(self.step)
            self._take_next()

    def progress(self) -> dict[str, Any]:
        where = {"index": self.index, "done": self._done, "faded": self._faded}
        return where | {"step": self.step and self.step.text, **vars(self.tally)}

    def go_on_from(self, progress: dict[str, Any]) -> bool:
        """False, and it stays at the first step, if the steps that were done then are not ours."""
        self._rewind()
        self._faded_then = progress.get("faded", [])
        while self.index < progress["index"] and self.step:
            self.move_on()
        self._faded_then = None
        if (self.index, self._done) != (progress["index"], progress["done"]):
            self._rewind()
            return False
        if self.step and _action(self.step.text) == _action(progress["step"] or ""):
            self.tally = Tally(**{key: progress[key] for key in vars(self.tally) if key in progress})
        return True

    def _rewind(self) -> None:
        self.index = self.cycle = self._done = 0
        self.recent, self._faded, self._faded_then = deque(maxlen=_STEPS_LOOKED_BACK), [], None
        self._walk = self._steps.walk(self._ends_repeat)
        self._take_next()

    def _take_next(self) -> None:
        self.step, begins_cycle = next(self._walk, (None, False))
        self.tally = Tally()
        self.cycle += begins_cycle

    def _ends_repeat(self, share: float) -> bool:
        here = [self.index, share]
        ends = self._has_faded(share) if self._faded_then is None else here in self._faded_then
        if ends:
            self._faded = [*self._faded, here]
        return ends
