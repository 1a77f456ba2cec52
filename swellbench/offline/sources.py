"""What can be replayed: a log, a DataFrame, or a channel of a recorded run."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from drivers.logs.choices import LogChoices
from drivers.logs.reader import Log
from drivers.logs.text.columns import READINGS
from estimator import Cell
from estimator.cells.bpx_file import USUAL_CELL
from estimator.measurands import MEASURANDS, Measurand
from hil.charts.blocks import Block
from hil.config.bench import checked
from hil.config.observer import ObserverSettings, cell_named, is_own
from hil.core.errors import InputError
from hil.recording.reader import RecordedChannel, Run, is_run
from hil.recording.schema import BRIDGE_FIELDS
from hil.recording.setups import NOT_RECORDED
from swellbench.offline.annotations import which_test
from swellbench.offline.frames import doubts_about_the_sign, plain_columns
from swellbench.offline.logs import (
    BLOCK_ROWS,
    TABLE_NAME,
    Table,
    blocks_of,
    describe,
    opened_log,
    path_of,
    repairs_of,
)

_MOST_CAPACITIES = 50
OBSERVER_OPTIONS = {
    "name": "--observer",
    "soc": "--soc",
    "expansion_zero_um": "--expansion-zero",
    "ambient_c": "--ambient",
    "gap_s": "--gap",
    "current_error_a": "--current-error",
}


@dataclass(frozen=True)
class Request:
    """How to replay. What is left out is the run's own, or else the default."""

    cell: Cell | str | None = None
    observer: Mapping[str, Any] = field(default_factory=dict)
    """Keys of a config's `observer` table."""
    channel: str | None = None
    log: LogChoices = field(default_factory=LogChoices)
    test: int | None = None

    @property
    def changes_a_run(self) -> bool:
        return self.cell is not None or bool(self.observer or self.log.given)


class Source:
    """Its blocks have the time, the three readings, `gauge`, and whichever other columns of a log it has."""

    def __init__(self, title: str, cell: Cell, observer: ObserverSettings, gauge: Measurand | None) -> None:
        self.title, self.cell, self.observer = title, cell, observer
        self.name, self.has_gauge, self.measurand = "cell1", bool(gauge), gauge or cell.measurand
        self.has_thermocouple, self.fraction_read = True, 0.0
        self.has_misfit = False
        """Set once the observer has met rows that it cannot explain."""
        self.files: list[Path] = []
        self.recorded: RecordedChannel | None = None
        if gauge and (refusal := cell.refusal_of(gauge)):
            raise InputError(f"{title}: {refusal}")
        observer.check_against(cell, "--expansion-zero")

    def blocks(self) -> Iterator[Block]:
        raise NotImplementedError

    def doubts(self) -> list[str]:
        return []

    def repairs(self) -> list[str]:
        return []

    def summary(self) -> dict[str, str]:
        """Once it has been read."""
        stand_in = f"not in the log; the thermal model stands in, at --ambient {self.observer.ambient_c:g} C"
        lines = {} if self.has_thermocouple else {"Temperature": stand_in}
        return lines | ({"Warning": "; ".join(self.doubts())} if self.doubts() else {})


@contextmanager
def opened_source(table: Table, request: Request) -> Iterator[Source]:
    path = path_of(table)
    if path and is_run(path):
        if options := request.log.given:
            raise InputError(f"{options[0]} is for a log, and {path} is a run's folder")
        with Run(path) as run:
            yield _RunSource(run.channel(request.channel, request.test), request)
        return
    for option, given in (("--channel", request.channel), ("--test", request.test)):
        if given is not None:
            raise InputError(f"{option} is for a run's folder, and {path or TABLE_NAME} is not one")
    observer, cell = observer_of({}, request), _cell(request.cell or USUAL_CELL)
    if not (path or request.log.given) and (plain := plain_columns(table, cell)):
        yield _FrameSource(*plain, cell, observer)
        return
    with opened_log(table, request.log, cell.measurand.field) as log:
        yield _LogSource(log, path, cell, observer, request.log.gauge)


