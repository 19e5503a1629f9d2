"""The arithmetic that a formula may use. Nothing here calls `eval`."""

import ast
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from natality.analyses.transforms import TRANSFORMS, State
from natality.errors import InputError

Variables = Mapping[str, np.ndarray]
"""Floats, or text as objects, one value a row."""
Evaluator = Callable[[Variables, State], ArrayLike]

_OPERATORS: dict[type, np.ufunc] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
}
_CONSTANTS = {"TRUE": True, "FALSE": False}


class Expression(NamedTuple):
    evaluate: Evaluator
    variables: tuple[str, ...]
    """The columns that it reads."""


@lru_cache(maxsize=256)
def compile_expression(text: str) -> Expression:
    """R's expression, read by Python's parser and built from the listed operations alone."""
    # Every second piece is a name in backticks, which Python could not parse.
    pieces = text.split("`")
    quoted = {f"_quoted{index}": name for index, name in enumerate(pieces[1::2])}
    pieces[1::2] = quoted
    builder = _Builder(quoted)
    try:
        tree = ast.parse("".join(pieces).replace("^", "**").strip(), mode="eval")
        return Expression(builder.build(tree.body), tuple(builder.variables))
    except InputError:  # It is a ValueError too, and says more than the one below.
        raise
    except (SyntaxError, ValueError, RecursionError):
        raise InputError(f'The formula\'s term "{text}" cannot be read.') from None


def _name(node: ast.expr) -> str | None:
    """R's names may hold dots, which Python reads as attributes."""
    if isinstance(node, ast.Attribute) and (stem := _name(node.value)):
        return f"{stem}.{node.attr}"
    return node.id if isinstance(node, ast.Name) else None


@dataclass
class _Builder:
    """Turns a syntax tree into a function, and collects the variables that it meets."""

    quoted: dict[str, str]
    """The names in backticks, by their stand-ins."""
    variables: list[str] = field(default_factory=list)

    def build(self, node: ast.expr) -> Evaluator:
        if name := _name(node):
            return self._lookup(name)
        match node:
            case ast.Constant(value=int() | float() | str() as value):
                return lambda data, state: value
            case ast.BinOp(left, operator, right) if type(operator) in _OPERATORS:
                return self._operation(operator, left, right)
            case ast.Compare(left, [comparison], [right]) if type(comparison) in _OPERATORS:
                return self._operation(comparison, left, right)
            case ast.UnaryOp(sign, operand) if type(sign) in _OPERATORS:
                return self._operation(sign, operand)
            case ast.Call(callee) if (name := _name(callee)) and name in TRANSFORMS:
                return self._call(name, node)
        raise InputError(
            f'The formula cannot use "{ast.unparse(node)}". It may use columns, numbers, '
            f"+ - * / ^, comparisons and these functions: {', '.join(TRANSFORMS)}."
        )

    def _lookup(self, name: str) -> Evaluator:
        if name in _CONSTANTS:
            return lambda data, state: _CONSTANTS[name]
        column = self.quoted.get(name, name)
        self.variables.append(column)
        return lambda data, state: data[column]

    def _operation(self, operator: ast.AST, *children: ast.expr) -> Evaluator:
        operands = [self.build(child) for child in children]

        def evaluate(data: Variables, state: State) -> ArrayLike:
            values = [operand(data, state) for operand in operands]
            # Arithmetic is in floats: TRUE + TRUE is 2, and 9^9^9 overflows at once.
            if not isinstance(operator, ast.cmpop):
                values = [np.asarray(value, float) for value in values]
            return _OPERATORS[type(operator)](*values)

        return evaluate

    def _call(self, name: str, call: ast.Call) -> Evaluator:
        arguments = [self.build(argument) for argument in call.args]
        keywords = {str(keyword.arg): self.build(keyword.value) for keyword in call.keywords}
        # Saved results hold each call's state under this text.
        key = ast.unparse(call)

        def evaluate(data: Variables, state: State) -> ArrayLike:
            return TRANSFORMS[name](
                state.setdefault(key, {}),
                *(argument(data, state) for argument in arguments),
                **{keyword: argument(data, state) for keyword, argument in keywords.items()},
            )

        return evaluate
