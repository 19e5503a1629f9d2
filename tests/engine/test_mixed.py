import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import dense_laplace, mixed_data
from scipy.optimize import minimize

from natality.engine import MixedData, Status, fit_mixed, laplace_gradient, laplace_log_likelihood

pytestmark = pytest.mark.usefixtures("x64")
PARAMETERS = np.array([-0.3, 0.8, -0.4, 0.6, 0.3])
DATA = mixed_data()


@pytest.fixture(scope="module")
def dense():
    return jax.jit(jax.value_and_grad(lambda parameters: dense_laplace(parameters, DATA)))


def test_fast_value_and_gradient_equal_autodiff_of_dense_laplace(dense):
    value, gradient = dense(PARAMETERS)
    automatic = jax.jit(jax.value_and_grad(laplace_log_likelihood))(PARAMETERS, DATA)
    np.testing.assert_allclose(automatic[0], value, rtol=1e-12)
    np.testing.assert_allclose(automatic[1], gradient, rtol=1e-8)
    np.testing.assert_allclose(jax.jit(laplace_gradient)(PARAMETERS, DATA), gradient, rtol=1e-8)


@pytest.mark.parametrize("effects", [(1, 1), (1, 0), (0, 1), (0, 0)])
def test_fit_reaches_scipys_optimum_of_dense_laplace(dense, effects):
    fit = fit_mixed(DATA, np.array([1, 1, 1, *effects], bool))
    bounds = [(None, None)] * 3 + [(1e-14, 9 if on else 1e-14) for on in effects]
    best = minimize(
        lambda p: jax.tree.map(np.negative, dense(p)),
        PARAMETERS,
        jac=True,
        bounds=bounds,
        tol=1e-13,
    )
    assert fit.status == Status.CONVERGED
    assert fit.log_likelihood == pytest.approx(-best.fun, abs=1e-7)
    np.testing.assert_allclose(np.append(fit.coefficients, fit.variances), best.x, atol=1e-4)


def test_covariance_inverts_the_full_hessian(dense):
    fit = fit_mixed(DATA, np.ones(5, bool))
    at = np.append(fit.coefficients, fit.variances)
    hessian = [(dense(at + h)[1] - dense(at - h)[1]) / 2e-5 for h in 1e-5 * np.eye(5)]
    np.testing.assert_allclose(fit.covariance, np.linalg.inv(-np.array(hessian)), atol=1e-6)


def test_a_weight_of_two_is_a_repeated_subject():
    chosen = np.r_[0, 0, 2:40]
    grids = (grid[:, chosen] for grid in (DATA.pattern, DATA.observed, DATA.outcome))
    repeated = fit_mixed(MixedData(DATA.design, *grids, DATA.weight), np.ones(5, bool))
    weighted = fit_mixed(
        eqx.tree_at(lambda d: d.weight, DATA, np.r_[2.0, 0, np.ones(38)]), np.ones(5, bool)
    )
    assert weighted.log_likelihood == pytest.approx(float(repeated.log_likelihood), abs=1e-7)
    np.testing.assert_allclose(weighted.covariance, repeated.covariance, atol=1e-5)


def test_each_fit_under_vmap_has_its_own_status():
    empty = eqx.tree_at(lambda d: d.observed, DATA, DATA.observed & False)
    separated = eqx.tree_at(lambda d: d.outcome, DATA, DATA.outcome & (DATA.pattern > 3))
    many = [DATA, empty, separated, *(mixed_data(seed, (0, 0)) for seed in range(300))]
    fits = jax.vmap(fit_mixed)(jax.tree.map(lambda *leaves: jnp.stack(leaves), *many))
    assert fits.status[:3].tolist() == [Status.CONVERGED, Status.INVALID_DATA, Status.SEPARATED]
    assert set(fits.status[3:].tolist()) == {Status.CONVERGED, Status.SINGULAR}
    assert np.array_equal(fits.status[3:] == Status.SINGULAR, fits.variances[3:].min(axis=1) == 0)


def test_single_precision_is_refused_clearly():
    with jax.enable_x64(False), pytest.raises(TypeError, match="needs 64-bit floats"):
        fit_mixed(DATA)
