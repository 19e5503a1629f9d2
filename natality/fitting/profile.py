"""Profile likelihood limits for any quantity of any model.

They are the least and greatest values of a quantity g over the parameters whose log-likelihood is
within z^2 / 2 of the best. For any target t and tolerance s, the parameters that maximise

    log-likelihood - (g - t)^2 / (2 s^2)

are also the best of all those that share their value of g. So each such search gives an exact point
of the profile, near t, with no need to solve for g. The root of the deviance is nearly linear in g,
and regula falsi finds where it reaches z.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from natality.engine.linalg import Matrix, Scalar, Vector, require_float64, restrict, select
from natality.engine.multistart import bfgs
from natality.engine.status import Status, first_status, usable
from natality.errors import check_choice
from natality.fitting.model import Model, ModelFit, check_model, interior, packing_of
from natality.fitting.packing import Packing, as_floats, linearised

# The tolerance s, as a proportion of the stride towards the target.
_TOLERANCE = 0.1
# In the root of the deviance, and so in standard errors. A secant covers the rest, because a
# shorter stride would make the penalty too stiff for the search.
_REACHED = 1e-4
# A bracket this narrow, in standard errors, has closed.
_CLOSED = 1e-6
# A stride that fails shrinks, which pulls harder. At this part of a standard error it has failed
# for good, and the quantity is at the end of its range.
_SHRINK, _SHORTEST_STRIDE = 8, 1e-8
_GROWTH = 3
# A profile that is still level after this many standard errors has no limit.
_FAR, _LEVEL = 100, 1e-3
# A log-likelihood this far above the fit's shows that the fit was not the maximum.
_HIGHER = 0.01
_MOST_TRIALS = 80
# A plateau is some 30 logits from the interior, so these steps are of about two.
_STEPS_INWARD = 16


class ProfileLimits(eqx.Module):
    """Limits on one quantity, each array in the quantity's shape."""

    lower: Float[Array, "..."]
    """The lower limit. Minus infinity if the likelihood sets none."""
    upper: Float[Array, "..."]
    """The upper limit, likewise."""
    status: Int[Array, "..."]
    """A code of `Status`. It is `SINGULAR` if a limit is the end of the quantity's range. A limit
    that was not found is NaN: the status is then `NOT_IDENTIFIED` for a quantity that has no slope
    in the parameters, and `NOT_CONVERGED` if a search failed or found a better fit."""


def packed_covariance(fit: ModelFit, packing: Packing) -> Matrix:
    """A positive definite guess on the unbounded scale. A flat direction gets a variance of one."""
    slopes = packing.slopes(packing.pack(fit.parameters))
    guess = fit.covariance / jnp.outer(slopes, slopes) + fit.flat
    # A tuned search may leave a parameter with no variance at all.
    return restrict(guess, packing.free & (jnp.diag(guess) > 0), diagonal=1.0)


class _Trial(NamedTuple):
    """A point of the profile."""

    point: Vector
    quantity: Scalar
    excess: Scalar
    """The root of the deviance, less z. It is negative within the limits."""


class _Found(NamedTuple):
    trial: _Trial
    converged: Bool[Array, ""]
    is_higher: Bool[Array, ""]
    """Whether it is more likely than the fit."""


class _Walk(NamedTuple):
    """The state of a search for an upper limit."""

    inside: _Trial
    outside: _Trial
    """At infinity until one is found."""
    inside_weight: Scalar
    outside_weight: Scalar
    """Of each end's excess in regula falsi. An end that stays is halved (the Illinois rule)."""
    stride: Scalar
    limit: Scalar
    """NaN until it is known."""
    status: Int[Array, ""]
    trials: Int[Array, ""]


