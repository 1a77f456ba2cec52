"""What can be replayed: a log, or a channel of a recorded run."""

import logging
import time
from abc import ABC, abstractmethod
from argparse import Namespace
from collections.abc import AsyncGenerator, Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from drivers.logs.reader import Log, LogError
from estimator import Cell, Sample
from estimator.measurands import MEASURANDS, Measurand
from hil.config.bench import checked
from hil.config.observer import ObserverSettings, cell_named
from hil.core.errors import InputError
from hil.core.messages import Measurement
from hil.recording.reader import RecordedChannel, Run, is_run
from swellbench.options.logs import describe, given_log_options, open_logs

_PROGRESS_EVERY_ROWS = 1000
_MOST_CAPACITIES = 50
_OBSERVER_KEYS = {
    "observer": "name",
    "soc": "soc",
    "expansion_zero": "expansion_zero_um",
    "ambient": "ambient_c",
    "gap": "gap_s",
    "current_error": "current_error_a",
}


class Source(ABC):
    name: str
    cell: Cell
    observer: ObserverSettings
    files: list[Path]
    has_gauge: bool
    has_thermocouple: bool
    measurand: Measurand
    recorded: RecordedChannel | None = None

    @abstractmethod
    def __iter__(self) -> Iterator[Measurement]: ...

    @abstractmethod
    def fraction_read(self, seq: int) -> float: ...

    def summary(self) -> dict[str, str]:
        """Once it has been read."""
        stand_in = f"not in the log; the thermal model stands in, at --ambient {self.observer.ambient_c:g} C"
        return {} if self.has_thermocouple else {"Temperature": stand_in}

    def _check_gauge(self, source: str) -> None:
        if self.has_gauge and (refusal := self.cell.refusal_of(self.measurand)):
            raise InputError(f"{source}: {refusal}")
        self.observer.check_against(self.cell, "--expansion-zero")

    async def measurements(self, on_progress: Callable[[float], None]) -> AsyncGenerator[Measurement, None]:
        for measurement in self:
            if measurement.seq % _PROGRESS_EVERY_ROWS == 0:
                on_progress(self.fraction_read(measurement.seq))
            yield measurement


def changes_the_estimates(arguments: Namespace) -> bool:
    return any(getattr(arguments, option) is not None for option in ("cell", *_OBSERVER_KEYS))


@contextmanager
def opened_source(arguments: Namespace) -> Iterator[Source]:
    if is_run(arguments.log):
        if options := given_log_options(arguments):
            raise InputError(f"{options[0]} is for a log, and {arguments.log} is a run's folder")
        with Run(arguments.log) as run:
            yield _RunSource(run.channel(arguments.channel), arguments)
    elif arguments.channel is not None:
        raise InputError(f"--channel is for a run's folder, and {arguments.log} is not one")
    else:
        observer, cell = _observer({}, arguments), cell_named(arguments.cell or "umich-5ah", "--cell")
        with open_logs([arguments.log], arguments, cell.measurand.field)[0] as log:
            yield _LogSource(log, cell, observer, arguments.gauge)


class _LogSource(Source):
    def __init__(self, log: Log, cell: Cell, observer: ObserverSettings, gauge_files: list[Path]) -> None:
        self._log, self.name, self.cell, self.observer = log, "cell1", cell, observer
        self.files = [log.path, *gauge_files]
        self.has_gauge, self.has_thermocouple = "expansion_um" in log.columns, "temperature_c" in log.columns
        self.measurand = MEASURANDS[log.measures] if self.has_gauge else cell.measurand
        self._check_gauge(str(log.path))
        # A unit that is 1000 times off can look right in the file, but not beside the cell.
        current_a, charge_ah = log.survey.typical("current_a") or 0, log.survey.largest_charge_ah
        if max(current_a, charge_ah) > _MOST_CAPACITIES * cell.nominal_capacity_ah:
            raise InputError(
                f"{log.path}: about {current_a:.4g} A, and {charge_ah:.4g} Ah in one go, is too much for "
                f"{cell.name}, of {cell.nominal_capacity_ah:g} Ah; "
                "give --unit current=mA, --unit time=ms or --cell"
            )

    def __iter__(self) -> Iterator[Measurement]:
        for doubt in self._log.doubts:
            logging.getLogger(__name__).warning("%s: %s", self._log.path, doubt)
        began_s = 0.0
        try:
            for seq, row in enumerate(self._log.full_rows()):
                if seq == 0:
                    began_s = row[0]
                gauge: dict[str, Any] = {self.measurand.field: row[4]}
                sample = Sample(*row[:4], **gauge)
                yield Measurement(
                    seq,
                    row[0] - began_s,
                    time.time(),
                    sample,
                    reference_anode_v=row[5],
                    bridge=row[6],
                )
        except LogError as error:
            raise InputError(error) from error

    def fraction_read(self, seq: int) -> float:
        return self._log.fraction_read

    def summary(self) -> dict[str, str]:
        return super().summary() | describe(self._log)


class _RunSource(Source):
    """With the run's own cell and observer, unless options overrule them."""

    def __init__(self, channel: RecordedChannel, arguments: Namespace) -> None:
        self._channel = self.recorded = channel
        self.name, self.files = channel.name, channel.run.files()
        self.cell = cell_named(arguments.cell, "--cell") if arguments.cell else channel.cell()
        self.observer = _observer(channel.settings.get("observer", {}), arguments)
        self.has_gauge, self.has_thermocouple = (
            "gauge" in channel.settings,
            "thermocouple" in channel.settings,
        )
        self.measurand, self._made_up = channel.measurand, channel.made_up_readings()
        self._check_gauge(str(channel.run.folder))
        self._count = channel.last_seq("samples") + 1

    def __iter__(self) -> Iterator[Measurement]:
        return self._channel.measurements()

    def fraction_read(self, seq: int) -> float:
        return seq / max(self._count, 1)

    def summary(self) -> dict[str, str]:
        return super().summary() | ({"Warning": ". ".join(self._made_up)} if self._made_up else {})


def _observer(recorded: dict[str, Any], arguments: Namespace) -> ObserverSettings:
    table = dict(recorded)
    if arguments.observer:  # which may not be of the kind that the run's settings are for
        table.pop("gains" if arguments.observer == "adaptive" else "current_error_a", None)
    for option, key in _OBSERVER_KEYS.items():
        if (value := getattr(arguments, option)) is not None:
            table[key] = value
            checked(ObserverSettings, table, f"--{option.replace('_', '-')}: ")
    return checked(ObserverSettings, table, f"{arguments.log}: observer.")
