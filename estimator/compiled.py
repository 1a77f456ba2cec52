"""The decorators that compile numerical code, and the records that it works on."""

import hashlib
from collections.abc import Callable
from functools import partial
from operator import itemgetter
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

import numba
import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
# One element of a structured array. Kernels take it by reference, which is far cheaper than many arrays.
Record: TypeAlias = Any
Box: TypeAlias = Any

_Function = TypeVar("_Function", bound=Callable[..., Any])

_PACKAGE = Path(__file__).parent
_SOURCES = b"".join(map(Path.read_bytes, sorted(_PACKAGE.rglob("*.py"))))
SOURCE_DIGEST = hashlib.sha256(_SOURCES).hexdigest()[:12]
# numba notices a change only in a kernel's own file, not in the kernels that it calls.
# A folder named after all the sources keeps stale physics from being loaded.
_CACHE_FOLDER = str(Path(numba.config.CACHE_DIR or _PACKAGE / "__pycache__", f"kernels-{SOURCE_DIGEST}"))


def is_compiled(source: str) -> bool:
    """Whether an earlier start has left kernels from a folder or a module of this name on the disk."""
    return any(any(Path(_CACHE_FOLDER).glob(kept)) for kept in (f"{source}_*/*.nbc", f"*/{source}.*.nbc"))


def kernel(function: _Function, **options: object) -> _Function:
    """Compiled into the entries that call it. Called from Python, it runs as Python."""
    return register_jitable(error_model="numpy", **options)(function)


def entry(function: _Function, *, nogil: bool = False) -> _Function:
    """A kernel for Python to call. It is compiled on first use, and kept on disk."""
    users_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, _CACHE_FOLDER
    try:
        return numba.njit(cache=True, nogil=nogil, error_model="numpy")(function)
    finally:
        numba.config.CACHE_DIR = users_folder


def slow_entry(function: _Function) -> _Function:
    """One that runs for milliseconds, and lets other threads run meanwhile."""
    return entry(function, nogil=True)


class _Record(np.void):  # type: ignore[misc]
    """Has each field as an attribute, ten times faster than numpy's own record."""

    __slots__ = ()


def layout(**fields: np.dtype[Any] | tuple[int, ...]) -> np.dtype[Any]:
    """A record type. A shape, `()` for one number, stands for floats; a record type nests."""
    for name in fields:
        setattr(_Record, name, property(itemgetter(name), partial(_set_field, name)))
    kinds = [(name, "f8", kind) if isinstance(kind, tuple) else (name, kind) for name, kind in fields.items()]
    return np.dtype((_Record, np.dtype(kinds, align=True)))


def _set_field(name: str, record: Record, value: object) -> None:
    record[name] = value


def new_record(dtype: np.dtype[Any]) -> Record:
    return np.zeros(1, dtype)[0]


def boxed(record: Record) -> Box:
    """The array that holds a record from `new_record`. An entry takes a box far faster than a record."""
    return np.asarray(record.base)


@partial(kernel, fastmath={"reassoc"})  # a sum in any order can add several terms at once
def dot(left: Array, right: Array) -> float:
    total = 0.0
    for index in range(len(left)):
        total += left[index] * right[index]
    return total
