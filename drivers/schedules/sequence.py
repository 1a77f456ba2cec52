"""Steps and repeats, as a config writes them."""

import math
from bisect import bisect_right
from collections.abc import Iterator
from functools import cached_property
from itertools import accumulate
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, PlainValidator, ValidationInfo, field_validator

from drivers.schedules.steps import Step, parse_step
from drivers.settings import Settings

_MOST_REPEATS = 1_000_000
_MOST_LEVELS = 20


def _step_or_group(entry: Any, info: ValidationInfo) -> "Step | Steps":
    if isinstance(entry, str):
        return parse_step(entry, (info.context or {}).get("folder", Path()))
    if isinstance(entry, dict):
        return Steps.model_validate(entry, context=info.context)
    raise ValueError("should be a step in quotes, or a table such as {repeat = 3, steps = [...]}")


def _repeat(count: Any) -> Any:
    if count != "forever" and not (type(count) is int and 1 <= count <= _MOST_REPEATS):
        raise ValueError(f'should be a whole number from 1 to {_MOST_REPEATS}, or "forever"')
    return count


class Steps(Settings):
    steps: Annotated[list[Annotated[Any, PlainValidator(_step_or_group)]], Field(min_length=1)]
    repeat: Annotated[int | Literal["forever"], PlainValidator(_repeat)] = 1

    @field_validator("steps", mode="before")
    @classmethod
    def _is_shallow(cls, entries: Any) -> Any:
        """Checked from the top, so that the message does not spell out the whole way down."""
        level = [entries]
        for _ in range(_MOST_LEVELS + 1):
            level = [
                e.get("steps")
                for steps in level
                if isinstance(steps, list)
                for e in steps
                if isinstance(e, dict)
            ]
        if level:
            raise ValueError(f"repeats are nested over {_MOST_LEVELS} deep, which is the limit")
        return entries

    def written(self) -> Iterator[Step]:
        """Each step once, however often it is repeated."""
        for entry in self.steps:
            yield from entry.written() if isinstance(entry, Steps) else [entry]

    def count(self) -> float:
        """Of all steps to be run, which may be infinite."""
        return (math.inf if self.repeat == "forever" else self.repeat) * self._starts[-1]

    def step_at(self, index: int) -> Step | None:
        """None past the end."""
        if index >= self.count():
            return None
        rest = index % self._starts[-1]
        place = bisect_right(self._starts, rest) - 1
        entry = self.steps[place]
        return entry.step_at(int(rest - self._starts[place])) if isinstance(entry, Steps) else entry

    @cached_property
    def _starts(self) -> list[float]:
        """The index within one pass at which each entry begins, and then the length of the pass."""
        return [0, *accumulate(entry.count() if isinstance(entry, Steps) else 1 for entry in self.steps)]
