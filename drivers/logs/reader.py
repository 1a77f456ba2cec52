"""Streams the rows of a log, and counts every repair that it makes."""

import math
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple, Self

from drivers.gauge_units import FIELDS, Measures
from drivers.logs.files.tail import Tail
from drivers.logs.gauge import JoinedGauge
from drivers.logs.options import GaugeFile, LogError, LogOptions
from drivers.logs.series import Series
from drivers.logs.signs import DISAGREE, SignEvidence, sign_doubts
from drivers.logs.survey import Survey
from drivers.logs.text.analogue import inputs_in
from drivers.logs.text.columns import AMBIENTS, ANODE, BDF_HEADERS, READINGS, Column
from drivers.logs.text.layout import direction_of
from drivers.logs.text.records import PAUSE, Records
from drivers.logs.text.table import cell_at
from drivers.logs.text.unused import other_columns_in, unused_in
from drivers.logs.timing.intervals import Bridge, Intervals
from drivers.logs.unit_checks import LEAST_ANODE_V, MOST_ANODE_V

__all__ = ["GaugeFile", "Log", "LogError", "LogOptions", "Row"]

_YEAR_S, _MOST_YEARS = 365.25 * 86400, 10
_OPEN_V = 0.002
# BDF and BioLogic define their sign, so the numbers alone do not overrule it.
_SIGNED_HEADERS = BDF_HEADERS[1], "current_ampere", "I/mA", "<I>/mA"
_AIR_PA = (8e4, 1.08e5)


class Row(NamedTuple):
    time_s: float
    current_a: float | None
    voltage_v: float | None
    temperature_c: float | None
    expansion_um: float | None


# The fields of a `Row`, a reference electrode's reading in V, and what is known of the time before the row.
FullRow = tuple[float, float | None, float | None, float | None, float | None, float | None, Bridge | None]
_PAUSE: FullRow = (math.nan, None, None, None, None, None, None)


