"""Learn density dependence with an Equinox network, by Optax, from a simulated trajectory."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax

from natality import models

catches = np.where(np.arange(80) < 15, 500.0, 0)
observed = models.project_population(models.Demography(exponent=3.0), 10_000.0, catches).abundance


class Crowding(eqx.Module):
    """Zero in an empty population and one at carrying capacity; the network shapes the rest."""

    network: eqx.nn.MLP

    def __call__(self, depletion):
        return depletion * jnp.exp((depletion - 1) * self.network(depletion))


def loss(crowding):
    path = models.project_population(
        models.Demography(density_dependence=crowding), 10_000.0, catches
    )
    return jnp.mean(jnp.log(path.abundance / observed) ** 2)


@eqx.filter_jit
def step(crowding, state):
    update, state = optimiser.update(eqx.filter_grad(loss)(crowding), state)
    return eqx.apply_updates(crowding, update), state


crowding = Crowding(eqx.nn.MLP("scalar", "scalar", 16, 1, jnp.tanh, key=jax.random.key(0)))
optimiser = optax.adam(optax.cosine_decay_schedule(0.05, 2000))
state = optimiser.init(eqx.filter(crowding, eqx.is_array))
for _ in range(2000):
    crowding, state = step(crowding, state)
learnt = float(crowding(jnp.asarray(0.7)))
print(f"crowding at 70% of capacity: {learnt:.3f}; the truth is {0.7**3:.3f}")
