import jax
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree
from scipy import optimize

from natality import InputError, Status
from natality.engine.batch.batcher import unstack
from natality.fitting.season import fit_harmonic_season, fit_monthly_season, refit_season
from natality.fitting.season_likelihood import linear_forms
from natality.models.season import SeasonCounts, conception_months, season_log_likelihood

SAMPLES = 40
CURVE = np.exp(-3 + 0.7 * np.cos(2 * np.pi * (np.arange(12) + 0.5) / 12))
fit_many = jax.jit(jax.vmap(fit_monthly_season))


def from_states(states):
    return SeasonCounts(states[..., 0], states[..., 1:-1], states[..., -1])


def expected_states(bias, females=1000):
    """For each method, the counts that `CURVE` leads one to expect."""
    stages = CURVE[conception_months(5)]
    odds = np.array([np.c_[1 - stages.sum(axis=1), each * stages, np.zeros(12)] for each in bias])
    return females * odds / odds.sum(axis=-1, keepdims=True)


def test_small_samples_reach_the_constrained_optimum(x64):
    random = np.random.default_rng(0)
    shares = [
        random.dirichlet(np.append(random.uniform(0.05, 3), np.full(6, 0.3)), 12)
        for _ in range(SAMPLES)
    ]
    samples = random.multinomial(random.integers(0, 9, (SAMPLES, 12)), shares)[:, None].astype(
        float
    )
    fits = jax.device_get(fit_many(from_states(samples)))
    assert not fits.status.any()
    log_likelihood = jax.jit(season_log_likelihood, static_argnums=2)
    for states, fit in zip(samples, unstack(fits), strict=True):
        forms, point = linear_forms(from_states(states)), fit.parameters.conception
        slope = (forms.weights / forms.at(point)) @ forms.matrix
        # A concave function lies below its tangent, so this bounds any other point's gain.
        assert -optimize.linprog(-slope, -forms.matrix, forms.offset).fun - slope @ point < 1e-4
        assert float(log_likelihood(point, states, 5)) == pytest.approx(
            fit.log_likelihood, abs=1e-6
        )


def test_bad_or_thin_samples_say_so_and_leave_the_others_alone(x64):
    samples = np.tile(expected_states([1]), (SAMPLES, 1, 1, 1))
    samples[1, 0, 3, 2], samples[2, 0, 3, 0], samples[3, ..., 1:] = -1, np.nan, 0
    samples[4, :, 4:] = 0
    fits = unstack(jax.device_get(fit_many(from_states(samples))))
    good, *invalid, thin = fits[:5]
    np.testing.assert_allclose(good.parameters.conception, CURVE, rtol=1e-8)
    for fit in invalid:
        assert fit.status == Status.INVALID_DATA
        assert np.isnan([fit.log_likelihood, *fit.parameters.conception]).all()
    assert np.flatnonzero(thin.standard_errors.conception > 1).tolist() == [3, 4, 5, 6]

    curvature = jax.jit(jax.hessian(lambda months: season_log_likelihood(months, samples[0], 5)))
    variances = np.diag(np.linalg.inv(-np.asarray(curvature(CURVE))))
    np.testing.assert_allclose(good.standard_errors.conception, np.sqrt(variances), rtol=1e-6)


def test_a_harmonic_fit_names_the_curve_and_the_bias(x64):
    fit = jax.jit(fit_harmonic_season)(from_states(expected_states([1, 3])))
    found = jax.device_get(fit.parameters)
    assert (found.level, *found.cosine, *found.sine, *found.log_bias) == pytest.approx(
        (-3, 0.7, 0, np.log(3)), abs=1e-5
    )
    np.testing.assert_allclose(found.conception, CURVE, rtol=1e-5)


@pytest.mark.parametrize(
    ("fit", "bias"),
    [(fit_monthly_season, [1]), (fit_monthly_season, [1, 3]), (fit_harmonic_season, [1])],
)
def test_derivatives_in_the_counts_match_finite_differences(x64, fit, bias):
    random = np.random.default_rng(1)
    states = random.poisson(expected_states(bias, females=200)).astype(float)
    # Nobody conceived in March, which puts that month on its bound.
    states[:, :, 1:-1][:, conception_months(5) == 2] = 0
    direction = random.uniform(size=states.shape) * (states > 0)
    direction[..., -1] = 1

    @jax.jit
    def moved(step):
        def estimates(step):
            found = fit(from_states(states + step * direction))
            return found.parameters, found.log_likelihood, getattr(found, "uncorrected", 0.0)

        return [ravel_pytree(tree)[0] for tree in jax.jvp(estimates, (step,), (1.0,))]

    (below, _), (_, slopes), (above, _) = map(moved, (0.0, 0.05, 0.1))
    np.testing.assert_allclose(slopes, (above - below) / 0.1, rtol=2e-3, atol=2e-6)


@pytest.mark.slow
def test_a_batch_of_replicates_matches_a_loop(x64):
    states = np.tile(expected_states([1], females=60).round(), (4, 1, 1, 1))
    states[2, 0, 0, 0], states[3, 0, 0, 0] = -1, 0.5
    keys, refit = jax.random.split(jax.random.key(0), 4), jax.jit(refit_season)
    batch = jax.device_get(jax.jit(jax.vmap(refit))(keys, from_states(states)))
    assert batch.status.tolist() == [Status.CONVERGED] * 2 + [Status.INVALID_DATA] * 2
    assert batch.harmonic.level[0] != batch.harmonic.level[1]
    for key, sample, batched in zip(keys, states, unstack(batch), strict=True):
        alone = refit(key, from_states(sample))
        jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, atol=1e-7), alone, batched)


@pytest.mark.parametrize(
    "call",
    [
        lambda counts: fit_harmonic_season(counts, 1.5),
        lambda counts: fit_harmonic_season(counts, 6),
        lambda counts: fit_monthly_season(counts.staged),
        lambda counts: fit_monthly_season(counts._replace(staged=counts.staged[0])),
        lambda counts: fit_monthly_season(counts._replace(staged=np.ones((1, 12, 12)))),
        lambda counts: refit_season(None, counts._replace(unstaged=np.zeros(12))),
    ],
)
def test_a_bad_static_argument_raises(x64, call):
    with pytest.raises(InputError):
        call(from_states(expected_states([1])))
