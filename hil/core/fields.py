"""The names and units of what is published and written."""

import math
from collections.abc import Iterable
from dataclasses import fields
from operator import attrgetter
from typing import Any

from estimator import Estimate, Health, Sample
from estimator.measurands import MEASURANDS, THICKNESS, Measurand

SAMPLE_FIELDS = tuple(field.name for field in fields(Sample) if field.name != "time_s")
ESTIMATE_FIELDS = (*(field.name for field in fields(Estimate) if field.name != "quality"), "quality")
HEALTH_FIELDS = tuple(field.name for field in fields(Health))
EXCESSES = tuple(measurand.field_of("excess") for measurand in MEASURANDS.values())
PLATING_FIELDS = "plated_ah", "plated_ah_sd", "visible_plating_ah", *EXCESSES
TRUTH_FIELDS = tuple(
    name
    for name in (*ESTIMATE_FIELDS[:-1], *HEALTH_FIELDS)
    if not (name.endswith("_sd") or name in PLATING_FIELDS[1:])
)

CLAMPED_FIELDS = tuple(
    name
    for name in (*SAMPLE_FIELDS, *ESTIMATE_FIELDS, *HEALTH_FIELDS)
    if name.startswith(("force", "pressure"))
)

sample_values, estimate_values, health_values = (
    attrgetter(*names) for names in (SAMPLE_FIELDS, ESTIMATE_FIELDS, HEALTH_FIELDS)
)

_UNIT_BY_ENDING = {"a": "A", "ah": "Ah", "c": "degC", "ohm": "ohm", "s": "s", "um": "um", "v": "V"}
_UNIT_BY_ENDING |= {"n": "N", "pa": "Pa"}

UNITS = {
    name: _UNIT_BY_ENDING.get(name.removesuffix("_sd").rpartition("_")[2], "1")
    for name in ("unix_time_s", "time_s", *SAMPLE_FIELDS, *ESTIMATE_FIELDS, "charge_limit_a", *HEALTH_FIELDS)
    if name != "quality"
}


def field_by_role(measurand: Measurand) -> dict[str, str]:
    """The field that shows whether an instrument has been read."""
    return {"cycler": "voltage_v", "gauge": measurand.field, "thermocouple": "temperature_c"}


def table_fields(names: Iterable[str], measurand: Measurand) -> list[str]:
    """Those of `names` that a table has. A load cell's own stand in the places of the expansion's."""
    own = {THICKNESS.field: measurand.field} | {
        THICKNESS.field_of(what) + sd: measurand.field_of(what) + sd
        for what in ("model", "excess", "zero")
        for sd in ("", "_sd")
    }
    return [own.get(name, name) for name in names if name not in CLAMPED_FIELDS]


def in_released_order(columns: dict[str, Any]) -> dict[str, Any]:
    """A table's columns keep their places from release to release, so those of plating come last."""
    return dict(sorted(columns.items(), key=lambda column: column[0] in PLATING_FIELDS))


def sample_fields(sample: Sample) -> dict[str, Any]:
    return dict(zip(SAMPLE_FIELDS, sample_values(sample), strict=True))


def estimate_fields(estimate: Estimate) -> dict[str, Any]:
    return dict(zip(ESTIMATE_FIELDS, estimate_values(estimate), strict=True))


def health_fields(health: Health) -> dict[str, Any]:
    return dict(zip(HEALTH_FIELDS, health_values(health), strict=True))


def decimals_of(capacity_ah: float | None) -> int:
    """For showing a charge in Ah, so that a coin cell keeps four digits."""
    return 3 - math.floor(math.log10(capacity_ah)) if capacity_ah and 0 < capacity_ah < 1 else 3
