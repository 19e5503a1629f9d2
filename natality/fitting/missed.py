"""Fitting the missed-births model to one study, and refitting it to a resample."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jax.scipy.linalg import block_diag
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from natality.engine.batch.batcher import replicate_key
from natality.engine.crossed import Margins
from natality.engine.linalg import Matrix, Scalar, has_full_rank, invert, require_float64, restrict
from natality.engine.marginal import Marginal, fit_marginal
from natality.engine.mixed_fit import MixedFit
from natality.engine.status import Status, first_status, invalid_unless
from natality.errors import check_choice
from natality.fitting.checks import Tallies, tally
from natality.fitting.missed_likelihood import (
    Likelihood,
    MissedBirthsData,
    MissedBirthsModel,
    MissedBirthsParameters,
    Study,
    as_study,
    bounded,
    check_shape,
    simulate_again,
)
from natality.fitting.replicates import METHODS, Refit, resampled_weights
from natality.models.histories import interval_rows

# Past this logit a probability counts as 0 or 1, and has no standard error.
_CERTAIN_LOGIT = 12.0
# An odds ratio is added to a logit, so it reaches certainty sooner.
_CERTAIN_LOG_ODDS = 8.0
# The search nears an SD of zero but, having no bound there, never lands on it.
_ZERO_SD = 2e-3
_LARGEST_SD = 10.0
# A logit of the hazard with a larger standard error than this is running off to infinity.
_VAGUE_LOGIT = 300.0
_SIMPLEST = MissedBirthsModel()


class MissedBirthsFit(NamedTuple):
    """A fitted missed-births model. Read `status` before anything else."""

    parameters: MissedBirthsParameters
    """The estimates, on the logit scale."""
    standard_errors: MissedBirthsParameters
    """Zero for a parameter that was not estimated or is on a boundary, and if not asked for."""
    estimated: MissedBirthsParameters
    """Whether each was free. Detection is not in a year with no survey or no earlier birth."""
    hazard: MixedFit
    """The hazard's part of the fit, as `fit_mixed` would give it, with the log-likelihood."""
    missed_births: Float[Array, "years females"]
    """The probability that she gave birth unseen, of shape (years, females). Zero before her first
    known birth."""

    @property
    def status(self) -> Int[Array, ""]:
        """A code of `Status`."""
        return self.hazard.status


class _Optimum(NamedTuple):
    """Where the search ended, and how far to trust it."""

    parameters: MissedBirthsParameters
    estimated: MissedBirthsParameters
    marginal: Marginal[MissedBirthsParameters]
    covariance: Matrix
    """Of the flattened parameters."""
    runaway: Float[Array, " coefficients"]
    status: Int[Array, ""]


def _sds(parameters: MissedBirthsParameters) -> Float[Array, " 2"]:
    """The female and year SDs, of either sign, with the negligible made zero."""
    sds = jnp.stack([parameters.female_sd, parameters.year_sd])
    return jnp.where(jnp.abs(sds) < _ZERO_SD, 0, sds)


def _flatten(parameters: MissedBirthsParameters) -> Array:
    return ravel_pytree(parameters)[0]


def _unflatten(values: Array, like: MissedBirthsParameters) -> MissedBirthsParameters:
    return ravel_pytree(like)[1](values)


def _but_year_sd(parameters: MissedBirthsParameters) -> MissedBirthsParameters:
    """`fit_marginal` keeps the SD of its effects to itself. None has no place when flattened."""
    return parameters._replace(year_sd=None)  # type: ignore[arg-type]


def _reach(design: Array, at: MissedBirthsParameters, step: MissedBirthsParameters) -> Scalar:
    """The size of a step, against what is safe to try.

    That is 2 in a logit and a half in the SD. The hazard's logits may move by 3, and further where
    they are already far out, as a polynomial's are after a long wait.
    """
    hazard = jnp.abs(design @ step.coefficients) / (3 + jnp.abs(design @ at.coefficients))
    logits = jnp.hstack([step.survival_logit, step.detection_logits, step.birth_detection_log_odds])
    return jnp.hstack([hazard, jnp.abs(logits) / 2, 2 * jnp.abs(step.female_sd)]).max()


def _off_boundary(parameters: MissedBirthsParameters) -> Bool[Array, " parameters"]:
    female_sd, year_sd = _sds(parameters)
    inside = MissedBirthsParameters(
        coefficients=jnp.ones_like(parameters.coefficients, bool),
        survival_logit=jnp.abs(parameters.survival_logit) < _CERTAIN_LOGIT,
        detection_logits=jnp.abs(parameters.detection_logits) < _CERTAIN_LOGIT,
        birth_detection_log_odds=jnp.abs(parameters.birth_detection_log_odds) < _CERTAIN_LOG_ODDS,
        female_sd=female_sd != 0,
        year_sd=year_sd != 0,
    )
    return _flatten(inside)


