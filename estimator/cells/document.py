"""Reads a Battery Parameter eXchange (BPX) file, and has `bpx` check it without running any of it."""

import json
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from estimator.cells.expression import evaluate

Section = dict[str, Any]

BUILTIN_FOLDER = Path(__file__).with_name("builtin")
FORMAT_VERSION = 4
VERSION_KEY = "Swellbench format version"
_LARGEST_BYTES = 20_000_000
_MOST_EXPRESSION_CHARACTERS = 100_000


class CellError(ValueError):
    """A cell cannot be loaded. The message says why."""


def builtin_names() -> list[str]:
    return sorted(path.stem for path in BUILTIN_FOLDER.glob("*.json"))


def read_document(source: str | Path) -> Section:
    """A built-in cell or a file, in the layout of BPX 1."""
    builtin = builtin_names()
    if source in builtin:
        return json.loads((BUILTIN_FOLDER / f"{source}.json").read_bytes())
    try:
        with Path(source).open("rb") as file:
            content = file.read(_LARGEST_BYTES + 1)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise CellError(f"{source}: {reason}; name a BPX file, or one of: {', '.join(builtin)}") from error
    try:
        return checked(_parsed(content))
    except CellError as error:
        raise CellError(f"{source}: {error}") from error
    except RecursionError as error:
        raise CellError(f"{source}: it is nested too deeply to be a cell file") from error


def _parsed(content: bytes) -> Any:
    if len(content) > _LARGEST_BYTES:
        raise CellError(f"over {_LARGEST_BYTES} bytes, which is too large for a cell file")
    try:
        text = content.decode(json.detect_encoding(content))
    except UnicodeDecodeError:
        text = content.decode("cp1252", "replace")
    try:
        return json.loads(text, object_pairs_hook=_without_twins)
    except ValueError as error:
        raise CellError(f"not valid JSON: {error}") from error


def _without_twins(pairs: list[tuple[str, Any]]) -> Section:
    section: Section = {}
    for key, value in pairs:
        if key in section:
            raise ValueError(f"the key {key!r} is there twice")
        section[key] = value
    return section


def checked(document: Any) -> Section:
    with warnings.catch_warnings(action="ignore"):
        import bpx  # slow, and a built-in cell does without it
        from pydantic import ValidationError

        try:
            if bpx.is_legacy_bpx(document):
                document = bpx.convert_v0_to_v1(document)
            parameters = document["Parameterisation"]
            _refuse_what_is_not_modelled(document)
            bpx.parse_bpx_obj(
                json.loads(json.dumps(document | {"Parameterisation": _defused(parameters, "", [0])}))
            )
        except CellError:
            raise
        except ValidationError as error:
            raise CellError(f"not valid BPX: {_first_fault(error.errors()[0], document)}") from error
        except (ValueError, TypeError, LookupError, AttributeError) as error:
            raise CellError(f"not valid BPX: {error}; it needs a Header and a Parameterisation") from error
    return document


def _first_fault(fault: Any, document: Section) -> str:
    """`bpx` checks each section by itself, and its paths hold the names of types as well as keys."""
    path = [str(part) for part in fault["loc"]]
    is_unknown = fault["type"] == "extra_forbidden"
    keys = [part for part in path[: len(path) - is_unknown] if part[:1].isupper()]
    if is_unknown and not keys:
        keys = [
            name for name, section in document.items() if isinstance(section, dict) and path[-1] in section
        ][:1]
    problem = f"the key {path[-1]!r} is not one of BPX's; remove it" if is_unknown else fault["msg"]
    return ": ".join([*keys, problem])


def _defused(value: Any, place: str, characters: list[int]) -> Any:
    """With a number in place of each expression, because `bpx` would run it as Python."""
    if isinstance(value, dict):
        return {
            key: "" if key == "description" else _defused(inner, f"{place}{key}: ", characters)
            for key, inner in value.items()
        }
    if not isinstance(value, str):
        return value
    characters[0] += len(value)
    if characters[0] > _MOST_EXPRESSION_CHARACTERS:
        raise CellError(f"its expressions have over {_MOST_EXPRESSION_CHARACTERS} characters; use tables")
    try:
        evaluate(value, np.zeros(1))
    except ValueError as error:
        raise CellError(f"{place}{error}") from error
    return 1


def _refuse_what_is_not_modelled(document: Section) -> None:
    parameters = document["Parameterisation"]
    extra = parameters.get("User-defined") or {}
    if extra.get(VERSION_KEY, FORMAT_VERSION) not in range(1, FORMAT_VERSION + 1):
        raise CellError(f"{VERSION_KEY} should be a number up to {FORMAT_VERSION}; for a later one, upgrade")
    if document["Header"].get("Model") == "Partial":
        raise CellError("a partial parameter set is not enough; use an SPM, SPMe or DFN file")
    if any(((document.get("State") or {}).get("Degradation") or {}).values()):
        raise CellError("State: Degradation: a cell file describes the new cell; remove this section")
