"""An assessment's priors, likelihood and posterior density, built from plain arrays."""

from dataclasses import replace

import jax
import numpy as np
import pytest
from scipy import linalg, special, stats

from natality import InputError, Status
from natality.fitting import fit_model
from natality.fitting.assessment import (
    AssessmentModel,
    AssessmentProblem,
    Position,
    SurveySeries,
    assessment_log_density,
    evaluate_assessment,
)
from natality.fitting.priors import Prior
from natality.fitting.projection import Scenario
from natality.models import Demography, Logistic

pytestmark = pytest.mark.usefixtures("x64")
CATCHES = np.where(np.arange(40) < 10, 750.0, 0)
SURVEYS = SurveySeries(np.array([1975, 1995]), np.array([4e3, 8e3]), np.full(2, 0.2))
PROBLEM = AssessmentProblem(
    Scenario(Logistic(), CATCHES, first_year=1960, target_year=1990),
    priors=(
        Prior("max_growth_rate", "uniform", 0.0, 0.12),
        Prior("target", "uniform", 2000.0, 12_000.0),
        Prior("lost", "uniform", 1.0, 1.4),
    ),
    abundance=SURVEYS,
    status_year=1999,
    catch_multipliers={"lost": np.arange(40) < 5},
)
MIDDLE = np.full(3, 0.5)
evaluate, quantile = jax.jit(evaluate_assessment), jax.jit(Prior.quantile)


def test_the_likelihood_is_that_of_a_plain_projection():
    point = jax.device_get(evaluate(MIDDLE, PROBLEM))
    capacity = point.figures["carrying_capacity"]
    animals = [capacity]
    for catch in (CATCHES * np.where(np.arange(40) < 5, 1.2, 1))[:-1]:
        animals.append(animals[-1] * (1 + 0.06 * (1 - (animals[-1] / capacity) ** 2.39)) - catch)
    assert animals[30] == pytest.approx(7000)
    assert point.figures["depletion"] == pytest.approx(animals[39] / capacity)
    density = stats.lognorm(np.sqrt(np.log(1.04)), scale=[animals[15], animals[35]])
    assert point.log_likelihood == pytest.approx(density.logpdf(SURVEYS.value).sum())


def test_a_batch_of_densities_and_gradients_equals_a_loop():
    logits = np.array([0.3, -0.4, 0.8]) + 1e-4 * np.vstack([np.zeros(3), np.eye(3), -np.eye(3)])
    batch = jax.jit(jax.vmap(jax.value_and_grad(assessment_log_density), (0, None)))
    values, gradients = jax.device_get(batch(logits, PROBLEM))
    looped = [float(evaluate(unit, PROBLEM).log_likelihood) for unit in special.expit(logits)]
    np.testing.assert_allclose(values, looped + stats.logistic.logpdf(logits).sum(1), rtol=1e-10)
    np.testing.assert_allclose(gradients[0], (values[1:4] - values[4:]) / 2e-4, rtol=1e-4)


@pytest.mark.parametrize(
    ("unit", "changes", "status"),
    [
        (MIDDLE, {"minimum_abundance": 7000.0}, Status.EXHAUSTED),
        (MIDDLE + 1, {}, Status.INVALID_DATA),
        (MIDDLE, {"status_year": 2000}, Status.INVALID_DATA),
        (MIDDLE, {"abundance": replace(SURVEYS, year=SURVEYS.year - 16)}, Status.INVALID_DATA),
        (MIDDLE, {"abundance": replace(SURVEYS, cv=-SURVEYS.cv)}, Status.INVALID_DATA),
    ],
)
def test_an_infeasible_point_has_a_status_and_no_likelihood(unit, changes, status):
    point = evaluate(unit, replace(PROBLEM, **changes))
    assert (point.status, point.log_likelihood) == (status, -np.inf)


@pytest.mark.parametrize(
    ("unit", "changes", "message"),
    [
        (MIDDLE[:2], {}, "for 3 priors"),
        (MIDDLE, {"catch_multipliers": {}}, 'name is "lost"'),
        (MIDDLE, {"catch_multipliers": {"lost": np.ones(3, bool)}}, "Mark each year"),
        (MIDDLE[:2], {"priors": PROBLEM.priors[:2]}, "multiplier needs one"),
        (np.tile(MIDDLE, 2), {"priors": PROBLEM.priors * 2}, "only one prior"),
    ],
)
def test_a_malformed_problem_raises(unit, changes, message):
    with pytest.raises(InputError, match=message):
        evaluate(unit, replace(PROBLEM, **changes))


@pytest.mark.parametrize(
    ("prior", "peer"),
    [
        (Prior("x", "uniform", 1.0, 3.0), stats.uniform(1, 2)),
        (Prior("x", "loguniform", 1.0, 3.0), stats.loguniform(1, 3)),
        (Prior("x", "normal", 1.0, 2.0, 0.0, 5.0), stats.truncnorm(-0.5, 2, 1, 2)),
        (Prior("x", "lognormal", 1.0, 2.0), stats.lognorm(2, scale=np.e)),
    ],
)
def test_quantiles_match_scipy_and_bad_numbers_give_nan(prior, peer):
    assert quantile(prior, 0.3) == pytest.approx(peer.ppf(0.3))
    assert np.isnan([quantile(prior, 1.3), quantile(replace(prior, second=-1.0), 0.3)]).all()


