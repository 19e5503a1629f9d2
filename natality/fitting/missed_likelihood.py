"""The data, the options and the parameters of the missed-births model, and their checks."""

from dataclasses import dataclass, replace
from numbers import Integral
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PRNGKeyArray

from natality.engine.batch import shapes
from natality.engine.linalg import Scalar
from natality.errors import InputError
from natality.fitting.replicates import uniform_grid
from natality.models.histories import check_sightings
from natality.models.intervals import normal_quadrature
from natality.models.missed import (
    NODES,
    Rates,
    birth_segments,
    distinct_segments,
    female_log_likelihoods,
    node_log_likelihoods,
)
from natality.models.simulation import Sightings


class MissedBirthsData(NamedTuple):
    """One study's sightings. Pad with later years and with females in which nothing is seen."""

    design: Float[ArrayLike, "*profiles states coefficients"]
    """The hazard's covariates 1, 2, ... years after a birth. The last row holds for later years.
    If they also vary by year or by female, stack one such matrix for each `profile`."""
    seen: Bool[ArrayLike, "years females"]
    """Whether she was seen, of shape (years, females). A year in which no female was seen counts as
    having no survey."""
    birth: Bool[ArrayLike, "years females"]
    """The known births, in the same shape. She must be `seen` in those years."""
    profile: Int[ArrayLike, "years females_or_1"] | None = None
    """Each cell's matrix of `design`. One column, if females share their covariates, is faster."""
    weight: Float[ArrayLike, " females"] | None = None
    """How many times each female counts: by default once, and 0 for padding."""
    free: Bool[ArrayLike, " coefficients"] | None = None
    """Which coefficients are estimated, by default all. The others are held at zero."""
    detection_by_year: Bool[ArrayLike, ""] = True
    """False switches off the model's option of this name. It may be traced, so that simpler models
    share one compilation. The first year's logit then stands for every year's."""
    birth_detection: Bool[ArrayLike, ""] = True
    """False switches off the model's option of this name. It too may be traced."""


@dataclass(frozen=True, kw_only=True)
class MissedBirthsModel:
    """What is estimated besides the hazard, survival and detection. It is static under `jit`."""

    female_effect: bool = False
    """Whether the logit of a birth has a random effect for each female."""
    year_effect: bool = False
    """Whether it has one for each year. This is slow."""
    detection_by_year: bool = False
    """Whether each year has its own probability of being seen."""
    birth_detection: bool = False
    """Whether the odds of being seen differ in the year of a birth."""
    max_births: int | None = None
    """A bound on the number of known births, to which the cost is proportional. Data with more
    get the status INVALID_DATA. By default they are counted; traced births cannot be, so room is
    then made for one in every cell, which is safe but many times slower."""

    def __post_init__(self) -> None:
        for name in ("female_effect", "year_effect", "detection_by_year", "birth_detection"):
            if getattr(self, name) not in (True, False):
                raise InputError(f"{name} is {getattr(self, name)!r}. It must be True or False.")
        bound = self.max_births
        if bound is not None and not (isinstance(bound, Integral) and bound > 0):
            raise InputError(f"max_births is {bound!r}. It must be an integer above zero.")


@dataclass(frozen=True, kw_only=True)
class PooledMissedModel(MissedBirthsModel):
    """Equal segments are computed once, unless covariates differ between females."""

    max_distinct: int
    """A bound on `count_distinct`. Data with more get the status INVALID_DATA."""


class MissedBirthsParameters(NamedTuple):
    """The parameters, all on the logit scale; or a value for each, such as its standard error.

    The likelihood is even in each SD, so an estimate of one may have either sign.
    """

    coefficients: Float[Array, " coefficients"]
    """Of the logit of a birth, one for each column of the design."""
    survival_logit: Float[Array, ""]
    """Of the probability that a female survives a year."""
    detection_logits: Float[Array, " years_or_1"]
    """Of the probability of being seen in a year without a birth: one for all years, or one for
    each."""
    birth_detection_log_odds: Float[Array, ""]
    """The log odds ratio of being seen in the year of a birth, against other years."""
    female_sd: Float[Array, ""]
    """The SD among females of the logit of a birth."""
    year_sd: Float[Array, ""]
    """The SD among years of that logit."""


