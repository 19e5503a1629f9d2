"""An assessment against brute force on a grid: its evidence, profile, risks and warnings.

Most scenarios here have the same shapes, and so share their kernels.
"""

import numpy as np
import pandas as pd
import pytest
from helpers import says
from scipy import special, stats

from natality import FitError, InputError, assess, load_result

CATCHES = np.repeat([900.0, 150.0, 5.0], [6, 4, 30])
SURVEYS = pd.DataFrame({"year": [1996, 2003, 2010], "abundance": [1311, 1787, 2960], "cv": 0.2})
OPTIONS = [0, 150, 300]


def scenario(rate=(0, 0.12), target=(200, 9000), **keys):
    return {
        "catches": pd.DataFrame({"year": np.arange(1971, 2011), "catch": CATCHES}),
        "abundance": SURVEYS,
        "target_year": 2010,
        "end_year": 2030,
        "catch_options": OPTIONS,
        "parameters": {"max_growth_rate": {"uniform": rate}, "target": {"uniform": target}},
    } | keys


def resampled(*limits, **keys):
    return assess(scenario(*limits, **keys), "sir", proposals=8000, progress=False)


def paths(capacity, rate, future=0.0):
    animals = [capacity]
    for catch in [*CATCHES, *[future] * 19]:
        now = animals[-1]
        animals.append(np.maximum(1, now + rate * now * (1 - (now / capacity) ** 2.39) - catch))
    return np.array(animals)


def log_likelihood(animals):
    predicted = animals[SURVEYS.year - 1971]
    density = stats.lognorm(np.sqrt(np.log(1.04)), scale=predicted)
    return density.logpdf(SURVEYS.abundance.to_numpy()[:, None]).sum(axis=0)


class Grid:
    middles = (np.arange(150) + 0.5) / 150
    rate, target = (axis.ravel() for axis in np.meshgrid(0.12 * middles, 200 + 8800 * middles))

    def __init__(self):
        low, high = np.full(len(self.rate), 200.0), np.full(len(self.rate), 2e4)
        for _ in range(40):
            below = paths((low + high) / 2, self.rate)[39] < self.target
            low, high = (
                np.where(below, (low + high) / 2, low),
                np.where(below, high, (low + high) / 2),
            )
        self.capacity, self.animals = high, paths(high, self.rate)
        self.log_likelihood = log_likelihood(self.animals)
        self.weights = special.softmax(self.log_likelihood)

    def quantile(self, values, share=0.5):
        return np.quantile(values, share, weights=self.weights, method="inverted_cdf")


@pytest.fixture(scope="module")
def grid():
    return Grid()


@pytest.fixture(scope="module")
def result():
    return resampled()


def test_the_evidence_and_the_yields_are_the_grids(result, grid):
    evidence = special.logsumexp(grid.log_likelihood) - np.log(len(grid.rate))
    assert result.log_evidence == pytest.approx(evidence, abs=0.03)
    rate, capacity, now = grid.rate, grid.capacity, grid.animals[39]
    expected = {
        "msy": rate * capacity * 0.6 * 2.39 / 3.39,
        "replacement_yield": rate * now * (1 - (now / capacity) ** 2.39),
    }
    for name, values in expected.items():
        assert result.posterior[name].estimate == pytest.approx(grid.quantile(values), rel=0.025)
    cautious = grid.quantile(now, 0.2)
    assert result.pbr == pytest.approx(cautious * grid.quantile(rate) / 2 * 0.5, rel=0.035)
    assert result.warnings == []


def test_the_risks_are_the_grids(result, grid):
    for risk, catch in zip(result.risk, OPTIONS, strict=True):
        animals = paths(grid.capacity, grid.rate, catch)
        outcomes = [animals[-1] > 0.6 * grid.capacity, animals[-1] < animals[39], animals[-1] < 280]
        ours = [risk.above_msy_level, risk.decline, risk.collapse]
        np.testing.assert_allclose(ours, np.dot(outcomes, grid.weights), atol=0.03)
    assert result.risk[-1].collapse > 0.5 > result.risk[1].decline > 0.1


def test_residuals_and_the_fit_check_are_the_grids(result, grid):
    errors = np.log(SURVEYS.abundance.to_numpy()[:, None] / grid.animals[SURVEYS.year - 1971])
    errors /= np.sqrt(np.log(1.04))
    ours = [survey.residual for survey in result.surveys]
    np.testing.assert_allclose(ours, [grid.quantile(each) for each in errors], atol=0.08)
    p_value = stats.chi2(3).sf((errors**2).sum(axis=0)) @ grid.weights
    assert result.fit_checks["abundance"].p_value == pytest.approx(p_value, abs=0.02)


