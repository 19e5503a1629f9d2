"""A curve of fecundity by age as a `Model`."""

from dataclasses import replace
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PRNGKeyArray

from natality.engine.least_squares import LeastSquares
from natality.engine.linalg import Scalar, restrict, solve_small
from natality.engine.status import Status, first_status, usable, voided_unless
from natality.errors import InputError
from natality.fitting.curves_search import (
    ByClass,
    Point,
    Problem,
    Schedule,
    as_schedule,
    best_search,
    class_rates,
    fisher_information,
    pose,
    search_from,
    starting_points,
)
from natality.fitting.model import Model, ModelFit, estimates_as_fit, fit_model, refit_model
from natality.fitting.packing import delta_method
from natality.models.curves import Curve, schedule_log_likelihood
from natality.models.curves_catalogue import BRASS, as_curve

Parameters = Float[Array, " parameters"]

# Quantities with no closed form are found on this many ages: two months apart over 40 years.
_GRID = 256
# An exact fit would have an infinite likelihood, and could not be ranked against another.
_SMALLEST_SUM = 1e-300
# A proportion of a curve's peak, or of its total, that is as good as none.
_NEGLIGIBLE = 1e-6


class CurveFigures(NamedTuple):
    """What a curve says of the life history. A quantity that it does not define is NaN."""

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
    """The standard error of each quantity."""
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


class Curves(Model):
    """Its parameters are a point in the coordinates of the search, and its data a `Schedule`."""

    curve: Curve = eqx.field(static=True)
    loss: str = eqx.field(static=True)
    average: bool = eqx.field(static=True)
    # Its search also follows whatever a user's curve closes over.
    _fit_has_derivatives = True

    def pose(self, schedule: Schedule) -> Problem:
        return pose(schedule, self.curve, self.loss, self.average)

    def start(self, data: Schedule) -> Point:
        return starting_points(self.curve, self.pose(data), self.loss)[0]

    def bounds(self, data: Schedule | Problem) -> tuple[Array, Array]:
        return jnp.asarray(self.curve.lower), jnp.asarray(self.curve.upper)

    def log_likelihood(self, parameters: Point, data: Schedule) -> Scalar:
        problem = self.pose(data)
        return jnp.where(problem.valid, self._log_likelihood(parameters, problem), jnp.nan)

    def _log_likelihood(self, point: Point, problem: Problem) -> Scalar:
        """Under least squares, at the variance's estimate S / n, it is

        -n/2 (1 + ln(2 pi S / n)) + sum(ln w) / 2.
        """
        fitted, weight = self.fitted(point, problem), problem.weight
        if self.loss != "squares":
            return schedule_log_likelihood(fitted, problem.rate * weight, weight, self.loss)
        squares = jnp.maximum(weight @ (fitted - problem.rate) ** 2, _SMALLEST_SUM)
        log_weight, classes = jnp.log(jnp.where(weight > 0, weight, 1)), problem.class_count
        return -classes / 2 * (1 + jnp.log(2 * jnp.pi * squares / classes)) + log_weight.sum() / 2

    def fitted(self, point: Point, problem: Problem) -> ByClass:
        return jnp.where(problem.weight > 0, class_rates(self.curve, point, problem.ages), 0)

    def quantities(self, parameters: Point, data: Schedule) -> dict[str, Array]:
        named, figures = self.estimates(parameters, self.pose(data))
        return figures._asdict() | dict(zip(self.curve.parameters, named, strict=True))

    def estimates(self, point: Point, problem: Problem) -> tuple[Parameters, CurveFigures]:
        """The curve's own parameters, and what follows: in closed form where the curve has one."""
        curve, given = self.curve, self.curve.from_search(*point)
        if len(given) != len(curve.parameters):
            raise InputError(
                f"{curve} names {len(curve.parameters)} parameters, but its starts give "
                f"{len(given)}."
            )
        exact, on_grid = curve.figures(*given), _on_grid(curve, point, problem)._asdict()
        found = (jnp.asarray(exact.get(name, value), float) for name, value in on_grid.items())
        return jnp.array(given, float), CurveFigures(*found)

    def simulate(self, key: PRNGKeyArray, parameters: Point, data: Schedule) -> Schedule:
        """Births drawn from the fit; or under least squares, a wild bootstrap."""
        problem = self.pose(data)
        fitted, weight = class_rates(self.curve, parameters, problem.ages), problem.weight
        # A key for each class, so that padding does not change the draw.
        keys = jax.vmap(jax.random.fold_in, (None, 0))(key, jnp.arange(len(fitted)))
        if self.loss == "squares":
            # Fitting p parameters to n classes shrinks the squared residuals by (n - p) / n.
            inflation = jnp.sqrt(problem.class_count / (problem.class_count - len(parameters)))
            signs = jnp.where(jax.vmap(jax.random.bernoulli)(keys), 1, -1)
            rate = fitted + (problem.rate - fitted) * inflation * signs
        elif self.loss == "poisson":
            births = jax.vmap(jax.random.poisson)(keys, fitted * weight)
            rate = births / jnp.where(weight > 0, weight, 1)
        else:
            females = jnp.maximum(jnp.round(weight), 1)
            rate = jax.vmap(jax.random.binomial)(keys, females, jnp.clip(fitted, 0, 1)) / females
        return data._replace(rate=rate)

    def fit(self, data: Schedule, start: Point) -> ModelFit:
        curve, problem = self.curve, self.pose(data)
        search = best_search(curve, problem, self.loss, start)
        point = search.parameters
        information = fisher_information(curve, *lax.stop_gradient((point, problem)), self.loss)
        fit = self._as_fit(search._replace(information=information), problem)
        status = first_status(
            (~problem.valid, Status.INVALID_DATA),
            # With no finite loss at any start, the search blames data that have been checked.
            (search.status == Status.INVALID_DATA, Status.NOT_CONVERGED),
            (~usable(search.status), search.status),
            (curve is BRASS and self._is_undetermined_brass(point, problem), Status.NOT_IDENTIFIED),
            (fit.flat.any(), Status.SINGULAR),
        )
        return replace(fit, status=status)

    def refit(self, data: Schedule, fit: ModelFit) -> ModelFit:
        """The data are not checked, for a wild bootstrap gives rates below zero."""
        problem = self.pose(data)
        return self._as_fit(search_from(fit.parameters, self.curve, problem, self.loss), problem)

    def _as_fit(self, search: LeastSquares, problem: Problem) -> ModelFit:
        point, (lower, upper) = search.parameters, self.bounds(problem)
        # A coordinate on its bound is held there, so it has no variance.
        free = (point > lower) & (point < upper)
        information = restrict(search.information, free, 1.0)
        covariance = jax.vmap(solve_small, (None, 0))(information, jnp.eye(len(point)))
        if self.loss == "squares":
            covariance *= search.deviance / (problem.class_count - len(point))
        value, flat = self._log_likelihood(point, problem), jnp.diag(~free) * 1.0
        return ModelFit(point, restrict(covariance, free), value, search.status, flat)

    def observed_share(self, point: Point, problem: Problem) -> Scalar:
        _, figures = self.estimates(point, problem)
        return _on_grid(self.curve, point, problem).total_fertility / figures.total_fertility

    def _is_undetermined_brass(self, point: Point, problem: Problem) -> Bool[Array, ""]:
        """The search stops wherever the loss is flat, and a Brass curve has two such places.

        It is zero outside its span, so fewer than three classes inside leave a ridge of equal fits.
        And rates that never level off drive the span to infinity, which makes it a straight line.
        """
        fitted = self.fitted(point, problem)
        inside = jnp.sum(fitted > _NEGLIGIBLE * fitted.max())
        return (inside < len(BRASS.parameters)) | (
            self.observed_share(point, problem) < _NEGLIGIBLE
        )


