import jax
import numpy as np
import pytest
from scipy import stats

from natality import InputError
from natality.models import schedule_log_likelihood
from natality.models.curves_catalogue import CURVES


@pytest.mark.parametrize(
    ("name", "parameters"),
    [("gamma", (5, 1.5, 3, 2)), ("hadwiger", (5, 2, 1.5, 9)), ("brass", (0.01, 2, 10))],
)
def test_gradients_are_finite_at_and_outside_the_support(x64, name, parameters):
    ages = np.array([-5, 0, 2, 2 + 1e-13, 7, 12, 900])
    slopes = jax.jit(jax.jacrev(lambda x: CURVES[name].function(ages + x[0], *x[1:])))(
        np.array([0.0, *parameters])
    )
    assert np.isfinite(slopes).all()


@pytest.mark.parametrize(
    ("name", "good", "positive"),
    [
        ("gamma", (5, 1.5, 3, 2), "c b1 b2"),
        ("hadwiger", (5, 2, 1.5, 9), "c b2 b3"),
        ("brass", (0.01, 2, 10), "c w"),
        ("plateau", (0.4, 5, 1), "c s"),
    ],
)
def test_impossible_parameters_give_nan_at_every_age(x64, name, good, positive):
    curve, ages = CURVES[name], np.array([0.0, 7, 90])
    function = jax.jit(curve.function)
    assert np.isnan(function(np.array([np.nan, 0, 7]), *np.array(good))).tolist() == [1, 0, 0]
    for place, parameter in enumerate(curve.parameters):
        for factor in (np.nan, -1) if parameter in positive.split() else (np.nan,):
            bad = np.array(good)
            bad[place] *= factor
            assert np.isnan(function(ages, *bad)).all(), parameter


def test_a_likelihood_is_scipys_or_nan(x64):
    likelihood = jax.jit(schedule_log_likelihood, static_argnames="family")
    peers = {"poisson": stats.poisson.logpmf(3, 3.6), "binomial": stats.binom.logpmf(3, 9, 0.4)}
    for family, expected in peers.items():
        assert likelihood(0.4, 3.0, 9.0, family) == pytest.approx(expected)
        for bad in [(-0.4, 0.0, 9.0), (0.4, -1.0, 9.0), (0.4, 0.0, -9.0)]:
            assert np.isnan(likelihood(*bad, family))
    assert np.isnan(likelihood(1.5, 9.0, 9.0, "binomial"))
    assert np.isnan(likelihood(0.4, 10.0, 9.0, "binomial"))


def test_a_likelihood_refuses_an_unknown_family_and_a_column_against_a_row():
    with pytest.raises(InputError, match="poisson, binomial"):
        schedule_log_likelihood(0.4, 3, 9, "Poisson")
    with pytest.raises(InputError, match="shapes"):
        schedule_log_likelihood(np.ones((3, 1)), np.ones(3), np.ones(3))
