"""The figures that a fit of mothers and calves reports, as functions of its coefficients."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int

from natality.engine.linalg import Scalar, Vector
from natality.fitting.vitals_likelihood import (
    VitalsData,
    VitalsModel,
    average_rates,
    detection_classes,
)
from natality.models.life_cycle import (
    Elasticities,
    Rates,
    Recruitment,
    growth,
    interval_distribution,
    stable_distribution,
)


class Reporting(NamedTuple):
    """What the figures depend on besides the fit. Recruitment is in years."""

    horizon: Int[ArrayLike, ""]
    occasion_length: Float[ArrayLike, ""]
    recruitment: Recruitment
    """A juvenile survival of NaN stands for the adults'."""


class Probabilities(NamedTuple):
    """Survival is by the year, and the others are for one occasion."""

    adult_survival: Scalar
    detection: Scalar
    calf_survival: Float[Array, " weaning_age"]
    calf_detection: Float[Array, " calf_ages"]
    class_share: Float[Array, " classes"]
    class_detection: Float[Array, " classes"]
    """The class that is harder to see comes first."""


class Amounts(NamedTuple):
    """Figures above zero, in years or by the year."""

    expected_interval: Scalar
    interval_after_loss: Scalar
    interval_after_weaning: Scalar
    lambda_: Scalar
    elasticities: Elasticities


class Figures(NamedTuple):
    probabilities: Probabilities
    amounts: Amounts
    interval_probability: Float[Array, " longest"]
    """Zero beyond the horizon."""
    rates: Rates
    """Averaged over the profiles, and detection over the classes too."""


def figures(
    coefficients: Vector,
    data: VitalsData,
    reporting: Reporting,
    *,
    model: VitalsModel,
    longest: int,
    has_growth: bool,
) -> Figures:
    """Rates that differ between states are averaged over the stable distribution.

    `longest` is a bound on the horizon. What the model does not define is one.
    """
    weaning_age, length = model.weaning_age, jnp.asarray(reporting.occasion_length)
    rates = average_rates(coefficients, data, model)
    one, states = jnp.ones(()), len(rates.birth)
    stable = stable_distribution(rates, weaning_age) if model.calves else jnp.eye(states)[-1]
    classes = detection_classes(coefficients, data, model)
    seen = jnp.stack([average_rates(coefficients, data, model, s).detection for s in classes.shift])
    order, shares = jnp.argsort(classes.shift), jnp.exp(classes.log_share)
    rates = rates._replace(detection=shares @ seen)
    probabilities = Probabilities(
        adult_survival=(stable @ rates.survival) ** (1 / length),
        detection=stable @ rates.detection,
        calf_survival=rates.calf_survival[:weaning_age] ** (1 / length),
        calf_detection=rates.calf_detection[: weaning_age + 1],
        class_share=shares[order],
        class_detection=seen[order] @ stable,
    )
    amounts = Amounts(one, one, one, one, Elasticities(one, one, one, one))
    if not model.calves:
        return Figures(probabilities, amounts, jnp.zeros(longest), rates)

    occasions = jnp.arange(1.0, longest + 1)
    after_loss, after_weaning = (
        jnp.where(occasions <= reporting.horizon, part, 0)
        for part in interval_distribution(rates, weaning_age, longest)
    )

    def mean(distribution: Array) -> Scalar:
        return length * (distribution @ occasions) / distribution.sum()

    amounts = amounts._replace(expected_interval=mean(after_loss + after_weaning))
    if weaning_age:
        amounts = amounts._replace(
            interval_after_loss=mean(after_loss), interval_after_weaning=mean(after_weaning)
        )
    if has_growth:
        maturity_age, given, female_share = reporting.recruitment
        juveniles = jnp.where(jnp.isnan(given), probabilities.adult_survival, given)
        recruitment = Recruitment(maturity_age / length, juveniles**length, female_share)
        log_growth, by_occasion = growth(rates, recruitment, weaning_age)
        # Survivals and growth are both raised to 1 / length, but the chance of a birth is not.
        elasticities = by_occasion._replace(birth=by_occasion.birth / length)
        amounts = amounts._replace(lambda_=jnp.exp(log_growth / length), elasticities=elasticities)
    return Figures(probabilities, amounts, after_loss + after_weaning, rates)


class Linearised(NamedTuple):
    """Figures, and on a last axis their gradients in the coefficients."""

    values: Figures
    gradients: Figures


class FiguresProblem(NamedTuple):
    coefficients: Vector
    data: VitalsData
    reporting: Reporting


def linearised(
    problem: FiguresProblem, *, model: VitalsModel, longest: int, has_growth: bool
) -> Linearised:
    def twice(coefficients: Vector) -> tuple[Figures, Figures]:
        found = figures(
            coefficients,
            problem.data,
            problem.reporting,
            model=model,
            longest=longest,
            has_growth=has_growth,
        )
        return found, found

    gradients, values = jax.jacfwd(twice, has_aux=True)(problem.coefficients)
    return Linearised(values, gradients)
