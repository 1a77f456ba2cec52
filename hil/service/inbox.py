"""Commands for a running service, as files in its folder. So only who may write there can start a current.

A request is renamed from step to step, and the answer is written over it, which works on a full disk too.
"""

import json
import os
import secrets
import stat
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from hil.core.errors import InputError, RunError
from hil.core.full_disk import write_over
from hil.core.lock import is_recording_in

_FOLDER = "commands"
_LOOK_EVERY_S = 0.05
_STALE_S = 10.0  # its sender touches it for as long as it waits
_TRIES = 100
_OPENING_S = 30.0
_LARGEST_BYTES = 100_000
_SPARES, _SPARE_BYTES = 4, 4096


def ask(run: Path, **request: object) -> str:
    """Returns when the service has done it. RunError if it refuses, or ends first."""
    run = run.parent if run.is_file() else run
    if not is_recording_in(run):
        raise InputError(f"no service is running in {run}; give the folder that `swellbench run` records in")
    if len(content := json.dumps(request).encode()) > _LARGEST_BYTES:
        raise InputError("the command is far too long")
    stem = run / _FOLDER / f"{time.time_ns()}-{secrets.token_hex(4)}"
    paths = [stem.with_suffix(suffix) for suffix in (".draft", ".request", ".taken", ".answer")]
    try:
        answer = _exchange(run, content, *paths)
        status, text = answer["status"], answer["text"]
    except OSError as error:
        raise InputError(f"cannot write a command in {stem.parent}: {error.strerror}") from error
    except (ValueError, KeyError):
        raise RunError("the service could not write its answer; see its events, and check the disk") from None
    finally:
        for path in paths:
            with suppress(OSError):
                path.unlink()
    if status:
        raise (InputError if status == InputError.exit_status else RunError)(text)
    return text


def _exchange(run: Path, content: bytes, draft: Path, request: Path, taken: Path, answer: Path) -> Any:
    give_up_s = time.monotonic() + _OPENING_S
    while True:
        is_running = is_recording_in(run)
        is_sent = request.exists() or taken.exists()  # in the order in which it moves
        if answer.exists():
            return json.loads(answer.read_bytes())
        if not is_running:
            raise RunError("the service ended before it answered, so the command may not have been done")
        if is_sent:
            with suppress(OSError):
                os.utime(request)
        elif draft.parent.is_dir() or time.monotonic() > give_up_s:  # a service that starts empties it
            _send(content, draft, request)
        time.sleep(_LOOK_EVERY_S)


def _send(content: bytes, draft: Path, request: Path) -> None:
    try:
        draft.write_bytes(content.ljust(_SPARE_BYTES))
        draft.chmod(draft.parent.stat().st_mode & 0o666)  # the service may be another user
    except OSError:
        if not (spare := next(draft.parent.glob("*.spare"), None)):
            raise
        write_over(spare.replace(draft), content)
    with suppress(FileNotFoundError):
        draft.replace(request)


def _insist(work: Callable[[], object]) -> None:
    """On Windows, a virus scanner holds a new file for a moment."""
    with suppress(OSError):
        for _ in range(_TRIES):
            with suppress(PermissionError):
                work()
                return
            time.sleep(_LOOK_EVERY_S)


class Inbox:
    """The service's end. Its methods block."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def take(self) -> list[tuple[Path, bytes]]:
        """The requests whose senders are still waiting, oldest first."""
        requests = []
        with suppress(OSError):
            for path in sorted(self._folder.glob("*.request")):
                if path.is_file() and path.stat().st_mtime > time.time() - _STALE_S:
                    with path.open("rb") as file:
                        content = file.read(_LARGEST_BYTES)
                    requests.append((path.replace(path.with_suffix(".taken")), content))
        return requests

    def answer(self, taken: Path, text: str, status: int) -> None:
        content = json.dumps({"status": status, "text": text}).encode()
        _insist(lambda: write_over(taken, content))
        _insist(lambda: taken.replace(taken.with_suffix(".answer")))
        self.keep_spares()

    def keep_spares(self) -> None:
        for number in range(_SPARES):
            if not (path := self._folder / f"{number}.spare").exists():
                with suppress(OSError):
                    path.with_suffix(".new").write_bytes(b" " * _SPARE_BYTES)
                    path.with_suffix(".new").replace(path)

    def empty(self, *kept_suffixes: str) -> None:
        with suppress(OSError):
            for path in self._folder.iterdir():
                if path.suffix not in kept_suffixes:
                    path.unlink(missing_ok=True)


@contextmanager
def inbox_in(run: Path) -> Iterator[Inbox]:
    """For the service that holds the run. What was asked of an earlier one is never done."""
    inbox = Inbox(run / _FOLDER)
    with suppress(OSError):  # limits must not wait for disk space
        (run / _FOLDER).mkdir(exist_ok=True)
        (run / _FOLDER).chmod(run.stat().st_mode & ~stat.S_ISVTX)
    inbox.empty()
    inbox.keep_spares()
    try:
        yield inbox
    finally:
        inbox.empty(".answer", ".request")
        with suppress(OSError):
            (run / _FOLDER).rmdir()
