"""Runs a source through its observer, block by block."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from drivers.logs.text.columns import READINGS
from estimator import Estimate, Event, Health, Observer
from estimator.measurands import Measurand
from estimator.observers.messages import NUMBERS, QUALITIES, estimate_of
from hil.charts.blocks import BLOCK_COLUMNS, Block
from hil.core.console import say_if_compiling
from hil.core.fields import ESTIMATE_FIELDS, HEALTH_FIELDS, health_values, in_released_order, table_fields
from hil.core.own_observer import observe_with
from hil.core.watches import PlatingWatch
from swellbench.offline.progress import progress_bar
from swellbench.offline.sources import Source


@dataclass(frozen=True)
class Replayed:
    block: Block
    """Its `time_s` counts from the first row of a log, whose own time is `log_time_s`."""
    events: list[tuple[int, Event]]
    healths: list[tuple[int, Health]]
    """Each holds from its row on."""
    readings_set_aside: int

    def timed_events(self) -> list[tuple[float, Event]]:
        return [(float(self.block["time_s"][row]), event) for row, event in self.events]

    def estimate(self, row: int) -> Estimate:
        return estimate_of(float(self.block[name][row]) for name in (*NUMBERS, "quality"))

    def table(self, measurand: Measurand) -> dict[str, Any]:
        """The columns of `replay --out`."""
        names = table_fields((*ESTIMATE_FIELDS, *HEALTH_FIELDS), measurand)
        columns: dict[str, Any] = {"time_s": self.block["log_time_s"]} | {
            name: self.block[name] for name in names
        }
        columns["quality"] = np.array(QUALITIES, object)[self.block["quality"].astype(int)]
        return in_released_order(columns)


def replay(source: Source, built: Observer | None = None) -> Iterator[Replayed]:
    """A caller that wants the observer afterwards builds it from the source, and gives it."""
    say_if_compiling(source.observer.kernels_folder)
    observer, plating, health = built or source.observer.build(source.cell), PlatingWatch(), Health()
    began_s = 0.0 if source.recorded else None
    with progress_bar("Replaying") as show:
        for read in source.blocks():
            times_s = read["time_s"]
            block = dict.fromkeys(BLOCK_COLUMNS, np.full(len(times_s), np.nan)) | read
            readings = np.column_stack([block[name] for name in (*READINGS[:4], "gauge")])
            intervals = np.column_stack([block[name] for name in ("resumed", "bridged_s", "mean_current_a")])
            observed = observe_with(observer, readings, intervals, source.measurand)
            healths = [(0, health), *observed.healths]
            health, began_s = healths[-1][1], times_s[0] if began_s is None else began_s
            rows = np.diff([row for row, _ in healths], append=len(times_s))
            values = np.array([health_values(each) for _, each in healths], dtype=float).T.repeat(
                rows, axis=1
            )
            block |= zip((*NUMBERS, "quality", *HEALTH_FIELDS), (*observed.numbers.T, *values), strict=True)
            block |= {"time_s": times_s - began_s, "log_time_s": times_s}
            block[source.measurand.field] = block["gauge"]
            events = plating.events_in(observed.numbers, observed.events)
            replayed = Replayed(block, events, healths, observer.readings_set_aside)
            source.has_misfit |= any(event.code in ("mismatch", "state_lost") for _, event in observed.events)
            show(source.fraction_read)
            yield replayed
