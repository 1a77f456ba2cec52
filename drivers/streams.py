"""A cycler that is not polled. It brings every row, each with its own time."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from drivers.gauge_units import Measures
from drivers.logs.reader import FullRow
from drivers.roles import GaugeSettings, RoleSettings


class AnotherTestError(Exception):
    """Its rows no longer go on from those that it has given."""


class Remark(NamedTuple):
    level: Literal["info", "warning"]
    code: str
    message: str


class Wiring(NamedTuple):
    """The tables of the sensors whose readings come in the same rows, and any `gap_s` that is stated."""

    gauge: RoleSettings | None = None
    thermocouple: RoleSettings | None = None
    gap_s: float | None = None

    @property
    def measures(self) -> Measures:
        return self.gauge.measures if isinstance(self.gauge, GaugeSettings) else "thickness"


@dataclass
class Batch:
    rows: list[FullRow]
    """Their time rises."""
    place: dict[str, Any]
    """What `go_on_from` needs, to go on after these."""
    measures: Measures
    is_history: bool = False
    """They were there before anybody watched."""
    remarks: list[Remark] = field(default_factory=list)
    problem: str | None = None
    """Why there are none."""


class Stream(ABC):
    timeout_s: float
    """With no row for longer, it counts as lost."""
    cure: str
    """What to check then, besides that the test runs."""

    @abstractmethod
    def go_on_from(self, place: dict[str, Any]) -> None: ...

    @abstractmethod
    async def take(self) -> Batch:
        """What has come, which may be nothing. It waits only briefly."""