def _vaguest_logit(design: Array, covariance: Matrix) -> tuple[Scalar, Array]:
    """The largest standard error of the hazard's logits, and how the coefficients move with it."""
    errors = jnp.sqrt(jnp.sum((design @ covariance) * design, axis=1))
    return errors.max(), covariance @ design[errors.argmax()] / errors.max() ** 2


def _maximize(likelihood: Likelihood, model: MissedBirthsModel, standard_errors: bool) -> _Optimum:
    study = likelihood.study
    counts = count_years(study, model)
    estimated = free_parameters(study, model, counts)
    # Waits that no female reached must neither shorten a step nor suggest separation.
    design = jnp.where(counts.used[:, None], study.design_rows, 0)
    marginal = fit_marginal(
        likelihood.negative,
        _but_year_sd(starting_values(study, model, counts)),
        _but_year_sd(estimated),
        information=partial(rough_information, study, counts),
        reach=partial(_reach, design),
        effects=len(study.seen) if model.year_effect else 0,
        standard_errors=standard_errors,
    )
    parameters = marginal.parameters._replace(year_sd=marginal.sd)

    inside = _flatten(estimated) & _off_boundary(parameters)
    inverse, _ = invert(restrict(marginal.hessian, inside, 1.0))
    covariance, width = restrict(inverse, inside), len(parameters.coefficients)
    vaguest, direction = _vaguest_logit(design, covariance[:width, :width])
    sds, has_effect = _sds(parameters), jnp.stack([estimated.female_sd, estimated.year_sd])
    overflowed = study.birth.sum() > len(likelihood.segments.female)
    status = first_status(
        (~study.valid | overflowed, Status.INVALID_DATA),
        (~has_full_rank(design, counts.used, study.free), Status.NOT_IDENTIFIED),
        (marginal.status != Status.CONVERGED, marginal.status),
        (~jnp.isfinite(covariance).all(), Status.NOT_IDENTIFIED),
        (jnp.abs(sds).max() > _LARGEST_SD, Status.DIVERGED),
        (vaguest > _VAGUE_LOGIT, Status.SEPARATED),
        ((has_effect & (sds == 0)).any(), Status.SINGULAR),
    )
    runaway = jnp.where(status == Status.SEPARATED, direction, 0)
    return _Optimum(parameters, estimated, marginal, covariance, runaway, status)


def _hazard_covariance(parameters: MissedBirthsParameters, covariance: Matrix) -> Matrix:
    """Of the coefficients and the two variances, by the delta method: d(s^2) = 2 s ds."""
    place = _unflatten(jnp.arange(len(covariance)), parameters)
    kept = jnp.hstack([place.coefficients, place.female_sd, place.year_sd])
    slopes = jnp.append(jnp.ones_like(parameters.coefficients), 2 * _sds(parameters))
    return covariance[jnp.ix_(kept, kept)] * jnp.outer(slopes, slopes)


@partial(jax.jit, static_argnames=("model", "standard_errors"))
def _fit(study: Study, model: MissedBirthsModel, standard_errors: bool) -> MissedBirthsFit:
    likelihood = Likelihood(study, model)
    optimum = _maximize(likelihood, model, standard_errors)
    parameters, marginal = optimum.parameters, optimum.marginal
    # Without the exact Hessian, the covariance is good enough only for the status.
    covariance = optimum.covariance if standard_errors else jnp.zeros_like(optimum.covariance)
    year_effects = year_effect_sd = jnp.zeros(len(study.seen))
    if model.year_effect:
        year_effects, year_effect_sd = marginal.effects, marginal.effect_sd
    female_effects, female_effect_sd = likelihood.female_effects(parameters, year_effects)
    return MissedBirthsFit(
        parameters=parameters,
        standard_errors=_unflatten(jnp.sqrt(jnp.diag(covariance)), parameters),
        estimated=optimum.estimated,
        hazard=MixedFit(
            coefficients=parameters.coefficients,
            variances=_sds(parameters) ** 2,
            log_likelihood=marginal.log_likelihood,
            covariance=_hazard_covariance(parameters, covariance),
            effects=Margins(female_effects, year_effects),
            effect_sd=Margins(female_effect_sd, year_effect_sd),
            runaway=optimum.runaway,
            status=optimum.status,
            evaluations=jnp.int32(0),
        ),
        missed_births=likelihood.missed_births(parameters, year_effects),
    )


