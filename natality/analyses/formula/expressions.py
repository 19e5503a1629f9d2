"""The arithmetic and logic of formulas, --where and --column. Nothing here calls `eval`."""

import ast
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import lru_cache, reduce
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from natality.analyses.formula.cell_functions import FUNCTIONS, is_text, with_dates
from natality.analyses.formula.transforms import TRANSFORMS, State
from natality.errors import InputError
from natality.tables.cells import as_text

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
_SHORT_CONSTANTS = {"T": True, "F": False}
"""These are constants only as a function's options. Elsewhere T may be a temperature."""
_TAKE_SWITCHES = ("scale", "poly")
CLOSED = "(closed)"
"""A variable of the fitted rows: whether each holds a birth. `spline` puts its knots by it."""
UNDECIDED = 0.5
"""A comparison with a missing value. Between false and true, it makes "and" a minimum and "or" a
maximum, as they are in R's logic."""
_IN_PYTHON = {
    **dict.fromkeys(("&", "&&"), " and "),
    **dict.fromkeys(("|", "||"), " or "),
    **{"!": " not ", "%in%": " in ", "^": "**", "is.na": "_is_na"},
    **{"Boundary.knots": "boundary_knots", "as.": "as_"},
}
_TOKEN = re.compile(
    r"""`[^`]*`|"[^"]*"|'[^']*'|&&?|\|\|?|%in%|\^|!(?!=)|\bis\.na\b"""
    r"|\bBoundary\.knots\b|\bas\.(?=\w+\s*\()"
)


class Expression(NamedTuple):
    evaluate: Evaluator
    variables: tuple[str, ...]
    """The columns that it reads."""
    is_logical: bool = False
    """Whether it gives true or false, and so may be `UNDECIDED`."""


@lru_cache(maxsize=256)
def compile_expression(text: str, user: str = "The formula", for_cells: bool = False) -> Expression:
    """R's expression, read by Python's parser and built from the listed operations alone.

    `user` is what messages call the option that it comes from. One that is `for_cells` may use NA,
    dates and the functions that give text.
    """
    builder = _Builder(user, for_cells)

    def translate(token: re.Match[str]) -> str:
        if token[0].startswith("`"):  # Python could not parse a name in backticks.
            stand_in = f"_quoted{len(builder.quoted)}"
            builder.quoted[stand_in] = token[0].strip("`")
            return stand_in
        return _IN_PYTHON.get(token[0], token[0])

    try:
        tree = ast.parse(_TOKEN.sub(translate, text).strip(), mode="eval")
        return Expression(
            builder.build(tree.body), tuple(builder.variables), _is_logical(tree.body)
        )
    except InputError:  # It is a ValueError too, and says more than the one below.
        raise
    except (SyntaxError, ValueError, RecursionError):
        hint = " To compare, write ==." if re.search(r"^[^(]*[^=!<>]=[^=]", text) else ""
        raise InputError(f'{user} has "{text}", which cannot be read.{hint}') from None


def _is_missing(values: ArrayLike) -> np.ndarray:
    values = np.asarray(values)
    return values == "" if values.dtype.kind in "OU" else np.isnan(values)


def _compare(comparison: np.ufunc, left: ArrayLike, right: ArrayLike) -> np.ndarray:
    sides = [np.asarray(side) for side in (left, right)]
    if len({side.dtype.kind in "OU" for side in sides}) > 1:
        # An id may be written "7" though its column holds numbers, or 7 though it holds text.
        constant, column = sorted(sides, key=np.ndim)
        if column.dtype != object:
            sides = [side.astype(float) for side in sides]
        elif comparison in (np.equal, np.not_equal) and not constant.ndim:
            sides = [np.asarray(as_text(constant.item()), object), column]
        else:
            raise ValueError("it compares text with a number")
    missing = _is_missing(sides[0]) | _is_missing(sides[1])
    holds = comparison(*sides)
    return np.where(missing, UNDECIDED, holds) if missing.any() else holds


def _negate(truth: ArrayLike) -> np.ndarray:
    truth = np.asarray(truth)
    return ~truth if truth.dtype == bool else 1 - np.minimum(np.abs(truth), 1)


def _is_logical(node: ast.expr) -> bool:
    is_negation = isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Not)
    return is_negation or isinstance(node, ast.Compare | ast.BoolOp)


def _name(node: ast.expr) -> str | None:
    """R's names may hold dots, which Python reads as attributes."""
    if isinstance(node, ast.Attribute) and (stem := _name(node.value)):
        return f"{stem}.{node.attr}"
    return node.id if isinstance(node, ast.Name) else None


