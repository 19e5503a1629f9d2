"""Fitting a curve to fecundity by age, and one replicate of its bootstrap."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PRNGKeyArray

from natality.engine.linalg import Scalar, restrict, solve_small
from natality.engine.status import Status, usable, voided_unless
from natality.errors import InputError
from natality.fitting.curves_search import (
    ByClass,
    Point,
    Problem,
    Schedule,
    best_search,
    class_rates,
    fisher_information,
    pose,
    search_from,
    starting_points,
)
from natality.models.curves import Curve, schedule_log_likelihood
from natality.models.curves_catalogue import BRASS, as_curve

Parameters = Float[Array, " parameters"]

# Figures with no closed form are found on this many ages: two months apart over 40 years.
_GRID = 256
# An exact fit would have an infinite likelihood, and could not be ranked against another.
_SMALLEST_SUM = 1e-300
# A share of a curve's peak, or of its total, that is as good as none.
_NEGLIGIBLE = 1e-6


class CurveFigures(NamedTuple):
    """What a curve says of the life history. A figure that it does not define is NaN."""

    total_fertility: Scalar
    """Births to a female who lives through every age."""
    age_at_maturity: Scalar
    """The age, in years, at which the curve starts, or at which a plateau is half way up. The
    Hadwiger curve has none."""
    reproductive_span: Scalar
    """The years from then until it ends."""
    peak_age: Scalar
    """The age, in years, of the highest rate."""
    mean_age: Scalar
    """The mean age, in years, at which a female who lives through every age gives birth."""


class CurveSolution(NamedTuple):
    """One curve fitted to one schedule. A standard error is NaN where there is none."""

    parameters: Parameters
    """The estimates, in the order that the curve's function takes them."""
    parameter_se: Parameters
    """The standard error of each."""
    figures: CurveFigures
    """Total fertility, and the ages that describe the curve."""
    figure_se: CurveFigures
    """The standard error of each figure."""
    fitted: ByClass
    """Births a female and year in each class, and zero in the padding."""
    log_likelihood: Scalar
    """Under least squares, that of normal errors whose variance is estimated."""
    observed_share: Scalar
    """The share of total fertility that lies within the ages of the data."""
    point: Point
    """The solution in the coordinates of the search, for `refit_curve`."""
    status: Int[Array, ""]
    """A code of `Status`. It is `SINGULAR` on a bound, as where a Gamma has become a normal
    curve."""


class CurveRefit(NamedTuple):
    """A curve as fitted to one resample."""

    parameters: Parameters
    """The estimates, in the order that the curve's function takes them."""
    figures: CurveFigures
    """Total fertility, and the ages that describe the curve."""
    status: Int[Array, ""]
    """A code of `Status`."""


def _parameters(curve: Curve, point: Point) -> Parameters:
    parameters = jnp.array(curve.from_search(*point), float)
    if parameters.shape != (len(curve.parameters),):
        raise InputError(
            f"{curve} names {len(curve.parameters)} parameters, but its starts give "
            f"{parameters.size}."
        )
    return parameters


def _figures_on_grid(curve: Curve, point: Point, problem: Problem) -> CurveFigures:
    """By the midpoint rule, over the ages of the data."""
    step = (problem.oldest - problem.youngest) / _GRID
    ages = problem.youngest + step * (jnp.arange(_GRID) + 0.5)
    rates = curve.function(ages, *curve.from_search(*point))
    return CurveFigures(
        total_fertility=rates.sum() * step,
        age_at_maturity=jnp.asarray(jnp.nan),
        reproductive_span=jnp.asarray(jnp.nan),
        peak_age=ages[rates.argmax()],
        mean_age=rates @ ages / rates.sum(),
    )


def _figures(curve: Curve, point: Point, problem: Problem) -> CurveFigures:
    """In closed form where the curve has one."""
    on_grid = _figures_on_grid(curve, point, problem)._asdict()
    exact = curve.figures(*curve.from_search(*point))
    return CurveFigures(*(jnp.asarray(exact.get(name, on_grid[name]), float) for name in on_grid))


