"""The mixed model as a member of a batch, and one replicate of its bootstraps."""

from dataclasses import replace
from typing import NamedTuple, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PRNGKeyArray

from natality.engine.batch.batcher import replicate_key
from natality.engine.cell_layouts import PackedLayout, lay_out
from natality.engine.crossed import Margins, MixedData, PackedData
from natality.engine.grouped import GroupedData, Indexed, checked, gather
from natality.engine.grouped_fit import fit_grouped
from natality.engine.laplace_mode import fixed_odds
from natality.engine.mixed import fit_mixed, fit_roughly
from natality.engine.mixed_fit import MixedFit
from natality.errors import check_choice
from natality.fitting.replicates import (
    METHODS,
    Refit,
    refit_start,
    resampled_weights,
    uniform_cells,
    uniform_grid,
)

Data = TypeVar("Data", MixedData, PackedData)


class MixedProblem(NamedTuple):
    """Some data, and which of their submodels to fit."""

    data: MixedData | PackedData
    free: Bool[ArrayLike, " parameters"]


def fit_problem(problem: MixedProblem, standard_errors: Bool[ArrayLike, ""]) -> MixedFit:
    return fit_mixed(problem.data, problem.free, standard_errors=standard_errors)


@jax.jit
def _simulate_births(
    key: PRNGKeyArray, data: MixedData | PackedData, coefficients: Array, variances: Array
) -> Bool[Array, "*cells"]:
    """New effects and births on the same rows, which are the same in either layout."""
    female_key, year_key, birth_key = jax.random.split(key, 3)
    layout, _ = lay_out(data)
    years, females = layout.occasions, len(layout.weight)
    female_sd, year_sd = jnp.sqrt(variances)
    factors = layout.by_cell(
        Margins(
            jnp.exp(female_sd * jax.random.normal(female_key, (females,))),
            jnp.exp(year_sd * jax.random.normal(year_key, (years,))),
        )
    )
    odds = fixed_odds(coefficients, layout) * factors.subject * factors.occasion
    if isinstance(layout, PackedLayout):
        uniform = uniform_cells(birth_key, years, layout.occasion, layout.subject)
    else:
        uniform = uniform_grid(birth_key, (years, females))
    return uniform * (1 + odds) < odds


def _resample(
    key: PRNGKeyArray, data: Data, coefficients: Array, variances: Array, method: str
) -> Data:
    check_choice("method", method, METHODS)
    data = jax.tree.map(jnp.asarray, data)
    if method == "females":
        return replace(data, weight=resampled_weights(key, jnp.asarray(data.weight)))
    births = _simulate_births(key, data, coefficients, variances)
    # Estimates that are not valid would simulate no births at all. This gives a status.
    valid = jnp.isfinite(coefficients).all() & (variances >= 0).all()
    return replace(data, observed=data.observed & valid, outcome=births)


def refit_mixed(
    key: PRNGKeyArray,
    data: MixedData,
    coefficients: Float[ArrayLike, " coefficients"],
    variances: Float[ArrayLike, " 2"],
    free: Bool[ArrayLike, " parameters"] | None = None,
    warm: Bool[ArrayLike, ""] = True,
    *,
    method: str = "parametric",
) -> Refit:
    """Fit the mixed model to one resample of `data`.

    Args:
        key: The replicate's random key, such as `replicate_key(seed, index)`.
        data: What `fit_mixed` was given.
        coefficients: Its estimates, of shape (coefficients,).
        variances: Its female and year variances.
        free: Whether each coefficient, and then each variance, is estimated; by default all.
        warm: Whether to start from the estimates. A separated fit's are no start.
        method: "parametric" simulates new effects and births on the same rows. "females" draws
            females with replacement.

    Returns:
        The coefficients and SDs of this replicate, with a `status`.
    """
    coefficients, variances = jnp.asarray(coefficients), jnp.asarray(variances)
    data = _resample(key, data, coefficients, variances, method)
    fit = fit_mixed(data, free, refit_start(coefficients, variances, warm), standard_errors=False)
    return Refit(fit.coefficients, jnp.sqrt(fit.variances), fit.status)


