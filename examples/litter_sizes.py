"""A model of your own: zero-inflated litter sizes, on simulated data.

A female breeds with some probability. If she does, the number of young that she weans is Poisson.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln

import natality
from natality.fitting import Model


class LitterSizes(Model):
    """The data are the young of each female."""

    def start(self, young):
        return {"breeding_logit": 0.0, "log_litter": jnp.log(young.mean() + 1)}

    def quantities(self, parameters, young):
        breeding = jax.nn.sigmoid(parameters["breeding_logit"])
        litter = jnp.exp(parameters["log_litter"])
        return {"breeding": breeding, "litter": litter, "young_per_female": breeding * litter}

    def log_likelihood(self, parameters, young):
        logit, log_litter = parameters["breeding_logit"], parameters["log_litter"]
        poisson = young * log_litter - jnp.exp(log_litter) - gammaln(young + 1)
        bred, barren = jax.nn.log_sigmoid(logit) + poisson, jax.nn.log_sigmoid(-logit)
        return jnp.where(young == 0, jnp.logaddexp(bred, barren), bred).sum()

    def simulate(self, key, parameters, young):
        truth, (breeding_key, litter_key) = (
            self.quantities(parameters, young),
            jax.random.split(key),
        )
        bred = jax.random.bernoulli(breeding_key, truth["breeding"], young.shape)
        return bred * jax.random.poisson(litter_key, truth["litter"], young.shape)

    def resample(self, key, young):
        return jax.random.choice(key, young, young.shape)


def simulated_young(shape, seed=0):
    """Seven females in ten breed, and wean three young on average."""
    random = np.random.default_rng(seed)
    return (random.random(shape) < 0.7) * random.poisson(3.0, shape)


if __name__ == "__main__":
    print(natality.infer(LitterSizes(), simulated_young(200)))
