import jax
import numpy as np
import pytest
from scipy import stats

from natality import InputError
from natality.models import abundance_log_likelihood, index_log_likelihood

pytestmark = pytest.mark.usefixtures("x64")
PREDICTED, OBSERVED, CV = np.array([[900.0, 1000, 1200], [850, 1100, 1150], [0.1, 0.3, 0.2]])
each_likelihood = pytest.mark.parametrize(
    "likelihood", [abundance_log_likelihood, index_log_likelihood]
)


def test_estimates_are_lognormal():
    expected = stats.lognorm.logpdf(OBSERVED, np.sqrt(np.log1p(CV**2)), scale=PREDICTED).sum()
    assert jax.jit(abundance_log_likelihood)(PREDICTED, OBSERVED, CV) == pytest.approx(expected)


@each_likelihood
def test_a_negative_value_gives_nan(likelihood):
    jitted = jax.jit(likelihood)
    assert np.isnan(jitted(-PREDICTED, OBSERVED, CV))
    assert np.isnan(jitted(PREDICTED, -OBSERVED, CV))
    assert np.isnan(jitted(PREDICTED, OBSERVED, -CV))


@each_likelihood
def test_a_column_does_not_broadcast_against_a_row(likelihood):
    with pytest.raises(InputError, match="one value a survey"):
        likelihood(PREDICTED[:, None], OBSERVED, CV)
