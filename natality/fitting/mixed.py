"""The mixed model as a member of a batch, and one replicate of its bootstraps."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, PRNGKeyArray

from natality.engine.laplace import MixedData
from natality.engine.mixed import MixedFit, fit_mixed
from natality.errors import check_choice
from natality.fitting.replicates import METHODS, Refit, resampled_weights, uniform_grid

# A resample seldom repeats a variance of zero, and a search leaves the boundary slowly.
LEAST_START_VARIANCE = 0.05
# Beyond this a birth is certain, and the odds still cannot overflow.
_LARGEST_LOGIT = 100.0


class MixedProblem(NamedTuple):
    """Some data, and which of their submodels to fit."""

    data: MixedData
    free: Bool[ArrayLike, " parameters"]


def fit_problem(problem: MixedProblem, standard_errors: Bool[ArrayLike, ""]) -> MixedFit:
    return fit_mixed(problem.data, problem.free, standard_errors=standard_errors)


def footprint(years: int, females: int, coefficients: int) -> int:
    """The bytes that one fit works in: a grid of doubles for each coefficient, and 16 more."""
    return 8 * years * females * (coefficients + 16)


def _simulate_births(
    key: PRNGKeyArray, data: MixedData, coefficients: Array, variances: Array
) -> Bool[Array, "years females"]:
    """New effects and births on the same rows."""
    female_key, year_key, birth_key = jax.random.split(key, 3)
    years, females = data.pattern.shape
    female_sd, year_sd = jnp.sqrt(variances)
    odds = jnp.exp(jnp.minimum(data.design @ coefficients, _LARGEST_LOGIT))[data.pattern]
    odds *= jnp.exp(female_sd * jax.random.normal(female_key, (females,)))[None, :]
    odds *= jnp.exp(year_sd * jax.random.normal(year_key, (years,)))[:, None]
    return data.observed & (uniform_grid(birth_key, odds.shape) * (1 + odds) < odds)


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
    check_choice("method", method, METHODS)
    data = jax.tree.map(jnp.asarray, data)
    coefficients, variances = jnp.asarray(coefficients), jnp.asarray(variances)
    if method == "females":
        data = eqx.tree_at(lambda data: data.weight, data, resampled_weights(key, data.weight))
    else:
        births = _simulate_births(key, data, coefficients, variances)
        # Estimates that are not valid would simulate no births at all. This gives a status.
        valid = jnp.isfinite(coefficients).all() & (variances >= 0).all()
        observed = data.observed & valid
        data = MixedData(data.design, data.pattern, observed, births, data.weight)
    start = jnp.append(coefficients, jnp.maximum(variances, LEAST_START_VARIANCE))
    fit = fit_mixed(data, free, jnp.where(warm, start, jnp.nan), standard_errors=False)
    return Refit(fit.coefficients, jnp.sqrt(fit.variances), fit.status)
