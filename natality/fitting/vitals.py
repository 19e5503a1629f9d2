"""The model of mothers and calves as a `Model`: its search, its resamples and its quantities."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PRNGKeyArray

from natality.engine.batch import shapes
from natality.engine.linalg import Matrix, Scalar, Vector, check_shape, require_float64
from natality.engine.markov import EventHistories, complete
from natality.engine.multistart import Optimum, maximize, scattered
from natality.engine.status import invalid_unless
from natality.errors import InputError, check_choice
from natality.fitting.model import Model, ModelFit, fit_model, interior, refit_model
from natality.fitting.replicates import METHODS
from natality.fitting.vitals_likelihood import (
    VitalsData,
    VitalsModel,
    average_rates,
    detection_classes,
    is_valid,
    log_likelihood,
    one_by_one,
    pooled_log_likelihood,
    simulate_events,
)
from natality.models.life_cycle import (
    Rates,
    Recruitment,
    growth,
    interval_distribution,
    stable_distribution,
)

MOST_STARTS = 32
USUAL_STARTS = 8
_SPREAD = 1.0
"""Of the starts, on the logit scale. It is shared among the coefficients of a rate."""
_COEFFICIENTS_A_RATE = 8


class Reporting(NamedTuple):
    """What the quantities depend on besides the fit. Recruitment is in years."""

    horizon: Int[ArrayLike, ""]
    occasion_length: Float[ArrayLike, ""]
    recruitment: Recruitment | None
    """None if no growth rate is wanted. A juvenile survival of NaN stands for the adults'."""


class LifeHistory(NamedTuple):
    quantities: dict[str, Array]
    """Survival and growth are by the year, intervals in years, and detection for one occasion."""
    interval_probability: Float[Array, " longest"]
    """Zero beyond the horizon."""
    rates: Rates
    """Averaged over the profiles, and detection over the classes too."""


class Vitals(Model):
    """Its parameters are one vector of coefficients, and its data a `VitalsData`."""

    structure: VitalsModel = eqx.field(static=True)
    first_start: Float[ArrayLike, " coefficients"] | None = None
    """By default zeros."""
    starts: Int[ArrayLike, ""] = USUAL_STARTS
    """How many searches a fit makes. As an array, any number shares one compilation."""
    animals: int = eqx.field(static=True, default=0)
    """A bound on the sum of the counts. A resample of more animals is not valid."""
    reporting: Reporting | None = None
    longest: int = eqx.field(static=True, default=0)
    """A bound on the horizon of `reporting`."""

    def start(self, data: VitalsData) -> Vector:
        zeros = jnp.zeros(len(self.free(data)))
        return zeros if self.first_start is None else jnp.asarray(self.first_start)

    def free(self, data: VitalsData) -> Bool[Array, " coefficients"]:
        return jnp.asarray(data.free)

    def log_likelihood(self, parameters: Vector, data: VitalsData) -> Scalar:
        check_shape("parameters", parameters, coefficients=len(self.free(data)))
        return jnp.where(is_valid(data), log_likelihood(parameters, data, self.structure), jnp.nan)

    def fit(self, data: VitalsData, start: Vector) -> ModelFit:
        """Its `info` is how many of the searches agree."""
        free = self.free(data)
        check_shape("start", start, coefficients=len(free))
        # A rate for each year has many coefficients, each of which moves every year's logit.
        spread = _SPREAD * jnp.minimum(_COEFFICIENTS_A_RATE / free.sum(), 1) ** 0.5
        # The key is fixed, so that an estimate never depends on a seed.
        points = scattered(jax.random.key(0), start, free, MOST_STARTS, spread)
        return self._search(data, points, _rough_covariance(data), self.starts)

    def refit(self, data: VitalsData, fit: ModelFit) -> ModelFit:
        start = interior(fit, jnp.zeros_like(fit.parameters))
        guess = fit.covariance + fit.flat @ _rough_covariance(data)
        return self._search(data, start[None], guess, count=1)

    def _search(
        self, data: VitalsData, starts: Array, covariance: Matrix, count: ArrayLike
    ) -> ModelFit:
        likelihood = pooled_log_likelihood(data, self.structure)
        best = maximize(likelihood, starts, self.free(data), covariance, count)
        return _as_fit(best._replace(status=invalid_unless(is_valid(data), best.status)))

    def simulate(self, key: PRNGKeyArray, parameters: Vector, data: VitalsData) -> VitalsData:
        """A new history for each animal, from its entry."""
        unpooled = one_by_one(data, self.animals)
        _, first, count = complete(unpooled.histories)
        events = simulate_events(key, parameters, unpooled, self.structure)
        return unpooled._replace(
            histories=EventHistories(events, first, self._if_valid(data, count))
        )

    def resample(self, key: PRNGKeyArray, data: VitalsData) -> VitalsData:
        """The units are the animals."""
        events, first, count = complete(data.histories)
        total = count.sum()
        drawn = jnp.searchsorted(
            jnp.cumsum(count), total * jax.random.uniform(key, (self.animals,))
        )
        count = jnp.zeros_like(count).at[drawn].add(jnp.arange(self.animals) < total)
        return data._replace(histories=EventHistories(events, first, self._if_valid(data, count)))

    def _if_valid(self, data: VitalsData, new_count: Array) -> Array:
        """A negative count gives the refit its status."""
        _, _, count = complete(data.histories)
        return jnp.where(is_valid(data) & (count.sum() <= self.animals), new_count, -1)

    def quantities(self, parameters: Vector, data: VitalsData) -> dict[str, Array]:
        return self.life_history(parameters, data).quantities

    def life_history(self, coefficients: Vector, data: VitalsData) -> LifeHistory:
        """Rates that differ between states are averaged over the stable distribution."""
        assert self.reporting is not None
        model, length = self.structure, jnp.asarray(self.reporting.occasion_length)
        weaning_age, rates = model.weaning_age, average_rates(coefficients, data, model)
        living = len(rates.birth)
        stable = stable_distribution(rates, weaning_age) if model.calves else jnp.eye(living)[-1]
        classes = detection_classes(coefficients, data, model)
        seen = jnp.stack(
            [average_rates(coefficients, data, model, s).detection for s in classes.shift]
        )
        proportions = jnp.exp(classes.log_share)
        rates = rates._replace(detection=proportions @ seen)
        found = {
            "adult_survival": (stable @ rates.survival) ** (1 / length),
            "detection": stable @ rates.detection,
        }
        if model.detection_classes > 1:
            order = jnp.argsort(classes.shift)  # The class that is harder to see comes first.
            found |= {"class_share": proportions[order], "class_detection": seen[order] @ stable}
        if not model.calves:
            return LifeHistory(found, jnp.zeros(self.longest), rates)

        occasions = jnp.arange(1.0, self.longest + 1)
        after_loss, after_weaning = (
            jnp.where(occasions <= self.reporting.horizon, part, 0)
            for part in interval_distribution(rates, weaning_age, self.longest)
        )

        def mean(distribution: Array) -> Scalar:
            return length * (distribution @ occasions) / distribution.sum()

        found["calf_detection"] = rates.calf_detection[: weaning_age + 1]
        found["expected_interval"] = mean(after_loss + after_weaning)
        found["fecundity"] = 1 / found["expected_interval"]
        if weaning_age:
            found["calf_survival"] = rates.calf_survival[:weaning_age] ** (1 / length)
            found["interval_after_loss"] = mean(after_loss)
            found["interval_after_weaning"] = mean(after_weaning)
        if self.reporting.recruitment is not None:
            maturity_age, given, female_share = self.reporting.recruitment
            juveniles = jnp.where(jnp.isnan(given), found["adult_survival"], given)
            recruitment = Recruitment(maturity_age / length, juveniles**length, female_share)
            log_growth, by_occasion = growth(rates, recruitment, weaning_age)
            found["lambda"] = jnp.exp(log_growth / length)
            # Survivals and growth are both raised to 1 / length, but the chance of a birth is not.
            elasticities = by_occasion._replace(birth=by_occasion.birth / length)._asdict()
            if not weaning_age:
                del elasticities["calf_survival"]
            found |= {f"{rate}_elasticity": value for rate, value in elasticities.items()}
        return LifeHistory(found, after_loss + after_weaning, rates)


