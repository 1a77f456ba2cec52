"""A channel's `metadata` table: whatever the lab wants to say about its cell."""

import datetime
import math
from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import Field, PlainValidator

Plain = str | int | float | bool
PREFIX = "metadata_"
_MOST_KEYS, _LONGEST_KEY, _LONGEST_TEXT = 50, 100, 1000


def _plain(value: Any) -> Plain:
    if isinstance(value, datetime.date | datetime.time):
        return str(value)
    if isinstance(value, str) and len(value) > _LONGEST_TEXT:
        raise ValueError(f"is over {_LONGEST_TEXT} characters long, which is the limit")
    if isinstance(value, str) or (isinstance(value, int | float) and -math.inf < value < math.inf):
        return value
    raise ValueError("should be a text, a number, a date, true or false")


Metadata = Annotated[
    dict[
        Annotated[str, Field(min_length=1, max_length=_LONGEST_KEY)], Annotated[Any, PlainValidator(_plain)]
    ],
    Field(max_length=_MOST_KEYS),
]


def metadata_fields(metadata: Mapping[str, Plain]) -> dict[str, Plain]:
    """For a flat payload or table, where no key of the user's may take the place of one of ours."""
    return {f"{PREFIX}{key}": value for key, value in metadata.items()}
