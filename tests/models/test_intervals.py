import jax
import numpy as np
import pytest
from scipy.special import expit

from natality import models
from natality.models.simulation import quadratic_logits, simulate_lives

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
        models.average_interval_probability(logits, 0.9, 0.6), share, atol=0.002
    )


@pytest.mark.parametrize(
    ("gaps", "expected"),
    [("censor", "..1234123..."), ("strict", "..12..123..."), ("fill", "..123412345.")],
)
@pytest.mark.parametrize("convert", [np.asarray, jax.numpy.asarray])
def test_gap_rules_on_a_worked_history(gaps, expected, convert):
    history = np.array([[1, 2, 0, 1, 0, 2, 0, 1, 1, 0, 1, 0]]).T
    rows = models.interval_rows(convert(history > 0), convert(history > 1), gaps)
    assert (
        "".join(
            str(t) if kept else "."
            for t, kept in zip(rows.yspb[:, 0], rows.kept[:, 0], strict=True)
        )
        == expected
    )
    assert rows.parity[:, 0].tolist() == [0, 0, 1, 1, 1, 1, 2, 2, 2, 2, 2, 2]


def test_simulator_has_the_rates_it_was_given():
    alive, birth = map(np.asarray, simulate_lives(jax.random.key(0), models.Breeding(), 40_000, 40))
    assert alive[0].mean() == pytest.approx(0.04, abs=0.003)
    assert alive[1:][alive[:-1]].mean() == pytest.approx(0.96, abs=0.005)
    rows = models.interval_rows(alive, birth)
    assert birth[alive & (rows.parity == 0)].mean() == pytest.approx(0.25, abs=0.005)
    hazard = [birth[rows.kept & (rows.yspb == t)].mean() for t in range(1, 8)]
    np.testing.assert_allclose(hazard, TABLE_1[:7], atol=0.015)