def test_a_saved_result_keeps_its_risks(result, tmp_path):
    result.save(tmp_path)
    assert load_result(tmp_path).risk == result.risk
    assert (tmp_path / "risk.png").exists()


def test_a_future_catch_warns_of_collapse_and_leaves_the_past_alone(result):
    doomed = resampled(future_catch=300, minimum_abundance=30)
    assert says(doomed, "collapses by 2030")
    assert doomed.posterior["max_growth_rate"] == result.posterior["max_growth_rate"]


def test_a_catch_before_the_target_year_is_calibrated_to():
    fit = resampled(target_year=2020, status_year=2020, future_catch=150)
    np.testing.assert_allclose(fit.draws.abundance, fit.draws.target)


def test_a_prior_that_cuts_and_surveys_that_disagree_are_named():
    assert says(resampled(target=(200, 1500)), "target is piled against its prior's limit of 1,500")
    assert resampled(target=(200, 1e6)).warnings == []
    scattered = SURVEYS.assign(abundance=[1200, 4500, 2000], cv=0.08)
    unfit = resampled(abundance=scattered, catch_options=[0, 10], end_year=2030)
    assert says(unfit, "give additional_cv")
    assert "yearly catch (unreliable: the surveys do not fit" in unfit.summary()


def test_no_feasible_draw_is_explained_in_words():
    with pytest.raises(FitError, match="4,096 cannot bear a catch, or fall below"):
        resampled(minimum_abundance=1e5)


@pytest.mark.slow
def test_profile_limits_are_the_extremes_of_the_penalised_likelihood():
    priors = {
        "max_growth_rate": {"lognormal": [-3.3, 0.4]},
        "carrying_capacity": {"lognormal": [8.9, 0.8]},
    }
    fit = assess(scenario(parameters=priors), "ml", proposals=2000, draws=500, progress=False)
    rate, capacity = map(
        np.ravel, np.meshgrid(np.linspace(0.015, 0.1, 500), np.arange(5e3, 7.5e3, 4))
    )
    animals = paths(capacity, rate)
    objective = log_likelihood(animals) + stats.norm(-3.3, 0.4).logpdf(np.log(rate))
    objective += stats.norm(8.9, 0.8).logpdf(np.log(capacity))
    inside = objective > objective.max() - stats.chi2(1).ppf(0.95) / 2
    figures = {
        "max_growth_rate": rate,
        "carrying_capacity": capacity,
        "depletion": animals[39] / capacity,
    }
    for name, values in figures.items():
        ours = fit.posterior[name]
        expected = [values[objective.argmax()], values[inside].min(), values[inside].max()]
        np.testing.assert_allclose([ours.estimate, ours.lower, ours.upper], expected, rtol=0.015)
    assert "What is maximised" in fit.summary()


def test_a_start_below_capacity_with_an_additional_cv():
    priors = {
        "max_growth_rate": 0.06,
        "carrying_capacity": 6000,
        "initial_abundance": {"uniform": [100, 4000]},
        "additional_cv": 0.3,
    }
    fit = resampled(parameters=priors, start_year=1990)
    start = animals = np.linspace(100, 4000, 2000)
    weights = np.ones_like(start)
    for year in range(1990, 2011):
        for seen in SURVEYS.abundance[SURVEYS.year == year]:
            weights *= stats.norm(np.log(animals), np.sqrt(np.log(1.04) + 0.09)).pdf(np.log(seen))
        animals = animals * (1 + 0.06 * (1 - (animals / 6000) ** 2.39)) - 5
    expected = np.quantile(start, [0.5, 0.025, 0.975], weights=weights, method="inverted_cdf")
    ours = fit.posterior["initial_abundance"]
    np.testing.assert_allclose([ours.estimate, ours.lower, ours.upper], expected, rtol=0.04)
    assert (fit.years[0], fit.depletion[0]) == (1990, pytest.approx(ours.estimate / 6000))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"end_year": 2010}, "catch_options needs an end_year"),
        ({"start_year": 1960}, "start_year is 1960"),
        ({"recovery_factor": 2}, "recovery_factor is 2"),
        ({"parameters": {"target": 5, "initial_abundance": 5}}, "needs carrying_capacity"),
        ({"model": "age", "parameters": {"target": 5, "msy_level": 0.6}}, "logistic model"),
        (
            {"parameters": {"target": 5, "max_growth_rate": 0.1, "shape": 1, "msy_level": 0.6}},
            "each sets the other",
        ),
    ],
)
def test_settings_that_clash_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        resampled(**keys)
