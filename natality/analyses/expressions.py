"""The arithmetic and transformations that a formula may use. Nothing here calls `eval`."""

import ast
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from natality.errors import InputError
from natality.tables.cells import as_text

State = dict[str, Any]
"""What a transformation learnt from the fitted rows, as JSON can hold it."""
_MOST_COLUMNS = 50

_OPERATORS: dict[type, Callable[..., Any]] = {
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


def _size(value: float, name: str) -> int:
    if not (1 <= value <= _MOST_COLUMNS and value == int(value)):
        raise ValueError(f"{name} must be a whole number from 1 to {_MOST_COLUMNS}")
    return int(value)


def _factor(state: State, x: Any) -> np.ndarray:
    distinct, index = np.unique(x, return_inverse=True)
    return np.array([as_text(value) for value in distinct], object)[index]


def _scale(state: State, x: Any, center: bool = True, scale: bool = True) -> np.ndarray:
    middle = state.setdefault("center", float(np.mean(x)) if center else 0.0)
    if "scale" not in state:
        state["scale"] = float(np.sqrt(np.sum((x - middle) ** 2) / (len(x) - 1))) if scale else 1.0
    return (x - middle) / state["scale"]


def _poly(state: State, x: Any, degree: float = 1, raw: bool = False) -> np.ndarray:
    """R's orthogonal polynomials, by their three-term recurrence."""
    degree = _size(degree, "the degree")
    if raw:
        return x[:, None] ** np.arange(1, degree + 1)
    if not state and len(np.unique(x)) <= degree:
        raise ValueError("the degree must be less than the number of distinct values")
    centres, norms = state.setdefault("centres", []), state.setdefault("norms", [len(x)])
    columns = [np.zeros(len(x)), np.ones(len(x))]
    for k in range(degree):
        if len(centres) == k:
            centres.append(float(x @ columns[-1] ** 2 / norms[k]))
        columns.append(
            (x - centres[k]) * columns[-1] - norms[k] / norms[max(k - 1, 0)] * columns[-2]
        )
        if len(norms) == k + 1:
            norms.append(float(columns[-1] @ columns[-1]))
    return np.column_stack(columns[2:]) / np.sqrt(norms[1:])


def _spline(state: State, x: Any, inner: int, knots: Any, degree: int) -> Any:
    """A B-spline basis without its first function, with knots at quantiles unless given."""
    from scipy.interpolate import BSpline

    if "knots" not in state:
        if inner < 0:
            raise ValueError("df is too small")
        if knots is None:
            # Years since a birth are few and tied, so their quantiles often coincide.
            knots = np.quantile(x, np.linspace(0, 1, inner + 2))
            tied = len(np.unique(knots)) < len(knots)
            knots = (np.quantile(np.unique(x), np.linspace(0, 1, inner + 2)) if tied else knots)[
                1:-1
            ]
        ends = np.repeat([x.min(), x.max()], degree + 1)
        state["knots"] = np.sort(np.append(ends, knots)).tolist()
    return BSpline(state["knots"], np.eye(len(state["knots"]) - degree - 1)[:, 1:], degree)


def _bs(state: State, x: Any, df: float | None = None, knots: Any = None, degree: float = 3) -> Any:
    degree = _size(degree, "the degree")
    return _spline(state, x, _size(df or degree, "df") - degree, knots, degree)(x)


def _ns(state: State, x: Any, df: float = 1, knots: Any = None) -> np.ndarray:
    """R's natural cubic spline, which is linear beyond its outer knots."""
    spline = _spline(state, x, _size(df, "df") - 1, knots, 3)
    ends = [state["knots"][0], state["knots"][-1]]
    inside = np.clip(x, *ends)
    straight = np.linalg.qr(spline(ends, 2).T, mode="complete")[0][:, 2:]
    return (spline(inside) + (x - inside)[:, None] * spline(inside, 1)) @ straight


def _stateless(function: Callable[..., Any], arguments: int = 1) -> Callable[..., Any]:
    def call(state: State, *values: Any) -> Any:
        if len(values) != arguments:
            raise ValueError(f"it takes {arguments} argument(s)")
        return function(*values)

    return call


_FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{
        name: _stateless(getattr(np, name))
        for name in ("log", "log2", "log10", "log1p", "exp", "sqrt", "abs")
    },
    "I": _stateless(np.asarray),
    "pmin": _stateless(np.minimum, 2),
    "pmax": _stateless(np.maximum, 2),
    "c": lambda state, *values: np.array(values, float),
    "center": lambda state, x: _scale(state, x, scale=False),
    "scale": _scale,
    "factor": _factor,
    "as.factor": _factor,
    "C": _factor,
    "poly": _poly,
    "bs": _bs,
    "ns": _ns,
}
_CONSTANTS = {"TRUE": True, "FALSE": False}


