"""What a message must look like to be believed. Anybody may have published it."""

import json
from collections.abc import Iterable
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationError, create_model
from pydantic_core import from_json

from drivers.roles import ROLES
from hil.config.metadata import PREFIX
from hil.core.fields import ESTIMATE_FIELDS, HEALTH_FIELDS, SAMPLE_FIELDS, TRUTH_FIELDS

_LARGEST_BYTES = 400_000  # the most metadata, with every character escaped
_LONGEST_TEXT = 2000  # a note
_MOST_METADATA = 50

_Number = Annotated[float, Field(ge=-1e12, le=1e12)]
_Text = Annotated[str, AfterValidator(lambda text: text[:_LONGEST_TEXT])]
_NUMBERED: dict[str, Any] = {"time_s": _Number, "seq": Annotated[int, Field(ge=0, lt=2**53)]}


def _model(numbers: Iterable[str] = (), texts: Iterable[str] = (), **required: Any) -> type[BaseModel]:
    fields: dict[str, Any] = dict.fromkeys((*numbers, "time_s", "unix_time_s"), (_Number | None, None))
    fields |= dict.fromkeys(texts, (_Text | None, None))
    fields |= {name: (kind, ...) for name, kind in required.items()}
    return create_model("Payload", __config__=ConfigDict(strict=True), **fields)


MODELS = {
    "status": _model(texts=["host", "instance"], state=Literal["online", "offline"]),
    "description": _model(
        ["period_s", "test", "first_seq", "first_event_seq", "run_unix_time_s"],
        ["instance", "observer", "gauge_measures", *ROLES],
        cell=_Text,
    ),
    "sample": _model(SAMPLE_FIELDS, **_NUMBERED),
    "estimate": _model([*ESTIMATE_FIELDS, "charge_limit_a"], quality=_Text, **_NUMBERED),
    "truth": _model(TRUTH_FIELDS, **_NUMBERED),
    "health": _model(HEALTH_FIELDS, ["quality"], time_s=_Number),
    "control": _model(
        ["step_number", "step_count", "cycle"], ["step", "trip", "output", "fault"], mode=_Text
    ),
    "reason": _model(texts=["level", "code", "reason", "advice", "also"]),
    "latest": _model([*SAMPLE_FIELDS, *ESTIMATE_FIELDS, *HEALTH_FIELDS], quality=_Text, **_NUMBERED),
    "event": _model(["event_seq"], level=_Text, code=_Text, message=_Text),
}


def parsed(kind: str, payload: bytes) -> dict[str, Any] | None:
    """With every field of its kind, and no other. None if it is malformed."""
    if len(payload) > _LARGEST_BYTES:
        return None
    try:
        fields = vars(MODELS[kind].model_validate_json(payload))
    except ValidationError:
        return None
    return fields | {"metadata": _metadata(payload)} if kind == "description" else fields


def _metadata(description: bytes) -> list[tuple[str, str]]:
    """As text, and as pairs, which keep their order in a browser."""
    return [
        (
            key.removeprefix(PREFIX)[:_LONGEST_TEXT],
            (value if isinstance(value, str) else json.dumps(value))[:_LONGEST_TEXT],
        )
        for key, value in from_json(description).items()
        if key.startswith(PREFIX)
    ][:_MOST_METADATA]
