import jax
import numpy as np
import pytest

from natality import InputError, models
from natality.models.simulation import Lives, simulate_lives, simulate_sightings

pytestmark = pytest.mark.usefixtures("x64")
TABLE_1 = np.array([0.005, 0.037, 0.157, 0.369, 0.543, 0.609, 0.570, 0.421, 0.205])


def test_simulator_has_the_rates_it_was_given():
    simulate = jax.jit(simulate_lives, static_argnums=(2, 3))
    alive, birth = map(np.asarray, simulate(jax.random.key(0), models.Breeding(), 40_000, 40))
    assert alive[0].mean() == pytest.approx(0.04, abs=0.003)
    assert alive[1:][alive[:-1]].mean() == pytest.approx(0.96, abs=0.005)
    rows = models.interval_rows(alive, birth)
    assert birth[alive & (rows.parity == 0)].mean() == pytest.approx(0.25, abs=0.005)
    hazard = [birth[rows.kept & (rows.yspb == t)].mean() for t in range(1, 8)]
    np.testing.assert_allclose(hazard, TABLE_1[:7], atol=0.015)


def test_capture_is_the_mean_and_varies_among_years_as_far_as_it_allows():
    alive, keys = np.ones((1, 50), bool), jax.random.split(jax.random.key(0), 10_000)

    @jax.jit
    def seen_by_year(capture):
        def survey(key):
            sightings = simulate_sightings(key, Lives(alive, alive), models.Sampling(capture))
            return sightings.seen.sum() / alive.size

        return jax.vmap(survey)(keys)

    for capture in (0.1, 0.5, 0.74, 0.9, 0.99):
        seen = np.asarray(seen_by_year(capture))
        assert seen.mean() == pytest.approx(capture, abs=3 * seen.std() / np.sqrt(len(keys)))
    binomial = (0.74 * 0.26 - 0.19**2) / alive.size
    assert np.sqrt(np.var(seen_by_year(0.74)) - binomial) == pytest.approx(0.19, abs=0.005)
    assert (seen_by_year(1.0) == 1).all()


def test_an_impossible_traced_rate_leaves_no_sightings():
    @jax.jit
    def sightings(survival, capture, year_sd, logit):
        breeding = models.Breeding(logit * np.ones(1), year_sd=year_sd, survival=survival)
        study = models.simulate_study(jax.random.key(0), breeding, models.Sampling(capture), 50, 9)
        return study.seen.sum()

    good = {"survival": 0.9, "capture": 0.9, "year_sd": 0.5, "logit": 0.0}
    assert sightings(**good) > 0
    for name, bad in {"survival": 96.0, "capture": 1.1, "year_sd": np.inf, "logit": np.nan}.items():
        assert sightings(**good | {name: bad}) == 0


@pytest.mark.parametrize(
    ("breeding", "females", "message"),
    [
        (models.Breeding(survival=96.0), 5, "from 0 to 1"),
        (models.Breeding(survival=np.full(5, 0.9)), 5, "one number"),
        (models.Breeding(logits=np.zeros((5, 5))), 5, "one value for each year"),
        (models.Breeding(), 5.5, "females is 5.5"),
    ],
)
def test_bad_arguments_are_refused(breeding, females, message):
    with pytest.raises(InputError, match=message):
        models.simulate_study(jax.random.key(0), breeding, models.Sampling(), females, 5)
