import jax
import numpy as np
import pytest
from helpers import mixed_data, packed_data

from natality.engine import Status, fit_mixed, replicate_key
from natality.engine.crossed import Parameters
from natality.fitting.mixed import Mixed, refit_mixed
from natality.fitting.replicates import resampled_weights

pytestmark = pytest.mark.usefixtures("x64")


@pytest.mark.slow
def test_replicates_under_vmap_equal_fits_to_the_same_resamples():
    data = mixed_data()
    fit = fit_mixed(data)
    keys = jax.vmap(replicate_key, (None, 0))(0, np.arange(3))
    refits = jax.jit(
        jax.vmap(
            lambda key: refit_mixed(key, data, fit.coefficients, fit.variances, method="females")
        )
    )(keys)
    for key, coefficients in zip(keys, refits.coefficients, strict=True):
        weight = np.asarray(resampled_weights(key, data.weight))
        alone = fit_mixed(
            type(data)(data.design, data.pattern, data.observed, data.outcome, weight)
        )
        np.testing.assert_allclose(coefficients, alone.coefficients, atol=1e-4)


def test_either_layout_simulates_the_same_births():
    grid, simulate = mixed_data(), jax.jit(lambda *inputs: Mixed().simulate(*inputs).outcome)
    packed, truth = packed_data(grid), Parameters(np.array([-0.5, 1, -0.7]), np.array([0.8, 0.5]))
    on_grid, in_list = (simulate(replicate_key(0, 0), truth, data) for data in (grid, packed))
    assert 50 < on_grid.sum() == in_list.sum()
    np.testing.assert_array_equal(on_grid[packed.occasion, packed.subject], in_list)


def test_females_are_drawn_from_those_with_weight_wherever_they_stand():
    weight = np.array([0, 1, 0, 2, 1, 0.0])
    keys = jax.random.split(jax.random.key(0), 4000)
    drawn = np.asarray(jax.jit(jax.vmap(resampled_weights, (0, None)))(keys, weight))
    np.testing.assert_allclose(drawn.mean(axis=0), weight, rtol=0.05)
    assert ((drawn[:, weight > 0] / weight[weight > 0]).sum(axis=1) == 3).all()


def test_a_bad_method_raises_and_a_bad_variance_has_a_status():
    arguments = replicate_key(0, 0), mixed_data(), np.zeros(3), np.array([-1.0, 0.2])
    with pytest.raises(ValueError, match="parametric, females"):
        refit_mixed(*arguments, method="Females")
    assert refit_mixed(*arguments).status == Status.INVALID_DATA