class Log:
    """Iterating gives its rows, with time strictly rising. Each pass counts its repairs afresh."""

    tail: Tail
    """Once it is followed."""

    def __init__(self, path: Path, options: LogOptions | None = None, gauge: GaugeFile | None = None) -> None:
        self.path, self.options = path, options or LogOptions()
        self._series = series = Series(path, self.options, READINGS[:3])
        self.doubts_of_columns = list(series.table.doubts)
        self.intervals = Intervals(series.layout, series.survey, series.repairs, self.options.gap_s)
        series.require("current_a", "voltage_v")
        self.survey = series.survey
        self._drop_empty_columns()
        self._drop_doubtful_anode()
        self._state = self.survey.unsigned_state()
        self._sign = self._settle_sign()
        self._gauge = JoinedGauge(gauge, series, self.doubts_of_columns) if gauge else None
        self.columns = {q: c for q in (*READINGS, ANODE, "date") if (c := series.layout.columns.get(q))}
        if self._state and self.survey.states_a_discharge:
            self.columns["state"] = self._state
        if self._gauge and gauge:
            column = self._gauge.column
            self.columns["expansion_um"] = replace(column, header=f"{column.header} of {gauge.path.name}")
        if counter := series.layout.counter_electrode:
            series.notes.append(
                f"the cell's voltage is {self.columns['voltage_v'].header!r} minus {counter.header!r}"
            )
        used = [column.header for column in self.columns.values()]
        series.notes += [
            f"{one.header!r} is {one.volts_header!r}, at the scale in the file's settings"
            for one in inputs_in(series.table.preamble)
            if one.header in used
        ]
        if (probe := self.columns.get("temperature_c")) and probe.name in AMBIENTS:
            series.notes.append(f"{probe.header!r} stands in for the cell's own temperature")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._series.close()
        if self._gauge:
            self._gauge.series.close()

    @property
    def measures(self) -> Measures:
        """What stands in the place of the expansion."""
        column = self.columns.get("expansion_um")
        return next((name for name, field in FIELDS.items() if column and field == column.gauge), "thickness")

    @property
    def surveys(self) -> list[Survey]:
        """Its own, and that of the gauge's file."""
        return [self.survey, *([self._gauge.series.survey] if self._gauge else [])]

    @property
    def fraction_read(self) -> float:
        return self._series.table.fraction_read

    @property
    def repairs(self) -> Counter[str]:
        of_gauge = self._gauge.series.repairs if self._gauge else {}
        return self._series.repairs + Counter({f"gauge {repair}": n for repair, n in of_gauge.items()})

    @property
    def doubts(self) -> list[str]:
        """What may be misread, each with the option that settles it. Some show only as the rows are read."""
        return self.doubts_of_columns + self.intervals.doubts()

    @property
    def working_electrode(self) -> Column | None:
        """Its own column, where the voltage that is read is the difference between two electrodes."""
        layout = self._series.layout
        if self.columns["voltage_v"].name != "eweece" and not layout.counter_electrode:
            return None
        return next((column for column in layout.table.candidates["voltage_v"] if column.name == "ewe"), None)

    @property
    def unused(self) -> list[str]:
        """The columns that look like a sensor's, each with the option that would use it."""
        of_gauge = [self._gauge.series] if self._gauge else []
        return [
            offer
            for series in (self._series, *of_gauge)
            for offer in unused_in(series.table, series.used_indexes)
            if series is self._series or "--column gauge-" not in offer
        ]

    @property
    def other_columns(self) -> list[str]:
        """The log's remaining columns that hold numbers."""
        return other_columns_in(self._series.table, self._series.used_indexes)

    @property
    def notes(self) -> list[str]:
        """What the file left open and its numbers settled."""
        return self._series.notes + (self._gauge.series.notes if self._gauge else [])

    def __iter__(self) -> Iterator[Row]:
        return (Row(*row[:5]) for row in self.full_rows())

    def follow(self) -> Iterator[FullRow]:
        """Without end. A row whose time is NaN says that there is no more for now."""
        self.tail = self._series.table.follow()
        if self._gauge:
            self._gauge.series.table.follow()
        return self.full_rows()

    def full_rows(self) -> Iterator[FullRow]:
        self.intervals = intervals = Intervals(
            self._series.layout, self.survey, self._series.repairs, self.options.gap_s
        )
        first_s = time_s = math.nan
        anode_in = Records(self._series.layout, self._series.repairs).anode_v
        repairs, state, sign, signs = self._series.repairs, self._state, self._sign, SignEvidence()
        direction, joined_rows, gauge = 0, 0, None
        with ExitStack() as stack:
            if self._gauge:
                gauge = stack.enter_context(closing(self._gauge.joined(repairs)))
                next(gauge)
            for time_s, record in stack.enter_context(closing(iter(self._series))):
                if record is PAUSE:
                    yield _PAUSE
                    continue
                _, current_a, voltage_v, temperature_c, expansion_um, cells = record
                if state:
                    stated = direction_of(cell_at(cells, state.index))
                    direction = direction if stated is None else stated
                    if direction < 0 and current_a and current_a > 0:
                        current_a = -current_a
                        repairs[f"currents given their sign from {state.header!r}"] += 1
                    elif stated == -1 and current_a and not self.survey.states_a_discharge:
                        state = None  # the first discharge comes after the survey, and has its own sign
                if sign < 0 and current_a:
                    current_a = -current_a
                if current_a is not None and voltage_v is not None:
                    signs.add(time_s, current_a, voltage_v)
                if gauge:
                    while math.isnan((expansion_um := gauge.send(time_s)) or 0):
                        yield _PAUSE
                    joined_rows += expansion_um is not None
                bridge = (
                    None if current_a is None else intervals.bridge_to((time_s, current_a, voltage_v, cells))
                )
                if not first_s <= time_s:
                    first_s = time_s
                yield time_s, current_a, voltage_v, temperature_c, expansion_um, anode_in(cells), bridge
        self._doubt_span((time_s - first_s) / _YEAR_S)
        if self._gauge and not joined_rows:
            raise self._gauge.no_overlap()
        if not any(doubt.startswith(DISAGREE) for doubt in self.doubts_of_columns):
            self.doubts_of_columns += sign_doubts(
                signs.verdict(), sign
            )  # the survey may not have come this far

    def _doubt_span(self, years: float) -> None:
        doubt = (
            f"the log spans {years:.0f} years, so the unit of {self.columns['time_s'].header!r} may be "
            f"wrong; give {self.options.advice('unit', 'time_s', 'ms')}, or whichever it is"
        )
        if years > _MOST_YEARS and doubt not in self.doubts_of_columns:
            self.doubts_of_columns.append(doubt)

    def _drop_empty_columns(self) -> None:
        series, survey = self._series, self.survey
        columns = series.layout.columns
        if "expansion_um" in columns and not series.expansion_has_unit():
            advice = series.unit_advice()
            self.doubts_of_columns.append(
                f"{columns.pop('expansion_um').header!r} has no unit and is left out; {advice}"
            )
        gauge, usual = columns.get("expansion_um"), survey.typical("expansion_um") or 0
        is_bare = gauge and gauge.name == "pressure" and "pressure_pa" not in self.options.columns
        if is_bare and _AIR_PA[0] < usual < _AIR_PA[1]:
            series.notes.append(f"{columns.pop('expansion_um').header!r} looks like the air's pressure")
        for quantity in READINGS[3:]:
            if (column := columns.get(quantity)) and survey.is_whole:
                # Cyclers write 0 for a probe that they do not have.
                no_probe = quantity == "temperature_c" and column.header not in BDF_HEADERS
                no_probe = no_probe and not survey.typical(quantity) and quantity not in self.options.columns
                if quantity not in survey.seen or no_probe:
                    series.notes.append(f"{columns.pop(quantity).header!r} holds no readings")
        if not survey.typical("voltage_v"):
            self.doubts_of_columns.append(
                "the voltage is 0 throughout; if this is a gauge's own file, give it with --gauge"
            )
        elif (survey.typical("voltage_v") or 0) < _OPEN_V:
            self.doubts_of_columns.append(
                "the voltage is near 0 throughout, so no cell seems to be connected"
            )

    def _drop_doubtful_anode(self) -> None:
        """The estimates do not need it, so it never gets a log refused."""
        columns, size_v = self._series.layout.columns, self.survey.typical(ANODE)
        if not (column := columns.get(ANODE)):
            return
        if not size_v and self.survey.is_whole:
            self._series.notes.append(f"{columns.pop(ANODE).header!r} holds no readings")
        elif ANODE not in self.options.units and not (
            LEAST_ANODE_V <= size_v <= MOST_ANODE_V if size_v else column.unit
        ):
            self.doubts_of_columns.append(
                f"{columns.pop(ANODE).header!r} does not look like an anode's potential against lithium, "
                "and is left out; if it is one, give --unit anode=V|mV"
            )

    def _settle_sign(self) -> int:
        positive, header = self.options.positive, self._series.layout.columns["current_a"].header
        if self._state and self.survey.states_a_discharge:
            return 1
        if positive == "discharge":
            self._state = None
            self.doubts_of_columns += sign_doubts(self.survey.signs.verdict(-1), -1)
            return -1
        verdict = self.survey.signs.verdict()
        if verdict == "reversed" and not positive and header not in _SIGNED_HEADERS:
            self._series.notes.append(
                f"{DISAGREE}positive {header!r} discharges, so its sign is reversed "
                "(--positive charge keeps it)"
            )
            if not self.survey.signs.has_negatives:
                self.doubts_of_columns.append(
                    "every current is taken as a discharge; if the test also charged the cell, export the "
                    "current with its sign, and if not, give --positive discharge"
                )
            self._state = None
            return -1
        self.doubts_of_columns += sign_doubts(verdict, 1)
        return 1
