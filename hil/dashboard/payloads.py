"""What a message must look like to be believed. Anybody may have published it."""

import json
from typing import Annotated, Any, Literal, get_args

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationError, create_model
from pydantic_core import from_json

from hil.config.metadata import PREFIX
from hil.mqtt.schemas import FIELDS

_LARGEST_BYTES = 400_000  # the most metadata, with every character escaped
_LONGEST_TEXT = 2000  # a note
_MOST_METADATA = 50

_Number = Annotated[float, Field(ge=-1e12, le=1e12)]
_Text = Annotated[str, AfterValidator(lambda text: text[:_LONGEST_TEXT])]
_NUMBERED: dict[str, Any] = {"time_s": _Number, "seq": Annotated[int, Field(ge=0, lt=2**53)]}


# All else may be missing, as an older release lacks some fields.
_REQUIRED: dict[str, dict[str, Any]] = {
    "status": {"state": Literal["online", "offline"]},
    "description": {"cell": _Text},
    "sample": _NUMBERED,
    "estimate": _NUMBERED | {"quality": _Text},
    "truth": _NUMBERED,
    "health": {"time_s": _Number},
    "control": {"mode": _Text},
    "latest": _NUMBERED | {"quality": _Text},
    "event": {"level": _Text, "code": _Text, "message": _Text},
}


def _model(topic: str) -> type[BaseModel]:
    fields: dict[str, Any] = {
        name: (_Number | None if {int, float} & {kind, *get_args(kind)} else _Text | None, None)
        for name, kind in ({"time_s": float, "unix_time_s": float} | FIELDS[topic]).items()
        if name != "schema"  # pydantic has that name
    }
    fields |= {name: (kind, ...) for name, kind in _REQUIRED.get(topic, {}).items()}
    return create_model("Payload", __config__=ConfigDict(strict=True), **fields)


MODELS = {topic: _model(topic) for topic in FIELDS}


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
