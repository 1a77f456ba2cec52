"""Steps and repeats, as a config writes them."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, PlainValidator, ValidationInfo

from drivers.protocols.steps import Step, parse_step
from drivers.settings import Settings

_MOST_REPEATS = 1_000_000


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

    def written(self) -> Iterator[Step]:
        """Each step once, however often it is repeated."""
        for entry in self.steps:
            yield from entry.written() if isinstance(entry, Steps) else [entry]

    def count(self) -> float:
        """Of all steps to be run, which may be infinite."""
        return (math.inf if self.repeat == "forever" else self.repeat) * self._per_pass()

    def step_at(self, index: int) -> Step | None:
        """None past the end."""
        if index >= self.count():
            return None
        rest = index % self._per_pass()
        for entry in self.steps:
            if rest < _count(entry):
                return entry.step_at(int(rest)) if isinstance(entry, Steps) else entry
            rest -= _count(entry)
        raise AssertionError

    def _per_pass(self) -> float:
        return sum(map(_count, self.steps))


def _count(entry: Step | Steps) -> float:
    return entry.count() if isinstance(entry, Steps) else 1
