from dataclasses import replace

import jax
import jax.flatten_util
import numpy as np
import pytest
from helpers import EXAMPLES

from natality import InputError, models
from natality.engine import Status
from natality.models import Demography, calibrate_capacity, humpback_variant, project_population
from natality.models.humpback import VARIANTS
from natality.models.projection import yearly_conditions
from natality.models.trajectory import project_cohorts

pytestmark = pytest.mark.usefixtures("x64")
CATCHES = np.loadtxt(EXAMPLES / "invented_catches.csv", delimiter=",", skiprows=2)[:, 1]
# In thousandths, in the order of the variants.
M0 = "348 188 688 348 348 188 50 51 118 38 39 32 33 28 51 348 348 188 188 188 188"
MAXIMUM = "81 93 67 81 90 102 113 122 98 104 114 114 114 124 138 81 81 102 102 102 102"
_project, _calibrate = jax.jit(project_population), jax.jit(calibrate_capacity)


# Every argument is always passed, so that the tests share these two kernels.
def project(model, capacity, catches, first_year=0, rate=0.0):
    return jax.device_get(_project(model, float(capacity), catches, first_year, float(rate)))


def calibrated(model, catches=CATCHES, target=9000.0, year=1999.0):
    return _calibrate(model, catches, target, year, 1900)


def test_tables_2_and_3_of_the_paper():
    stacked = jax.tree.map(lambda *leaves: np.array(leaves), *map(humpback_variant, VARIANTS))
    calf_mortality = jax.jit(jax.vmap(models.equilibrium))(stacked).calf_mortality
    maximum = jax.jit(jax.vmap(models.max_growth_rate))(stacked)
    for ours, printed in ((calf_mortality, M0), (maximum, MAXIMUM)):
        np.testing.assert_allclose(ours, np.array(printed.split(), float) / 1000, atol=0.0006)


def test_the_bound_of_0_126():
    ages = np.arange(1, 1001)
    rate = jax.jit(models.euler_lotka)(0.25 * (ages >= 5) * 0.99**ages)
    assert round(float(rate), 3) == 0.126
    assert np.exp(rate) == pytest.approx(np.roots([1, -0.99, 0, 0, 0, -0.25 * 0.99**5]).real.max())


OTHER_SPECIES = Demography(
    fecundity_by_age=np.linspace(0, 1.2, 12),
    survival_by_age=np.linspace(0.9, 0.7, 12),
    calf_mortality=0.3,
    female_share=0.45,
    max_age=12,
)


@pytest.mark.parametrize("model", [*map(humpback_variant, ("1", "3c", "4d", "5a")), OTHER_SPECIES])
def test_with_no_catch_the_population_stays_at_capacity(model):
    np.testing.assert_allclose(project(model, 1e4, np.zeros(101)).abundance, 1e4, rtol=1e-9)


def test_a_nearly_empty_population_grows_at_the_maximum_rate():
    model = replace(OTHER_SPECIES, capacity_ratio=1e40, capacity_start=0.0, capacity_end=1.0)
    path = project(model, 1.0, np.zeros(101)).abundance
    assert jax.jit(models.period_growth_rate)(path, 90, 100) == pytest.approx(
        float(jax.jit(models.max_growth_rate)(model)), abs=1e-6
    )


def test_the_cohort_shortcut_equals_the_plain_projection():
    model = replace(humpback_variant("4d"), capacity_ratio=1.3, max_maturity_age=9.5)
    quick = jax.jit(project_cohorts)(model, 12_000.0, yearly_conditions(model, CATCHES, 1900))
    np.testing.assert_allclose(quick, project(model, 12_000.0, CATCHES, 1900), rtol=1e-10)


@pytest.mark.parametrize(
    "changes", [{}, {"max_maturity_age": 20.0, "min_pregnancy": 0.2}, {"first_capture_age": 15.0}]
)
def test_calibration_is_exact_where_the_shortcut_is_not(changes):
    fit = calibrated(Demography(**changes), CATCHES / 4)
    assert fit.status == Status.CONVERGED
    assert project(Demography(**changes), fit.carrying_capacity, CATCHES / 4, 1900).abundance[
        99
    ] == pytest.approx(9000, rel=1e-8)


def test_random_scenarios_give_a_true_root_or_the_cliff():
    random = np.random.default_rng(0)
    ranges = {
        "exponent": (1, 5),
        "max_maturity_age": (5, 10),
        "min_mortality": (0.01, 0.03),
        "max_pregnancy": (0.2, 0.6),
    }
    values = {name: random.uniform(*ends, 300) for name, ends in ranges.items()} | {
        "first_capture_age": random.integers(1, 9, 300) * 1.0
    }
    targets = np.exp(random.uniform(np.log(300), np.log(60_000), 300))

    def check(values, target):
        fit = calibrated(Demography(**values), CATCHES, target)
        lower = project_population(
            Demography(**values), fit.carrying_capacity * (1 - 1e-6), CATCHES
        )
        return fit, lower.spare.min()

    fits, just_below = jax.device_get(jax.jit(jax.vmap(check))(values, targets))
    hit = fits.status == Status.CONVERGED
    assert set(fits.status) == {Status.CONVERGED, Status.UNREACHABLE}
    assert (fits.abundance >= 0).all()
    np.testing.assert_allclose(fits.abundance[hit, 99], targets[hit], rtol=1e-7)
    assert (fits.abundance[~hit, 99] > targets[~hit]).all()
    assert (just_below[~hit] < 0).all()


