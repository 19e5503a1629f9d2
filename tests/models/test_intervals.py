import jax
import numpy as np
import pytest
from scipy.special import expit

from natality import InputError, models
from natality.models.simulation import quadratic_logits

pytestmark = pytest.mark.usefixtures("x64")
TABLE_1 = np.array([0.005, 0.037, 0.157, 0.369, 0.543, 0.609, 0.570, 0.421, 0.205])


def test_the_papers_table_1():
    probability = models.interval_probability(TABLE_1)
    published = [0.005, 0.037, 0.151, 0.298, 0.277, 0.142, 0.052, 0.016, 0.005]
    np.testing.assert_allclose(probability, published, atol=0.0012)
    interval = models.summarize_interval(probability)
    assert round(float(interval.truncated), 2) == 4.49
    assert 1 / interval.truncated == pytest.approx(0.222, abs=0.0006)
    assert (interval.mass, interval.expected) == pytest.approx((0.982, 4.577), abs=0.002)
    np.testing.assert_allclose(expit(quadratic_logits(length=9)), TABLE_1, atol=0.001)


def test_population_average_equals_monte_carlo():
    random, logits = np.random.default_rng(0), quadratic_logits(length=9)
    effects = 0.9 * random.normal(size=(400_000, 1)) + 0.6 * random.normal(size=(400_000, 9))
    births = random.random(effects.shape) < expit(logits + effects)
    share = np.bincount(births.argmax(axis=1)[births.any(axis=1)]) / len(births)
    np.testing.assert_allclose(
        jax.jit(models.average_interval_probability)(logits, 0.9, 0.6), share, atol=0.002
    )


@pytest.mark.parametrize("bad", [1.01, -0.01, np.nan])
def test_what_is_not_a_probability_gives_nan_and_spoils_no_other_gradient(bad):
    curves = np.array([TABLE_1, [*TABLE_1[:-1], bad], [0, *TABLE_1[1:-1], 1]])
    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(models.expected_interval)))(curves)
    assert np.isnan(values).tolist() == [False, True, False]
    assert np.isfinite(np.asarray(slopes)[[0, 2]]).all()
    assert np.isnan(jax.jit(models.summarize_interval)(curves[1])).all()


@pytest.mark.parametrize(
    "call",
    [
        lambda: models.interval_probability(np.full((2, 3), 0.1)),
        lambda: models.summarize_interval(np.full((3, 3), 0.1)),
        lambda: models.average_interval_probability(np.zeros((1, 3)), 0.5, 0.5),
        lambda: models.average_interval_probability(np.zeros(3), np.ones(24), 0.5),
    ],
)
def test_a_wrong_shape_is_refused(call):
    with pytest.raises(InputError):
        call()
