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


def _is_switch(value: ArrayLike) -> bool:
    return np.asarray(value).dtype == bool


def _scale(state: State, x: np.ndarray, center: float = True, scale: float = True) -> np.ndarray:
    """Each option is TRUE, FALSE or the number to use."""
    if np.ndim(center) or np.ndim(scale):
        raise ValueError("center and scale must each be TRUE, FALSE or one number")
    if "center" not in state:
        state["center"] = float(np.mean(x) * center if _is_switch(center) else center)
    if "scale" not in state:
        # As in R, this is the SD only if x is centred on its mean.
        spread = np.sqrt(np.sum((x - state["center"]) ** 2) / (len(x) - 1))
        state["scale"] = float((spread if scale else 1) if _is_switch(scale) else scale)
    return (x - state["center"]) / state["scale"]


def _log(state: State, x: np.ndarray, base: float | None = None) -> np.ndarray:
    return np.log(x) if base is None else np.log(x) / np.log(base)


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
    probabilities = np.linspace(0, 1, count + 2)
    knots = np.quantile(x, probabilities)
    # Years since a birth are few and tied, so their quantiles often coincide.
    if len(np.unique(knots)) < len(knots):
        knots = np.quantile(np.unique(x), probabilities)
    return knots[1:-1]


def _spline(
    state: State,
    x: np.ndarray,
    inner_count: int,
    knots: ArrayLike | None,
    boundary: ArrayLike | None,
    degree: int,
) -> "BSpline":
    """A B-spline basis without its first function, with knots at quantiles unless given."""
    from scipy.interpolate import BSpline

    if "knots" not in state:
        if inner_count < 0:
            raise ValueError("df is too small")
        low, high = (x.min(), x.max()) if boundary is None else np.sort(boundary)
        inner = _inner_knots(x[(x >= low) & (x <= high)], inner_count) if knots is None else knots
        if not low < high or np.any((np.asarray(inner) < low) | (np.asarray(inner) > high)):
            raise ValueError(f"its knots must lie between its ends, which are {low:g} and {high:g}")
        ends = np.repeat([low, high], degree + 1)
        state["knots"] = np.sort(np.append(ends, inner)).tolist()
    functions = len(state["knots"]) - degree - 1
    return BSpline(state["knots"], np.eye(functions)[:, 1:], degree)


def _bs(
    state: State,
    x: np.ndarray,
    df: float | None = None,
    knots: ArrayLike | None = None,
    degree: float = 3,
    *,
    boundary_knots: ArrayLike | None = None,
) -> np.ndarray:
    degree = _size(degree, "the degree")
    return _spline(state, x, _size(df or degree, "df") - degree, knots, boundary_knots, degree)(x)


def _ns(
    state: State,
    x: np.ndarray,
    df: float = 1,
    knots: ArrayLike | None = None,
    *,
    boundary_knots: ArrayLike | None = None,
) -> np.ndarray:
    """R's natural cubic spline, which is linear beyond its outer knots."""
    spline = _spline(state, x, _size(df, "df") - 1, knots, boundary_knots, degree=3)
    ends = [min(state["knots"]), max(state["knots"])]
    # Millions of rows share a few hundred waits.
    x, row = np.unique(x, return_inverse=True)
    inside = np.clip(x, *ends)
    extended = spline(inside) + (x - inside)[:, None] * spline(inside, nu=1)
    # Past its first two columns, Q spans the combinations with no curvature at either end.
    rotation, _ = np.linalg.qr(spline(ends, nu=2).T, mode="complete")
    return (extended @ rotation[:, 2:])[row]


def _wait_spline(state: State, x: np.ndarray, df: float, *, closed: ArrayLike) -> np.ndarray:
    """A natural spline in log x, with all its knots among the closed intervals.

    The hazard bends where the births are. Knots at quantiles of all rows would fall in the first
    months, which have no birth to estimate them by (Royston and Parmar 2002).
    """
    if "knots" not in state:
        _ns(state, np.log(x[np.broadcast_to(closed, x.shape)]), df)
    return _ns(state, np.log(x), df)


def _as_number(x: np.ndarray) -> np.ndarray:
    if np.asarray(x).dtype == object:
        raise ValueError("it takes numbers or a comparison, not text")
    return np.asarray(x, float)


def _if_else(test: np.ndarray, yes: ArrayLike, no: ArrayLike) -> np.ndarray:
    if np.asarray(test).dtype != bool:
        raise ValueError("its first argument must be a comparison with no missing value")
    chosen = np.where(test, yes, no)
    return chosen.astype(object) if chosen.dtype.kind == "U" else chosen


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
        for name in ("log2", "log10", "log1p", "exp", "sqrt", "abs")
    },
    "log": _log,
    "I": _stateless(np.asarray),
    "as.numeric": _stateless(_as_number),
    "ifelse": _stateless(_if_else, arguments=3),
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
    "spline": _wait_spline,
}
