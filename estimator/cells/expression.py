"""Evaluates the arithmetic in a cell file without running it as code."""

import ast
from collections.abc import Callable

import numpy as np

from estimator.cells.parameters import Array

_OPERATORS: dict[type, Callable[..., Array]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
}
_FUNCTIONS: dict[str, Callable[..., Array]] = {"exp": np.exp, "tanh": np.tanh, "cosh": np.cosh}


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
        raise ValueError(f"{ast.unparse(node)!r} is not arithmetic in x")

    return value(ast.parse(expression, mode="eval").body)
