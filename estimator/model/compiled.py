"""The decorator that compiles a numerical kernel, and the records that kernels work on."""

import hashlib
from collections.abc import Callable
from functools import partial
from operator import itemgetter
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

import numba
import numpy as np
from numba.core.registry import CPUDispatcher

# One element of a structured array. Kernels take it by reference, which is far cheaper than many arrays.
Record: TypeAlias = Any
Box: TypeAlias = Any

_Function = TypeVar("_Function", bound=Callable[..., Any])


_PACKAGE = Path(__file__).parents[1]
SOURCE_DIGEST = hashlib.sha256(b"".join(map(Path.read_bytes, sorted(_PACKAGE.rglob("*.py"))))).hexdigest()[
    :12
]
# numba notices a change only in a kernel's own file, not in the kernels that it calls.
# A folder named after all the sources keeps stale physics from being loaded.
_CACHE_FOLDER = str(Path(numba.config.CACHE_DIR or _PACKAGE / "__pycache__", f"kernels-{SOURCE_DIGEST}"))


_ENTRY_POINTS: dict[object, Any] = {}


def is_compiled(source: str) -> bool:
    """Whether an earlier start has left kernels from a folder or a module of this name on the disk."""
    return any(any(Path(_CACHE_FOLDER).glob(kept)) for kept in (f"{source}_*/*.nbc", f"*/{source}.*.nbc"))


def kernel(function: _Function) -> _Function:
    """Compile on first use, and keep the result on disk."""
    return _compiled(function)


def slow_kernel(function: _Function) -> _Function:
    """A kernel that runs for milliseconds, and lets other threads run meanwhile."""
    return _compiled(function, nogil=True)


def summing_kernel(function: _Function) -> _Function:
    """A kernel whose sums may be added in any order, which lets the processor add several at once."""
    return _compiled(function, fastmath={"reassoc"})


def _compiled(function: _Function, **options: object) -> _Function:
    compiler = partial(numba.njit, error_model="numpy", no_cfunc_wrapper=True, **options)
    users_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, _CACHE_FOLDER
    try:
        compiled = compiler(cache=True)(function)
    finally:
        numba.config.CACHE_DIR = users_folder
    if not numba.config.DISABLE_JIT:
        compiled.__class__, compiled.inner = _Kernel, compiler(no_cpython_wrapper=True)(function)
    return compiled


class _Kernel(CPUDispatcher):  # type: ignore[misc]
    """Other kernels call its `inner` twin, which Python cannot call and which is not stored.

    That saves a fifth of the first start's compiling.
    """

    @property
    def _numba_type_(self) -> Any:
        return numba.types.Dispatcher(self.inner)


def bound(function: Any, *boxes: Box) -> Callable[..., Any]:
    """A kernel with its first arguments given. Every call of it must have arguments of the same types.

    numba's look at the types of a few boxes takes as long as a small kernel, so that is done only once.
    """
    compiled = function if numba.config.DISABLE_JIT else _ENTRY_POINTS.get(function)

    def call(*others: object) -> Any:
        nonlocal compiled
        if not compiled:
            compiled = _ENTRY_POINTS[function] = function.compile(tuple(map(numba.typeof, (*boxes, *others))))
        return compiled(*boxes, *others)

    return call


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
    """The array that holds a record from `new_record`.

    Python hands a kernel a box twenty times faster than a record, so kernels that run per sample take boxes.
    """
    return np.asarray(record.base)
