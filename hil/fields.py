"""The names and units of what is published and written."""

from dataclasses import fields
from operator import attrgetter
from typing import Any

from estimator import Estimate, Health, Sample

SAMPLE_FIELDS = tuple(field.name for field in fields(Sample) if field.name != "time_s")
ESTIMATE_FIELDS = (*(field.name for field in fields(Estimate) if field.name != "quality"), "quality")
HEALTH_FIELDS = tuple(field.name for field in fields(Health))
TRUTH_FIELDS = tuple(name for name in (*ESTIMATE_FIELDS[:-1], *HEALTH_FIELDS) if not name.endswith("_sd"))

# The field that shows whether an instrument has been read.
FIELD_BY_ROLE = {"cycler": "voltage_v", "gauge": "expansion_um", "thermocouple": "temperature_c"}

sample_values, estimate_values, health_values = (
    attrgetter(*names) for names in (SAMPLE_FIELDS, ESTIMATE_FIELDS, HEALTH_FIELDS)
)

_UNIT_BY_ENDING = {"a": "A", "ah": "Ah", "c": "degC", "ohm": "ohm", "s": "s", "um": "um", "v": "V"}

UNITS = {
    name: _UNIT_BY_ENDING.get(name.removesuffix("_sd").rpartition("_")[2], "1")
    for name in ("unix_time_s", "time_s", *SAMPLE_FIELDS, *ESTIMATE_FIELDS, "charge_limit_a", *HEALTH_FIELDS)
    if name != "quality"
}


def sample_fields(sample: Sample) -> dict[str, Any]:
    return dict(zip(SAMPLE_FIELDS, sample_values(sample), strict=True))


def estimate_fields(estimate: Estimate) -> dict[str, Any]:
    return dict(zip(ESTIMATE_FIELDS, estimate_values(estimate), strict=True))


def health_fields(health: Health) -> dict[str, Any]:
    return dict(zip(HEALTH_FIELDS, health_values(health), strict=True))
