"""What a fit of a logistic mixed model gives."""

import equinox as eqx
from jaxtyping import Array, Float, Int

from natality.engine.crossed import Margins
from natality.engine.linalg import Matrix, Scalar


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