class _Profile:
    """One fit, on the unbounded scale."""

    def __init__(self, model: Model, data: Any, fit: ModelFit, level: ArrayLike) -> None:
        self.model, self.data, self.fit = model, data, fit
        self.packing = packing_of(model, data, fit.parameters)
        self.best = self.packing.pack(fit.parameters)
        self.interior = self.packing.pack(interior(fit, as_floats(model.start(data))))
        self.covariance = restrict(packed_covariance(fit, self.packing), self.packing.free)
        self.z = jax.scipy.special.ndtri((1 + jnp.asarray(level, float)) / 2)

    def search(
        self, quantity: Callable[[Vector], Scalar], inside: _Trial, stride: Scalar
    ) -> _Found:
        """The profile about a `stride` further on."""
        target, variance = inside.quantity + stride, (_TOLERANCE * stride) ** 2

        def drop(point: Vector) -> Scalar:
            parameters = self.packing.unpack(point)
            return self.fit.log_likelihood - self.model.log_likelihood(parameters, self.data)

        def penalty(value: Scalar) -> Scalar:
            return (value - target) ** 2 / (2 * variance)

        # A rate estimated at 0 or 1 is not known, but a search would never leave its plateau. So
        # each starts as far towards the interior as costs the objective less than one.
        inward = self.fit.flat @ (self.interior - inside.point)
        affordable = (inside.excess + self.z) ** 2 / 2 + penalty(inside.quantity) + 1

        def is_costly(steps: Array) -> Array:
            point = inside.point + inward * steps / _STEPS_INWARD
            return (steps > 0) & ~(drop(point) + penalty(quantity(point)) < affordable)

        steps = lax.while_loop(is_costly, lambda steps: steps - 1, _STEPS_INWARD * inward.any())
        start = inside.point + inward * steps / _STEPS_INWARD
        # BFGS wants parameters of order one.
        unit = jnp.maximum(jnp.sqrt(jnp.diag(self.covariance)), jnp.abs(start) / 10).clip(1)

        def slope(scaled: Vector) -> tuple[Scalar, Vector]:
            value, gradient = jax.value_and_grad(drop)(unit * scaled)
            reached, direction = linearised(quantity, unit * scaled)
            gradient += direction * (reached - target) / variance
            return value + penalty(reached), unit * jnp.where(self.packing.free, gradient, 0)

        # The penalty adds its own curvature, by the formula of Sherman and Morrison.
        _, direction = linearised(quantity, start)
        along = self.covariance @ direction
        inverse = self.covariance - jnp.outer(along, along) / (variance + direction @ along)
        end = bfgs(slope, start / unit, inverse / jnp.outer(unit, unit))
        reached = quantity(unit * end.point)
        fall = end.value - penalty(reached)
        trial = _Trial(unit * end.point, reached, jnp.sqrt(2 * jnp.maximum(fall, 0)) - self.z)
        return _Found(trial, end.converged, is_higher=fall < -_HIGHER)

    def upper_limit(self, quantity: Callable[[Vector], Scalar]) -> tuple[Scalar, Int[Array, ""]]:
        estimate, (within, direction) = quantity(self.best), linearised(quantity, self.interior)
        # The standard error; or on a boundary, what stands in for it.
        spread = jnp.sqrt(direction @ self.covariance @ direction)
        off_plateau = jnp.abs(within - estimate)

        def advance(walk: _Walk) -> _Walk:
            trial, converged, is_higher = self.search(quantity, walk.inside, walk.stride)
            gained = trial.quantity - walk.inside.quantity
            # A search that stopped short can show that a value is within the limits, but no more.
            is_outside = (trial.excess > 0) & (gained > 0) & converged
            inside = select((trial.excess <= 0) & (gained > 0), trial, walk.inside)
            outside = select(is_outside, trial, walk.outside)
            inside_weight = jnp.where(is_outside, walk.inside_weight / 2, 2)
            outside_weight = jnp.where(is_outside, 2, walk.outside_weight / 2)

            below = -inside.excess * jnp.minimum(inside_weight, 1)
            above = outside.excess * jnp.minimum(outside_weight, 1)
            between = (outside.quantity - inside.quantity) * below / (below + above)
            # Until the limit is passed, aim a little beyond where a straight profile would have it.
            travelled = inside.quantity - estimate
            onward = -1.05 * travelled * inside.excess / (inside.excess + self.z)
            onward = jnp.fmin(onward, _GROWTH * walk.stride)
            stride = jnp.where(jnp.isfinite(outside.quantity), between, onward)
            advanced = is_outside | ((trial.excess <= 0) & (gained > walk.stride / 4))
            stride = jnp.where(advanced, stride, walk.stride / _SHRINK)

            is_reached = converged & (jnp.abs(trial.excess) < _REACHED)
            risen = jnp.maximum(trial.excess - walk.inside.excess, _REACHED)
            crossing = trial.quantity - trial.excess * gained / risen
            is_stuck = stride < _SHORTEST_STRIDE * spread
            is_level = jnp.abs(trial.excess - walk.inside.excess) < _LEVEL
            is_far = travelled > jnp.maximum(_FAR * spread, 2 * off_plateau)
            is_endless = advanced & is_level & is_far & jnp.isinf(outside.quantity)
            limit = jnp.select(
                [is_reached | is_higher, is_endless, is_stuck],
                [crossing, jnp.inf, inside.quantity],
                jnp.nan,
            )
            # A bracket can close on a jump of the profile, which is then the limit.
            is_bracketed = outside.quantity - inside.quantity < _CLOSED * spread
            status = first_status(
                (is_higher | ~converged, Status.NOT_CONVERGED),
                (~is_reached & ~is_bracketed, Status.SINGULAR),
            )
            return _Walk(
                inside,
                outside,
                inside_weight,
                outside_weight,
                stride,
                limit,
                status,
                walk.trials + 1,
            )

        has_slope = (spread > 0) & jnp.isfinite(spread + estimate)

        def unfinished(walk: _Walk) -> Array:
            hopeful = has_slope & usable(self.fit.status) & (walk.trials < _MOST_TRIALS)
            return hopeful & jnp.isnan(walk.limit)

        infinity, two = jnp.full((), jnp.inf, float), jnp.full((), 2, float)
        first = _Walk(
            inside=_Trial(self.best, estimate, -self.z),
            outside=_Trial(self.best, infinity, infinity),
            inside_weight=two,
            outside_weight=two,
            stride=jnp.maximum(self.z * spread, off_plateau),
            limit=jnp.full((), jnp.nan, float),
            status=jnp.int32(Status.NOT_CONVERGED),
            trials=jnp.int32(0),
        )
        end = lax.while_loop(unfinished, advance, first)
        status = first_status(
            (~usable(self.fit.status), self.fit.status),
            (~has_slope, Status.NOT_IDENTIFIED),
            (jnp.isnan(end.limit), Status.NOT_CONVERGED),
            (True, end.status),
        )
        return jnp.where(usable(status), end.limit, jnp.nan), status


