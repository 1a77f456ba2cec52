"""A plan for a new cell, or for the one in a log or a run, as a table and in words."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Any

import numpy as np

from estimator import AdaptiveObserver, Cell
from estimator.observers.adaptive.forecast import ANODE_SD_V, ANODE_V, TEMPERATURE_C, VOLTAGE_V, Forecast
from estimator.observers.screening import COLDEST_C, HOTTEST_C
from hil.config.observer import cell_named
from hil.core.console import say_if_compiling
from hil.core.errors import InputError
from swellbench.offline.logs import Table
from swellbench.offline.replay import replay
from swellbench.offline.sources import Request, opened_source
from swellbench.offline.summary import Summary
from swellbench.planning.advice import range_warnings, uncertainty_cost
from swellbench.planning.search import LIMITS, Goal, Search, Step, minutes_of

_MOST_STEPS = 20


@dataclass(frozen=True)
class Plan:
    search: Search
    steps: list[Step]
    subject: str
    warnings: list[str]
    uncertainty_cost_min: float
    tests_min: dict[str, float]
    """The most that each test would win back of that."""

    def table(self) -> dict[str, Any]:
        rows = []
        for step in self.steps:
            lowest = step.rows[step.rows[:, ANODE_V].argmin()]
            rows.append(
                {
                    "current_a": step.current_a,
                    "duration_s": step.duration_s,
                    "end_soc": step.socs[-1],
                    "end_voltage_v": step.rows[-1, VOLTAGE_V],
                    "lowest_anode_v": lowest[ANODE_V],
                    "lowest_anode_v_sd": lowest[ANODE_SD_V],
                    "charge_ah": step.current_a * step.duration_s / 3600,
                    "highest_temperature_c": step.rows[:, TEMPERATURE_C].max(),
                    "limited_by": step.limit,
                }
            )
        return {name: np.array([row[name] for row in rows]) for name in rows[0]}

    def protocol(self) -> list[str]:
        """The voltage is a backstop, for a cell that is fuller or more worn than was planned for."""
        return [
            f"Charge at {step.current_a:g} A until {step.current_a * step.duration_s / 3600:.4g} Ah "
            f"or {self.search.max_voltage_v:g} V"
            for step in self.steps
        ]

    def summary(self) -> dict[str, str]:
        goal, search, minutes = self.search.goal, self.search, minutes_of(self.steps)
        steady = search.hardest(search.forecast.at_rest(goal.ambient_c), search.socs)
        against = (
            f"; one current, {steady.current_a:g} A, would take {steady.duration_s / 60:.1f}"
            if steady
            else ""
        )
        caution_mv = 1000 * search.forecast.caution_v
        raised = f", of which {caution_mv:g} are for the plating that was seen" if caution_mv else ""
        wins = "; ".join(f"up to {won:.1f} min by {test}" for test, won in self.tests_min.items())
        return {
            "Cell": f"{self.subject}, with {search.forecast.capacity_ah:.4g} Ah",
            "Charge": f"SOC {goal.from_soc:g} to {goal.to_soc:g}, from rest at {goal.ambient_c:g} °C",
            "Limits": f"{goal.max_current_a:g} A, {search.max_voltage_v:g} V, {goal.max_temperature_c:g} °C",
            "Anode's margin": f"{1000 * search.margin_v:g} mV with 90 % confidence{raised}",
            "Time": f"{minutes:.1f} min{against}",
            "Uncertainty costs": f"{self.uncertainty_cost_min:.1f} min",
            "To win it back": wins or "no one test would shorten the charge by much",
        }


def planned(goal: Goal, table: "Table | None", request: Request) -> Plan:
    """With no `table`, for the new cell."""
    for holds, complaint in _rules(goal):
        if not holds:
            raise InputError(complaint)
    forecast, subject, warnings = _new(request) if table is None else _as_it_is(table, request)
    search = Search(forecast, goal)
    if not (steps := search.quickest()):
        raise InputError(_why_impossible(search))
    if search.max_voltage_v > (top_v := forecast.cell.max_voltage_v):
        warnings.append(f"--max-voltage is above the cell file's top voltage, {top_v:g} V")
    warnings += range_warnings(search, steps)
    return Plan(search, steps, subject, warnings, *uncertainty_cost(search, steps))


def _rules(goal: Goal) -> Iterator[tuple[bool, str]]:
    for option, value, least, most in (
        ("--ambient", goal.ambient_c, COLDEST_C, HOTTEST_C),
        ("--from-soc", goal.from_soc, 0, 1),
        ("--to-soc", goal.to_soc, 0, 1),
        ("--anode-margin", goal.anode_margin_v, 0, 0.5),
        ("--max-voltage", 5 if goal.max_voltage_v is None else goal.max_voltage_v, 1, 5),
        ("--max-temperature", goal.max_temperature_c, COLDEST_C, HOTTEST_C),
    ):
        holds = isinstance(value, Real) and least <= float(value) <= most
        yield holds, f"{option} must lie between {least} and {most}, not {value!r}"
    holds = isinstance(goal.max_current_a, Real) and 0 < goal.max_current_a < math.inf
    yield holds, f"--max-current must be a positive number of amps, not {goal.max_current_a!r}"
    holds = isinstance(goal.steps, Integral) and 1 <= goal.steps <= _MOST_STEPS
    yield holds, f"--steps must be a whole number from 1 to {_MOST_STEPS}, not {goal.steps!r}"
    yield goal.from_soc < goal.to_soc, "--to-soc must be above --from-soc"
    yield (
        goal.ambient_c < goal.max_temperature_c,
        f"--ambient must be below --max-temperature, which is {goal.max_temperature_c:g} °C",
    )


def _new(request: Request) -> tuple[Forecast, str, list[str]]:
    if request.cell is None:
        raise InputError("give --cell, or a run's folder, which has its own")
    if replace(request, cell=None) != Request():
        raise InputError("an option for reading a log or a run is given, but no log or run")
    cell = request.cell if isinstance(request.cell, Cell) else cell_named(request.cell, "--cell")
    say_if_compiling("forecast")
    # It is the file's own cell, so it has not aged. The errors that the file states remain.
    return AdaptiveObserver(cell).forecast().surer(of_health=True), f"{cell.name}, when new", []


def _as_it_is(table: Table, request: Request) -> tuple[Forecast, str, list[str]]:
    with opened_source(table, replace(request, observer={**request.observer, "name": "adaptive"})) as source:
        if request.cell is None and not source.recorded:
            raise InputError(f"give --cell, as {source.title} does not say which cell it is of")
        say_if_compiling(source.observer.kernels_folder)
        observer, summary, quality = source.observer.build(source.cell), Summary(source), None
        assert isinstance(observer, AdaptiveObserver)
        for part in replay(source, observer):
            summary.add(part)
            quality = part.estimate(-1).quality
        if reason := summary.why_no_health():
            raise InputError(
                f"no plan can be made from {source.title}. {reason}\nReplay it to see its events."
            )
        if observer.health.capacity_ah is None:
            raise InputError(f"{source.title} has no samples")
        warnings = [*source.repairs(), *source.doubts(), *summary.cautions()]
        if quality == "converging":
            warnings.append(f"{source.title} shows too little of the cell, so its health is partly a guess")
        if not source.has_thermocouple:
            warnings.append(
                f"{source.title} has no temperature, so its room is taken to have been at "
                f"{source.observer.ambient_c:g} °C; --log-ambient changes that"
            )
        return observer.forecast(), f"{source.cell.name}, as at the end of {source.title}", warnings


def _why_impossible(search: Search) -> str:
    goal, forecast = search.goal, search.forecast
    broken = search.broken(
        forecast.charge(forecast.at_rest(goal.ambient_c), search.socs, search.slowest_a)[0]
    )
    first = int(broken.any(axis=1).argmax())
    cause, remedy = {
        "anode": (f"the anode may fall below {1000 * search.margin_v:g} mV", "--anode-margin"),
        "voltage": (f"the voltage may pass {search.max_voltage_v:g} V", ""),
        "temperature": (f"the cell passes {goal.max_temperature_c:g} °C", "--ambient"),
    }[LIMITS[broken[first].argmax()]]
    where = f"past SOC {math.floor(100 * search.socs[first - 1]) / 100:g}" if first else "from the start"
    lower = " or ".join(filter(None, ["--to-soc" if first else "--from-soc", remedy]))
    return (
        f"no charge reaches SOC {goal.to_soc:g} at {goal.ambient_c:g} °C: "
        f"even at {search.slowest_a:.2g} A, {cause} {where}. Lower {lower}"
    )
