"""Arithmetic that a user states as text, such as `hi / maximum(aice, 0.15)`. It is parsed, and never run as code."""

import ast
from collections.abc import Mapping
from typing import Any

import numpy as np

from pcanen.support.arrays import Floats
from pcanen.support.errors import PcanenError

MOST_CHARACTERS = 300
_NAMES = "abs sqrt exp log log10 sin cos tan arctan2 radians degrees hypot minimum maximum"
_FUNCTIONS = {name: getattr(np, name) for name in _NAMES.split()}
_OPERATORS = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
}


class Formula:
    """`names` are those that it needs, in order. A name that has spaces or signs is written in quotes.

    >>> Formula("2 * sqrt('wind speed')")({"wind speed": np.array([4.0, -1.0])})
    array([ 4., nan])
    """

    def __init__(self, text: str) -> None:
        if len(text) > MOST_CHARACTERS:
            raise PcanenError(f"a formula is beyond the limit of {MOST_CHARACTERS} characters; shorten it")
        self.names: list[str] = []
        try:
            self._tree = self._translate(ast.parse(text.strip(), mode="eval").body)
        except (SyntaxError, ValueError):
            raise PcanenError(
                f"{text!r} is no formula; use names, numbers, brackets, + - * / ** and {', '.join(_FUNCTIONS)}"
            ) from None
        if not self.names:
            raise PcanenError(f"the formula {text!r} is a constant; name a column or a variable in it")

    def __call__(self, values: Mapping[str, Floats]) -> Floats:
        """NaN where it has no finite value."""

        def evaluate(node: Any) -> Any:
            if isinstance(node, tuple):
                return node[0](*map(evaluate, node[1:]))
            return values[node] if isinstance(node, str) else node

        with np.errstate(all="ignore"):
            result = evaluate(self._tree)
        return np.where(np.isfinite(result), result, np.nan)

    @property
    def is_sum(self) -> bool:
        """Whether it only adds names, and so keeps their units."""

        def adds(node: Any) -> bool:
            return isinstance(node, str) or (isinstance(node, tuple) and node[0] is np.add and all(map(adds, node[1:])))

        return adds(self._tree)

    def _translate(self, node: ast.expr) -> Any:
        """A name, a number, or a tuple of a NumPy function and its arguments."""
        match node:
            case ast.Name(id=name) | ast.Constant(value=str(name)):
                self.names += [] if name in self.names else [name]
                return name
            case ast.Constant(value=int(number) | float(number)):
                return float(number)
            case ast.BinOp(left=left, op=operator, right=right) if type(operator) in _OPERATORS:
                return _OPERATORS[type(operator)], self._translate(left), self._translate(right)
            case ast.UnaryOp(op=operator, operand=operand) if type(operator) in _OPERATORS:
                return _OPERATORS[type(operator)], self._translate(operand)
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]) if name in _FUNCTIONS:
                if len(arguments) == _FUNCTIONS[name].nin:
                    return _FUNCTIONS[name], *map(self._translate, arguments)
        raise ValueError
