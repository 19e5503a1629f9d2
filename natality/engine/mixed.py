"""A maximum-likelihood fit of a logistic mixed model, on a grid or on rows.

The search is never differentiated. At the optimum the gradient g is zero in every estimated
parameter, so with H the exact Hessian, a change in the data moves the estimates by

    d parameters = -H^-1 dg,

where dg is the gradient's change with the parameters held still.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from natality.engine import grouped_laplace, laplace_hessian
from natality.engine.cell_layouts import AnyData, CellLayout, RowLayout, lay_out
from natality.engine.crossed import Free, Margins, Parameters
from natality.engine.laplace import value_and_gradient
from natality.engine.laplace_mode import expand_at_mode
from natality.engine.linalg import (
    Matrix,
    Scalar,
    Vector,
    blank_like,
    check_shape,
    has_full_rank,
    invert,
    require_float64,
    restrict,
)
from natality.engine.mixed_fit import MixedFit
from natality.engine.mixed_search import RUNAWAY_LOGIT, Searched, next_logit, search
from natality.engine.status import Status, first_status


class _Optimum(NamedTuple):
    parameters: Vector
    value: Scalar
    """The negative log-likelihood."""
    mode: Margins


class _Uncertainty(NamedTuple):
    covariance: Matrix
    """The inverse of the exact Hessian."""
    effect_sd: Margins
    """The conditional SD of each effect."""


@jax.jit
def _uncertainty(optimum: _Optimum, data: CellLayout, estimated: Free) -> _Uncertainty:
    on_rows = isinstance(data, RowLayout)
    hessian: Any = grouped_laplace.hessian if on_rows else laplace_hessian.hessian
    exact, effect_variance = hessian(optimum.parameters, optimum.mode, data, estimated)
    covariance, _ = invert(restrict(exact, estimated, diagonal=1.0))
    return _Uncertainty(restrict(covariance, estimated), jax.tree.map(jnp.sqrt, effect_variance))


@jax.jit
def fit_mixed(
    data: AnyData,
    free: Bool[ArrayLike, " parameters"] | None = None,
    start: Float[ArrayLike, " parameters"] | None = None,
    standard_errors: Bool[ArrayLike, ""] = True,
) -> MixedFit:
    """Fit a logistic model with two crossed random intercepts, by maximum Laplace likelihood.

    It needs 64-bit floats. The parameters are the coefficients, and then the subject and occasion
    variances. First derivatives of the estimates, log-likelihood and effects with respect to
    `data.weight` and `data.design` are implicit; the covariance carries none.

    Args:
        data: The grid of outcomes, with their covariates.
        free: Whether each parameter is estimated, by default all. The others are held at zero, so
            one compilation fits every submodel.
        start: A value for each parameter, worth giving only when it is close, as in a bootstrap.
            NaN means none.
        standard_errors: Whether to compute `covariance` and `effect_sd`.

    Returns:
        The estimates, with a `status` to read first. It is `INVALID_DATA` if nothing is observed,
        the design is not finite, an observed cell's pattern is no row of it, or a weight or a
        starting variance is negative.
    """
    require_float64("fit_mixed")
    return fit_holding(data, free, start, standard_errors, held=0.0)


def fit_holding(
    data: AnyData,
    free: Bool[ArrayLike, " parameters"] | None,
    start: Float[ArrayLike, " parameters"] | None,
    standard_errors: Bool[ArrayLike, ""],
    held: Float[ArrayLike, "#parameters"],
) -> MixedFit:
    """`fit_mixed`, with the parameters that are not free at their `held` values, for a profile."""
    layout, valid = lay_out(data)
    size = layout.parameter_count
    free = layout.checked_parameters("free", jnp.ones(size) if free is None else free, bool)
    start = layout.checked_parameters("start", jnp.full(size, jnp.nan) if start is None else start)
    check_shape("standard_errors", standard_errors)

    constant = lax.stop_gradient(layout)
    searched = search(constant, free, lax.stop_gradient(start), held=held)
    found = searched.minimum
    optimum = _Optimum(found.point.parameters, found.point.value, searched.mode)
    estimated = free & ~_on_bound(optimum.parameters, layout)
    inputs = (optimum, constant, estimated)
    uncertainty = lax.cond(
        standard_errors,
        _uncertainty,
        lambda *_: blank_like(_uncertainty, *inputs),
        *inputs,
    )
    status = _judge(
        searched, constant, free, start, valid, jnp.isfinite(uncertainty.covariance).all()
    )

    optimum = _implicit_optimum(optimum, layout, estimated)
    coefficients, variances = layout.split(optimum.parameters)
    return MixedFit(
        coefficients=coefficients,
        variances=variances,
        log_likelihood=-optimum.value,
        covariance=uncertainty.covariance,
        effects=optimum.mode.scaled(layout.variances(optimum.parameters)),
        effect_sd=uncertainty.effect_sd,
        runaway=jnp.where(status == Status.SEPARATED, layout.split(found.step).coefficients, 0),
        status=status,
        evaluations=found.evaluations,
    )


def fit_roughly(
    data: AnyData, free: Free, start: Vector, rough: Bool[ArrayLike, ""] | None, single: bool
) -> tuple[Parameters, Int[Array, ""]]:
    """The estimates and their status alone. If `rough`, to about a hundredth of a standard error.

    `single` searches a grid in 32-bit floats, which may fail where a fit is close to separation.
    """
    layout, valid = lay_out(data)

    def narrowed(leaf: Array) -> Array:
        return leaf.astype(jnp.float32) if single and leaf.dtype == jnp.float64 else leaf

    # A GPU would otherwise round the factors of a 32-bit product to three digits.
    with jax.default_matmul_precision("highest"):
        searched = search(jax.tree.map(narrowed, layout), free, narrowed(start), rough)
    estimates = layout.split(searched.minimum.point.parameters.astype(float))
    return estimates, _judge(searched, layout, free, start, valid)


def _judge(
    searched: Searched,
    data: CellLayout,
    free: Free,
    start: Vector,
    valid: Bool[Array, ""],
    has_errors: Bool[Array, ""] | bool = True,
) -> Int[Array, ""]:
    """The status of a search. `has_errors` is false if its standard errors are not finite."""
    found, _, used = searched
    valid &= used.any() & jnp.isfinite(data.design).all()
    valid &= ~(data.split(jnp.where(free, start, 0)).variances < 0).any()
    # A resample may lose every row of some level. Rounding alone would then decide the status.
    independent = has_full_rank(data.design, used, data.split(free).coefficients)
    return first_status(
        (~valid, Status.INVALID_DATA),
        (~independent, Status.NOT_IDENTIFIED),
        (found.status != Status.CONVERGED, found.status),
        (next_logit(data, used, found.step) > RUNAWAY_LOGIT, Status.SEPARATED),
        (jnp.logical_not(has_errors), Status.NOT_IDENTIFIED),
        ((free & _on_bound(found.point.parameters, data)).any(), Status.SINGULAR),
    )


def _on_bound(parameters: Vector, data: CellLayout) -> Bool[Array, " parameters"]:
    """The variances that ended at zero."""
    coefficients, variances = data.split(~(parameters > 0))
    return jnp.append(jnp.zeros_like(coefficients), variances)


@jax.custom_jvp
def _implicit_optimum(optimum: _Optimum, data: CellLayout, estimated: Free) -> _Optimum:
    return optimum


@_implicit_optimum.defjvp
def _implicit_optimum_jvp(
    primals: tuple[_Optimum, CellLayout, Free], tangents: tuple[_Optimum, CellLayout, Free]
) -> tuple[_Optimum, _Optimum]:
    optimum, data, estimated = primals
    _, data_change, _ = tangents

    def held_still(data: CellLayout) -> tuple[Scalar, Vector]:
        at = expand_at_mode(optimum.parameters, optimum.mode, data)
        return value_and_gradient(at, data)

    def mode(parameters: Vector, data: CellLayout) -> Margins:
        return expand_at_mode(parameters, optimum.mode, data).scores

    # The value is stationary in the parameters, so their change adds nothing to its own.
    _, (value_change, gradient_change) = jax.jvp(held_still, (data,), (data_change,))
    change = -_uncertainty(optimum, data, estimated).covariance @ gradient_change
    _, mode_change = jax.jvp(mode, (optimum.parameters, data), (change, data_change))
    return optimum, _Optimum(change, value_change, mode_change)
