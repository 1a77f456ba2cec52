"""The listeners of a replay."""

import math
from collections import Counter
from operator import attrgetter
from typing import TextIO

from estimator import Event, Health
from estimator.measurands import Measurand
from hil.core import caveats
from hil.core.fields import ESTIMATE_FIELDS, HEALTH_FIELDS, table_fields
from hil.core.messages import Listener, Notice, Report
from hil.service.terminal import with_deviation
from swellbench.output_files import csv_cells

_SETTLING_S = 600.0
_HEALTH_LINES = (
    ("Capacity", "capacity_ah", ".3f", 1, " Ah"),
    ("Lithium lost", "lli", ".1f", 100, " %"),
    ("Negative lost", "lam_neg", ".1f", 100, " %"),
    ("Positive lost", "lam_pos", ".1f", 100, " %"),
    ("Extra resistance", "extra_resistance_ohm", ".2f", 1000, " mohm"),
    ("Anode kinetics", "neg_kinetics", ".2f", 1, " of the cell file's"),
    ("Expansion gain", "expansion_gain", ".2f", 1, " of the cell file's"),
)


class EstimateTable(Listener):
    """Writes a CSV row for each report. What is unknown is left empty."""

    def __init__(self, file: TextIO, measurand: Measurand) -> None:
        self._file = file
        estimate, health = (table_fields(names, measurand) for names in (ESTIMATE_FIELDS, HEALTH_FIELDS))
        self._estimate_values, self._health_values = attrgetter(*estimate), attrgetter(*health)
        self._health: Health | None = None
        self._health_cells = ""
        file.write(",".join(("time_s", *estimate, *health)) + "\n")

    def on_report(self, report: Report) -> None:
        if report.health is not self._health:
            self._health, self._health_cells = report.health, csv_cells(self._health_values(report.health))
        *numbers, quality = self._estimate_values(report.estimate)
        self._file.write(
            f"{report.measurement.sample.time_s},{csv_cells(numbers)},{quality},{self._health_cells}\n"
        )


class _Residual:
    def __init__(self) -> None:
        self._squares = self._largest = 0.0
        self._count = 0

    def add(self, measured: float | None, predicted: float | None) -> None:
        if measured is not None and predicted is not None:
            error = abs(measured - predicted)
            self._squares += error * error
            self._largest = max(self._largest, error)
            self._count += 1

    def describe(self, factor: float, unit: str) -> str:
        if not self._count:
            return "no data"
        rms = math.sqrt(self._squares / self._count)
        return f"{factor * rms:.2f} {unit} RMS, {factor * self._largest:.1f} at most"


class Summary(Listener):
    def __init__(self, cell_name: str, measurand: Measurand) -> None:
        self._measurand, self._model_field = measurand, measurand.field_of("model")
        self.last: Report | None = None
        self._cell_name = cell_name
        self._events: list[tuple[float, Event]] = []
        self._qualities = Counter[str]()
        self._voltage, self._expansion = (_Residual(), _Residual()), (_Residual(), _Residual())

    def on_report(self, report: Report) -> None:
        self.last = report
        sample, estimate = report.measurement.sample, report.estimate
        self._qualities[estimate.quality] += 1
        for stretch in range(1 + (report.measurement.time_s >= _SETTLING_S)):
            self._voltage[stretch].add(sample.voltage_v, estimate.voltage_model_v)
            self._expansion[stretch].add(
                getattr(sample, self._measurand.field), getattr(estimate, self._model_field)
            )

    def on_notice(self, notice: Notice) -> None:
        if isinstance(notice.content, Event):
            self._events.append((notice.time_s, notice.content))

    def lines(self) -> dict[str, str]:
        if self.last is None:
            return {}
        lines = {"Rows": f"{self._qualities.total()}, over {self.last.measurement.time_s:.0f} s"}
        for name, (whole, settled), factor, unit in (
            ("Voltage residual", self._voltage, 1000, "mV"),
            (f"{self._measurand.label} residual", self._expansion, 1, self._measurand.unit),
        ):
            lines[name] = (
                f"{whole.describe(factor, unit)}; after 10 minutes: {settled.describe(factor, unit)}"
            )
        lines["Quality"] = ", ".join(f"{count} {quality}" for quality, count in self._qualities.most_common())
        lines["Readings set aside"] = str(self.last.readings_set_aside)
        estimate, health = self.last.estimate, self.last.health
        if estimate.soc is not None:
            doubt = ", not to be trusted" * (estimate.quality == "mismatch")
            lines["Final SOC"] = with_deviation(estimate, "soc", ".3f", 1) + doubt
        cautions = caveats.condition_cautions(self._events, self.last.measurement.time_s)
        if reason := caveats.why_no_health(self._qualities, estimate.quality, self._cell_name):
            lines["Health"] = f"Withheld. {reason}"
        else:
            cautions += caveats.passed_mismatch(self._qualities)
            for label, name, form, factor, unit in _HEALTH_LINES:
                if getattr(health, name) is not None:
                    lines[label] = with_deviation(health, name, form, factor) + unit
        return lines | ({"Caution": " ".join(cautions)} if cautions else {})
