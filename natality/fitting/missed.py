"""Fitting the missed-births model to one study, and refitting it to a resample."""

from functools import partial
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jax.scipy.linalg import block_diag
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from natality.engine.batch.batcher import replicate_key
from natality.engine.crossed import Margins
from natality.engine.implicit import constant, implicit_root
from natality.engine.linalg import Matrix, Scalar, has_full_rank, invert, require_float64, restrict
from natality.engine.marginal import fit_marginal, marginal_negative
from natality.engine.mixed_fit import MixedFit
from natality.engine.status import Status, first_status
from natality.errors import check_choice
from natality.fitting.checks import Tallies, tally
from natality.fitting.intervals import Reporting
from natality.fitting.missed_likelihood import (
    Data,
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
from natality.fitting.model import Model, ModelFit, estimates_as_fit, fit_model, refit_model
from natality.fitting.replicates import METHODS, Refit, resampled_weights
from natality.models.histories import interval_rows

# Past this logit a probability counts as 0 or 1, and has no standard error. The logit alone decides
# that, so it lies beyond the 6.9 of vitals, where the curvature must show a boundary too.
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


class _Found(NamedTuple):
    """The `info` of a fit."""

    signed: MissedBirthsParameters
    """Where the search ended: each SD has either sign, and is never quite zero."""
    estimated: MissedBirthsParameters
    year_effects: Float[Array, " years"]
    year_effect_sd: Float[Array, " years"]
    runaway: Float[Array, " coefficients"]


def _sds(parameters: MissedBirthsParameters) -> Float[Array, " 2"]:
    return jnp.stack([parameters.female_sd, parameters.year_sd])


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
    inside = MissedBirthsParameters(
        coefficients=jnp.ones_like(parameters.coefficients, bool),
        survival_logit=jnp.abs(parameters.survival_logit) < _CERTAIN_LOGIT,
        detection_logits=jnp.abs(parameters.detection_logits) < _CERTAIN_LOGIT,
        birth_detection_log_odds=jnp.abs(parameters.birth_detection_log_odds) < _CERTAIN_LOG_ODDS,
        female_sd=parameters.female_sd != 0,
        year_sd=parameters.year_sd != 0,
    )
    return _flatten(inside)


def _vaguest_logit(design: Array, covariance: Matrix) -> tuple[Scalar, Array]:
    """The largest standard error of the hazard's logits, and how the coefficients move with it."""
    errors = jnp.sqrt(jnp.sum((design @ covariance) * design, axis=1))
    return errors.max(), covariance @ design[errors.argmax()] / errors.max() ** 2


class Missed(Model):
    """Its parameters are `MissedBirthsParameters`, and its data a `MissedBirthsData`."""

    structure: MissedBirthsModel = eqx.field(static=True)
    """With its `max_births`."""
    reporting: Reporting | None = None
    standard_errors: bool = eqx.field(static=True, default=True)

    def start(self, data: Data) -> MissedBirthsParameters:
        study = as_study(data)
        return starting_values(study, self.structure, count_years(study, self.structure))

    def free(self, data: Data) -> MissedBirthsParameters:
        study = as_study(data)
        return free_parameters(study, self.structure, count_years(study, self.structure))

    def bounds(self, data: Data) -> tuple[MissedBirthsParameters, MissedBirthsParameters]:
        upper = MissedBirthsParameters(*jnp.full(len(MissedBirthsParameters._fields), jnp.inf))
        lower, zero = jax.tree.map(jnp.negative, upper), jnp.zeros(())
        return lower._replace(female_sd=zero, year_sd=zero), upper

    def log_likelihood(self, parameters: MissedBirthsParameters, data: Data) -> Scalar:
        """Any year effects are integrated out by Laplace's method."""
        likelihood = Likelihood(as_study(data), self.structure)
        given_years, years = partial(likelihood.negative, parameters), len(likelihood.study.seen)
        if self.structure.year_effect:
            negative = marginal_negative(given_years, parameters.year_sd, years)
        else:
            negative = given_years(0.0)
        # A product, so that the gradient of a NaN is NaN too.
        return jnp.where(likelihood.valid, -1.0, jnp.nan) * negative

    def fit(self, data: Data, start: MissedBirthsParameters) -> ModelFit:
        study, structure = as_study(data), self.structure
        likelihood, counts = Likelihood(study, structure), count_years(study, structure)
        estimated = free_parameters(study, structure, counts)
        # Waits that no female reached must neither shorten a step nor suggest separation.
        design = jnp.where(counts.used[:, None], study.design_rows, 0)
        marginal = fit_marginal(
            likelihood.negative,
            _but_year_sd(start),
            _but_year_sd(estimated),
            information=partial(rough_information, study, counts),
            reach=partial(_reach, design),
            effects=len(study.seen) if structure.year_effect else 0,
            start_sd=start.year_sd,
            standard_errors=self.standard_errors,
        )
        signed = marginal.parameters._replace(year_sd=marginal.sd)
        sds = jnp.where(jnp.abs(_sds(signed)) < _ZERO_SD, 0, jnp.abs(_sds(signed)))
        parameters = signed._replace(female_sd=sds[0], year_sd=sds[1])

        free, interior = _flatten(estimated), _off_boundary(parameters)
        inverse, _ = invert(restrict(marginal.hessian, free & interior, 1.0))
        # An SD that changes its sign changes that of its covariances.
        signs = jnp.where(_flatten(parameters) == _flatten(signed), 1, -1)
        covariance = restrict(inverse, free & interior) * jnp.outer(signs, signs)
        width = len(parameters.coefficients)
        vaguest, direction = _vaguest_logit(design, covariance[:width, :width])
        status = first_status(
            (~likelihood.valid, Status.INVALID_DATA),
            (~has_full_rank(design, counts.used, study.free), Status.NOT_IDENTIFIED),
            (marginal.status != Status.CONVERGED, marginal.status),
            (~jnp.isfinite(covariance).all(), Status.NOT_IDENTIFIED),
            (sds.max() > _LARGEST_SD, Status.DIVERGED),
            (vaguest > _VAGUE_LOGIT, Status.SEPARATED),
            ((_sds(estimated) & (sds == 0)).any(), Status.SINGULAR),
        )
        runaway = jnp.where(status == Status.SEPARATED, direction, 0)
        return ModelFit(
            parameters=parameters,
            # Without the exact Hessian, the covariance is good enough only for the status.
            covariance=covariance if self.standard_errors else jnp.zeros_like(covariance),
            log_likelihood=marginal.log_likelihood,
            status=status,
            flat=jnp.diag((free & ~interior).astype(float)),
            info=_Found(signed, estimated, marginal.effects, marginal.effect_sd, runaway),
        )

    def refit(self, data: Data, fit: ModelFit) -> ModelFit:
        """From the replicate's start, and not from the estimates, which may be on a plateau."""
        return self.fit(data, self.start(data))

    def simulate(self, key: PRNGKeyArray, parameters: MissedBirthsParameters, data: Data) -> Study:
        """New histories, from each female's first known birth."""
        study = as_study(data)
        detections = len(study.seen) if self.structure.detection_by_year else 1
        check_shape("coefficients", parameters.coefficients, study.free.shape)
        check_shape("detection_logits", parameters.detection_logits, (detections,))
        valid = study.valid & ~jnp.isnan(_flatten(parameters)).any()
        # A weight of NaN gives the refit its status.
        weight = jnp.where(valid, study.weight, jnp.nan)
        return simulate_again(key, study, parameters)._replace(weight=weight)

    def resample(self, key: PRNGKeyArray, data: Data) -> Study:
        """The units are the females."""
        study = as_study(data)
        weight = resampled_weights(key, study.weight)
        return study._replace(weight=jnp.where(study.valid, weight, jnp.nan))

    def quantities(self, parameters: MissedBirthsParameters, data: Data) -> dict[str, Array]:
        """A detection that differs by year is averaged over the years in which it is estimated."""
        assert self.reporting is not None
        estimated, log_odds = self.free(data).detection_logits, parameters.birth_detection_log_odds
        found = self.reporting.quantities(parameters.coefficients, jnp.abs(_sds(parameters)))
        found["survival"] = jax.nn.sigmoid(parameters.survival_logit)
        found["detection"] = jax.nn.sigmoid(parameters.detection_logits).mean(where=estimated)
        if self.structure.birth_detection:
            at_birth = jax.nn.sigmoid(parameters.detection_logits + log_odds)
            found["birth_detection"] = at_birth.mean(where=estimated)
            found["birth_detection_odds"] = jnp.exp(log_odds)
        return found


def _hazard_covariance(parameters: MissedBirthsParameters, covariance: Matrix) -> Matrix:
    """Of the coefficients and the two variances, by the delta method: d(s^2) = 2 s ds."""
    place = _unflatten(jnp.arange(len(covariance)), parameters)
    kept = jnp.hstack([place.coefficients, place.female_sd, place.year_sd])
    slopes = jnp.append(jnp.ones_like(parameters.coefficients), 2 * _sds(parameters))
    return covariance[jnp.ix_(kept, kept)] * jnp.outer(slopes, slopes)


def _imbalance(
    study: Study, model: MissedBirthsModel, parameters: MissedBirthsParameters, year_effects: Array
) -> Float[Array, " years"]:
    """It is zero at the year effects' mode."""
    slope = jax.grad(Likelihood(study, model).negative, argnums=1)(parameters, year_effects)
    return year_effects + parameters.year_sd**2 * slope


@partial(jax.jit, static_argnames=("model", "standard_errors"))
def _fit(study: Study, model: MissedBirthsModel, standard_errors: bool) -> MissedBirthsFit:
    fit = fit_model(Missed(model, standard_errors=standard_errors), study)
    found, likelihood, years = fit.info, Likelihood(study, model), len(study.seen)
    sds, signed = _sds(fit.parameters), _sds(found.signed)
    female_sd, year_sd = jnp.where(sds > 0, jnp.sign(signed) * sds, signed)
    parameters = fit.parameters._replace(female_sd=female_sd, year_sd=year_sd)
    year_effects = year_effect_sd = jnp.zeros(years)
    if model.year_effect:
        imbalance = eqx.Partial(_imbalance, study, model, parameters)
        year_effects = implicit_root(imbalance, found.year_effects, jnp.zeros((years, years)))
        year_effect_sd = found.year_effect_sd
    female_effects = female_effect_sd = jnp.zeros_like(study.weight)
    if model.female_effect:
        female_effects, female_effect_sd = likelihood.female_effects(parameters, year_effects)
    return MissedBirthsFit(
        parameters=parameters,
        standard_errors=_unflatten(jnp.sqrt(jnp.diag(fit.covariance)), parameters),
        estimated=found.estimated,
        hazard=MixedFit(
            coefficients=parameters.coefficients,
            variances=sds**2,
            log_likelihood=fit.log_likelihood,
            covariance=_hazard_covariance(constant(fit.parameters), fit.covariance),
            effects=Margins(female_effects, year_effects),
            effect_sd=Margins(constant(female_effect_sd), year_effect_sd),
            runaway=found.runaway,
            status=fit.status,
            evaluations=jnp.int32(0),
        ),
        missed_births=likelihood.missed_births(parameters, year_effects),
    )


def fit_missed_births(
    data: MissedBirthsData, model: MissedBirthsModel = _SIMPLEST, *, standard_errors: bool = True
) -> MissedBirthsFit:
    """Estimate the hazard of birth, survival and detection, when unseen years may hide births.

    It maximises `missed_births_log_likelihood`, with any year effects integrated by Laplace's
    method. It needs 64-bit floats, and works under `jit`, `vmap` and `grad`. Derivatives in the
    design and the weights are implicit; standard errors and conditional SDs have none. Arrays of
    the wrong shape raise; wrong values in them give the status INVALID_DATA.

    Args:
        data: The sightings, and the design of the hazard's logit.
        model: What else is estimated. Static under `jit`, where it is worth setting `max_births`.
        standard_errors: Whether to compute them. Static under `jit`.

    Returns:
        The estimates and the probability of each missed birth, with a `status` to read first.
    """
    require_float64("fit_missed_births")
    return _fit(as_study(data), bounded(model, data.birth), standard_errors)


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
    study, births = as_study(data), data.birth
    parameters = MissedBirthsParameters(*(jnp.asarray(part, float) for part in parameters))
    if method == "parametric" and model.max_births is None:
        # Inside `refit_model` the new births are traced, and could not be counted.
        births = Missed(model).simulate(key, parameters, study).birth
    missed = Missed(bounded(model, births), standard_errors=False)
    refit = refit_model(key, missed, study, estimates_as_fit(parameters), METHODS[method])
    return Refit(refit.parameters.coefficients, _sds(refit.parameters), refit.status)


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
# The likelihood is even in each SD, so a search that started at zero would stay there.
_START_FEMALE_SD, _START_YEAR_SD = 0.5, 0.4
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
    """A level hazard at the observed rate of birth, and detection as often as years were seen."""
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
        year_sd=jnp.full((), _START_YEAR_SD * model.year_effect, float),
    )


def _binomial_variance(logit: Array) -> Array:
    """p (1 - p), kept above zero so that the information stays positive definite."""
    return jax.nn.sigmoid(logit) * jax.nn.sigmoid(-logit) + 1e-14


def rough_information(study: Study, counts: Counts, parameters: MissedBirthsParameters) -> Matrix:
    """The information on all but the year SD, as if each part were a logistic regression apart.

    Each block is n p (1 - p). Each n is rough, for the search corrects the matrix as it goes.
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
