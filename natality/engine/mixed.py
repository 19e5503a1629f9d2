"""Fitting the logistic mixed model of `laplace`, whose data are a grid."""

from functools import partial

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from natality.engine.cell_layouts import CellLayout, lay_out
from natality.engine.crossed import MixedData, PackedData
from natality.engine.grouped import GroupedData, index_rows
from natality.engine.grouped_fit import ROWS
from natality.engine.laplace import leverage, value_and_gradient
from natality.engine.laplace_hessian import hessian, information
from natality.engine.laplace_mode import expand, expand_at_mode, find_mode, rough_mode
from natality.engine.linalg import Vector, blank_like, invert, require_float64, restrict
from natality.engine.mixed_engine import Data, Engine, Free, Optimum, Parts, Uncertainty, parts
from natality.engine.mixed_fit import MixedFit, fit, judge
from natality.engine.mixed_search import search


@jax.jit
def _uncertainty(optimum: Optimum, data: CellLayout, estimated: Free) -> Uncertainty:
    about = partial(expand, optimum.parameters, data=data)
    # The search only predicted its last mode, so a first expansion corrects it for the second.
    # In a loop they are compiled once.
    unexpanded = blank_like(about, optimum.mode)._replace(scores=optimum.mode)
    at = lax.fori_loop(0, 2, lambda _, last: about(last.mode), unexpanded)
    exact = hessian(at, data, estimated)
    covariance, _ = invert(restrict(exact, estimated, diagonal=1.0))
    effect_sd = jax.tree.map(jnp.sqrt, leverage(at, data).effect_variance)
    return Uncertainty(restrict(covariance, estimated), effect_sd)


_GRID = Engine(rough_mode, find_mode, expand_at_mode, value_and_gradient, information, _uncertainty)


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
    return fit(_GRID, layout, valid, free, start, standard_errors)


AnyData = MixedData | PackedData | GroupedData


def prepare(data: AnyData) -> tuple[Engine, Data, Bool[Array, ""]]:
    """The engine for a grid or for rows, the data as it takes them, and whether they are valid."""
    return (ROWS, *index_rows(data)) if isinstance(data, GroupedData) else (_GRID, *lay_out(data))


def fit_roughly(
    data: AnyData, free: Free, start: Vector, rough: Bool[ArrayLike, ""] | None, single: bool
) -> tuple[Parts, Int[Array, ""]]:
    """The estimates and their status alone. If `rough`, to about a hundredth of a standard error.

    `single` searches a grid in 32-bit floats, which may fail where a fit is close to separation.
    """
    engine, layout, valid = prepare(data)

    def narrowed(leaf: Array) -> Array:
        return leaf.astype(jnp.float32) if single and leaf.dtype == jnp.float64 else leaf

    # A GPU would otherwise round the factors of a 32-bit product to three digits.
    with jax.default_matmul_precision("highest"):
        searched = search(engine, jax.tree.map(narrowed, layout), free, narrowed(start), rough)
    estimates = parts(searched.minimum.point.parameters.astype(float), layout)
    return estimates, judge(searched, layout, free, start, valid)
