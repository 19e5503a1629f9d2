"""The one-year step, process error, an open last age, and calibration on long histories."""

from dataclasses import replace

import jax
import numpy as np
import pytest
from scipy import optimize

from natality import InputError, Status, models
from natality.models import Demography, Logistic, advance_population
from natality.models.logistic import shape_for_msy_level
from natality.models.projection import yearly_conditions
from natality.models.trajectory import project_cohorts

pytestmark = pytest.mark.usefixtures("x64")
CATCHES = np.where(np.arange(40) < 10, 500.0, 0)
DEVIATIONS = np.random.default_rng(0).normal(0, 0.05, 40)
AGES = Demography(max_age=40, min_pregnancy=0.2, capacity_ratio=1.4, capacity_start=1950.0)
OPEN = Demography(max_age=8, open_last_age=True, min_mortality=0.08, max_mortality=0.1)
OPEN = replace(OPEN, min_pregnancy=0.4, max_pregnancy=0.7)
advance, project = jax.jit(advance_population), jax.jit(models.project_population)


def test_the_logistic_step_is_its_equation():
    expected = (4000 + 0.07 * 4000 * (1 - 0.4**3) - 120) * np.exp(-0.1)
    assert advance(Logistic(0.07, 3.0), 1e4, 4000.0, 120.0, -0.1) == pytest.approx(expected)
    assert advance(Logistic(0.07, 3.0), 1e4, 4000.0, 9000.0, -0.1) == 1
    assert np.isnan(advance(Logistic(0.07, 3.0), 1e4, 4000.0, -5.0, -0.1))
    with pytest.raises(InputError, match=r"this model needs \(40,\)"):
        advance(AGES, 1e4, 4000.0)


@pytest.mark.parametrize("model", [Logistic(), AGES], ids=["logistic", "age"])
def test_steps_make_the_projection(model):
    shares = 1.0 if isinstance(model, Logistic) else jax.jit(models.equilibrium)(model).structure
    animals, totals = 7000 * np.asarray(shares), []
    for year, (catch, deviation) in enumerate(zip(CATCHES, DEVIATIONS, strict=True), 1940):
        totals.append(animals.sum())
        animals = np.asarray(advance(model, 1e4, animals, catch, deviation, year))
    path = project(model, 1e4, CATCHES, 1940, deviations=DEVIATIONS, initial_abundance=7000.0)
    np.testing.assert_allclose(path.abundance, totals, rtol=1e-10)


def test_the_cohort_shortcut_takes_deviations_and_harvest_rates():
    quick = jax.jit(project_cohorts)(
        AGES, 1e4, yearly_conditions(AGES, CATCHES, 1940, 0.01, DEVIATIONS)
    )
    plain = project(AGES, 1e4, CATCHES, 1940, 0.01, deviations=DEVIATIONS)
    np.testing.assert_allclose(quick, plain, rtol=1e-10)


def test_an_open_last_age_is_like_a_life_too_long_to_end():
    def figures(model):
        path = models.project_population(model, 1e4, CATCHES).abundance
        return path, models.max_growth_rate(model), *models.max_sustainable_yield(model)

    endless = replace(OPEN, max_age=250, open_last_age=False)
    for ours, other in zip(jax.jit(figures)(OPEN), jax.jit(figures)(endless), strict=True):
        np.testing.assert_allclose(ours, other, rtol=1e-4)


def test_the_logistic_yield_and_its_level():
    shape = float(jax.jit(shape_for_msy_level)(0.7))
    best = optimize.minimize_scalar(
        lambda level: -0.08 * level * (1 - level**shape), bounds=(0, 1), method="bounded"
    )
    ours = jax.jit(models.max_sustainable_yield)(Logistic(0.08, shape))
    np.testing.assert_allclose([ours.catch, ours.level, 0.7], [-best.fun, best.x, best.x], 1e-4)
    assert np.isnan(jax.jit(shape_for_msy_level)(0.3))


LINGERING = np.repeat([1500.0, 20.0, 0.0], [8, 190, 22])


def test_a_population_that_lingers_for_centuries_still_meets_its_target():
    def calibrated(rate):
        fit = models.calibrate_capacity(Logistic(rate), LINGERING, 2000.0, 219)
        return fit.abundance[199], fit

    rates = np.append(np.linspace(0.02, 0.14, 25), 0.4)
    slopes, fits = jax.jit(jax.vmap(jax.grad(calibrated, has_aux=True)))(rates)
    assert list(fits.status) == [Status.CONVERGED] * 25 + [Status.NOT_CONVERGED]

    # Run backwards from the target, the last uncaught years are well conditioned.
    def backwards(rate, capacity):
        animals = 2000.0
        for _ in range(20):
            later = animals
            for _ in range(30):
                animals = later / (1 + rate * (1 - (animals / capacity) ** 2.39))
        return animals

    rates, capacity = rates[:25], np.asarray(fits.carrying_capacity[:25])
    np.testing.assert_allclose(fits.abundance[:25, -1], 2000, rtol=1e-7)
    np.testing.assert_allclose(fits.abundance[:25, 199], backwards(rates, capacity), rtol=1e-4)
    difference = (backwards(rates + 1e-6, capacity) - backwards(rates, capacity)) / 1e-6
    np.testing.assert_allclose(slopes[:25], difference, rtol=0.03)
