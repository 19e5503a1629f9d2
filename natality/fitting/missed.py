"""Fitting the missed-births model to one padded study, and refitting it to a resample."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from natality.engine.batch import replicate_key
from natality.engine.laplace import Margins
from natality.engine.linalg import invert, restrict
from natality.engine.marginal import fit_marginal
from natality.engine.mixed import MixedFit
from natality.engine.status import Status
from natality.fitting.replicates import Refit, resampled_weights, uniform_grid
from natality.models import missed
from natality.models.histories import interval_rows
from natality.models.intervals import normal_quadrature

CERTAIN = 12.0
"""A logit past which a probability counts as 0 or 1, and has no standard error."""
_ZERO_SD = 2e-3
_VAGUE_LOGIT = 300.0


@dataclass(frozen=True)
class Structure:
    """What is compiled. The parameters are the coefficients, the logit of survival, those of
    detection, the log odds ratio of detection in birth years, the female SD and the year SD."""

    segments: int
    female_effect: bool = False
    year_effect: bool = False
    detection_by_year: bool = False
    birth_detection: bool = False


class HiddenData(NamedTuple):
    design: Any
    """Covariate profiles by states by coefficients."""
    profile: Any
    """Years by females, or by one if females share their covariates."""
    seen: Any
    birth: Any
    weight: Any
    free: Any
    """Which coefficients."""


class HiddenFit(NamedTuple):
    fit: MixedFit
    parameters: Any
    errors: Any
    estimated: Any
    missed: Any
    """Years by females: the probability that a birth was missed."""


def _rates(x: Array, data: HiddenData, surveyed: Array) -> tuple[Array, ...]:
    """Survival, and detection in ordinary years and in birth years."""
    width = data.design.shape[-1]
    detection = x[width + 1 : -2]
    return jax.nn.sigmoid(x[width]), *(
        jnp.where(surveyed, jax.nn.sigmoid(detection + shift), 0) for shift in (0, x[-2])
    )


def _logits(x: Array, data: HiddenData, profile: Array, year_effects: Any) -> Array:
    table = data.design @ x[: data.design.shape[-1]]
    return table[profile].swapaxes(1, 2) + jnp.reshape(year_effects, (-1, 1, 1))


def _start(data: HiddenData, structure: Structure, surveyed: Array) -> tuple[Any, ...]:
    """Rough values, the free parameters and rough information, from the known births alone."""
    rows, (profiles, states, width) = (
        interval_rows(data.seen, data.birth, "fill"),
        data.design.shape,
    )
    followed = rows.followed * data.weight[None, :]
    cell = data.profile * states + jnp.clip(rows.yspb, 1, states) - 1
    known = interval_rows(data.seen, data.birth, "censor").kept * data.weight[None, :]
    zeros = jnp.zeros(profiles * states)
    trials, doubtful = zeros.at[cell].add(known), zeros.at[cell].add(followed - known)
    design = data.design.reshape(-1, width)
    after = (rows.parity > 0) * data.weight[None, :]
    watched, sighted = surveyed * followed.sum(axis=1), jnp.sum(followed * data.seen, axis=1)
    at_risk = surveyed & (after.sum(axis=1) > 0)
    if not structure.detection_by_year:
        watched, sighted, at_risk = watched.sum()[None], sighted.sum()[None], at_risk.any()[None]
    births, lives = jnp.sum(followed * data.birth), followed.sum()
    rate = jnp.clip(births / jnp.sum(followed * data.seen), 0.02, 0.98)
    weights = trials + 0.05 * doubtful
    normal = restrict((design.T * weights[None, :]) @ design, data.free, 1.0)
    level = (
        invert(normal)[0] @ jnp.where(data.free, weights @ design, 0) * jnp.log(rate / (1 - rate))
    )
    start = jnp.concatenate(
        [
            level,
            jnp.array([2.5]),
            jnp.log((sighted + 0.5) / (watched - sighted + 0.5)),
            jnp.array([0.0, 0.5 * structure.female_effect]),
        ]
    )
    free = jnp.concatenate(
        [
            data.free,
            jnp.array([True]),
            at_risk,
            jnp.array([structure.birth_detection, structure.female_effect]),
        ]
    )

    def information(x: Array) -> Array:
        def spread(logit: Array) -> Array:
            return jax.nn.sigmoid(logit) * jax.nn.sigmoid(-logit) + 1e-14

        # A row after a gap counts only as far as the hazard lets anyone wait that long.
        logits = data.design @ x[:width]
        waiting = jnp.exp(-jnp.cumsum(jax.nn.softplus(logits), axis=1)).ravel()
        at_risk = trials + doubtful * (0.3 * waiting + 1e-6)
        hazard = (design.T * (at_risk * spread(logits.ravel()))[None, :]) @ design
        detection = x[width + 1 : -2]
        others = [
            lives * spread(x[width])[None],
            (watched + 1) * spread(detection),
            births / 2 * spread(detection + x[-2]).mean()[None],
            births[None] / 8,
        ]
        return jax.scipy.linalg.block_diag(hazard, jnp.diag(jnp.concatenate(others)))

    return start, free, information, weights > 0


def fit_hidden(
    data: HiddenData, *, structure: Structure, standard_errors: bool = True
) -> HiddenFit:
    (years, females), width = data.seen.shape, data.design.shape[-1]
    segments, surveyed = (
        missed.birth_segments(data.seen, data.birth, structure.segments),
        data.seen.any(axis=1),
    )
    profile = data.profile if data.profile.shape[1] == 1 else data.profile[:, segments.female]
    nodes = normal_quadrature(missed.NODES if structure.female_effect else 1)[0]
    rough, free, information, used = _start(data, structure, surveyed)
    design = jnp.where(used[:, None], data.design.reshape(-1, width), 0)

    def by_node(x: Array, year_effects: Any, tilt: Any = 0.0) -> Array:
        survival, usual, at_birth = _rates(x, data, surveyed)
        values = missed.node_log_likelihoods(
            _logits(x, data, profile, year_effects),
            x[-1] * nodes,
            survival,
            usual,
            at_birth,
            segments,
            tilt,
        )
        return missed.female_log_likelihoods(values, segments.female, females)

    def negative(x: Array, year_effects: Any, tilt: Any = 0.0) -> Array:
        values = by_node(x, year_effects, tilt)
        return -data.weight @ (
            jax.nn.logsumexp(values, axis=0) if structure.female_effect else values[0]
        )

    def reach(x: Array, step: Array) -> Array:
        hazard = jnp.max(jnp.abs(design @ step[:width]) / (3 + jnp.abs(design @ x[:width])))
        return jnp.maximum(
            hazard, jnp.maximum(jnp.max(jnp.abs(step[width:])) / 2, 2 * jnp.abs(step[-1]))
        )

    found = fit_marginal(
        negative, rough, free, information, reach, years * structure.year_effect, standard_errors
    )
    x, year_effects = (
        found.parameters[:-1],
        found.effects if structure.year_effect else jnp.zeros(years),
    )
    sd = jnp.where(jnp.abs(found.parameters[-2:]) < _ZERO_SD, 0, found.parameters[-2:])
    estimated = jnp.append(free, structure.year_effect)
    inside = estimated & jnp.concatenate(
        [
            jnp.ones(width, bool),
            jnp.abs(x[width:-2]) < CERTAIN,
            jnp.abs(x[-2:-1]) < CERTAIN - 4,
            sd != 0,
        ]
    )
    covariance = restrict(invert(restrict(found.hessian, inside, 1.0))[0], inside)
    logit_errors = jnp.sqrt(jnp.sum((design @ covariance[:width, :width]) * design, axis=1))
    status = jnp.select(
        [
            data.birth.sum() > structure.segments,
            found.status != Status.CONVERGED,
            ~jnp.isfinite(covariance).all(),
            jnp.abs(sd).max() > 10,
            logit_errors.max() > _VAGUE_LOGIT,
            (estimated[-2:] & (sd == 0)).any(),
        ],
        [
            Status.INVALID_DATA,
            found.status,
            Status.NOT_IDENTIFIED,
            Status.DIVERGED,
            Status.SEPARATED,
            Status.SINGULAR,
        ],
        Status.CONVERGED,
    )
    vaguest = covariance[:width, :width] @ design[logit_errors.argmax()] / logit_errors.max() ** 2
    posterior = jax.nn.softmax(by_node(x, year_effects), axis=0)
    mean = x[-1] * nodes @ posterior
    female_sd = jnp.sqrt(jnp.maximum(x[-1] ** 2 * nodes**2 @ posterior - mean**2, 0))
    kept, to_variance = np.r_[:width, -2, -1], jnp.append(jnp.ones(width), 2 * sd)
    fit = MixedFit(
        coefficients=x[:width],
        variances=sd**2,
        log_likelihood=found.log_likelihood,
        covariance=covariance[np.ix_(kept, kept)] * jnp.outer(to_variance, to_variance),
        effects=Margins(mean, year_effects),
        effect_sd=Margins(female_sd, found.effect_sd if structure.year_effect else year_effects),
        runaway=jnp.where(status == Status.SEPARATED, vaguest, 0),
        status=status.astype(jnp.int32),
        evaluations=jnp.int32(0),
    )
    hidden = -jax.grad(negative, 2)(x, year_effects, jnp.zeros(segments.start.shape))
    return HiddenFit(
        fit,
        found.parameters,
        jnp.sqrt(jnp.diag(covariance)),
        estimated,
        jax.ops.segment_sum(hidden.T, segments.female, females).T,
    )


def _simulate(key: Array, parameters: Array, data: HiddenData) -> HiddenData:
    """New histories from each female's first known birth."""
    keys, (years, females), x = jax.random.split(key, 5), data.seen.shape, parameters[:-1]
    survival, *detections = _rates(x, data, data.seen.any(axis=1))
    female_effects = x[-1] * jax.random.normal(keys[0], (females,))
    logits = _logits(x, data, data.profile, parameters[-1] * jax.random.normal(keys[1], (years,)))
    first = data.birth & (jnp.cumsum(data.birth, axis=0) == 1)

    def advance(yspb: Array, year: tuple[Array, ...]) -> tuple[Array, tuple[Array, Array]]:
        own_logits, enters, detection, birth_detection, fate, chance, luck = year
        alive = (yspb > 0) & (fate < survival)
        logit = own_logits[jnp.clip(yspb, 1, len(own_logits)) - 1, jnp.arange(own_logits.shape[1])]
        birth = alive & (chance < jax.nn.sigmoid(logit + female_effects))
        seen = enters | (alive & (luck < jnp.where(birth, birth_detection, detection)))
        return jnp.where(birth | enters, 1, alive * (yspb + 1)), (seen, enters | (birth & seen))

    draws = (uniform_grid(own, (years, females)) for own in keys[2:])
    seen, birth = lax.scan(advance, jnp.zeros(females, int), (logits, first, *detections, *draws))[
        1
    ]
    return data._replace(seen=seen, birth=birth)


def refit_hidden(
    index: Array,
    seed: Array,
    data: HiddenData,
    parameters: Array,
    *,
    structure: Structure,
    method: str,
) -> Refit:
    key = replicate_key(seed, index)
    data = (
        data._replace(weight=resampled_weights(key, data.weight))
        if method == "females"
        else _simulate(key, parameters, data)
    )
    fit = fit_hidden(data, structure=structure, standard_errors=False).fit
    return Refit(fit.coefficients, jnp.sqrt(fit.variances), fit.status)