class Bootstrap(NamedTuple):
    """What all of a study's refits share."""

    problem: MixedProblem
    coefficients: Float[ArrayLike, " coefficients"]
    variances: Float[ArrayLike, " 2"]
    warm: Bool[ArrayLike, ""]
    seed: Int[ArrayLike, ""]
    exact: Int[ArrayLike, ""]
    """How many of the first replicates are fitted as accurately as the data were."""


def refit_roughly(
    index: Int[Array, ""], bootstrap: Bootstrap, *, method: str, single: bool
) -> Refit:
    """`refit_mixed` on one replicate, to the accuracy that percentiles of many refits need."""
    (data, free), coefficients, variances, warm, seed, exact = jax.tree.map(jnp.asarray, bootstrap)
    data = _resample(replicate_key(seed, index), data, coefficients, variances, method)
    start = refit_start(coefficients, variances, warm)
    fit = fit_roughly(data, free, start, rough=index >= exact, single=single)
    sd = jnp.sqrt(fit.parameters.variances)
    return Refit(fit.parameters.coefficients, sd, fit.status)


# The mixed model on rows as a member of a batch, and one replicate of its bootstraps.


class GroupedProblem(NamedTuple):
    """Some rows, and which of their submodels to fit."""

    data: GroupedData
    free: Bool[ArrayLike, " parameters"]


def fit_grouped_problem(problem: GroupedProblem, standard_errors: Bool[ArrayLike, ""]) -> MixedFit:
    return fit_grouped(problem.data, problem.free, standard_errors=standard_errors)


def _simulate_rows(key: PRNGKeyArray, rows: Indexed, flat: Array) -> Bool[Array, " rows"]:
    """New effects and births on the same rows. Padding comes last, and does not change the draw."""
    female_key, level_key, birth_key = jax.random.split(key, 3)
    female, level = rows.zeros()
    normals = Margins(
        jax.random.normal(female_key, female.shape), jax.random.normal(level_key, level.shape)
    )
    effects = normals.scaled(jax.tree.map(jnp.sqrt, rows.variances(flat)))
    logit = gather(rows.design @ flat[: rows.width], rows.pattern) + rows.spread(effects)
    return jax.random.uniform(birth_key, logit.shape) < jax.nn.sigmoid(logit)


def refit_grouped(
    key: PRNGKeyArray,
    data: GroupedData,
    coefficients: Float[ArrayLike, " coefficients"],
    variances: Float[ArrayLike, " variances"],
    free: Bool[ArrayLike, " parameters"] | None = None,
    warm: Bool[ArrayLike, ""] = True,
    *,
    method: str = "parametric",
) -> Refit:
    """Fit the mixed model with any random intercepts to one resample of `data`.

    Args:
        key: The replicate's random key, such as `replicate_key(seed, index)`.
        data: What `fit_grouped` was given.
        coefficients: Its estimates, of shape (coefficients,).
        variances: Its variances: the females', and then each other grouping's.
        free: Whether each coefficient, and then each variance, is estimated; by default all.
        warm: Whether to start from the estimates. A separated fit's are no start.
        method: "parametric" simulates new effects and births on the same rows. "females" draws
            females with replacement.

    Returns:
        The coefficients and SDs of this replicate, with a `status`.
    """
    check_choice("method", method, METHODS)
    data, valid = checked(data)
    coefficients, variances = jnp.asarray(coefficients), jnp.asarray(variances)
    if method == "females":
        weight = resampled_weights(key, jnp.asarray(data.weight))
        data = eqx.tree_at(lambda data: data.weight, data, weight)
    else:
        births = _simulate_rows(key, Indexed.of(data), jnp.append(coefficients, variances))
        data = eqx.tree_at(lambda data: data.outcome, data, births)
        valid &= jnp.isfinite(coefficients).all() & (variances >= 0).all()
    # With nothing observed, the fit's status says that the data were not valid.
    data = eqx.tree_at(lambda data: data.observed, data, data.observed & valid)
    fit = fit_grouped(data, free, refit_start(coefficients, variances, warm), standard_errors=False)
    return Refit(fit.coefficients, jnp.sqrt(fit.variances), fit.status)