def fit_missed_births(
    data: MissedBirthsData, model: MissedBirthsModel = _SIMPLEST, *, standard_errors: bool = True
) -> MissedBirthsFit:
    """Estimate the hazard of birth, survival and detection, when unseen years may hide births.

    It maximises `missed_births_log_likelihood`, with any year effects integrated by Laplace's
    method. It needs 64-bit floats, and works under `jit` and `vmap` but not `grad`. Arrays of the
    wrong shape raise; wrong values in them give the status INVALID_DATA.

    Args:
        data: The sightings, and the design of the hazard's logit.
        model: What else is estimated. Static under `jit`, where it is worth setting `max_births`.
        standard_errors: Whether to compute them. Static under `jit`.

    Returns:
        The estimates and the probability of each missed birth, with a `status` to read first.
    """
    require_float64("fit_missed_births")
    return _fit(as_study(data), bounded(model, data.birth), standard_errors)


@partial(jax.jit, static_argnames="model")
def _refit(study: Study, model: MissedBirthsModel) -> Refit:
    optimum = _maximize(Likelihood(study, model), model, standard_errors=False)
    parameters = optimum.parameters
    return Refit(parameters.coefficients, jnp.abs(_sds(parameters)), optimum.status)


def refit_missed_births(
    key: PRNGKeyArray,
    data: MissedBirthsData,
    parameters: MissedBirthsParameters,
    *,
    model: MissedBirthsModel = _SIMPLEST,
    method: str = "parametric",
) -> Refit:
    """Fit the missed-births model to one resample of `data`.

    Args:
        key: The replicate's random key, such as `replicate_key(seed, index)`.
        data: What `fit_missed_births` was given.
        parameters: Its estimates.
        model: Its model. Simulated studies may have more births than the real one, so leave room in
            `max_births`: half as many again is ample for all but the smallest.
        method: "parametric" simulates new histories from each female's first known birth. "females"
            draws females with replacement.

    Returns:
        The hazard's coefficients and SDs in this replicate, with a `status`.
    """
    require_float64("refit_missed_births")
    check_choice("method", method, METHODS)
    study = as_study(data)
    valid = study.valid
    if method == "females":
        model = bounded(model, data.birth)
        study = study._replace(weight=resampled_weights(key, study.weight))
    else:
        parameters = MissedBirthsParameters(*(jnp.asarray(part, float) for part in parameters))
        detections = len(study.seen) if model.detection_by_year else 1
        check_shape("coefficients", parameters.coefficients, study.free.shape)
        check_shape("detection_logits", parameters.detection_logits, (detections,))
        valid &= ~jnp.isnan(_flatten(parameters)).any()
        study = simulate_again(key, study, parameters)
        model = bounded(model, study.birth)
    refit = _refit(study, model)
    return refit._replace(status=invalid_unless(valid, refit.status))


def replicate_tallies(
    index: Int[Array, ""],
    seed: Int[Array, ""],
    data: MissedBirthsData,
    parameters: MissedBirthsParameters,
) -> Tallies:
    """Those of the real study at index 0, and at any other of one simulated from the fit."""
    study = as_study(data)
    simulated = simulate_again(replicate_key(seed, index), study, parameters)
    # The model says nothing of the years before her first known birth.
    seen = jnp.where(index == 0, study.seen & (study.birth.cumsum(axis=0) > 0), simulated.seen)
    return tally(seen, jnp.where(index == 0, study.birth, simulated.birth), study.weight)


# Where the missed-births search starts, and its rough information, from the known births alone.

# A survival of 0.92, as in a long-lived mammal.
_START_SURVIVAL_LOGIT = 2.5
# The likelihood is even in the SD, so a search that started at zero would stay there.
_START_FEMALE_SD = 0.5
# The starting hazard stays this far from 0 and 1.
_LEAST_HAZARD = 0.02


class Counts(NamedTuple):
    """Weighted totals of the female-years from each first known birth to her last sighting."""

    certain: Float[Array, " rows"]
    """For each row of the design, the years in which the wait since a birth is known."""
    doubtful: Float[Array, " rows"]
    """Those after a gap, which belong to this row only if the gap hid no birth."""
    watched: Float[Array, " years_or_1"]
    """For each detection probability, the years that had a survey."""
    sighted: Float[Array, " years_or_1"]
    detectable: Bool[Array, " years_or_1"]
    """Whether any survey came after a known birth, without which it cannot be estimated."""
    births: Float[Array, ""]
    followed: Float[Array, ""]

    @property
    def used(self) -> Bool[Array, " rows"]:
        """The rows of the design that the data reach."""
        return self.certain + self.doubtful > 0


