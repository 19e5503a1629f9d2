"""A tree of parameters as one vector, and the delta method."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Bool

from natality.engine.linalg import Matrix, Vector, standard_error
from natality.errors import InputError

# A parameter on its bound is packed this far out, which is within 1e-13 of it.
_FURTHEST = 30.0


def as_floats(parameters: Any) -> Any:
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, float), parameters)


def _spread(name: str, values: Any, like: Any, dtype: type) -> Array:
    """Flattened as `like` is. One value may stand for a whole array of parameters."""
    try:
        spread = jax.tree.map(
            lambda leaf, value: jnp.full(jnp.shape(leaf), value, dtype), like, values
        )
    except (ValueError, TypeError) as error:
        raise InputError(
            f"The model's {name} must be a tree like its parameters: {error}"
        ) from None
    return jnp.concatenate([leaf.ravel() for leaf in jax.tree.leaves(spread)])


class Packing:
    """Between parameters and a point that has no bounds, where searches and samplers work.

    A parameter with two bounds is packed as a logit, and one with a single bound as a logarithm.
    A bound is then a plateau, as it is for any rate on the logit scale. Parameters that are not
    free keep the values that they have in `like`.
    """

    def __init__(self, like: Any, free: Any = None, bounds: tuple[Any, Any] | None = None) -> None:
        self._fixed, self._unravel = ravel_pytree(like)
        if not self._fixed.size:
            raise InputError("The model has no parameters.")
        self.free: Bool[Array, " parameters"] = jnp.ones(len(self._fixed), bool)
        if free is not None:
            self.free = _spread("free", free, like, bool)
        self._is_bounded = bounds is not None
        if bounds is not None:
            lower, upper = (_spread("bounds", bound, like, float) for bound in bounds)
            self._has_both = jnp.isfinite(lower) & jnp.isfinite(upper)
            self._has_any = jnp.isfinite(lower) | jnp.isfinite(upper)
            # A parameter is `origin + width * f(point)`, for the logistic or exponential f.
            self._origin = jnp.select([jnp.isfinite(lower), self._has_any], [lower, upper], 0.0)
            self._width = jnp.select([self._has_both, jnp.isfinite(upper)], [upper - lower, -1], 1)

    def _natural(self, point: Vector) -> Vector:
        if not self._is_bounded:
            return point
        grown = jnp.exp(jnp.where(self._has_any & ~self._has_both, point, 0))
        # Rounding must not land on the upper bound, where a likelihood may be NaN.
        bounded = jnp.where(self._has_both, jax.nn.sigmoid(point) * (1 - 1e-15), grown)
        return jnp.where(self._has_any, self._origin + self._width * bounded, point)

    def unpack(self, point: Vector) -> Any:
        return self._unravel(jnp.where(self.free, self._natural(point), self._fixed))

    def pack(self, parameters: Any) -> Vector:
        values, _ = ravel_pytree(parameters)
        if not self._is_bounded:
            return values
        inward = jnp.maximum((values - self._origin) / self._width, 0)
        logit = jax.scipy.special.logit(jnp.minimum(inward, 1))
        packed = jnp.where(self._has_both, logit, jnp.log(inward)).clip(-_FURTHEST, _FURTHEST)
        return jnp.where(self._has_any, packed, values)

    def slopes(self, point: Vector) -> Vector:
        """Of each parameter in its own coordinate of the point."""
        point = point.clip(-_FURTHEST, _FURTHEST)
        _, slopes = jax.jvp(self._natural, (point,), (jnp.ones_like(point),))
        return slopes

    def log_slopes(self, point: Vector) -> Vector:
        """Their logarithms less a constant, which a density on the unbounded scale adds."""
        if not self._is_bounded:
            return jnp.zeros_like(point)
        logistic = jax.nn.log_sigmoid(point) + jax.nn.log_sigmoid(-point)
        return jnp.select([self._has_both, self._has_any], [logistic, point], 0.0)


class Linearised(NamedTuple):
    """A tree of values, and on a last axis their gradients in the flattened parameters."""

    values: Any
    gradients: Any


def linearised(function: Callable[[Any], Any], parameters: Any) -> Linearised:
    """In forward mode, where a value that is NaN spoils no other's gradient."""
    point, unravel = ravel_pytree(parameters)

    def twice(point: Vector) -> tuple[Any, Any]:
        values = as_floats(function(unravel(point)))
        return values, values

    gradients, values = jax.jacfwd(twice, has_aux=True)(point)
    return Linearised(values, gradients)


def delta_method(function: Callable[[Any], Any], parameters: Any, covariance: Matrix) -> Any:
    """The standard error of each value of `function(parameters)`, in a tree like theirs."""
    gradients = linearised(function, parameters).gradients
    return jax.tree.map(lambda gradient: standard_error(gradient, covariance), gradients)