def test_an_unknown_kind_of_prior_raises():
    with pytest.raises(InputError, match="Use one of: uniform"):
        Prior("target", "Normal", 0.0, 1.0)


def test_an_uncertain_point_has_the_likelihood_of_a_plain_projection():
    covariance = np.array([[0.04, 0.01], [0.01, 0.09]])
    problem = replace(
        PROBLEM,
        priors=(
            *PROBLEM.priors,
            Prior("msy_level", "uniform", 0.4, 0.6),
            Prior("catch_position", "uniform", 0.0, 0.5),
            Prior("process_variance", "uniform", 0.0, 0.002),
            Prior("additional_cv", "uniform", 0.0, 0.2),
        ),
        abundance=None,
        indices=[replace(SURVEYS, log_covariance=covariance)],
        high_catches=1.4 * CATCHES,
    )
    noise = np.random.default_rng(0).normal(size=40)
    point = jax.device_get(evaluate(np.full(7, 0.5), problem, noise))
    capacity = point.figures["carrying_capacity"]
    animals, catches = [capacity], 1.1 * CATCHES * np.where(np.arange(40) < 5, 1.2, 1)
    for catch, shock in zip(catches, np.exp(np.sqrt(0.001) * noise), strict=True):
        animals.append((animals[-1] * (1 + 0.06 * (1 - animals[-1] / capacity)) - catch) * shock)
    assert animals[30] == pytest.approx(7000)
    covariance += 0.1**2 * np.eye(2)
    errors, weights = np.log(SURVEYS.value / np.take(animals, [15, 35])), np.linalg.inv(covariance)
    mean = weights.sum(axis=0) @ errors / weights.sum() - np.diag(covariance) / 2
    expected = stats.multivariate_normal(mean, covariance).logpdf(errors)
    assert point.log_likelihood == pytest.approx(expected - np.log(SURVEYS.value).sum())


def test_the_hessian_through_the_calibration_is_the_slope_of_the_gradient():
    logits = np.array([0.3, -0.4, 0.8]) + 1e-4 * np.vstack([np.zeros(3), np.eye(3), -np.eye(3)])

    def both(logits):
        gradient = jax.grad(assessment_log_density)
        return gradient(logits, PROBLEM), jax.jacfwd(gradient)(logits, PROBLEM)

    gradients, hessians = jax.device_get(jax.jit(jax.vmap(both))(logits))
    np.testing.assert_allclose(hessians[0], (gradients[1:4] - gradients[4:]) / 2e-4, atol=1e-6)


@pytest.mark.parametrize(
    ("anchor", "refusal"), [("carrying_capacity", Status.EXHAUSTED), ("target", Status.UNREACHABLE)]
)
@pytest.mark.parametrize(
    "model",
    [Logistic(), pytest.param(Demography(max_age=30, calf_mortality=0.1), marks=pytest.mark.slow)],
)
def test_an_infeasible_population_has_a_status_and_spoils_no_gradient(model, anchor, refusal):
    def weighed(animals, catches, logits):
        scenario = Scenario(model, catches, 1960, target_year=1990, **{anchor: animals})
        problem = AssessmentProblem(scenario, [Prior("additional_cv", "uniform", 0, 0.2)], SURVEYS)
        point = evaluate_assessment(jax.nn.sigmoid(logits), problem)
        return point.log_likelihood + point.abundance[30], point.status

    # A population that thrives, two that die out, and two that are no population.
    animals = np.array([2e4, 2.0, 1e-3, 0, -5])
    batch = jax.jit(jax.vmap(jax.grad(weighed, (0, 1, 2), has_aux=True), (0, None, None)))
    gradients, status = batch(animals, CATCHES, np.zeros(1))
    assert status.tolist() == [Status.CONVERGED, refusal, refusal, *[Status.INVALID_DATA] * 2]
    assert all(np.isfinite(gradient).all() and gradient[0].any() for gradient in gradients)


def test_simulated_surveys_have_the_errors_that_the_likelihood_assumes():
    covariance = np.array([[0.04, 0.03], [0.03, 0.09]])
    index = replace(SURVEYS, value=SURVEYS.value / 50, log_covariance=covariance)
    problem, at = replace(PROBLEM, indices=(index,), additional_cv=0.2), Position(np.zeros(3), None)
    simulate = jax.vmap(lambda key: AssessmentModel(at).simulate(key, at, problem))
    drawn = jax.jit(simulate)(jax.random.split(jax.random.key(0), 20_000))
    point = jax.device_get(evaluate(MIDDLE, problem))
    values = np.hstack(
        [drawn.abundance.value, drawn.indices[0].value / point.surveys[1].catchability]
    )
    errors = np.log(values / point.abundance[[15, 35, 15, 35]])
    expected = linalg.block_diag(np.log(1.04) * np.eye(2), covariance) + 0.2**2 * np.eye(4)
    np.testing.assert_allclose(np.cov(errors.T), expected, atol=0.004)
    np.testing.assert_allclose(errors.mean(axis=0), [0, 0, -0.04, -0.065], atol=0.008)


def test_process_error_has_no_maximum():
    model = AssessmentModel(Position(np.zeros(3), np.zeros(40)))
    with pytest.raises(InputError, match="no useful maximum"):
        fit_model(model, replace(PROBLEM, process_variance=0.001))
