"""The posterior density of the mixed model, with its effects sampled rather than integrated.

The sampler moves in coordinates that all have a scale near one. Coefficients are counted in
standard errors from their estimates, and each effect in units of its SD:

    logit p = x (centre + factor z) + female_sd u[female] + year_sd v[year].

u, v and both SDs have standard normal priors. An SD may take either sign, which makes its prior
half-normal with no boundary for the sampler to meet.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

COEFFICIENT_SD = 25.0
"""Of the prior on whitened coefficients: flat over any logits that data could show."""


class HazardRows(NamedTuple):
    design: Float[Array, "rows coefficients"]
    birth: Float[Array, " rows"]
    weight: Float[Array, " rows"]
    """One, or zero in the padding."""
    female: Int[Array, " rows"]
    year: Int[Array, " rows"]
    centre: Float[Array, " coefficients"]
    factor: Float[Array, "coefficients coefficients"]
    """The Cholesky factor of the estimates' covariance."""


class Position(NamedTuple):
    """A point in the sampler's coordinates. An effect that the model lacks has no levels."""

    coefficients: Float[Array, " coefficients"]
    female_sd: Float[Array, ""]
    year_sd: Float[Array, ""]
    female: Float[Array, " females"]
    year: Float[Array, " years"]


class HazardParameters(NamedTuple):
    """The same point on the logit scale."""

    coefficients: Float[Array, " coefficients"]
    sd: Float[Array, " 2"]
    female: Float[Array, " females"]
    year: Float[Array, " years"]


def parameters_at(position: Position, rows: HazardRows) -> HazardParameters:
    present = jnp.array([len(position.female) > 0, len(position.year) > 0])
    return HazardParameters(
        coefficients=rows.centre + rows.factor @ position.coefficients,
        sd=jnp.where(present, jnp.abs(jnp.stack([position.female_sd, position.year_sd])), 0),
        female=position.female_sd * position.female,
        year=position.year_sd * position.year,
    )


def hazard_log_density(position: Position, rows: HazardRows) -> Float[Array, ""]:
    """Up to a constant."""
    parameters = parameters_at(position, rows)
    logit = rows.design @ parameters.coefficients
    for effects, level in ((parameters.female, rows.female), (parameters.year, rows.year)):
        if len(effects):
            logit += effects[level]
    standardized = position._replace(coefficients=parameters.coefficients / COEFFICIENT_SD)
    log_prior = -sum(jnp.sum(values**2) for values in standardized) / 2
    return rows.birth @ logit - jnp.sum(rows.weight * jax.nn.softplus(logit)) + log_prior
