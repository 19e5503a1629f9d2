"""Your own jit(vmap(grad(...))): carrying capacity against mortality, on invented catches."""

from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np

from natality import models

jax.config.update("jax_enable_x64", True)
catches = np.loadtxt(Path(__file__).with_name("invented_catches.csv"), delimiter=",", skiprows=2)[
    :, 1
]


def capacity(min_mortality):
    whales = models.Demography(min_mortality=min_mortality, first_capture_age=2.0)
    return models.calibrate_capacity(
        whales, catches, 9000.0, 1999, first_year=1900
    ).carrying_capacity


mortalities = jnp.linspace(0.01, 0.03, 5)
capacities, slopes = jax.jit(jax.vmap(jax.value_and_grad(capacity)))(mortalities)
for mortality, value, slope in zip(mortalities, capacities, slopes, strict=True):
    print(f"mortality {mortality:.3f}: K {value:,.0f}, dK/dM {slope:,.0f}")
