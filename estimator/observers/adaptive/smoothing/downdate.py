"""The one pass over a covariance matrix that ends a step of the filter, in LLVM's vector instructions.

    P ← (d dᵀ) ∘ P − g gᵀ − h hᵀ

numba's own loop loads d, g and h again for every row, and takes three times as long.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, type_callable

from estimator.cells.parameters import Array

_LANES = 8


def downdate(matrix: Array, decay: Array, first: Array, second: Array) -> None:
    """In a kernel, each must be a field of a record, which has a fixed size."""
    matrix[:] = np.outer(decay, decay) * matrix - np.outer(first, first) - np.outer(second, second)


@type_callable(downdate)  # type: ignore[untyped-decorator]
def _typed(_: Any) -> Any:
    return lambda matrix, decay, first, second: types.none


@lower_builtin(downdate, *[types.NestedArray] * 4)  # type: ignore[untyped-decorator]
def _compiled(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    count = signature.args[1].nitems
    matrix, *vectors = (
        context.make_array(kind)(context, builder, value).data
        for kind, value in zip(signature.args, arguments, strict=True)
    )
    pieces = [(start, min(_LANES, count - start)) for start in range(0, count, _LANES)]

    def place(numbers: Any, start: int, width: int) -> Any:
        kind = ir.VectorType(ir.DoubleType(), width)
        return builder.bitcast(builder.gep(numbers, [cgutils.intp_t(start)]), kind.as_pointer())

    def repeated(number: Any, width: int) -> Any:
        lane, kind = ir.IntType(32), ir.VectorType(ir.DoubleType(), width)
        alone = builder.insert_element(kind(None), number, lane(0))
        return builder.shuffle_vector(alone, alone, ir.VectorType(lane, width)(None))

    loaded = [[builder.load(place(vector, *piece), align=8) for vector in vectors] for piece in pieces]
    with cgutils.for_range(builder, cgutils.intp_t(count)) as loop:
        row = builder.gep(matrix, [builder.mul(loop.index, cgutils.intp_t(count))])
        own = [builder.load(builder.gep(vector, [loop.index])) for vector in vectors]
        for (start, width), columns in zip(pieces, loaded, strict=True):
            # In this order, rounding leaves the matrix exactly symmetric.
            decay, first, second = map(builder.fmul, (repeated(number, width) for number in own), columns)
            decayed = builder.fmul(decay, builder.load(target := place(row, start, width), align=8))
            builder.store(builder.fsub(builder.fsub(decayed, first), second), target, align=8)
    return context.get_dummy_value()