class Study(NamedTuple):
    """`MissedBirthsData` as JAX arrays of checked shapes, with nothing left to a default."""

    design: Float[Array, "profiles states coefficients"]
    seen: Bool[Array, "years females"]
    birth: Bool[Array, "years females"]
    profile: Int[Array, "years females_or_1"]
    weight: Float[Array, " females"]
    free: Bool[Array, " coefficients"]
    detection_by_year: Bool[Array, ""]
    birth_detection: Bool[Array, ""]

    def detection_logits(self, parameters: MissedBirthsParameters) -> Float[Array, " years_or_1"]:
        logits = parameters.detection_logits
        return jnp.where(self.detection_by_year, logits, logits[0])

    @property
    def surveyed(self) -> Bool[Array, " years"]:
        return self.seen.any(axis=1)

    @property
    def design_rows(self) -> Float[Array, "rows coefficients"]:
        """Every state of every profile."""
        return self.design.reshape(-1, len(self.free))

    @property
    def valid(self) -> Bool[Array, ""]:
        return (
            jnp.isfinite(self.design).all()
            & (self.seen | ~self.birth).all()
            & ((self.profile >= 0) & (self.profile < len(self.design))).all()
            & (jnp.isfinite(self.weight) & (self.weight >= 0)).all()
        )


Data = MissedBirthsData | Study


def check_shape(name: str, array: Array, *allowed: tuple[int, ...]) -> None:
    if array.shape not in allowed:
        expected = " or ".join(map(str, allowed))
        raise InputError(f"{name} has shape {array.shape}. It must have shape {expected}.")


def as_study(data: Data) -> Study:
    """Fill in the defaults, and refuse arrays that do not fit together."""
    seen, birth = jnp.asarray(data.seen), jnp.asarray(data.birth)
    check_sightings(seen, birth)
    years, females = seen.shape
    design = jnp.asarray(data.design, float)
    if design.ndim == 2:
        design = design[None]
    if design.ndim != 3 or not design.size:
        raise InputError("design must be states by coefficients, or a stack of such matrices.")
    profiles, _, width = design.shape
    if data.profile is None and profiles > 1:
        raise InputError(f"design has {profiles} matrices. Give each cell's as profile.")
    study = Study(
        design=design,
        seen=seen.astype(bool),
        birth=birth.astype(bool),
        profile=jnp.zeros((years, 1), int) if data.profile is None else jnp.asarray(data.profile),
        weight=jnp.ones(females) if data.weight is None else jnp.asarray(data.weight, float),
        free=jnp.ones(width, bool) if data.free is None else jnp.asarray(data.free, bool),
        detection_by_year=jnp.asarray(data.detection_by_year, bool),
        birth_detection=jnp.asarray(data.birth_detection, bool),
    )
    check_shape("detection_by_year", study.detection_by_year, ())
    check_shape("birth_detection", study.birth_detection, ())
    check_shape("profile", study.profile, (years, females), (years, 1))
    check_shape("weight", study.weight, (females,))
    check_shape("free", study.free, (width,))
    if not jnp.issubdtype(study.profile.dtype, jnp.integer):
        raise InputError("profile must hold integers.")
    return study


def bounded(model: MissedBirthsModel, birth: Bool[ArrayLike, "years females"]) -> MissedBirthsModel:
    """The model with its `max_births`."""
    if model.max_births is not None:
        return model
    if isinstance(birth, jax.core.Tracer):
        return replace(model, max_births=birth.size)
    # Rounded up, so that similar studies share a compilation.
    return replace(model, max_births=shapes.fine(max(int(np.count_nonzero(birth)), 1)))


# The missed-births model under named parameters: its likelihood, and new histories from it.

YearEffects = Float[Array, " years"] | float


def _rates(parameters: MissedBirthsParameters, study: Study) -> Rates:
    def detection(shift: Scalar | float) -> Float[Array, " years"]:
        logits = study.detection_logits(parameters) + shift
        return jnp.where(study.surveyed, jax.nn.sigmoid(logits), 0)

    return Rates(
        survival=jax.nn.sigmoid(parameters.survival_logit),
        detection=detection(0.0),
        birth_detection=detection(parameters.birth_detection_log_odds),
    )


def _hazard_logits(
    parameters: MissedBirthsParameters,
    study: Study,
    profile: Int[Array, "years columns"],
    year_effects: YearEffects,
) -> Float[Array, "years states columns"]:
    by_profile = study.design @ parameters.coefficients
    return by_profile[profile].swapaxes(1, 2) + jnp.reshape(year_effects, (-1, 1, 1))


