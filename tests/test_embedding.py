"""The pure functions inside users' own JAX code."""

import inspect
import runpy

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import EXAMPLES, FULL, grouped_data, mixed_data

import natality
from natality import engine, models

MIXED, KEY = mixed_data(), jax.random.key(0)
GROUPED = grouped_data(MIXED)
STEPS, CATCHES, AGES = np.linspace(0.1, 0.6, 6), np.linspace(300, 0, 30), np.arange(20.0)
CODES = np.random.default_rng(0).integers(3, size=(6, 9))
EVENTS = engine.EventHistories(CODES % 2)


def chain(x):
    matrix = jnp.array([[x, 1 - x], [0.3, 0.7]])
    return engine.HiddenMarkov(matrix / 2, matrix, matrix)


def whales(x):
    return models.Demography(max_pregnancy=x)


# Each public function, as a function of one number near a half.
CONTINUOUS = {
    "abundance_log_likelihood": lambda x: models.abundance_log_likelihood(x * STEPS, STEPS, STEPS),
    "average_interval_probability": lambda x: models.average_interval_probability(x * STEPS, x, x),
    "brass_curve": lambda x: models.brass_curve(AGES, x, 4 * x, 12.0),
    "calibrate_capacity": lambda x: models.calibrate_capacity(whales(x), CATCHES, 4000.0, 29)[:2],
    "conception_from_rates": lambda x: models.conception_from_rates(jnp.full(12, x), 5),
    "equilibrium": lambda x: models.equilibrium(whales(x)),
    "advance_population": lambda x: models.advance_population(
        models.Logistic(x / 5), 9000.0, 4000.0, 90 * x, x / 9
    ),
    "euler_lotka": lambda x: models.euler_lotka(x * STEPS),
    "expected_interval": lambda x: models.expected_interval(x * STEPS),
    "fit_grouped": lambda x: (
        engine.fit_grouped(
            eqx.tree_at(lambda d: d.weight, GROUPED, 2 * x * GROUPED.weight)
        ).coefficients
    ),
    "fit_mixed": lambda x: (
        engine.fit_mixed(eqx.tree_at(lambda d: d.weight, MIXED, 2 * x * MIXED.weight)).coefficients
    ),
    "gamma_curve": lambda x: models.gamma_curve(AGES, x, 5 * x, 2.0, 4 * x),
    "grouped_log_likelihood": lambda x: engine.grouped_log_likelihood(jnp.full(6, x), GROUPED),
    "hadwiger_curve": lambda x: models.hadwiger_curve(AGES, x, 4 * x, 2.0, 9.0),
    "index_log_likelihood": lambda x: models.index_log_likelihood(x + STEPS, STEPS, STEPS),
    "interval_probability": lambda x: models.interval_probability(x * STEPS),
    "laplace_gradient": lambda x: engine.laplace_gradient(jnp.full(5, x), MIXED),
    "laplace_log_likelihood": lambda x: engine.laplace_log_likelihood(jnp.full(5, x), MIXED),
    "least_squares": lambda x: (
        engine.least_squares(
            lambda p: jnp.exp(p[0] * STEPS) * p[1] - x - STEPS, np.ones(2)
        ).parameters
    ),
    "leslie_matrix": lambda x: models.leslie_matrix(x * STEPS, STEPS),
    "markov_log_likelihood": lambda x: engine.markov_log_likelihood(chain(x), EVENTS),
    "markov_smooth": lambda x: engine.markov_smooth(chain(x), EVENTS)[..., 0],
    "max_growth_rate": lambda x: models.max_growth_rate(whales(x)),
    "max_sustainable_yield": lambda x: models.max_sustainable_yield(whales(x)).catch,
    "missed_births_log_likelihood": lambda x: models.missed_births_log_likelihood(
        x * STEPS, x, x, CODES > 0, CODES > 1, female_sd=x
    ),
    "not_pregnant_probability": lambda x: models.not_pregnant_probability(jnp.full(12, x / 9), 5),
    "period_growth_rate": lambda x: models.period_growth_rate(x + STEPS, 1, 4),
    "plateau_curve": lambda x: models.plateau_curve(AGES, x, 4.0, x),
    "project_population": lambda x: models.project_population(
        models.Logistic(x / 5), 9000.0, CATCHES
    ),
    "schedule_log_likelihood": lambda x: models.schedule_log_likelihood(
        x * np.array([0, 0.4]), np.array([0, 3]), np.array([5, 9])
    ),
    "season_log_likelihood": lambda x: models.season_log_likelihood(
        jnp.full(12, x / 9), np.ones((12, 6)), 5, x
    ),
    "summarize_interval": lambda x: models.summarize_interval(x * STEPS),
}
DISCRETE = {
    "fit_markov": lambda x: (
        engine.fit_markov(
            lambda p: chain(jax.nn.sigmoid(p[0])), x[None], EVENTS, starts=2
        ).parameters
    ),
    "interval_rows": lambda x: models.interval_rows(x < CODES, 1 + x < CODES),
    "markov_sample": lambda x: engine.markov_sample(KEY, chain(x), np.arange(3), 5),
    "replicate_key": lambda x: jax.random.key_data(engine.replicate_key(0, (10 * x).astype(int))),
    "simulate_season": lambda x: models.simulate_season(
        KEY, jnp.full(365, x / 200), 150, np.arange(9), np.ones(9)
    ),
    "simulate_study": lambda x: models.simulate_study(
        KEY, models.Breeding(female_sd=x), models.Sampling(x), 9, 6
    ),
}


