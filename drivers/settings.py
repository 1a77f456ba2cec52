"""The base of every table in a bench's config."""

from difflib import get_close_matches
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationInfo, model_validator


def nearest(word: str, known: list[str]) -> str | None:
    """None unless one is so alike that `word` may be a slip for it."""
    return next(iter(get_close_matches(word.lower(), known, n=1, cutoff=0.7)), None)


def hint_for(word: str, known: list[str]) -> str:
    near = nearest(word, known)
    return f"the nearest valid one is {near!r}" if near else f"the valid ones are {', '.join(known)}"


def _beside_config(path: Path, info: ValidationInfo) -> Path:
    return (info.context or {}).get("folder", Path()) / path.expanduser()


# A relative path is taken from the config's folder.
ConfigPath = Annotated[Path, Field(strict=False), AfterValidator(_beside_config)]


class Settings(BaseModel):
    """Takes no unknown key, no text for a number and no NaN, and never repeats a value in an error."""

    model_config = ConfigDict(strict=True, frozen=True, allow_inf_nan=False, hide_input_in_errors=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, table: Any) -> Any:
        known = list(cls.model_fields)
        for key in table if isinstance(table, dict) else ():
            if key not in known:
                raise ValueError(f"unknown key {key[:80]!r}; {hint_for(key[:80], known)}")
        return table
