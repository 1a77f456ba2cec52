"""The decorator that compiles a numerical kernel, and the records that kernels work on."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

import numba
import numpy as np

# One element of a structured array. Kernels take it by reference, which is far cheaper than many arrays.
Record: TypeAlias = Any
Box: TypeAlias = Any

_Function = TypeVar("_Function", bound=Callable[..., Any])


def _cache_folder() -> str:
    # numba notices a change only in a kernel's own file, not in the kernels that it calls.
    # A folder named after all the sources keeps stale physics from being loaded.
    package = Path(__file__).parents[1]
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sorted(package.rglob("*.py"))))
    return str(Path(numba.config.CACHE_DIR or package / "__pycache__", f"kernels-{digest.hexdigest()[:12]}"))


_CACHE_FOLDER = _cache_folder()


def kernel(function: _Function) -> _Function:
    """Compile on first use, and keep the result on disk."""
    return _compiled(function, nogil=False)


def slow_kernel(function: _Function) -> _Function:
    """A kernel that runs for milliseconds, and lets other threads run meanwhile."""
    return _compiled(function, nogil=True)


def _compiled(function: _Function, *, nogil: bool) -> _Function:
    users_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, _CACHE_FOLDER
    try:
        return numba.njit(cache=True, error_model="numpy", nogil=nogil)(function)
    finally:
        numba.config.CACHE_DIR = users_folder


def layout(**fields: np.dtype[Any] | tuple[int, ...]) -> np.dtype[Any]:
    """A record type. A shape, `()` for one number, stands for floats; a record type nests."""
    return np.dtype(
        [(name, "f8", kind) if isinstance(kind, tuple) else (name, kind) for name, kind in fields.items()],
        align=True,
    )


def new_record(dtype: np.dtype[Any]) -> Record:
    return np.zeros(1, dtype).view(np.recarray)[0]


def boxed(record: Record) -> Box:
    """The array that holds a record from `new_record`.

    Python hands a kernel a box twenty times faster than a record, so kernels that run per sample take boxes.
    """
    return np.asarray(record.base)
