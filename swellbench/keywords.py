"""Messages name the command's options. In Python they should name the keyword arguments."""

import re
from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

from hil.core.errors import InputError

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")
_KEYWORDS = {
    "ambient": "ambient_c",
    "anode-margin": "anode_margin_v",
    "column": "columns",
    "current-error": "current_error_a",
    "expansion-zero": "expansion_zero_um",
    "gap": "gap_s",
    "gauge-offset": "gauge_offset_s",
    "log-ambient": "log_ambient_c",
    "max-current": "max_current_a",
    "max-temperature": "max_temperature_c",
    "max-voltage": "max_voltage_v",
    "min-voltage": "min_voltage_v",
    "unit": "units",
} | {
    name: name.replace("-", "_")
    for name in (
        *("cell", "channel", "gauge", "gauge-scale", "observer", "positive", "soc", "test"),
        *("negative-electrode", "positive-electrode", "from-soc", "to-soc", "steps"),
    )
}
_OPTION = re.compile(
    rf"(?<![^\s(])--({'|'.join(_KEYWORDS)})(?![\w-])"
    r'(?: (?:([\w-]+)=("[^"]*"|[\w|]+)|(charge|discharge)\b|(-?\d+(?:\.\d+)?|[A-Z]{4,})\b))?'
)


def with_keywords(message: str) -> str:
    def spelled(match: re.Match[str]) -> str:
        option, key, value, word, literal = match.groups()
        given = repr({key: value.strip('"')}) if key else repr(word) if word else literal
        return _KEYWORDS[option] + (f"={given}" if given else "")

    return _OPTION.sub(spelled, message)


def naming_keywords(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """In its InputErrors."""

    @wraps(function)
    def call(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> _Result:
        try:
            return function(*arguments, **keywords)
        except InputError as error:
            error.args = (with_keywords(str(error)),)
            raise

    return call
