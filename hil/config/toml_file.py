"""Reads a TOML file, within limits that keep a small file from standing for huge work."""

import re
import tomllib
from pathlib import Path
from typing import Any

from drivers.text_files import encoding_of
from hil.core.errors import InputError

_LARGEST_BYTES = 1_000_000
_MOST_KEY_PARTS = 32
_MOST_LEVELS = 200
_TOO_DEEP = f"its tables and lists are nested over {_MOST_LEVELS} deep, which is the limit"
# Each closing quote is optional, so that an open string is not searched again from every later quote.
_STRING_OR_COMMENT = re.compile(
    r'"""(?:[^"\\]|\\[\s\S]|"(?!""))*+"{0,5}|"(?:[^"\\\n]|\\.)*+"?'
    r"|'''(?:[^']|'(?!''))*+'{0,5}|'[^'\n]*+'?"
    r"|#.*"
)


def read_toml(path: Path) -> dict[str, Any]:
    """InputError for whatever cannot be read."""
    try:
        with path.open("rb") as file:
            content = file.read(_LARGEST_BYTES + 1)
        if len(content) > _LARGEST_BYTES:
            raise InputError(f"{path}: over {_LARGEST_BYTES} bytes, which is too large for a config")
        text = content.decode(encoding_of(content))
        _check_keys(text, path)
        table = tomllib.loads(text)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from error
    except ValueError as error:
        raise InputError(f"{path}: not valid TOML: {error}") from error
    except RecursionError:
        raise InputError(f"{path}: {_TOO_DEEP}") from None
    _check_depth(table, path)
    return table


def _check_keys(text: str, path: Path) -> None:
    """tomllib's time and memory grow with the square of a key's parts, so this comes before it."""
    bare = _STRING_OR_COMMENT.sub(lambda found: "\n" * found[0].count("\n"), text)
    for number, line in enumerate(bare.split("\n"), 1):
        if any(piece.count(".") >= _MOST_KEY_PARTS for piece in re.split("[=,]", line)):
            raise InputError(
                f"{path}, line {number}: a key has over {_MOST_KEY_PARTS} dotted parts, which is the limit"
            )


def _check_depth(table: dict[str, Any], path: Path) -> None:
    """Dotted keys in inline tables nest deeper than tomllib recurses, and later readers do recurse."""
    level: list[Any] = [table]
    for _ in range(_MOST_LEVELS + 1):
        values = (value for one in level for value in (one.values() if isinstance(one, dict) else one))
        level = [value for value in values if isinstance(value, dict | list)]
    if level:
        raise InputError(f"{path}: {_TOO_DEEP}")
