"""Runs a source through its observer, block by block."""

from collections.abc import Iterator
from dataclasses import dataclass
from operator import attrgetter
from typing import Any

import numpy as np

from drivers.logs.text.columns import READINGS
from estimator import Cell, Estimate, Event, Health
from estimator.measurands import Measurand
from estimator.model.compiled import is_compiled
from estimator.observers.messages import QUALITIES
from estimator.observers.tables import NUMBERS, observe
from hil.charts.blocks import BLOCK_COLUMNS, Block
from hil.config.observer import ObserverSettings
from hil.control.charge_limit import PLATING_CLEAR_V, PLATING_RISK_V, PlatingWatch
from hil.core.fields import ESTIMATE_FIELDS, HEALTH_FIELDS, table_fields
from hil.service.terminal import say_if_compiling
from swellbench.offline.progress import progress_bar
from swellbench.offline.sources import Source

_health_values = attrgetter(*HEALTH_FIELDS)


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
        values: list[Any] = [float(self.block[name][row]) for name in NUMBERS]
        return Estimate(QUALITIES[int(self.block["quality"][row])], *(v if v == v else None for v in values))

    def table(self, measurand: Measurand) -> dict[str, Any]:
        """The columns of `replay --out`."""
        names = table_fields((*ESTIMATE_FIELDS, *HEALTH_FIELDS), measurand)
        columns: dict[str, Any] = {"time_s": self.block["log_time_s"]} | {
            name: self.block[name] for name in names
        }
        return columns | {"quality": np.array(QUALITIES, object)[self.block["quality"].astype(int)]}


def replay(source: Source) -> Iterator[Replayed]:
    compile_for_tables(source.observer, source.cell)
    observer, plating, health = source.observer.build(source.cell), PlatingWatch(), Health()
    began_s = 0.0 if source.recorded else None
    with progress_bar("Replaying") as show:
        for read in source.blocks():
            times_s = read["time_s"]
            block = dict.fromkeys(BLOCK_COLUMNS, np.full(len(times_s), np.nan)) | read
            readings = np.column_stack([block[name] for name in (*READINGS[:4], "gauge")])
            intervals = np.column_stack([block[name] for name in ("resumed", "bridged_s", "mean_current_a")])
            observed = observe(observer, readings, intervals, source.measurand)
            healths = [(0, health), *observed.healths]
            health, began_s = healths[-1][1], times_s[0] if began_s is None else began_s
            rows = np.diff([row for row, _ in healths], append=len(times_s))
            values = np.array([_health_values(each) for _, each in healths], dtype=float).T.repeat(
                rows, axis=1
            )
            block |= zip((*NUMBERS, *HEALTH_FIELDS), (*observed.numbers.T, *values), strict=True)
            block |= {"time_s": times_s - began_s, "log_time_s": times_s, "quality": observed.qualities}
            block[source.measurand.field] = block["gauge"]
            replayed = Replayed(block, observed.events, healths, observer.readings_set_aside)
            _watch_plating(replayed, plating)
            source.has_misfit |= any(event.code in ("mismatch", "state_lost") for _, event in observed.events)
            show(source.fraction_read)
            yield replayed


def compile_for_tables(settings: ObserverSettings, cell: Cell) -> None:
    """`adaptive` has a kernel for tables, which a live run never compiles. Not every log would either."""
    if settings.name != "adaptive":
        say_if_compiling(settings.kernels_folder)
    elif not is_compiled("routine"):
        say_if_compiling("routine")
        middle_v = (cell.min_voltage_v + cell.max_voltage_v) / 2
        rest = np.array([[time_s, 0, middle_v, 25, 0] for time_s in range(3)], dtype=float)
        observe(ObserverSettings().build(cell), rest, np.full((len(rest), 3), np.nan), cell.measurand)


def _watch_plating(replayed: Replayed, watch: PlatingWatch) -> None:
    """Only a row at which the anode enters a band can raise an event."""
    anode_v = replayed.block["anode_potential_v"]
    bands = np.where(np.isnan(anode_v), -1, np.digitize(anode_v, [PLATING_RISK_V, PLATING_CLEAR_V]))
    for row in np.flatnonzero(np.diff(bands, prepend=-1)).tolist():
        replayed.events.extend((row, event) for event in watch.events(replayed.estimate(row)))
    replayed.events.sort(key=lambda pair: pair[0])
