import jax
import numpy as np
import pytest

from natality import InputError
from natality.models import season

CONCEPTION, COUNTS = np.full(12, 0.1), np.ones((12, 6))
JANUARY = np.eye(12)[0]


@pytest.mark.parametrize("gestation", [1, 5, 11])
def test_pi_satisfies_equation_4_and_its_matrix(x64, gestation):
    rates = np.random.default_rng(gestation).random(12)
    pi = np.asarray(
        season.not_pregnant_probability(season.conception_from_rates(rates, gestation), gestation)
    )
    np.testing.assert_allclose(np.roll(pi, -1), (1 - rates) * pi + np.roll(rates * pi, gestation))
    matrix = np.roll(np.diag(1 - rates), 1, axis=0) + np.roll(np.diag(rates), gestation + 1, axis=0)
    assert gestation != 5 or (matrix[0, 6], matrix[0, 11]) == (rates[6], 1 - rates[11])
    np.testing.assert_allclose(matrix @ pi, pi)


@pytest.mark.parametrize(
    "call",
    [
        lambda: season.not_pregnant_probability(CONCEPTION, 0),
        lambda: season.not_pregnant_probability(CONCEPTION, 2.5),
        lambda: season.not_pregnant_probability(CONCEPTION[:11], 5),
        lambda: season.conception_from_rates(np.ones(13), 5),
        lambda: season.season_log_likelihood(CONCEPTION, COUNTS, 3),
        lambda: season.season_log_likelihood(CONCEPTION, COUNTS, 6),
        lambda: season.season_log_likelihood(CONCEPTION, np.ones((24, 6)), 5),
        lambda: season.simulate_season(None, np.zeros(360), 150, np.arange(3), np.ones(3)),
        lambda: season.simulate_season(None, np.zeros(365), 150.5, np.arange(3), np.ones(3)),
        lambda: season.simulate_season(None, np.zeros(365), 150, np.ones(3), np.ones(3)),
    ],
)
def test_a_bad_static_argument_raises(call):
    with pytest.raises(InputError):
        call()


def test_impossible_values_give_nan_and_leave_other_gradients_alone(x64):
    conception = np.array(
        [CONCEPTION, CONCEPTION - JANUARY, CONCEPTION + JANUARY, *[CONCEPTION] * 2]
    )
    counts = np.array([COUNTS, 0 * COUNTS, 0 * COUNTS, COUNTS - 2 * JANUARY[:, None], COUNTS])
    bias = np.array([1, 1, 1, 1, -0.1])

    def log_likelihood(conception, counts, bias):
        return season.season_log_likelihood(conception, counts, 5, bias)

    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(log_likelihood)))(conception, counts, bias)
    assert np.isnan(values).tolist() == [False, True, True, True, True]
    # Each month's c is seen in five stages, and takes from five months' pi of a half.
    np.testing.assert_allclose(np.asarray(slopes)[0], 5 / 0.1 - 5 / 0.5)
    for function in (season.not_pregnant_probability, season.conception_from_rates):
        months = jax.jit(jax.vmap(function, (0, None)), static_argnums=1)(conception[:3], 5)
        assert np.isnan(months).sum(axis=1).tolist() == [0, 12, 12]


def test_a_female_that_cannot_be_simulated_is_marked():
    simulate = jax.jit(season.simulate_season, static_argnums=2)
    day, bias = np.array([0, 364, -1, 365, 9]), np.array([1.0, 1, 1, 1, 0])
    for daily, marked in ((0.002, [0, 0, 1, 1, 1]), (-0.002, [1] * 5), (0.01, [1] * 5)):
        ages = simulate(jax.random.key(0), np.full(365, daily), 150, day, bias)
        assert (np.asarray(ages) == -1).tolist() == marked


def test_a_weight_outside_its_law_has_no_age():
    @jax.jit
    def ages(grams):
        return (
            season.conceptus_age(grams),
            season.foetus_age(grams),
            season.cube_root_age(grams, 900, 150, 30),
            season.cube_root_age(grams, 900, 150, 160),
        )

    missing = np.isnan(ages(np.array([-1.0, 10, 500])))
    assert missing.tolist() == [[1, 0, 1], [1, 0, 0], [1, 0, 0], [1, 1, 1]]