def test_every_public_function_is_listed_here():
    public = {
        name
        for module in (engine, models)
        for name in module.__all__
        if not inspect.isclass(getattr(module, name))
    }
    assert public - {"humpback_variant"} == CONTINUOUS.keys() | DISCRETE.keys()


@pytest.mark.parametrize("name", [*CONTINUOUS, *DISCRETE])
def test_jit_vmap_cuda_export_and_gradients(x64, name):
    def total(x):
        return sum(
            jnp.sum(leaf).astype(float)
            for leaf in jax.tree.leaves((CONTINUOUS | DISCRETE)[name](x))
        )

    batched = jax.jit(
        jax.vmap(jax.value_and_grad(total) if name in CONTINUOUS else lambda x: (total(x), x))
    )
    points = 0.52 + np.array([-1e-3, 0, 1e-3])
    values, slopes = map(np.asarray, batched(points))
    assert np.isfinite([values, slopes]).all()
    if name in CONTINUOUS:
        assert slopes[1] == pytest.approx((values[2] - values[0]) / 2e-3, rel=1e-2, abs=1e-9)
    assert jax.export.export(batched, platforms=["cuda"])(points).platforms == ("cuda",)


@pytest.mark.slow
def test_influence_matches_finite_differences_and_tracks_leaving_a_female_out(x64, sightings):
    data = natality.interval_data(sightings, FULL)
    influence = np.array(
        list(
            natality.fit_intervals(
                sightings, FULL, gaps="censor", influence=True, draws=0
            ).influence.values()
        )
    )

    def interval(weight):
        fit = engine.fit_mixed(eqx.tree_at(lambda d: d.weight, data.mixed, weight))
        return float(
            models.expected_interval(jax.nn.sigmoid(data.hazard_design @ fit.coefficients))
        )

    each = np.eye(len(data.females))
    differences = [(interval(1 + own / 20) - interval(1 - own / 20)) * 10 for own in each]
    np.testing.assert_allclose(influence, differences, atol=0.01 * np.abs(influence).max())
    assert np.corrcoef(influence, [-interval(1 - own) for own in each])[0, 1] > 0.95


@pytest.fixture
def example():
    yield lambda name: runpy.run_path(str(EXAMPLES / name))
    jax.config.update("jax_enable_x64", False)


@pytest.mark.long
def test_the_integrated_model_recovers_the_pregnancy_rate(example):
    pregnancy = example("integrated_model.py")["pregnancy"]
    assert abs(pregnancy.mean() - 0.22) < 3 * pregnancy.std() < 0.03


@pytest.mark.long
def test_the_network_learns_the_density_dependence(example):
    assert example("neural_density.py")["learnt"] == pytest.approx(0.7**3, abs=0.02)


def test_the_users_own_gradients_follow_the_capacities(example):
    own = example("calibration_gradients.py")
    np.testing.assert_allclose(
        own["slopes"][1:-1], np.gradient(own["capacities"], 0.005)[1:-1], rtol=0.02
    )
