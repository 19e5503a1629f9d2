"""Maximum-likelihood fits of the logistic mixed model of `laplace`.

The search is never differentiated. At the optimum the gradient g is zero in every estimated
parameter, so with H the exact Hessian, a change in the data moves the estimates by

    d parameters = -H^-1 dg,

where dg is the gradient's change with the parameters held still.
"""

from functools import partial
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from natality.engine.cell_layouts import CellLayout, lay_out
from natality.engine.crossed import Margins, MixedData, PackedData, Parameters
from natality.engine.laplace import leverage, value_and_gradient
from natality.engine.laplace_hessian import Free, hessian
from natality.engine.laplace_mode import expand, expand_at_mode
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
from natality.engine.mixed_search import RUNAWAY_LOGIT, Searched, next_logit, search
from natality.engine.status import Status, first_status


class MixedFit(eqx.Module):
    """A fitted mixed model. Read `status` before anything else."""

    coefficients: Float[Array, " coefficients"]
    """The fixed effects on the logit scale, one for each column of the design."""
    variances: Float[Array, " variances"]
    """Of the subject effects, then of the occasion effects or of each other grouping."""
    log_likelihood: Scalar
    """At the estimates, with the random effects integrated out."""
    covariance: Matrix
    """Of the coefficients and variances, from the full Hessian. Zero for a variance of zero,
    for a parameter that was not free, and when standard errors were not asked for."""
    effects: Margins
    """The conditional modes, on the logit scale. From `fit_grouped`, `occasion` holds those of
    all the levels that are not subjects."""
    effect_sd: Margins
    """Their conditional SDs, computed with the standard errors."""
    runaway: Float[Array, " coefficients"]
    """Under separation, the direction in which the coefficients are unbounded."""
    status: Int[Array, ""]
    """A code of `Status`."""
    evaluations: Int[Array, ""]
    """How many times the search computed the likelihood. Zero in a fit of missed births."""


class _Optimum(NamedTuple):
    parameters: Vector
    value: Scalar
    mode: Margins


class _Uncertainty(NamedTuple):
    covariance: Matrix
    effect_sd: Margins


@jax.jit
def fit_mixed(
    data: MixedData | PackedData,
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
    layout, valid = lay_out(data)
    size = layout.parameter_count
    free = layout.checked_parameters("free", jnp.ones(size) if free is None else free, bool)
    start = layout.checked_parameters("start", jnp.full(size, jnp.nan) if start is None else start)
    check_shape("standard_errors", standard_errors)

    constant = lax.stop_gradient(layout)
    searched = search(constant, free, lax.stop_gradient(start))
    found = searched.minimum
    optimum = _Optimum(found.point.parameters, found.point.value, searched.mode)
    estimated = free & ~_on_bound(optimum.parameters)
    inputs = (optimum, constant, estimated)
    uncertainty = lax.cond(
        standard_errors, _uncertainty, lambda *_: blank_like(_uncertainty, *inputs), *inputs
    )

    finite_errors = jnp.isfinite(uncertainty.covariance).all()
    status = _status(searched, constant, free, start, valid=valid, finite_errors=finite_errors)
    runaway = Parameters.split(found.step).coefficients

    optimum = _implicit_optimum(optimum, layout, estimated)
    coefficients, variances = Parameters.split(optimum.parameters)
    return MixedFit(
        coefficients=coefficients,
        variances=jnp.stack(variances),
        log_likelihood=-optimum.value,
        covariance=uncertainty.covariance,
        effects=optimum.mode.scaled(variances),
        effect_sd=uncertainty.effect_sd,
        runaway=jnp.where(status == Status.SEPARATED, runaway, 0),
        status=status,
        evaluations=found.evaluations,
    )


class RoughFit(NamedTuple):
    parameters: Parameters
    status: Int[Array, ""]


def fit_roughly(
    data: MixedData | PackedData,
    free: Bool[Array, " parameters"],
    start: Vector,
    rough: Bool[ArrayLike, ""],
    *,
    single: bool = False,
) -> RoughFit:
    """The estimates of `fit_mixed` alone, and if `rough`, to about a hundredth of a standard error.

    `single` searches in 32-bit floats, which may fail where a fit is close to separation.
    """
    layout, valid = lay_out(data)

    def narrowed(leaf: Array) -> Array:
        return leaf.astype(jnp.float32) if single and leaf.dtype == jnp.float64 else leaf

    # A GPU would otherwise round the factors of a 32-bit product to three digits.
    with jax.default_matmul_precision("highest"):
        searched = search(jax.tree.map(narrowed, layout), free, narrowed(start), rough)
    status = _status(searched, layout, free, start, valid=valid, finite_errors=jnp.asarray(True))
    return RoughFit(Parameters.split(searched.minimum.point.parameters.astype(float)), status)


def _status(
    searched: Searched,
    data: CellLayout,
    free: Free,
    start: Vector,
    valid: Array,
    finite_errors: Array,
) -> Int[Array, ""]:
    found, _, used = searched
    valid &= used.any() & jnp.isfinite(data.design).all()
    valid &= ~(jnp.minimum(*Parameters.split(jnp.where(free, start, 0)).variances) < 0)
    # A resample may lose every row of some level. Rounding alone would then decide the status.
    independent = has_full_rank(data.design, used, Parameters.split(free).coefficients)
    return first_status(
        (~valid, Status.INVALID_DATA),
        (~independent, Status.NOT_IDENTIFIED),
        (found.status != Status.CONVERGED, found.status),
        (next_logit(data.design, used, found.step) > RUNAWAY_LOGIT, Status.SEPARATED),
        (~finite_errors, Status.NOT_IDENTIFIED),
        ((free & _on_bound(found.point.parameters)).any(), Status.SINGULAR),
    )


def _on_bound(flat: Vector) -> Bool[Array, " parameters"]:
    """The variances that ended at zero."""
    coefficients, variances = Parameters.split(~(flat > 0))
    return Parameters(jnp.zeros_like(coefficients), variances).flatten()


@jax.jit
def _uncertainty(optimum: _Optimum, data: CellLayout, estimated: Free) -> _Uncertainty:
    """The inverse of the exact Hessian, and the conditional SD of each effect."""
    about = partial(expand, Parameters.split(optimum.parameters), data=data)
    # The search only predicted its last mode, so a first expansion corrects it for the second.
    # In a loop they are compiled once.
    unexpanded = blank_like(about, optimum.mode)._replace(scores=optimum.mode)
    at = lax.fori_loop(0, 2, lambda _, last: about(last.mode), unexpanded)
    exact = hessian(at, data, estimated)
    covariance, _ = invert(restrict(exact, estimated, diagonal=1.0))
    effect_sd = jax.tree.map(jnp.sqrt, leverage(at, data).effect_variance)
    return _Uncertainty(restrict(covariance, estimated), effect_sd)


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
        at = expand_at_mode(Parameters.split(optimum.parameters), optimum.mode, data)
        return value_and_gradient(at, data)

    def mode(flat: Vector, data: CellLayout) -> Margins:
        return expand_at_mode(Parameters.split(flat), optimum.mode, data).scores

    # The value is stationary in the parameters, so their change adds nothing to its own.
    _, (value_change, gradient_change) = jax.jvp(held_still, (data,), (data_change,))
    change = -_uncertainty(optimum, data, estimated).covariance @ gradient_change
    _, mode_change = jax.jvp(mode, (optimum.parameters, data), (change, data_change))
    return optimum, _Optimum(change, value_change, mode_change)
