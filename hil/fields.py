"""The names and units of what is published and written."""

from dataclasses import fields

from estimator import Estimate, Health, Sample

SAMPLE_FIELDS = tuple(field.name for field in fields(Sample) if field.name != "time_s")
ESTIMATE_FIELDS = (*(field.name for field in fields(Estimate) if field.name != "quality"), "quality")
HEALTH_FIELDS = tuple(field.name for field in fields(Health))
TRUTH_FIELDS = tuple(name for name in (*ESTIMATE_FIELDS[:-1], *HEALTH_FIELDS) if not name.endswith("_sd"))

_UNIT_BY_ENDING = {"a": "A", "ah": "Ah", "c": "degC", "ohm": "ohm", "s": "s", "um": "um", "v": "V"}

UNITS = {
    name: _UNIT_BY_ENDING.get(name.removesuffix("_sd").rpartition("_")[2], "1")
    for name in ("unix_time_s", "time_s", *SAMPLE_FIELDS, *ESTIMATE_FIELDS, "charge_limit_a", *HEALTH_FIELDS)
    if name != "quality"
}
