"""The paths that users give, and writing a result without harming what is already there."""

import itertools
import os
import shutil
import sys
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from hil.core.errors import InputError, RunError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PICTURE_TYPES = (".png", ".pdf", ".svg")


def check_picture_type(path: Path, option: str = "--plot") -> Path:
    if path.suffix.lower() not in _PICTURE_TYPES:
        raise InputError(f"{option}: the file's name must end in one of {', '.join(_PICTURE_TYPES)}")
    return path


def check_writable(path: Path, *inputs: Path) -> None:
    """So that long work is not done in vain."""
    if draft := _new_draft(path, inputs):
        draft.unlink()


def _new_draft(path: Path, inputs: Sequence[Path]) -> Path | None:
    """None for a pipe or a device."""
    if path.is_dir():
        raise InputError(f"{path} is a folder; name a file")
    if path.exists() and any(source.exists() and path.samefile(source) for source in inputs):
        raise InputError(f"{path} is an input; write to another file")
    if path.exists() and not path.is_file():
        return None
    target = path.resolve()
    draft = target.with_name(f".{target.stem}.{os.getpid()}{target.suffix}")
    try:
        draft.touch()
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from error
    return draft


@contextmanager
def replacing(path: Path, *inputs: Path) -> Iterator[Path]:
    """Gives a path to write to, which takes the place of `path` only if all goes well."""
    if not (draft := _new_draft(path, inputs)):
        yield path
        return
    try:
        yield draft
        _move(draft, path.resolve())
    finally:
        draft.unlink(missing_ok=True)


def _move(draft: Path, target: Path) -> None:
    try:
        draft.replace(target)
    except PermissionError as error:  # Windows does not replace a file that Excel has open
        names = (target.with_stem(f"{target.stem}-{number}") for number in itertools.count(1))
        other = draft.rename(next(name for name in names if not name.exists()))
        raise RunError(
            f"{target} is open in another program, or read-only, so the result is in {other.name} beside it"
        ) from error


def print_summary(lines: Mapping[str, str]) -> None:
    """Only a terminal gets its lines wrapped."""
    width = shutil.get_terminal_size().columns if sys.stdout.isatty() else sys.maxsize
    encoding = sys.stdout.encoding or "utf-8"
    for name, text in lines.items():
        value = text.encode(encoding, "replace").decode(encoding)  # a Windows code page lacks some characters
        print(textwrap.fill(value, max(width, 60), initial_indent=f"{name:20}", subsequent_indent=" " * 20))


def save_picture(figure: "Figure", path: str | os.PathLike[str], dpi: int) -> None:
    with replacing(check_picture_type(Path(with_home(path)), "path")) as draft:
        figure.savefig(draft, dpi=dpi)


def with_home(path: str | os.PathLike[str]) -> str:
    """A leading `~/` is the home folder, as it is in pandas."""
    text = os.fspath(path)
    return str(Path(text).expanduser()) if text.startswith(("~/", f"~{os.sep}")) else text
