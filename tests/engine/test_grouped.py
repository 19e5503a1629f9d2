"""The mixed model on rows, against a dense definition and against the grid."""

import equinox as eqx
import jax
import numpy as np
import pytest
from helpers import grouped_data, mixed_data
from scipy.special import expit

from natality import Status
from natality.engine import GroupedData, fit_grouped, fit_mixed, grouped_log_likelihood

pytestmark = pytest.mark.usefixtures("x64")
GRID = mixed_data()
DATA = grouped_data(GRID)


def dense_laplace(parameters, data):
    """The textbook Laplace approximation, with a dense design for the effects."""
    kept, sd = data.observed, np.sqrt(parameters[3:])
    others = sum(np.eye(len(data.grouping))[level] for level in data.level) * sd[1 + data.grouping]
    effects = np.hstack([sd[0] * np.eye(len(data.weight))[data.subject], others])[kept]
    fixed, outcome = (data.design @ parameters[:3])[data.pattern[kept]], data.outcome[kept]
    mode = np.zeros(effects.shape[1])
    for _ in range(12):
        chance = expit(fixed + effects @ mode)
        curvature = np.eye(len(mode)) + effects.T * (chance * (1 - chance)) @ effects
        mode += np.linalg.solve(curvature, effects.T @ (outcome - chance) - mode)
    fit = np.log(np.where(outcome, chance, 1 - chance)).sum()
    return fit - mode @ mode / 2 - np.linalg.slogdet(curvature)[1] / 2


def slopes(function, at, step=1e-4):
    moves = step * np.eye(len(at))
    return np.array([(function(at + move) - function(at - move)) / (2 * step) for move in moves])


def test_the_fit_is_the_optimum_of_the_dense_likelihood_with_its_curvature():
    fit = fit_grouped(DATA, np.ones(6, bool))
    best = np.append(fit.coefficients, fit.variances)
    assert fit.status == Status.CONVERGED
    assert fit.log_likelihood == pytest.approx(dense_laplace(best, DATA), abs=1e-8)

    def gradient(at):
        return slopes(lambda at: dense_laplace(at, DATA), at)

    np.testing.assert_allclose(gradient(best), 0, atol=2e-3)
    np.testing.assert_allclose(fit.covariance, np.linalg.inv(-slopes(gradient, best)), atol=1e-5)


def test_with_two_groupings_it_is_the_grid_whatever_the_weights():
    weight = np.random.default_rng(0).integers(3, size=40).astype(float)
    grid, rows = (eqx.tree_at(lambda data: data.weight, data, weight) for data in (GRID, DATA))
    fast, general = fit_mixed(grid), fit_grouped(rows, np.arange(6) < 5)
    assert general.status == fast.status
    assert general.log_likelihood == pytest.approx(float(fast.log_likelihood), abs=1e-7)
    for ours, theirs in (
        (general.coefficients, fast.coefficients),
        (general.variances[:2], fast.variances),
        (general.covariance[:5, :5], fast.covariance),
        (general.effects.occasion[:12], fast.effects.occasion),
        (general.effects.subject, fast.effects.subject),
        (general.effect_sd.subject, fast.effect_sd.subject),
    ):
        np.testing.assert_allclose(ours, theirs, atol=2e-4)


def test_the_gradient_is_exact_at_a_variance_of_zero():
    at = np.array([-0.4, 0.8, -0.5, 0.6, 0.3, 0.0])
    value, gradient = jax.jit(jax.value_and_grad(grouped_log_likelihood))(at, DATA)
    assert value == pytest.approx(dense_laplace(at, DATA), abs=1e-9)
    ahead = [(dense_laplace(at + move, DATA) - value) / 1e-7 for move in 1e-7 * np.eye(6)]
    np.testing.assert_allclose(gradient, ahead, rtol=1e-3, atol=1e-4)


@pytest.mark.parametrize(
    ("change", "status"),
    [
        ({"subject": DATA.subject - 1}, Status.INVALID_DATA),
        ({"level": DATA.level[::-1]}, Status.INVALID_DATA),
        ({"observed": DATA.observed & False}, Status.INVALID_DATA),
        ({"design": DATA.design[:, [0, 1, 1]]}, Status.NOT_IDENTIFIED),
        (
            {"outcome": DATA.outcome & (DATA.pattern > 0), "design": np.eye(6)[:, :3]},
            Status.SEPARATED,
        ),
        ({"level": np.stack([DATA.level[0], np.full_like(DATA.level[0], 12)])}, Status.SINGULAR),
    ],
)
def test_bad_data_get_a_status(change, status):
    assert fit_grouped(GroupedData(**vars(DATA) | change), np.ones(6, bool)).status == status