def _standard_errors(
    curve: Curve, point: Point, problem: Problem, covariance: Float[Array, "coordinates _"]
) -> tuple[Parameters, CurveFigures]:
    """By the delta method: the variances are the diagonal of J C J', for the Jacobian J."""

    def estimates(point: Point) -> tuple[Parameters, CurveFigures]:
        return _parameters(curve, point), _figures(curve, point, problem)

    def standard_error(slopes: Float[Array, "*estimates coordinates"]) -> Array:
        variance = jnp.sum((slopes @ covariance) * slopes, axis=-1)
        # A figure with no slope is undefined, held on a bound or read off the grid.
        return jnp.sqrt(jnp.where(variance > 0, variance, jnp.nan))

    return jax.tree.map(standard_error, jax.jacfwd(estimates)(point))


def _normal_log_likelihood(squares: Scalar, problem: Problem) -> Scalar:
    """At the variance's estimate S / n, it is -n/2 (1 + ln(2 pi S / n)) + sum(ln w) / 2."""
    variance = jnp.maximum(squares, _SMALLEST_SUM) / problem.class_count
    log_weight = jnp.log(jnp.where(problem.weight > 0, problem.weight, 1))
    return -problem.class_count / 2 * (1 + jnp.log(2 * jnp.pi * variance)) + log_weight.sum() / 2


def _is_undetermined_brass(fitted: ByClass, observed_share: Scalar) -> Bool[Array, ""]:
    """The search stops wherever the loss is flat, and a Brass curve has two such places.

    It is zero outside its span, so fewer than three classes inside leave a ridge of equal fits.
    And rates that never level off drive the span to infinity, which makes it a straight line.
    """
    inside = jnp.sum(fitted > _NEGLIGIBLE * fitted.max())
    return (inside < len(BRASS.parameters)) | (observed_share < _NEGLIGIBLE)


def fit_curve(
    schedule: Schedule, curve: str | Curve, *, loss: str = "squares", average: bool = False
) -> CurveSolution:
    """Fit a curve to one schedule, from starts that the schedule itself suggests.

    It needs 64-bit floats. All but the standard errors have implicit derivatives. The status is
    `INVALID_DATA`, and the rest NaN, if a rate, weight or width is negative or not finite, a
    binomial rate is above one, fewer than two classes have births, or the classes do not
    outnumber the parameters.

    Args:
        schedule: The age classes, with their rates and weights.
        curve: "gamma", "hadwiger", "brass", "plateau" or a `Curve`. It is static under `jit`, as
            are `loss` and `average`.
        loss: "squares", or the likelihood "poisson" or "binomial" of rate times weight births.
        average: Fit the curve's average over each class, not its value at the middle.

    Returns:
        The parameters and figures, with their standard errors and a `status`.
    """
    curve = as_curve(curve)
    problem = pose(schedule, curve, loss, average)
    search = best_search(curve, problem, loss)
    point = search.parameters
    fitted = jnp.where(problem.weight > 0, class_rates(curve, point, problem.ages), 0)

    # A coordinate on its bound is held there, so it has no variance.
    free = (point > jnp.asarray(curve.lower)) & (point < jnp.asarray(curve.upper))
    information = fisher_information(curve, *lax.stop_gradient((point, problem)), loss)
    information = restrict(information, free, 1.0)
    covariance = restrict(jax.vmap(solve_small, (None, 0))(information, jnp.eye(len(point))), free)
    if loss == "squares":
        squares = problem.weight @ (fitted - problem.rate) ** 2
        covariance *= squares / (problem.class_count - len(point))
        log_likelihood = _normal_log_likelihood(squares, problem)
    else:
        births = problem.rate * problem.weight
        log_likelihood = schedule_log_likelihood(fitted, births, problem.weight, loss)
    # The information has no derivative, so that of a standard error would be only a part.
    parameter_se, figure_se = _standard_errors(
        curve, *lax.stop_gradient((point, problem, covariance))
    )

    status = jnp.where(free.all(), Status.CONVERGED, Status.SINGULAR)
    status = jnp.where(usable(search.status), status, search.status)
    # The search blames the data when no start has a finite loss, but they have been checked.
    status = jnp.where(status == Status.INVALID_DATA, Status.NOT_CONVERGED, status)
    figures = _figures(curve, point, problem)
    observed_total = _figures_on_grid(curve, point, problem).total_fertility
    observed_share = observed_total / figures.total_fertility
    if curve is BRASS:
        undetermined = usable(status) & _is_undetermined_brass(fitted, observed_share)
        status = jnp.where(undetermined, Status.NOT_IDENTIFIED, status)
    solution = CurveSolution(
        parameters=_parameters(curve, point),
        parameter_se=parameter_se,
        figures=figures,
        figure_se=figure_se,
        fitted=fitted,
        log_likelihood=log_likelihood,
        observed_share=observed_share,
        point=point,
        status=status,
    )
    return voided_unless(problem.valid, solution)


