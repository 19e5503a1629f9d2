"""Fitting the logistic mixed model of `grouped`, whose data are rows."""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import ArrayLike, Bool, Float

from natality.engine.crossed import Margins
from natality.engine.grouped import GroupedData, Indexed, index_rows
from natality.engine.grouped_laplace import information, leverage, value_and_gradient
from natality.engine.grouped_mode import expand, expand_at_mode, find_mode
from natality.engine.linalg import Vector, invert, require_float64, restrict
from natality.engine.mixed_engine import Engine, Free, Optimum, Uncertainty
from natality.engine.mixed_fit import MixedFit, fit


@jax.jit
def _uncertainty(optimum: Optimum, rows: Indexed, estimated: Free) -> Uncertainty:
    """The Hessian is the exact gradient's derivative, a column at a time to keep memory linear."""
    # The search only predicted its last mode, which one Newton step corrects.
    mode = expand(optimum.parameters, optimum.mode, rows).mode

    def gradient(flat: Vector) -> tuple[Vector, Margins]:
        at = expand_at_mode(flat, mode, rows)
        _, slope = value_and_gradient(at, rows)
        return slope, leverage(at, rows).effect_variance

    _, change, effect_variance = jax.linearize(gradient, optimum.parameters, has_aux=True)

    def column(unit: Vector) -> Vector:
        return lax.cond(unit.any(), change, jnp.zeros_like, unit)

    exact = lax.map(column, jnp.diag(estimated.astype(float)))
    covariance, _ = invert(restrict((exact + exact.T) / 2, estimated, diagonal=1.0))
    return Uncertainty(restrict(covariance, estimated), jax.tree.map(jnp.sqrt, effect_variance))


def _no_effects(flat: Vector, rows: Indexed) -> Margins:
    return rows.zeros()


ROWS = Engine(_no_effects, find_mode, expand_at_mode, value_and_gradient, information, _uncertainty)


@jax.jit
def fit_grouped(
    data: GroupedData,
    free: Bool[ArrayLike, " parameters"] | None = None,
    start: Float[ArrayLike, " parameters"] | None = None,
    standard_errors: Bool[ArrayLike, ""] = True,
) -> MixedFit:
    """Fit a logistic mixed model with any random intercepts, by maximum Laplace likelihood.

    It needs 64-bit floats. The derivatives and the statuses are those of `fit_mixed`. The
    parameters are the coefficients, the subjects' variance, and then each other grouping's.

    Args:
        data: The rows, with their covariates and groupings.
        free: Whether each parameter is estimated, by default all. The others are held at zero.
        start: A value for each parameter, worth giving only when it is close. NaN means none.
        standard_errors: Whether to compute `covariance` and `effect_sd`.

    Returns:
        The estimates, with a `status` to read first.
    """
    require_float64("fit_grouped")
    return fit(ROWS, *index_rows(data), free, start, standard_errors)
