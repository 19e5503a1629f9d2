"""Solving and recalibrating a scenario that is built from plain arrays."""

from dataclasses import replace

import jax
import numpy as np
import pytest

from natality import InputError, Status
from natality.fitting.projection import (
    Scenario,
    ScenarioUncertainty,
    refit_scenario,
    solve_scenario,
)
from natality.models import Demography, Logistic

pytestmark = pytest.mark.usefixtures("x64")
CATCHES, PERIODS = np.where(np.arange(40) < 10, 750.0, 0), np.array([[1970, 1980]])
AGES = Demography(max_age=30, calf_mortality=0.1)
TARGETED = Scenario(Logistic(), CATCHES, 1960, target=8000.0, target_year=1990)
GIVEN = Scenario(AGES, CATCHES, 1960, carrying_capacity=2e4)
solve, refit = jax.jit(solve_scenario), jax.jit(refit_scenario)


def assert_rows_equal(batch, singles):
    for place, single in enumerate(singles):
        for many, one in zip(batch, single, strict=True):
            np.testing.assert_allclose(many[place], one, rtol=1e-9)


def test_a_batch_of_solutions_equals_a_loop():
    targets = np.array([6000.0, 8000.0, -1.0])
    batch = jax.jit(jax.vmap(lambda target: solve(TARGETED.anchored_at(target), PERIODS)))(targets)
    assert batch.status.tolist() == [Status.CONVERGED, Status.CONVERGED, Status.INVALID_DATA]
    np.testing.assert_allclose(batch.abundance[:2, 30], targets[:2], rtol=1e-7)
    assert_rows_equal(batch, [solve(TARGETED.anchored_at(x), PERIODS) for x in (6000.0, 8000.0)])


def test_a_batch_of_refits_equals_a_loop():
    keys = jax.random.split(jax.random.key(0), 3)
    shared = GIVEN, ScenarioUncertainty(0.1, 0.003, np.array([0.45, 0.5])), PERIODS
    batch = jax.jit(jax.vmap(refit_scenario, (0, None, None, None)))(keys, *shared)
    assert batch.status.tolist() == [Status.CONVERGED] * 3
    assert len(set(batch.max_growth_rate.tolist())) == 3
    assert_rows_equal(batch, [refit(key, *shared) for key in keys])


@pytest.mark.parametrize(
    ("changes", "status"),
    [
        ({}, Status.CONVERGED),
        ({"carrying_capacity": 2000.0}, Status.EXHAUSTED),
        ({"carrying_capacity": -2e4}, Status.INVALID_DATA),
        ({"catches": -CATCHES}, Status.INVALID_DATA),
        ({"model": replace(AGES, calf_mortality=0.0)}, Status.INVALID_DATA),
        ({"cv": -0.1}, Status.INVALID_DATA),
        ({"survival_se": -0.1}, Status.INVALID_DATA),
        ({"fecundity": np.array([-0.5, -0.5])}, Status.INVALID_DATA),
    ],
)
def test_bad_values_give_a_status(changes, status):
    scenario, uncertainty = GIVEN, ScenarioUncertainty(fecundity=np.array([0.45, 0.5]))
    if changes.keys() <= vars(scenario).keys():
        scenario = replace(scenario, **changes)
    else:
        uncertainty = replace(uncertainty, **changes)
    assert refit(jax.random.key(0), scenario, uncertainty, PERIODS).status == status


@pytest.mark.parametrize(
    ("scenario", "periods", "message"),
    [
        (replace(GIVEN, target=1.0), None, "one of carrying_capacity and target"),
        (replace(TARGETED, target_year=None), None, "needs its target_year"),
        (replace(GIVEN, future_rates=np.zeros(3)), None, "future_rates has shape"),
        (GIVEN, np.array([1970, 1980]), "a row of two years"),
    ],
)
def test_a_malformed_scenario_raises(scenario, periods, message):
    with pytest.raises(InputError, match=message):
        solve(scenario, periods)


def test_the_logistic_model_has_no_rates_to_draw():
    with pytest.raises(InputError, match="must be a Demography"):
        refit(jax.random.key(0), TARGETED, ScenarioUncertainty(fecundity=np.ones(3)))
