"""Where the missed-births search starts, and its rough information, from the known births alone."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.linalg import block_diag
from jaxtyping import Array, Bool, Float

from natality.engine.linalg import Matrix, invert, restrict
from natality.fitting.missed_inputs import MissedBirthsModel, MissedBirthsParameters, Study
from natality.models.histories import interval_rows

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