def count_years(study: Study, model: MissedBirthsModel) -> Counts:
    profiles, states, _ = study.design.shape
    weight = study.weight[None, :]
    rows = interval_rows(study.seen, study.birth, "censor")
    followed, certain = rows.followed * weight, rows.kept * weight
    design_row = study.profile.astype(int) * states + jnp.clip(rows.yspb, 1, states) - 1
    zeros = jnp.zeros(profiles * states)

    def pooled(by_year: Array) -> Array:
        total = by_year.sum(keepdims=True)
        if not model.detection_by_year:
            return total
        return jnp.where(study.detection_by_year, by_year, jnp.pad(total, (0, len(by_year) - 1)))

    return Counts(
        certain=zeros.at[design_row].add(certain),
        doubtful=zeros.at[design_row].add(followed - certain),
        watched=pooled(study.surveyed * followed.sum(axis=1)),
        sighted=pooled(jnp.sum(followed * study.seen, axis=1)),
        detectable=pooled(study.surveyed * jnp.sum((rows.parity > 0) * weight, axis=1)) > 0,
        births=jnp.sum(followed * study.birth),
        followed=followed.sum(),
    )


def free_parameters(
    study: Study, model: MissedBirthsModel, counts: Counts
) -> MissedBirthsParameters:
    """Whether each parameter is estimated."""
    return MissedBirthsParameters(
        coefficients=study.free,
        survival_logit=jnp.array(True),
        detection_logits=counts.detectable,
        birth_detection_log_odds=study.birth_detection & bool(model.birth_detection),
        female_sd=jnp.array(model.female_effect, bool),
        year_sd=jnp.array(model.year_effect, bool),
    )


def starting_values(
    study: Study, model: MissedBirthsModel, counts: Counts
) -> MissedBirthsParameters:
    """A level hazard at the observed rate of birth, and detection at the share of years seen."""
    rate = jnp.clip(counts.births / counts.sighted.sum(), _LEAST_HAZARD, 1 - _LEAST_HAZARD)
    # The design need have no intercept, so the level is the least-squares solution of X b = 1.
    # Doubtful years count a little, to keep the line level where there are no others.
    design, weights = study.design_rows, counts.certain + 0.05 * counts.doubtful
    inverse, _ = invert(restrict((design.T * weights[None, :]) @ design, study.free, 1.0))
    level = inverse @ jnp.where(study.free, weights @ design, 0)
    # Half a year each way keeps the logit finite when every year was seen.
    detection_odds = (counts.sighted + 0.5) / (counts.watched - counts.sighted + 0.5)
    return MissedBirthsParameters(
        coefficients=level * jnp.log(rate / (1 - rate)),
        survival_logit=jnp.full((), _START_SURVIVAL_LOGIT, float),
        detection_logits=jnp.log(detection_odds),
        birth_detection_log_odds=jnp.zeros(()),
        female_sd=jnp.full((), _START_FEMALE_SD * model.female_effect, float),
        year_sd=jnp.zeros(()),
    )


def _binomial_variance(logit: Array) -> Array:
    """p (1 - p), kept above zero so that the information stays positive definite."""
    return jax.nn.sigmoid(logit) * jax.nn.sigmoid(-logit) + 1e-14


def rough_information(study: Study, counts: Counts, parameters: MissedBirthsParameters) -> Matrix:
    """The information on all but the year SD, as if each part were a logistic regression apart.

    Each block is n p (1 - p). The shares in n are rough, for the search corrects them as it goes.
    """
    logits, design = study.design @ parameters.coefficients, study.design_rows
    # A row after a gap counts only as far as the hazard lets anyone wait that long.
    waiting = jnp.exp(-jnp.cumsum(jax.nn.softplus(logits), axis=1)).ravel()
    at_risk = counts.certain + counts.doubtful * (0.3 * waiting + 1e-6)
    detection = study.detection_logits(parameters)
    at_birth = detection + parameters.birth_detection_log_odds
    return block_diag(
        (design.T * (at_risk * _binomial_variance(logits.ravel()))[None, :]) @ design,
        counts.followed * _binomial_variance(parameters.survival_logit),
        jnp.diag((counts.watched + 1) * _binomial_variance(detection)),
        counts.births / 2 * _binomial_variance(at_birth).mean(),
        counts.births / 8,
    )
