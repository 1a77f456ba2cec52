"""Settles a log's units from its numbers, or refuses it with the option that would."""

import math
from dataclasses import replace

from drivers.logs.options import LogError
from drivers.logs.survey import Survey
from drivers.logs.text.columns import ANODE, READINGS
from drivers.logs.text.layout import CLOCK, DATE, Layout
from drivers.logs.text.units import factor_of, unit_names, unit_near

# Beyond any single cell.
_MOST_CURRENT_A, _MOST_CHARGE_AH, _MOST_VOLTAGE_V = 1000, 1500, 100
_LEAST_CELL_V = 2.0
LEAST_ANODE_V, MOST_ANODE_V = 0.005, 5  # of its median size, against lithium


def settled(layout: Layout, most_rows: int, notes: list[str]) -> Survey:
    """Gives every column of the layout a unit, and adds to `notes` what was not stated."""
    survey = Survey(layout, most_rows)
    if not survey.rows:
        return survey
    if survey.time_restarts_with_steps and layout.columns["time_s"].unit != DATE and not layout.is_step_time:
        layout.is_step_time = True
        notes.append(f"{layout.columns['time_s'].header!r} restarts with each step, so it is step time")
    if survey.steps_back > max(1, 0.45 * survey.rows) and not layout.is_step_time:
        raise LogError(
            f"{layout.table.path}: time under {layout.columns['time_s'].header!r} runs backwards in "
            f"{survey.steps_back} of {survey.rows} rows; sort the rows by time, oldest first"
        )
    for quantity, judge in (
        ("time_s", _time_unit),
        ("current_a", _current_unit),
        ("voltage_v", _voltage_unit),
        ("temperature_c", _temperature_unit),
        (ANODE, _anode_unit),
    ):
        column = layout.columns.get(quantity)
        if not column or column.unit in (CLOCK, DATE) or quantity in layout.table.options.units:
            continue
        unit, reason = judge(layout, survey, column.unit)
        if column.unit and unit and unit != column.unit:
            advice = layout.table.options.advice
            raise LogError(
                f"{layout.table.path}: {column.header!r} should be in {column.unit}, but {reason} "
                f"says {unit}; give {advice('unit', quantity, unit)}, "
                f"or {advice('unit', quantity, column.unit)} to insist"
            )
        if unit and not column.unit:
            layout.columns[quantity] = replace(column, unit=unit)
            notes.append(f"{column.header!r} is in {unit}, by {reason}")
            if factor_of(quantity, unit) != 1 or unit == "K":
                survey = Survey(layout, most_rows)
    for quantity in READINGS[:3]:
        column = layout.columns.get(quantity)
        if column and not column.unit and (quantity == "time_s" or survey.typical(quantity)):
            raise unit_needed(layout, quantity)
    if (usual_v := survey.typical("voltage_v") or 0) > _LEAST_CELL_V:
        layout.possible_v = -math.inf if survey.runs_down_to_zero else 0.1 * usual_v, 3 * usual_v
    return survey


def unit_needed(layout: Layout, quantity: str) -> LogError:
    advice = layout.table.options.advice("unit", quantity, "|".join(unit_names(quantity)))
    return LogError(f"{layout.table.path}: {layout.columns[quantity].header!r} has no unit; give {advice}")


def _unit_by(quantity: str, stated: str | None, ratio: float | None) -> str | None:
    return unit_near(quantity, ratio * factor_of(quantity, stated)) if ratio else None


def _time_unit(layout: Layout, survey: Survey, stated: str | None) -> tuple[str | None, str]:
    if stated and {"seq", "resumed"} <= set(layout.table.headers):
        return None, ""  # our own export, whose simulated time may have run faster than the wall clock
    if unit := _unit_by("time_s", stated, survey.typical("dated_s_per_s")):
        return unit, f"the wall time under {layout.columns['date'].header!r}"
    current = layout.columns.get("current_a")
    if not stated and current and current.unit:
        return _unit_by("time_s", None, survey.typical("counted_ah_per_ah")), "the charge counter"
    return None, ""


def _current_unit(layout: Layout, survey: Survey, stated: str | None) -> tuple[str | None, str]:
    if not layout.columns["time_s"].unit:
        return None, ""
    # Without dates, a time in the wrong unit gives the same wrong charge.
    time_too = "" if survey.typical("dated_s_per_s") or not stated else " (unless the time is in ms)"
    if unit := _unit_by("current_a", stated, survey.typical("counted_ah_per_ah")):
        return unit, f"the charge under {layout.columns['charge_ah'].header!r}{time_too}"
    if stated == "A" and (current_a := survey.typical("current_a") or 0) > _MOST_CURRENT_A:
        return "mA", f"its size, about {current_a:.0f},"
    if stated == "A" and survey.largest_charge_ah > _MOST_CHARGE_AH:
        return "mA", f"a charge of {survey.largest_charge_ah:.0f} Ah{time_too}"
    return None, ""


def _voltage_unit(layout: Layout, survey: Survey, stated: str | None) -> tuple[str | None, str]:
    voltage = survey.typical("voltage_v")
    if not voltage:
        return None, ""
    if stated == "mV":
        return ("V" if 0.001 < voltage < 0.006 else None), "its size"
    return ("mV" if voltage > _MOST_VOLTAGE_V else "V"), "its size"


def _anode_unit(layout: Layout, survey: Survey, stated: str | None) -> tuple[str | None, str]:
    potential = survey.typical(ANODE)
    if stated or not potential:
        return None, ""
    return ("mV" if potential > MOST_ANODE_V else "V"), "its size"


def _temperature_unit(layout: Layout, survey: Survey, stated: str | None) -> tuple[str | None, str]:
    temperature = survey.typical("temperature_c")
    if stated or not temperature:
        return None, ""
    return ("K" if temperature > 200 else "C"), "its size"