@pytest.mark.slow
def test_derivatives_of_capacity_and_growth_match_finite_differences():
    model = replace(
        humpback_variant("4bi"),
        min_maturity_age=5.3,
        max_maturity_age=9.6,
        first_capture_age=2.4,
        capacity_ratio=1.1,
    )
    model = replace(
        model,
        senescence_start=30.5,
        senescence_end=40.5,
        capacity_start=1930.5,
        capacity_end=1960.5,
    )
    flat, unflatten = jax.flatten_util.ravel_pytree((model, CATCHES + 1, 9000.0))

    flat = np.asarray(flat)

    def figures(flat):
        fit = calibrated(*unflatten(flat))
        return jax.numpy.stack(
            [fit.carrying_capacity / 1e4, models.period_growth_rate(fit.abundance, 82, 94)]
        )

    steps = np.diag(np.where(np.abs(flat) < 1, 1e-6, 1e-3))
    batch = jax.jit(jax.vmap(figures))
    differences = np.asarray(batch(flat + steps) - batch(flat - steps)).T / (2 * steps.diagonal())
    slopes = jax.jit(jax.vmap(jax.jacrev(figures)))(np.stack([flat, flat]))[1]
    np.testing.assert_allclose(slopes, differences, rtol=2e-3, atol=1e-8)


def test_msy_is_the_best_long_run_catch():
    model = humpback_variant("3a")
    best = jax.jit(models.max_sustainable_yield)(model)

    def long_run(rate):
        path = project(model, 1.0, np.zeros(1500), 0, rate)
        return float(path.spare[-1] * rate / (1 - rate)), float(path.abundance[-1])

    assert long_run(best.harvest_rate) == pytest.approx(
        (float(best.catch), float(best.level)), rel=1e-5
    )
    assert (
        max(long_run(best.harvest_rate * factor)[0] for factor in (0.9, 0.98, 1.02, 1.1))
        < best.catch
    )


BAD_RATES = [
    {"max_pregnancy": -0.5},
    {"min_mortality": -0.01},
    {"senescent_mortality": -0.01},
    {"female_share": 1.5},
    {"exponent": 0.0},
    {"capacity_ratio": -1.0},
    {"max_maturity_age": np.nan},
]


@pytest.mark.parametrize("changes", BAD_RATES, ids=str)
def test_a_rate_out_of_range_gives_nan_or_a_status(changes):
    model = Demography(**changes)
    assert np.isnan(project(model, 2e4, CATCHES)).all()
    assert np.isnan(jax.jit(models.max_sustainable_yield)(model)).all()
    assert np.isnan(jax.jit(models.equilibrium)(model).calf_mortality)
    assert calibrated(model).status == Status.INVALID_DATA


def test_a_survival_above_one_gives_nan():
    model = replace(OTHER_SPECIES, survival_by_age=np.full(12, 1.1))
    assert np.isnan(project(model, 1e4, np.zeros(101))).all()
    assert np.isnan(jax.jit(models.max_growth_rate)(model))


def test_impossible_catches_and_capacities_give_nan():
    model = Demography()
    assert np.isfinite(project(model, 2e4, CATCHES)).all()
    assert np.isnan(project(model, 2e4, -CATCHES)).all()
    assert np.isnan(project(model, -2e4, CATCHES)).all()
    assert np.isnan(project(model, 2e4, CATCHES, rate=1.5)).all()
    assert np.isnan(project(models.Logistic(-0.1), 2e4, CATCHES)).all()


@pytest.mark.parametrize(
    "changes",
    [{"catches": -CATCHES}, {"target": -1.0}, {"year": 1899.0}, {"year": 2001.0}, {"year": 1998.5}],
)
def test_an_impossible_calibration_gets_a_status(changes):
    assert calibrated(Demography(), **changes).status == Status.INVALID_DATA


def test_a_period_must_run_forward_within_the_series():
    rate, path = jax.jit(models.period_growth_rate), np.exp(0.1 * np.arange(101))
    assert rate(path, 0, 100) == pytest.approx(0.1)
    assert np.isnan([rate(path, *ends) for ends in ((-1, 9), (90, 101), (9, 9), (9, 2))]).all()
    assert np.isnan(rate(-path, 0, 100))


def test_negative_or_no_daughters_give_no_growth_rate():
    rate, daughters = jax.jit(models.euler_lotka), np.full(1000, 0.01)
    assert np.isnan([rate(0 * daughters), rate(np.append(-0.1, daughters[1:]))]).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: humpback_variant("3z"), "Use one of"),
        (lambda: models.equilibrium(Demography(max_age=40.5)), "whole number"),
        (lambda: models.equilibrium(Demography(min_mortality=np.ones(100))), "one number"),
        (lambda: models.equilibrium(replace(OTHER_SPECIES, max_age=20)), "each age"),
        (lambda: models.euler_lotka(np.ones((2, 2))), "one value an age"),
        (lambda: project_population(Demography(), 1e4, CATCHES[:, None]), "one value a year"),
        (lambda: project_population(Demography(), np.ones(100), CATCHES), "one number"),
        (lambda: calibrate_capacity(Demography(), CATCHES[:0], 1e4, 0), "one value a year"),
    ],
)
def test_a_bad_static_argument_raises(call, message):
    with pytest.raises(InputError, match=message):
        call()