def _on_grid(curve: Curve, point: Point, problem: Problem) -> CurveFigures:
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
    model = Curves(as_curve(curve), loss, average)
    problem, fit = model.pose(schedule), fit_model(model, as_schedule(schedule))
    parameters, figures = model.estimates(fit.parameters, problem)
    # The information has no derivative, so that of a standard error would be only a part.
    point, fixed = lax.stop_gradient((fit.parameters, problem))
    errors = delta_method(lambda at: model.estimates(at, fixed), point, fit.covariance)
    # A quantity with no slope is undefined, held on a bound or read off the grid.
    parameter_se, figure_se = jax.tree.map(lambda se: jnp.where(se > 0, se, jnp.nan), errors)
    solution = CurveSolution(
        parameters=parameters,
        parameter_se=parameter_se,
        figures=figures,
        figure_se=figure_se,
        fitted=model.fitted(fit.parameters, problem),
        log_likelihood=fit.log_likelihood,
        observed_share=model.observed_share(fit.parameters, problem),
        point=fit.parameters,
        status=fit.status,
    )
    return voided_unless(problem.valid, solution)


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
    model, schedule = Curves(as_curve(curve), loss, average), as_schedule(schedule)
    point, shape = jnp.asarray(point, float), jax.eval_shape(lambda: model.start(schedule)).shape
    if point.shape != shape:
        raise InputError(f"point has the shape {point.shape}, but {model.curve} needs {shape}.")
    problem, (lower, upper) = model.pose(schedule), model.bounds(schedule)
    refit = refit_model(key, model, schedule, estimates_as_fit(point))
    found = CurveRefit(*model.estimates(refit.parameters, problem), refit.status)
    return voided_unless(problem.valid & jnp.all((point >= lower) & (point <= upper)), found)
