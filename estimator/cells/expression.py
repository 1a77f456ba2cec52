"""Evaluates the arithmetic in a cell file without running it as code."""

import ast
import warnings
from collections.abc import Callable

import numpy as np

from estimator.compiled import Array

_MOST_CHARACTERS = 10_000
_OPERATORS: dict[type, Callable[..., Array]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
}
# BPX names the first three. Files in use have the others, above all under User-defined.
_NAMES = (
    "exp",
    "tanh",
    "cosh",
    "sinh",
    "sqrt",
    "log",
    "log10",
    "abs",
    "sin",
    "cos",
    "tan",
    "arctan",
    "arcsinh",
)
_FUNCTIONS: dict[str, Callable[..., Array]] = {name: getattr(np, name) for name in _NAMES}


def evaluate(expression: str, x: Array) -> Array:
    """The value of an expression in `x`. Anything but arithmetic raises ValueError."""

    def value(node: ast.expr) -> Array:
        match node:
            case ast.Constant(value=int() | float() as number):
                return np.full_like(x, number)
            case ast.Name(id="x"):
                return x
            case ast.BinOp(left, operator, right) if type(operator) in _OPERATORS:
                return _OPERATORS[type(operator)](value(left), value(right))
            case ast.UnaryOp(operator, operand) if type(operator) in _OPERATORS:
                return _OPERATORS[type(operator)](value(operand))
            case ast.Call(func=ast.Name(id=name), args=[argument], keywords=[]) if name in _FUNCTIONS:
                return _FUNCTIONS[name](value(argument))
        raise ValueError(f"{ast.unparse(node)[:60]!r} is not arithmetic in x, with functions such as exp")

    if len(expression) > _MOST_CHARACTERS:
        raise ValueError(f"an expression may have {_MOST_CHARACTERS} characters; use a table")
    try:
        # Every number is a float, so no power takes long. What overflows is left for the caller to judge.
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            return value(ast.parse(" ".join(expression.split()), mode="eval").body)
    except (SyntaxError, RecursionError, MemoryError, OverflowError) as error:
        raise ValueError(f"{expression[:60]!r} is not arithmetic in x") from error
