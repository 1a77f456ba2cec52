"""All that an observer has learned, as bytes that only the very same estimator takes back.

It holds numbers and text alone, so loading one runs nothing.
"""

import base64
import json
import pickle
import zlib
from collections.abc import Callable, Iterator
from dataclasses import asdict
from typing import Any

import numpy as np

from estimator.compiled import SOURCE_DIGEST, boxed
from estimator.observers.messages import Estimate, Event, Health

# What is given, what is scratch, and what only points at state that has another name.
_SKIPPED = {"_cell", "_constants", "_scratch", "_ahead", "_record", "_events", "_boxes"}
_MOST_BYTES = 10_000_000


def snapshot_of(observer: Any) -> bytes:
    state: dict[str, Any] = {"estimator": SOURCE_DIGEST}
    for path, owner, name in _places(observer, observer.name):
        match value := getattr(owner, name):
            case np.ndarray() | np.void():
                state[path] = base64.b64encode(_bytes_of(value).data).decode()
            case Estimate() | Health():
                state[path] = asdict(value)
            case set():
                state[path] = sorted(value)
            case _:
                state[path] = value
    return zlib.compress(json.dumps(state, default=np.generic.item).encode(), 1)


def restore(observer: Any, snapshot: bytes) -> bool:
    """Into a new observer of the same cell and settings. False, with nothing changed, if it does not fit."""
    places = list(_places(observer, observer.name))
    try:
        state = json.loads(zlib.decompressobj().decompress(snapshot, _MOST_BYTES))
    except (zlib.error, ValueError):
        return False
    if state.pop("estimator") != SOURCE_DIGEST or state.keys() != {path for path, _, _ in places}:
        return False
    for path, owner, name in places:
        match value := getattr(owner, name):
            case np.ndarray() | np.void():  # in place, as the kernels hold them
                _bytes_of(value)[:] = np.frombuffer(base64.b64decode(state[path]), np.uint8)
            case Estimate() | Health():
                setattr(owner, name, type(value)(**state[path]))
            case set() | dict():
                value.update(state[path])
            case _:
                setattr(owner, name, state[path])
    return True


def recall(observer: Any, health: Health) -> None:
    """Start a new observer from the health that another had found, in any release, with the same cell."""
    observer._recall(health)


def unpickled(make: Callable[[], Any], snapshot: bytes, events: list[Event]) -> Any:
    if not restore(observer := make(), snapshot):
        raise pickle.UnpicklingError("this observer was pickled by another version of swellbench")
    observer._events = events
    return observer


def _places(owner: object, prefix: str) -> Iterator[tuple[str, object, str]]:
    for name, value in vars(owner).items():
        if name in _SKIPPED or callable(value):
            continue
        if type(value).__module__.startswith("estimator.") and hasattr(value, "__dict__"):
            yield from _places(value, f"{prefix}.{name}")
        else:
            yield f"{prefix}.{name}", owner, name


def _bytes_of(value: Any) -> Any:
    return (boxed(value) if isinstance(value, np.void) else value).reshape(-1).view(np.uint8)
