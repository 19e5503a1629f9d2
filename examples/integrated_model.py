"""A NumPyro model in which simulated birth histories and surveys share a pregnancy rate."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro.infer import MCMC, NUTS, init_to_value

import natality
from natality import engine, models

jax.config.update("jax_enable_x64", True)
births = natality.interval_data(natality.simulate_histories(120, 25), "birth ~ yspb + I(yspb^2)")
catches = np.where(np.arange(40) < 10, 75.0, 0)


@jax.jit
def abundance(pregnancy):
    dolphins = models.Demography(
        max_pregnancy=pregnancy, calf_mortality=0.15, max_age=45, exponent=3.0
    )
    return models.project_population(dolphins, 1000.0, catches).abundance[12::3]


surveys = abundance(0.22) * np.random.default_rng(0).lognormal(0, 0.1, 10)


# NumPyro starts by running the model step by step, which is slow unless its parts are compiled.
@jax.jit
def births_log_likelihood(coefficients):
    return engine.laplace_log_likelihood(jnp.append(coefficients, jnp.zeros(2)), births.mixed)


def model():
    coefficients = numpyro.sample("coefficients", dist.Normal(0, 10).expand([3]))
    numpyro.factor("births", births_log_likelihood(coefficients))
    hazard = jax.nn.sigmoid(births.hazard_design @ coefficients)
    pregnancy = numpyro.deterministic("pregnancy", 1 / models.expected_interval(hazard))
    numpyro.factor(
        "surveys", models.abundance_log_likelihood(abundance(pregnancy), surveys, np.full(10, 0.1))
    )


# The births alone say where to start, and on what scale.
alone = engine.fit_mixed(births.mixed, births.free)
kernel = NUTS(
    model,
    init_strategy=init_to_value(values={"coefficients": alone.coefficients}),
    inverse_mass_matrix=alone.covariance[:3, :3],
    dense_mass=True,
    adapt_mass_matrix=False,
)
mcmc = MCMC(kernel, num_warmup=100, num_samples=300, progress_bar=False)
mcmc.run(jax.random.key(0))
pregnancy = mcmc.get_samples()["pregnancy"]
print(f"pregnancy rate {pregnancy.mean():.3f} (SD {pregnancy.std():.3f}); the truth is 0.22")