class Likelihood:
    """One study's likelihood given the year effects, with the female effects integrated out."""

    def __init__(self, study: Study, model: MissedBirthsModel) -> None:
        self.study = study
        assert model.max_births is not None
        self.segments = birth_segments(study.seen, study.birth, model.max_births)
        self.nodes, _ = normal_quadrature(NODES if model.female_effect else 1)
        shared = study.profile.shape[1] == 1
        self.profile = study.profile if shared else study.profile[:, self.segments.female]
        self.distinct, self.place = self.segments, None
        if shared and isinstance(model, PooledMissedModel):
            self.distinct, self.place = distinct_segments(self.segments, model.max_distinct)

    @property
    def valid(self) -> Bool[Array, ""]:
        valid = self.study.valid & (self.study.birth.sum() <= len(self.segments.female))
        return (
            valid if self.place is None else valid & (self.place < len(self.distinct.female)).all()
        )

    def _by_node(
        self,
        parameters: MissedBirthsParameters,
        year_effects: YearEffects,
        tilt: Array | None = None,
    ) -> Float[Array, "nodes females"]:
        """`tilt` is as in `node_log_likelihoods`. Each segment has its own, so none is pooled."""
        by_segment = node_log_likelihoods(
            _hazard_logits(parameters, self.study, self.profile, year_effects),
            parameters.female_sd * self.nodes,
            _rates(parameters, self.study),
            self.distinct if tilt is None else self.segments,
            0.0 if tilt is None else tilt,
        )
        if tilt is None and self.place is not None:
            by_segment = by_segment[:, self.place]
        return female_log_likelihoods(by_segment, self.segments.female, len(self.study.weight))

    def negative(self, parameters: MissedBirthsParameters, year_effects: YearEffects) -> Scalar:
        """The negative log-likelihood."""
        by_node = self._by_node(parameters, year_effects)
        by_female = jax.nn.logsumexp(by_node, axis=0) if len(by_node) > 1 else by_node[0]
        return -self.study.weight @ by_female

    def female_effects(
        self, parameters: MissedBirthsParameters, year_effects: YearEffects
    ) -> tuple[Float[Array, " females"], Float[Array, " females"]]:
        """The mean and the SD of each female's effect, given her history."""
        posterior = jax.nn.softmax(self._by_node(parameters, year_effects), axis=0)
        effects = parameters.female_sd * self.nodes
        mean = effects @ posterior
        return mean, jnp.sqrt(jnp.maximum(effects**2 @ posterior - mean**2, 0))

    def missed_births(
        self, parameters: MissedBirthsParameters, year_effects: YearEffects
    ) -> Float[Array, "years females"]:
        """The probability that each cell hides a birth, given her history."""

        def log_likelihood(tilt: Array) -> Scalar:
            # Without the weights, which would multiply her probabilities.
            return jax.nn.logsumexp(self._by_node(parameters, year_effects, tilt), axis=0).sum()

        by_segment = jax.grad(log_likelihood)(jnp.zeros(self.segments.start.shape))
        return jax.ops.segment_sum(by_segment.T, self.segments.female, len(self.study.weight)).T


class _Year(NamedTuple):
    """What decides one simulated year."""

    logits: Float[Array, "states females_or_1"]
    enters: Bool[Array, " females"]
    detection: Scalar
    birth_detection: Scalar
    survival_draw: Float[Array, " females"]
    birth_draw: Float[Array, " females"]
    sighting_draw: Float[Array, " females"]


@jax.jit
def simulate_again(key: PRNGKeyArray, study: Study, parameters: MissedBirthsParameters) -> Study:
    """New effects and histories, from each female's first known birth and with the same surveys."""
    female_key, year_key, survival_key, birth_key, sighting_key = jax.random.split(key, 5)
    years, females = shape = study.seen.shape
    rates = _rates(parameters, study)
    female_effects = parameters.female_sd * jax.random.normal(female_key, (females,))
    year_effects = parameters.year_sd * jax.random.normal(year_key, (years,))

    def advance(yspb: Int[Array, " females"], year: _Year) -> tuple[Array, Sightings]:
        """`yspb` is zero before she enters and after she dies."""
        states, columns = year.logits.shape
        alive = (yspb > 0) & (year.survival_draw < rates.survival)
        logit = year.logits[jnp.clip(yspb, 1, states) - 1, jnp.arange(columns)] + female_effects
        birth = alive & (year.birth_draw < jax.nn.sigmoid(logit))
        detection = jnp.where(birth, year.birth_detection, year.detection)
        seen = year.enters | (alive & (year.sighting_draw < detection))
        known_birth = year.enters | (birth & seen)
        return jnp.where(birth | year.enters, 1, alive * (yspb + 1)), Sightings(seen, known_birth)

    each_year = _Year(
        logits=_hazard_logits(parameters, study, study.profile, year_effects),
        enters=study.birth & (jnp.cumsum(study.birth, axis=0) == 1),
        detection=rates.detection,
        birth_detection=rates.birth_detection,
        survival_draw=uniform_grid(survival_key, shape),
        birth_draw=uniform_grid(birth_key, shape),
        sighting_draw=uniform_grid(sighting_key, shape),
    )
    _, sightings = lax.scan(advance, jnp.zeros(females, int), each_year)
    return study._replace(seen=sightings.seen, birth=sightings.birth)
