"""Steps and repeats, as a config writes them."""

import itertools
import math
import re
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PlainValidator, ValidationInfo, field_validator, model_validator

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


def _capacity_share(text: Any) -> float:
    found = isinstance(text, str) and re.fullmatch(r" *(\d{1,2}(?:\.\d+)?) *% *capacity *", text, re.I | re.A)
    if not (found and float(found[1])):
        raise ValueError('should be like "80% capacity", with a number between 0 and 100')
    return float(found[1]) / 100


class Steps(Settings):
    steps: Annotated[list[Annotated[Any, PlainValidator(_step_or_group)]], Field(min_length=1)]
    repeat: Annotated[int | Literal["forever"], PlainValidator(_repeat)] = 1
    until: Annotated[float | None, PlainValidator(_capacity_share)] = None
    """The share of the new cell's capacity at which the repeats end."""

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

    @model_validator(mode="after")
    def _until_ends_a_repeat(self) -> Self:
        if self.until and self.repeat == 1:
            raise ValueError('until ends a repeat, so add one, such as repeat = "forever"')
        return self

    def written(self) -> Iterator[Step]:
        """Each step once, however often it is repeated."""
        for entry in self.steps:
            yield from entry.written() if isinstance(entry, Steps) else [entry]

    @property
    def ends_on_capacity(self) -> bool:
        return bool(self.until) or any(group.ends_on_capacity for group in self._groups)

    @property
    def can_end(self) -> bool:
        return (self.repeat != "forever" or bool(self.until)) and all(group.can_end for group in self._groups)

    @cached_property
    def count(self) -> float:
        """Of all steps to be run. It is infinite where that is not known."""
        passes = math.inf if self.repeat == "forever" or self.until else self.repeat
        return passes * sum(entry.count if isinstance(entry, Steps) else 1 for entry in self.steps)

    def walk(self, has_faded: Callable[[float], bool], *, counts: bool = True) -> Iterator[tuple[Step, bool]]:
        """The steps in turn, and whether each begins a cycle. `has_faded` is asked after each pass.

        A cycle is a pass of the innermost repeat that charges and discharges, or else of the outermost.
        """
        has_inner = any(group._has_cycles for group in self._groups)
        is_cycle = counts and self.repeat != 1 and not has_inner
        for _ in itertools.count() if self.repeat == "forever" else range(self.repeat):
            begins = is_cycle
            for entry in self.steps:
                inner: Iterable[tuple[Step, bool]] = [(entry, False)]
                if isinstance(entry, Steps):
                    inner_counts = entry._has_cycles if has_inner else counts and not is_cycle
                    inner = entry.walk(has_faded, counts=inner_counts)
                for step, begins_inner in inner:
                    yield step, begins or begins_inner
                    begins = False
            if self.until and has_faded(self.until):
                return

    @cached_property
    def _groups(self) -> list["Steps"]:
        return [entry for entry in self.steps if isinstance(entry, Steps)]

    @cached_property
    def _has_cycles(self) -> bool:
        if self.repeat == 1:
            return any(group._has_cycles for group in self._groups)
        return len({direction for step in self.written() for direction in step.directions}) == 2
