"""The small solvers: a known answer from each, and no quiet answer to a bad question."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from natality.engine import Status
from natality.engine.concave import maximize_log_forms
from natality.engine.linalg import solve_small
from natality.engine.logarithm import quick_log
from natality.engine.minimize import Point, minimize
from natality.engine.roots import find_root

pytestmark = pytest.mark.usefixtures("x64")
# The forms p and 1 - p of a binomial likelihood.
MATRIX, OFFSET = np.array([[1.0], [-1.0]]), np.array([0.0, 1.0])


def test_log_forms_find_a_proportion_or_refuse_bad_weights_and_starts():
    weights = np.array([[3, 7], [0, 7], [-1, 7], [3, 7]], float)
    starts = np.array([[0.5], [0.5], [0.5], [1.5]])
    solve = jax.jit(jax.vmap(maximize_log_forms, (0, None, None, 0)))
    point, value, status = jax.device_get(solve(weights, MATRIX, OFFSET, starts))
    np.testing.assert_allclose(point[:, 0], [0.3, 0, np.nan, np.nan], atol=1e-8)
    assert np.isnan(value[2:]).all()
    assert status.tolist() == 2 * [Status.CONVERGED] + 2 * [Status.INVALID_DATA]


def test_a_root_has_its_implicit_derivative_and_a_reversed_bracket_has_none():
    def cube_root(value, high):
        return find_root(lambda x: x**3 - value, 1.0, 0.0, high)

    solve = jax.jit(jax.value_and_grad(cube_root))
    np.testing.assert_allclose(solve(8.0, 5.0), [2, 1 / 12], rtol=1e-10)
    assert np.isnan(solve(8.0, -1.0)).all()


def bowl(x, previous, fall):
    offset, hessian = x - np.array([1.0, -1.0]), jnp.array([[2.0, 1.0], [1.0, 2.0]])
    return Point(x, offset @ hessian @ offset / 2, hessian @ offset, hessian, jnp.zeros(()), None)


def descend(start, free, nonnegative=1):
    return minimize(bowl, start, None, free=free, nonnegative=nonnegative, tolerance=1e-12)


def test_a_minimum_lies_exactly_on_its_bound():
    found = jax.device_get(jax.jit(descend)(np.ones(2), np.ones(2, bool)))
    assert found.status == Status.CONVERGED
    assert found.point.parameters.tolist() == [pytest.approx(0.5), 0]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: maximize_log_forms(np.ones(1), MATRIX, OFFSET, np.ones(1)), "matrix has the"),
        (lambda: maximize_log_forms(np.ones(2), MATRIX, 1.0, np.ones(1)), "offset has the"),
        (lambda: find_root(jnp.sin, np.ones(2)), "start has the"),
        (lambda: descend(np.ones(2), np.ones(1, bool)), r"must have \(parameters=2\)"),
        (lambda: descend(np.ones(2), np.ones(2, bool), 3), "nonnegative is 3"),
        (lambda: solve_small(np.ones((2, 3)), np.ones(2)), "matrix has the"),
    ],
)
def test_wrong_shapes_raise(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_the_quick_logarithm_is_numpys(x64):
    values = np.append(np.geomspace(1e-300, 1e300, 999), 1 + np.linspace(-0.4, 0.5, 1001))
    ours, slopes = jax.jit(jax.vmap(jax.value_and_grad(quick_log)))(values)
    np.testing.assert_allclose(ours, np.log(values), rtol=1e-15)
    np.testing.assert_allclose(slopes, 1 / values)