@dataclass
class _Builder:
    """Turns a syntax tree into a function, and collects the variables that it meets."""

    user: str
    for_cells: bool
    quoted: dict[str, str] = field(default_factory=dict)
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
            case ast.BoolOp(joiner, parts):
                return self._joined(isinstance(joiner, ast.And), list(map(self.build, parts)))
            case ast.UnaryOp(ast.Not(), operand):
                inner = self.build(operand)
                return lambda data, state: _negate(inner(data, state))
            case ast.Compare(left, [ast.In()], [ast.Call(ast.Name("c"), [_, *_] as options)]):
                return self._among(left, options)
            case ast.Call(callee, [argument], []) if _name(callee) == "_is_na":
                inner = self.build(argument)
                return lambda data, state: _is_missing(inner(data, state))
            case ast.Call(ast.Name("previous"), [argument], []) if name := _name(argument):
                # Only the reader of histories knows her previous birth, so this is a variable.
                return self._lookup(f"previous({self.quoted.get(name, name)})")
            case ast.Call(ast.Name(called), arguments, []) if (
                self.for_cells and called in FUNCTIONS
            ):
                function, values = FUNCTIONS[called], list(map(self._value, arguments))
                return lambda data, state: function(*(each(data, state) for each in values))
            case ast.Call(callee) if (
                name := (_name(callee) or "").replace("as_", "as.")
            ) in TRANSFORMS:
                return self._call(name, node)
        raise InputError(
            f'{self.user} cannot use "{ast.unparse(node)}". It may use columns, numbers, '
            f"+ - * / ^, comparisons, & | ! %in%, and these functions: is.na, previous, "
            f"{', '.join([*(FUNCTIONS if self.for_cells else ()), *TRANSFORMS])}."
        )

    def _value(self, node: ast.expr) -> Evaluator:
        """As a number or an argument, what is undecided is missing."""
        inner = self.build(node)
        if not (self.for_cells and _is_logical(node)):
            return inner

        def decided(data: Variables, state: State) -> ArrayLike:
            truth = np.asarray(inner(data, state), float)
            return np.where(truth == UNDECIDED, np.nan, truth)

        return decided

    def _among(self, node: ast.expr, options: list[ast.expr]) -> Evaluator:
        """As in R, this is never undecided: a missing value is among the options only if NA is."""
        values = [option for option in options if _name(option) != "NA"]
        tests, inner = [self._operation(ast.Eq(), node, x) for x in values], self.build(node)

        def evaluate(data: Variables, state: State) -> ArrayLike:
            holds = _is_missing(inner(data, state)) & (len(values) < len(options))
            return reduce(np.logical_or, (test(data, state) == 1 for test in tests), holds)

        return evaluate

    def _lookup(self, name: str) -> Evaluator:
        if self.for_cells and name == "NA":
            return lambda data, state: np.nan
        if name in _CONSTANTS:
            return lambda data, state: _CONSTANTS[name]
        column = self.quoted.get(name, name)
        self.variables.append(column)
        return lambda data, state: data[column]

    def _operation(self, operator: ast.AST, *children: ast.expr) -> Evaluator:
        operands = [self._value(child) for child in children]

        def evaluate(data: Variables, state: State) -> ArrayLike:
            values = [operand(data, state) for operand in operands]
            if isinstance(operator, ast.cmpop):
                return _compare(_OPERATORS[type(operator)], *values)
            if (
                self.for_cells
                and type(operator) in (ast.Add, ast.Sub)
                and any(map(is_text, values))
            ):
                return with_dates(_OPERATORS[type(operator)], *values)
            # Arithmetic is in floats: TRUE + TRUE is 2, and 9^9^9 overflows at once.
            return _OPERATORS[type(operator)](*(np.asarray(value, float) for value in values))

        return evaluate

    def _joined(self, all_must_hold: bool, parts: list[Evaluator]) -> Evaluator:
        join = np.minimum if all_must_hold else np.maximum

        def truth(part: Evaluator, data: Variables, state: State) -> np.ndarray:
            values = np.asarray(part(data, state))
            return np.nan_to_num(values, nan=UNDECIDED) if self.for_cells else values

        return lambda data, state: reduce(join, (truth(part, data, state) for part in parts))

    def _call(self, name: str, call: ast.Call) -> Evaluator:
        def option(node: ast.expr) -> Evaluator:
            if name in _TAKE_SWITCHES and (short := _name(node)) in _SHORT_CONSTANTS:
                return lambda data, state: _SHORT_CONSTANTS[short]
            return self.build(node)

        arguments = [*map(self.build, call.args[:1]), *map(option, call.args[1:])]
        keywords = {str(keyword.arg): option(keyword.value) for keyword in call.keywords}
        if name == "spline":
            keywords["closed"] = lambda data, state: data.get(CLOSED, True)
        # Saved results hold each call's state under this text.
        key = ast.unparse(call)

        def evaluate(data: Variables, state: State) -> ArrayLike:
            return TRANSFORMS[name](
                state.setdefault(key, {}),
                *(argument(data, state) for argument in arguments),
                **{keyword: argument(data, state) for keyword, argument in keywords.items()},
            )

        return evaluate
