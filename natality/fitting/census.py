"""The proportion of young in a census, as a `Model`.

Of n animals, the young have mean n p and variance phi n p (1 - p), and logit(p) is linear in the
factors. The dispersion phi allows for animals that come in groups.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from natality.engine.linalg import Scalar
from natality.fitting.model import Model
from natality.models.season import Values


class CensusCounts(NamedTuple):
    young: Float[Values, " counts"]
    animals: Float[Values, " counts"]
    """Young and adults. A count with none adds nothing."""
    period: Float[Values, "counts periods"]
    """1 in the column of each count's period, and otherwise 0."""
    factors: Float[Values, "counts contrasts"]
    """Independent contrasts between the levels of the other factors."""


class CensusLogits(NamedTuple):
    period: Float[Array, " periods"]
    factors: Float[Array, " contrasts"]

    def by_count(self, data: CensusCounts) -> Float[Array, " counts"]:
        return data.period @ self.period + data.factors @ self.factors


class QuasiBinomial(Model):
    """Its log-likelihood is the binomial one, without its constant, divided by the `dispersion`.

    That is as if animals came in independent groups of that size. It leaves the estimates alone,
    and widens their limits by its root. The dispersion is taken as known, so with few residual
    degrees of freedom the limits are narrower than the command's, which use Student's t.
    """

    dispersion: Float[ArrayLike, ""] = 1.0

    def start(self, data: CensusCounts) -> CensusLogits:
        young, adults = data.young @ data.period, (data.animals - data.young) @ data.period
        return CensusLogits(
            jnp.log((young + 0.5) / (adults + 0.5)), jnp.zeros(data.factors.shape[1])
        )

    def log_likelihood(self, parameters: CensusLogits, data: CensusCounts) -> Scalar:
        logit, adults = parameters.by_count(data), data.animals - data.young
        total = data.young @ jax.nn.log_sigmoid(logit) + adults @ jax.nn.log_sigmoid(-logit)
        is_valid = (data.young >= 0).all() & (adults >= 0).all() & (data.animals.sum() > 0)
        return jnp.where(is_valid, total / self.dispersion, jnp.nan)

    def quantities(self, parameters: CensusLogits, data: CensusCounts) -> dict[str, Array]:
        """The proportion of young if all the animals had been counted in each period in turn."""
        logits = parameters.period[:, None] + (data.factors @ parameters.factors)[None, :]
        return {"proportion_young": jax.nn.sigmoid(logits) @ data.animals / data.animals.sum()}

    def simulate(
        self, key: PRNGKeyArray, parameters: CensusLogits, data: CensusCounts
    ) -> CensusCounts:
        """Each count is drawn as whole groups, which are all young or all adult."""
        groups = jnp.maximum(jnp.round(data.animals / self.dispersion), 1)
        drawn = jax.random.binomial(key, groups, jax.nn.sigmoid(parameters.by_count(data)))
        return data._replace(young=data.animals * (drawn / groups))