def profile_all(
    model: Model,
    data: Any,
    fit: ModelFit,
    quantities: Callable[[Any], Any],
    level: ArrayLike = 0.95,
) -> ProfileLimits:
    """Limits on each value in the tree `quantities(parameters)`, flattened. They share a kernel."""
    profile = _Profile(model, data, fit, level)

    def flattened(point: Vector) -> Vector:
        values, _ = ravel_pytree(as_floats(quantities(profile.packing.unpack(point))))
        return values

    def limit(task: Int[Array, ""]) -> tuple[Scalar, Int[Array, ""]]:
        """A lower limit is the upper limit of the quantity's negative."""
        place, sign = task // 2, 2 * (task % 2) - 1
        found, status = profile.upper_limit(lambda point: sign * flattened(point)[place])
        return sign * found, status

    (count,) = jax.eval_shape(flattened, profile.best).shape
    limits, status = lax.map(limit, jnp.arange(2 * count))
    lower, upper = limits.reshape(count, 2).T
    return ProfileLimits(lower, upper, status.reshape(count, 2).max(axis=1))


@eqx.filter_jit
def profile_limits(
    model: Model, data: Any, fit: ModelFit, quantity: str, level: Float[ArrayLike, ""] = 0.95
) -> ProfileLimits:
    """Limits by the profile likelihood, which hold on a boundary too, where Wald's do not.

    It needs 64-bit floats, and works under `jit` and `vmap`.

    Args:
        model: What `fit_model` was given.
        data: The data that it was given.
        fit: What it returned.
        quantity: The name of one of the model's `quantities`. Each element of an array gets limits.
        level: The confidence level, between 0 and 1.

    Returns:
        The `lower` and `upper` limits, with a `status`.
    """
    require_float64("profile_limits")
    check_model(model)
    shapes = jax.eval_shape(lambda: model.quantities(fit.parameters, data))
    check_choice("quantity", quantity, shapes)
    limits = profile_all(model, data, fit, lambda at: model.quantities(at, data)[quantity], level)
    return jax.tree.map(lambda values: values.reshape(shapes[quantity].shape), limits)
