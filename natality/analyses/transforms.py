"""The functions that a formula may call, as R defines them.

Each takes first the state of its call. On the fitted rows it fills that with what it learns, such
as a mean or knots; on later rows it obeys it, so that a prediction uses the fit's own coding.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from natality.tables.cells import as_text

if TYPE_CHECKING:
    from scipy.interpolate import BSpline

State = dict[str, Any]
"""What a transformation learnt from the fitted rows, as JSON can hold it."""
Transform = Callable[..., np.ndarray]
_MOST_COLUMNS = 50


def _size(value: float, name: str) -> int:
    if not (1 <= value <= _MOST_COLUMNS and value == int(value)):
        raise ValueError(f"{name} must be a whole number from 1 to {_MOST_COLUMNS}")
    return int(value)


def _factor(state: State, x: np.ndarray) -> np.ndarray:
    distinct, index = np.unique(x, return_inverse=True)
    return np.array([as_text(value) for value in distinct], object)[index]


def _scale(state: State, x: np.ndarray, center: bool = True, scale: bool = True) -> np.ndarray:
    middle = state.setdefault("center", float(np.mean(x)) if center else 0.0)
    if "scale" not in state:
        # As in R, this is the SD only if x is centred.
        state["scale"] = float(np.sqrt(np.sum((x - middle) ** 2) / (len(x) - 1))) if scale else 1.0
    return (x - middle) / state["scale"]


def _poly(state: State, x: np.ndarray, degree: float = 1, raw: bool = False) -> np.ndarray:
    """R's orthogonal polynomials, by their three-term recurrence from P(-1) = 0 and P(0) = 1:

        P(k+1) = (x - centre(k)) P(k) - norm(k) / norm(k-1) P(k-1)

    where, over the fitted rows, norm(k) = sum P(k)^2 and centre(k) = sum x P(k)^2 / norm(k).
    """
    degree = _size(degree, "the degree")
    if raw:
        return x[:, None] ** np.arange(1, degree + 1)
    learning = not state
    if learning and len(np.unique(x)) <= degree:
        raise ValueError("the degree must be less than the number of distinct values")
    centres, norms = state.setdefault("centres", []), state.setdefault("norms", [len(x)])
    previous, current = np.zeros(len(x)), np.ones(len(x))
    columns = []
    for k in range(degree):
        if learning:
            centres.append(float(x @ current**2 / norms[k]))
        ratio = norms[k] / norms[k - 1] if k else 0
        previous, current = current, (x - centres[k]) * current - ratio * previous
        if learning:
            norms.append(float(current @ current))
        columns.append(current / np.sqrt(norms[k + 1]))
    return np.column_stack(columns)


def _inner_knots(x: np.ndarray, count: int) -> np.ndarray:
    shares = np.linspace(0, 1, count + 2)
    knots = np.quantile(x, shares)
    # Years since a birth are few and tied, so their quantiles often coincide.
    if len(np.unique(knots)) < len(knots):
        knots = np.quantile(np.unique(x), shares)
    return knots[1:-1]


def _spline(
    state: State, x: np.ndarray, inner_count: int, knots: ArrayLike | None, degree: int
) -> "BSpline":
    """A B-spline basis without its first function, with knots at quantiles unless given."""
    from scipy.interpolate import BSpline

    if "knots" not in state:
        if inner_count < 0:
            raise ValueError("df is too small")
        inner = _inner_knots(x, inner_count) if knots is None else knots
        ends = np.repeat([x.min(), x.max()], degree + 1)
        state["knots"] = np.sort(np.append(ends, inner)).tolist()
    functions = len(state["knots"]) - degree - 1
    return BSpline(state["knots"], np.eye(functions)[:, 1:], degree)


def _bs(
    state: State,
    x: np.ndarray,
    df: float | None = None,
    knots: ArrayLike | None = None,
    degree: float = 3,
) -> np.ndarray:
    degree = _size(degree, "the degree")
    return _spline(state, x, _size(df or degree, "df") - degree, knots, degree)(x)


def _ns(state: State, x: np.ndarray, df: float = 1, knots: ArrayLike | None = None) -> np.ndarray:
    """R's natural cubic spline, which is linear beyond its outer knots."""
    spline = _spline(state, x, _size(df, "df") - 1, knots, degree=3)
    ends = [min(state["knots"]), max(state["knots"])]
    inside = np.clip(x, *ends)
    extended = spline(inside) + (x - inside)[:, None] * spline(inside, nu=1)
    # Past its first two columns, Q spans the combinations with no curvature at either end.
    rotation, _ = np.linalg.qr(spline(ends, nu=2).T, mode="complete")
    return extended @ rotation[:, 2:]


def _stateless(function: Transform, arguments: int = 1) -> Transform:
    def call(state: State, *values: ArrayLike) -> np.ndarray:
        # NumPy would take one more as the array to overwrite.
        if len(values) != arguments:
            raise ValueError(f"it takes {arguments} argument(s)")
        return function(*values)

    return call


TRANSFORMS: dict[str, Transform] = {
    **{
        name: _stateless(getattr(np, name))
        for name in ("log", "log2", "log10", "log1p", "exp", "sqrt", "abs")
    },
    "I": _stateless(np.asarray),
    "pmin": _stateless(np.minimum, arguments=2),
    "pmax": _stateless(np.maximum, arguments=2),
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
