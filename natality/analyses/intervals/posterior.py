"""The interval model's posterior, with the effects sampled rather than approximated."""

from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from natality.analyses.intervals.candidates import RANDOM, Study
from natality.analyses.intervals.grids import Fitted
from natality.analyses.posterior import CHAINS, chain_length, diagnose, run_chain
from natality.engine.batch import Batcher, replicate_key
from natality.engine.laplace import Margins
from natality.engine.status import Status
from natality.fitting.replicates import Refit as Replicates

PRIORS = (
    "Priors: half-normal with SD 1 on each SD, and normal with SD 25 on standardised coefficients."
)
_COEFFICIENT_SD = 25.0


def _chain(
    index: Array,
    seed: Array,
    rows: tuple[Array, ...],
    centre: Array,
    whiten: Array,
    *,
    levels: tuple[int, int],
    draws: int,
) -> tuple[Any, ...]:
    """Coefficients are sampled in standard errors, and effects in units of their SD."""
    design, birth, female, year = rows
    width = len(centre)

    def unpack(x: Array) -> tuple[Array, Array, list[Array]]:
        sd = jnp.abs(x[width : width + 2]) * (np.array(levels) > 0)
        effects = jnp.split(x[width + 2 :], [levels[0]])
        return (
            centre + whiten @ x[:width],
            sd,
            [x[width + k] * own for k, own in enumerate(effects)],
        )

    def potential(x: Array) -> Array:
        coefficients, _, effects = unpack(x)
        logit = design @ coefficients + sum(
            own[level] for own, level in zip(effects, (female, year), strict=True) if len(own)
        )
        prior = coefficients @ coefficients / _COEFFICIENT_SD**2 + x[width:] @ x[width:]
        return jax.nn.softplus(logit).sum() - birth @ logit + prior / 2

    keys = jax.random.split(replicate_key(seed, index))
    points, diverged = run_chain(
        potential,
        jax.random.normal(keys[0], (width + 2 + sum(levels),)) / 2,
        keys[1],
        draws,
        dense=False,
    )
    coefficients, sd, effects = jax.vmap(unpack)(points)
    return (
        coefficients,
        sd,
        diverged,
        [(own.mean(axis=0), (own**2).mean(axis=0)) for own in effects],
    )


def sample_posterior(
    batcher: Batcher, study: Study, fitted: Fitted, draws: int, seed: int
) -> Fitted:
    """The fit with posterior medians for its estimates. Its log-likelihood stays the maximum."""
    model, fit, width = fitted.model, fitted.fit, len(fitted.model.names)
    (years, year), (females, female) = study.levels
    random = np.array([name in model.formula.random for name in RANDOM])
    levels = len(females) * int(random[0]), len(years) * int(random[1])
    separated = fit.status == Status.SEPARATED
    whiten = np.eye(width) if separated else np.linalg.cholesky(fit.covariance[:width, :width])
    rows = model.design[model.pattern], study.rows.birth.astype(float), female, year
    coefficients, sd, diverged, moments = batcher.map(
        _chain,
        np.arange(CHAINS),
        seed,
        rows,
        fit.coefficients[:width] * (not separated),
        whiten,
        levels=levels,
        draws=chain_length(draws),
        label="Sampling chains",
        footprint=2**28,
    )
    diagnostics = diagnose(np.concatenate([coefficients, sd[..., random]], axis=-1), diverged)
    coefficients, sd = coefficients.reshape(-1, width), sd.reshape(-1, 2)
    means = [mean.mean(axis=0) for mean, _ in moments]
    template: Any = fit
    summary = replace(
        template,
        coefficients=np.median(coefficients, axis=0),
        variances=np.median(sd, axis=0) ** 2,
        covariance=np.cov(np.hstack([coefficients, sd**2]).T),
        effects=Margins(*means),
        effect_sd=Margins(
            *(
                np.sqrt(square.mean(axis=0) - mean**2)
                for mean, (_, square) in zip(means, moments, strict=True)
            )
        ),
        status=np.int32(Status.CONVERGED),
    )
    return replace(fitted, fit=summary, extra=(Replicates(coefficients, sd, None), diagnostics))