def _name(node: ast.expr) -> str | None:
    """R's names may hold dots, which Python reads as attributes."""
    if isinstance(node, ast.Attribute) and (stem := _name(node.value)):
        return f"{stem}.{node.attr}"
    return node.id if isinstance(node, ast.Name) else None


Evaluator = Callable[[Mapping[str, np.ndarray], State], Any]


def _build(node: ast.expr, quoted: list[str], names: list[str]) -> Evaluator:
    def build(child: ast.expr) -> Evaluator:
        return _build(child, quoted, names)

    def apply(operator: ast.AST, *children: ast.expr) -> Evaluator:
        function, operands = _OPERATORS[type(operator)], [*map(build, children)]
        arithmetic = not isinstance(operator, ast.cmpop)

        def evaluate(data: Mapping[str, np.ndarray], state: State) -> Any:
            values = [operand(data, state) for operand in operands]
            return function(
                *(np.asarray(value, float) if arithmetic else value for value in values)
            )

        return evaluate

    if name := _name(node):
        if name in _CONSTANTS:
            return lambda data, state: _CONSTANTS[name]
        column = quoted[int(name[7:])] if name.startswith("_quoted") and quoted else name
        names.append(column)
        return lambda data, state: data[column]
    match node:
        case ast.Constant(value=int() | float() | str() as value):
            return lambda data, state: value
        case ast.BinOp(left, operator, right) | ast.Compare(left, [operator], [right]) if (
            type(operator) in _OPERATORS
        ):
            return apply(operator, left, right)
        case ast.UnaryOp(sign, operand) if type(sign) in _OPERATORS:
            return apply(sign, operand)
        case ast.Call(callee, arguments, keywords) if _name(callee) in _FUNCTIONS:
            function, key = _FUNCTIONS[_name(callee) or ""], ast.unparse(node)
            given, named = [*map(build, arguments)], {str(k.arg): build(k.value) for k in keywords}
            return lambda data, state: function(
                state.setdefault(key, {}),
                *(argument(data, state) for argument in given),
                **{keyword: argument(data, state) for keyword, argument in named.items()},
            )
    raise InputError(
        f'The formula cannot use "{ast.unparse(node)}". It may use columns, numbers, + - * / ^, '
        f"comparisons and these functions: {', '.join(_FUNCTIONS)}."
    )


@lru_cache(maxsize=256)
def compile_expression(text: str) -> tuple[Evaluator, tuple[str, ...]]:
    """A function of the data and the saved state, and the variables that it reads."""
    pieces = text.split("`")
    quoted = pieces[1::2]
    pieces[1::2] = [f"_quoted{index}" for index in range(len(quoted))]
    names: list[str] = []
    try:
        tree = ast.parse("".join(pieces).replace("^", "**").strip(), mode="eval")
        return _build(tree.body, quoted, names), tuple(names)
    except InputError:
        raise
    except (SyntaxError, ValueError, IndexError, RecursionError):
        raise InputError(f'The formula\'s term "{text}" cannot be read.') from None