def _resampled_rates(
    key: PRNGKeyArray, curve: Curve, point: Point, problem: Problem, loss: str
) -> ByClass:
    fitted = class_rates(curve, point, problem.ages)
    # A key for each class, so that padding does not change the draw.
    keys = jax.vmap(jax.random.fold_in, (None, 0))(key, jnp.arange(len(fitted)))
    if loss == "squares":
        # Fitting p parameters to n classes shrinks the squared residuals by (n - p) / n.
        inflation = jnp.sqrt(problem.class_count / (problem.class_count - len(point)))
        signs = jnp.where(jax.vmap(jax.random.bernoulli)(keys), 1, -1)
        return fitted + (problem.rate - fitted) * inflation * signs
    if loss == "poisson":
        births = jax.vmap(jax.random.poisson)(keys, fitted * problem.weight)
        return births / jnp.where(problem.weight > 0, problem.weight, 1)
    females = jnp.maximum(jnp.round(problem.weight), 1)
    return jax.vmap(jax.random.binomial)(keys, females, jnp.clip(fitted, 0, 1)) / females


def refit_curve(
    key: PRNGKeyArray,
    schedule: Schedule,
    point: Float[ArrayLike, " coordinates"],
    curve: str | Curve,
    *,
    loss: str = "squares",
    average: bool = False,
) -> CurveRefit:
    """Fit a curve to one resample of a schedule, starting from the fit to the schedule itself.

    Under a likelihood, births are drawn from the fit. Under least squares each class gets its own
    residual back with a random sign (a wild bootstrap), for rates vary most where they are high.

    Args:
        key: The replicate's random key, such as `replicate_key(seed, index)`.
        schedule: What `fit_curve` was given.
        point: The `point` of its solution.
        curve: The curve of that fit. Static under `jit`.
        loss: The loss of that fit. Static under `jit`.
        average: Whether that fit averaged the curve over each class. Static under `jit`.

    Returns:
        The parameters and figures of this replicate, with a `status`.
    """
    curve = as_curve(curve)
    problem = pose(schedule, curve, loss, average)
    point = jnp.asarray(point, float)
    _, coordinates = jax.eval_shape(lambda: starting_points(curve, problem, "squares")).shape
    if point.shape != (coordinates,):
        raise InputError(f"point has the shape {point.shape}, but {curve} needs {(coordinates,)}.")
    in_bounds = (point >= jnp.asarray(curve.lower)) & (point <= jnp.asarray(curve.upper))

    resampled = problem._replace(rate=_resampled_rates(key, curve, point, problem, loss))
    search = search_from(point, curve, resampled, loss)
    refit = CurveRefit(
        parameters=_parameters(curve, search.parameters),
        figures=_figures(curve, search.parameters, problem),
        status=search.status,
    )
    return voided_unless(problem.valid & in_bounds.all(), refit)