def _rough_covariance(data: VitalsData) -> Matrix:
    """A starting guess at the inverse information: each sighting adds 1/16 to each logit's."""
    events, _, count = complete(data.histories)
    sightings = jnp.sum(events > 0, axis=0) @ count
    return 16 * jnp.eye(len(jnp.asarray(data.free))) / jnp.maximum(sightings, 1)


def _as_fit(best: Optimum) -> ModelFit:
    parameters, value, covariance, flat, agreeing_starts, status = best
    return ModelFit(parameters, covariance, value, status, flat, info=agreeing_starts)


def _as_optimum(fit: ModelFit) -> Optimum:
    return Optimum(
        fit.parameters, fit.log_likelihood, fit.covariance, fit.flat, fit.info, fit.status
    )


def fit_vitals(
    data: VitalsData,
    model: VitalsModel,
    start: Float[ArrayLike, " coefficients"] | None = None,
    starts: Int[ArrayLike, ""] = USUAL_STARTS,
) -> Optimum:
    """Estimate the coefficients of the model of mothers and calves, with their covariance.

    It needs 64-bit floats, and works under `jit`, `vmap` and `grad`, as `fit_model` does. Arrays of
    the wrong shape raise. Wrong values in them, and histories that the model cannot give, get the
    status INVALID_DATA.

    Args:
        data: The histories, and the design of each rate.
        model: The shape of the model. Static under `jit`.
        start: The first start, of shape (coefficients,); by default zeros. Coefficients that are
            not free keep it.
        starts: How many searches to make, up to 32, from points scattered around the first.

    Returns:
        The best of the searches, whose `parameters` are the coefficients, with a `status`.
    """
    require_float64("fit_vitals")
    start = None if start is None else jnp.asarray(start, float)
    return _as_optimum(fit_model(Vitals(model, starts=jnp.asarray(starts)), data, start))


def refit_vitals(
    key: PRNGKeyArray,
    data: VitalsData,
    fit: Optimum,
    *,
    model: VitalsModel,
    method: str = "parametric",
    animals: int | None = None,
) -> Optimum:
    """Fit the model of mothers and calves to one resample, starting from the fit to `data`.

    Args:
        key: The replicate's random key, such as `replicate_key(seed, index)`.
        data: What `fit_vitals` was given, with whole numbers for counts.
        fit: What it returned.
        model: Its model.
        method: "parametric" simulates a new history from each entry. "females" draws animals with
            replacement.
        animals: A bound on the sum of the counts, needed if they are traced. Static under `jit`.

    Returns:
        The fit to this replicate, with a `status`.
    """
    require_float64("refit_vitals")
    check_choice("method", method, METHODS)
    if animals is None:
        count = data.histories.count
        if isinstance(count, jax.core.Tracer):
            raise InputError("The counts are traced, so give animals, a bound on their sum.")
        with jax.ensure_compile_time_eval():
            size = jnp.shape(data.histories.events)[-1]
            animals = size if count is None else shapes.fine(int(jnp.sum(count)))
    vitals = Vitals(model, animals=animals)
    return _as_optimum(refit_model(key, vitals, data, _as_fit(fit), METHODS[method]))