class _LogSource(Source):
    def __init__(
        self, log: Log, path: Path | None, cell: Cell, observer: ObserverSettings, gauge: Path | None
    ) -> None:
        measurand = MEASURANDS[log.measures] if "expansion_um" in log.columns else None
        super().__init__(path.name if path else TABLE_NAME, cell, observer, measurand)
        self._log, self.files = log, [Path(file) for file in (path, gauge) if file]
        self.has_thermocouple = "temperature_c" in log.columns
        # A unit that is 1000 times off can look right in the file, but not beside the cell.
        current_a, charge_ah = log.survey.typical("current_a") or 0, log.survey.largest_charge_ah
        if max(current_a, charge_ah) > _MOST_CAPACITIES * cell.nominal_capacity_ah:
            raise InputError(
                f"{path or TABLE_NAME}: about {current_a:.4g} A, and {charge_ah:.4g} Ah in one go, "
                f"is too much for {cell.name}, of {cell.nominal_capacity_ah:g} Ah; "
                "give --unit current=mA, --unit time=ms or --cell"
            )

    def blocks(self) -> Iterator[Block]:
        for block in blocks_of(self._log):
            self.fraction_read = self._log.fraction_read
            yield block

    def doubts(self) -> list[str]:
        return self._log.doubts

    def repairs(self) -> list[str]:
        return repairs_of(self._log)

    def summary(self) -> dict[str, str]:
        return {name: text for name, text in super().summary().items() if name != "Warning"} | describe(
            self._log
        )


class _FrameSource(Source):
    def __init__(
        self, columns: Block, gauge: Measurand | None, cell: Cell, observer: ObserverSettings
    ) -> None:
        super().__init__(TABLE_NAME, cell, observer, gauge)
        self._columns, self.has_thermocouple = columns, not np.isnan(columns["temperature_c"]).all()

    def blocks(self) -> Iterator[Block]:
        for first in range(0, rows := len(self._columns["time_s"]), BLOCK_ROWS):
            self.fraction_read = first / rows
            yield {name: values[first : first + BLOCK_ROWS] for name, values in self._columns.items()}

    def doubts(self) -> list[str]:
        # It takes Python for each row, and a wrong sign never fits.
        return self._sign_doubts if self.has_misfit else []

    @cached_property
    def _sign_doubts(self) -> list[str]:
        return doubts_about_the_sign(self._columns)


class _RunSource(Source):
    def __init__(self, channel: RecordedChannel, request: Request) -> None:
        cell = _cell(request.cell) if request.cell else channel.cell()
        observer = observer_of(channel.settings.get("observer", {}), request)
        roles = {role for table in channel.tables() for role in table}
        gauge = channel.measurand if "gauge" in roles else None
        super().__init__(channel.run.folder.resolve().name, cell, observer, gauge)
        self._channel = self.recorded = channel
        self.name, self.files, self.has_thermocouple = (
            channel.name,
            channel.run.files(),
            "thermocouple" in roles,
        )
        self._made_up, self._which = channel.made_up_readings(), which_test(channel)

    def blocks(self) -> Iterator[Block]:
        names, count = (*READINGS[:4], "resumed", "unix_time_s", *BRIDGE_FIELDS), self._channel.count()
        for rows in self._channel.chunks(["samples"], (*names, self._channel.measurand.field)):
            self.fraction_read = (rows[0][0] - self._channel.seqs.start) / count
            yield dict(zip(("seq", *names, "gauge"), np.array(rows, dtype=float).T, strict=True))

    def doubts(self) -> list[str]:
        return self._made_up

    def summary(self) -> dict[str, str]:
        return self._which | super().summary()


def _cell(cell: Cell | str) -> Cell:
    return cell if isinstance(cell, Cell) else cell_named(cell, "--cell")


def observer_of(recorded: dict[str, Any], request: Request) -> ObserverSettings:
    table, name = dict(recorded), request.observer.get("name")
    if is_own(before := table.get("name")) and name is None:
        raise InputError(
            f"the run had the observer {before!r}, which is run only if you name it; give --observer"
        )
    if is_own(name) or is_own(before):
        table = {key: value for key, value in table.items() if name == before and value != NOT_RECORDED}
    elif name:  # which may not be of the kind that the run's settings are for
        table.pop("gains" if name == "adaptive" else "current_error_a", None)
    for key, value in request.observer.items():
        table[key] = value
        try:
            checked(ObserverSettings, table, "")
        except InputError as error:
            raise InputError(f"{OBSERVER_OPTIONS[key]}: {str(error).removeprefix(f'{key}: ')}") from None
    return checked(ObserverSettings, table, "the run's observer.")
