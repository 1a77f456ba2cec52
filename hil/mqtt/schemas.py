"""The one table of each topic's fields, and the JSON Schema that follows from it."""

from collections.abc import Iterable
from typing import Any, Literal, get_type_hints

from pydantic import TypeAdapter

from drivers.roles import ROLES
from estimator import Estimate, Event, Health, Sample
from estimator.observers.messages import Quality
from hil.config.metadata import PREFIX
from hil.core.fields import CLAMPED_FIELDS, TRUTH_FIELDS, UNITS
from hil.core.messages import ControlState
from hil.mqtt.encoding import SCHEMA_VERSION
from hil.mqtt.reasons import Explanation


def _numbers(names: Iterable[str]) -> dict[str, Any]:
    return dict.fromkeys(names, float | None)


_STAMP: dict[str, Any] = {"unix_time_s": float, "time_s": float}
_NUMBERED = _STAMP | {"seq": int}
_BENCH = {"schema": int, "instance": str, "cell": str, "observer": str, "period_s": float | None}
_OF_A_TEST = dict.fromkeys(("test", "first_seq", "first_event_seq"), int) | _numbers(["run_unix_time_s"])

FIELDS: dict[str, dict[str, Any]] = {
    "status": {"state": Literal["online", "offline"], "version": str, "host": str, "instance": str},
    "description": _STAMP | _BENCH | dict.fromkeys((*ROLES, "gauge_measures"), str | None) | _OF_A_TEST,
    "sample": _NUMBERED | get_type_hints(Sample),
    "estimate": _NUMBERED | get_type_hints(Estimate) | _numbers(["charge_limit_a"]),
    "truth": _NUMBERED | _numbers(TRUTH_FIELDS),
    "health": _STAMP | get_type_hints(Health) | {"readings_set_aside": int, "quality": Quality},
    "event": _STAMP | get_type_hints(Event) | {"event_seq": int},
    "control": _STAMP | get_type_hints(ControlState),
    "reason": _STAMP | get_type_hints(Explanation),
    "latest": _NUMBERED | get_type_hints(Sample) | get_type_hints(Estimate) | get_type_hints(Health),
}
"""By topic, with their types."""

_OPTIONAL = {
    "description": {*_OF_A_TEST},
    "truth": {*CLAMPED_FIELDS, "expansion_model_um", "expansion_zero_um"},
}
_PATTERNS = {
    "description": {"^unit_": {"type": "string"}, f"^{PREFIX}": {"type": ["string", "number", "boolean"]}}
}


def schema_of(topic: str) -> dict[str, Any]:
    """It allows further fields, as a later release may add some."""
    properties = {name: TypeAdapter(kind).json_schema() for name, kind in FIELDS[topic].items()}
    for name in properties.keys() & UNITS.keys():
        properties[name]["x-unit"] = UNITS[name]
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": f"swellbench's {topic} topic, schema {SCHEMA_VERSION}",
        "type": "object",
        "properties": properties,
        "patternProperties": _PATTERNS.get(topic, {}),
        "required": [name for name in properties if name not in _OPTIONAL.get(topic, ())],
        "additionalProperties": {"type": ["string", "number", "boolean", "null"]},
    }
