"""The search, the verdict and the profile that any model gets, against answers in closed form."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from scipy import optimize, stats

from natality import InputError, Status
from natality.fitting import Model, fit_model, profile_limits, refit_model

pytestmark = pytest.mark.usefixtures("x64")
DROP = stats.chi2.ppf(0.95, 1) / 2
NORMALS = np.random.default_rng(0).normal(size=40)


class Normal(Model):
    def start(self, data):
        return {"mean": 0, "log_sd": 0}

    def log_likelihood(self, parameters, data):
        sd = jnp.exp(parameters["log_sd"])
        return jax.scipy.stats.norm.logpdf(data, parameters["mean"], sd).sum()


class TwoRates(Model):
    """Successes and failures in two independent samples."""

    def start(self, data):
        return jnp.zeros(2)

    def log_likelihood(self, logits, data):
        return data[0] @ jax.nn.log_sigmoid(logits) + data[1] @ jax.nn.log_sigmoid(-logits)

    def quantities(self, logits, data):
        rates = jax.nn.sigmoid(logits)
        return {"rates": rates, "product": rates.prod(), "logits": logits, "fixed": jnp.ones(())}


class BoundedRates(TwoRates):
    def start(self, data):
        return jnp.full(2, 0.5)

    def bounds(self, data):
        return 0, 1

    def log_likelihood(self, rates, data):
        return data[0] @ jnp.log(rates) + data[1] @ jnp.log1p(-rates)

    def quantities(self, rates, data):
        return {"rates": rates, "product": rates.prod()}


class Product(TwoRates):
    """Only the product of the two rates is seen."""

    def log_likelihood(self, logits, data):
        rate = jax.nn.sigmoid(logits).prod()
        return data[0] * jnp.log(rate) + data[1] * jnp.log1p(-rate)


def binomial_limits(successes, failures):
    def margin(rate):
        best = successes / (successes + failures)
        at, top = stats.binom.logpmf(successes, successes + failures, [rate, best])
        return at - top + DROP

    best = successes / (successes + failures)
    lower = optimize.brentq(margin, 1e-14, best, xtol=1e-15) if successes else 0
    return lower, optimize.brentq(margin, best, 1 - 1e-14, xtol=1e-15) if failures else 1


@pytest.mark.parametrize(("centre", "unit"), [(0, 1), (5e4, 3e3), (1e-3, 1e-5), (1e6, 1)])
def test_the_fit_and_the_profile_do_not_depend_on_units(centre, unit):
    data, size = centre + unit * NORMALS, len(NORMALS)
    fit = fit_model(Normal(), data)
    assert fit.status == Status.CONVERGED
    assert (fit.parameters["mean"] - data.mean()) / unit == pytest.approx(0, abs=1e-8)
    np.testing.assert_allclose(np.diag(fit.covariance), [0.5 / size, data.var() / size], rtol=1e-5)
    limits = profile_limits(Normal(), data, fit, "mean")
    reach = data.std() * np.sqrt(np.expm1(2 * DROP / size))
    assert limits.status == Status.CONVERGED
    np.testing.assert_allclose(
        [data.mean() - limits.lower, limits.upper - data.mean()], reach, rtol=1e-5
    )


def test_a_calendar_year_gives_the_slope_of_a_centred_one():
    class Trend(Model):
        def start(self, data):
            return jnp.zeros(2)

        def log_likelihood(self, line, data):
            log_mean = line[0] + line[1] * data["year"]
            return jnp.sum(data["count"] * log_mean - jnp.exp(log_mean))

    years = np.arange(-10.0, 11)
    counts = np.random.default_rng(1).poisson(np.exp(2 + 0.1 * years))
    raw, centred = (fit_model(Trend(), {"year": years + at, "count": counts}) for at in (2010, 0))
    assert raw.status == centred.status == Status.CONVERGED
    np.testing.assert_allclose(raw.parameters[1], centred.parameters[1], rtol=1e-8)
    np.testing.assert_allclose(raw.covariance[1, 1], centred.covariance[1, 1], rtol=1e-5)


@pytest.mark.parametrize("model", [TwoRates(), BoundedRates()], ids=["logits", "bounds"])
@pytest.mark.parametrize("first", [(7, 3), (0, 20), (20, 0), (1, 500), (0, 100_000)])
def test_a_rate_has_its_exact_profile_on_a_boundary_too(model, first):
    data = np.array([first, (30, 10)], float).T
    fit = fit_model(model, data)
    status = Status.SINGULAR if 0 in first else Status.CONVERGED
    assert fit.status == status
    np.testing.assert_allclose(fit.flat, np.diag([0 in first, 0]), atol=1e-9)
    limits = profile_limits(model, data, fit, "rates")
    assert limits.status.tolist() == [status, Status.CONVERGED]
    expected = [binomial_limits(*first), binomial_limits(30, 10)]
    np.testing.assert_allclose(np.c_[limits.lower, limits.upper], expected, rtol=1e-5, atol=1e-8)


def test_a_rate_estimated_at_one_is_left_free_in_the_profile_of_another_quantity():
    data = np.array([(4, 0), (300, 100)], float).T
    limits = profile_limits(TwoRates(), data, fit_model(TwoRates(), data), "product")
    first, second = np.meshgrid(np.linspace(0.5, 1, 2001), np.linspace(0.6, 0.9, 2001))
    surface = 4 * np.log(first) + 300 * np.log(second) + 100 * np.log1p(-second)
    within = (first * second)[surface > surface.max() - DROP]
    np.testing.assert_allclose([limits.lower, limits.upper], [within.min(), within.max()], 1e-3)


def test_a_logit_on_its_plateau_has_one_limit_and_a_constant_has_none():
    data = np.array([(20, 0), (30, 10)], float).T
    fit = fit_model(TwoRates(), data)
    limits, (least, _) = profile_limits(TwoRates(), data, fit, "logits"), binomial_limits(20, 0)
    assert limits.lower[0] == pytest.approx(np.log(least / (1 - least)), rel=1e-5)
    assert (limits.upper[0], limits.status[0]) == (np.inf, Status.SINGULAR)
    fixed = profile_limits(TwoRates(), data, fit, "fixed")
    assert fixed.status == Status.NOT_IDENTIFIED
    assert np.isnan([fixed.lower, fixed.upper]).all()


def test_on_a_ridge_what_is_determined_has_its_limits_and_the_rest_their_range():
    data = np.array([30.0, 70.0])
    fit = fit_model(Product(), data, start=jnp.array([0.3, -1.0]))
    assert (fit.status, round(float(jnp.trace(fit.flat)), 6)) == (Status.SINGULAR, 1)
    product, rates = (profile_limits(Product(), data, fit, name) for name in ("product", "rates"))
    lower, upper = binomial_limits(30, 70)
    np.testing.assert_allclose([product.lower, product.upper], [lower, upper], rtol=1e-5)
    np.testing.assert_allclose([rates.lower, rates.upper], [[lower] * 2, [1, 1]], rtol=1e-4)


def test_another_level_and_a_fit_that_is_not_the_maximum():
    fit = fit_model(Normal(), NORMALS)
    limits = profile_limits(Normal(), NORMALS, fit, "mean", level=0.5)
    reach = NORMALS.std() * np.sqrt(np.expm1(stats.chi2.ppf(0.5, 1) / len(NORMALS)))
    assert limits.upper - NORMALS.mean() == pytest.approx(reach, rel=1e-5)
    astray = fit.parameters | {"mean": fit.parameters["mean"] + 0.3}
    worse = replace(fit, parameters=astray, log_likelihood=Normal().log_likelihood(astray, NORMALS))
    assert profile_limits(Normal(), NORMALS, worse, "mean").status == Status.NOT_CONVERGED


def test_a_saddle_and_a_likelihood_without_a_maximum_are_not_called_fits():
    class Saddle(Model):
        def start(self, data):
            return jnp.zeros(2)

        def log_likelihood(self, at, data):
            return at[0] ** 2 - at[0] ** 4 - (at[1] - data) ** 2

    assert fit_model(Saddle(), np.array(1.0)).status == Status.NOT_CONVERGED
    assert not Status(int(fit_model(Normal(), np.ones(40)).status)).usable


@pytest.mark.parametrize("optimizer", [optax.lbfgs(), optax.adam(0.05)], ids=["lbfgs", "adam"])
def test_an_optimizer_of_optax_finds_the_same_fit_and_derivative(optimizer):
    def mean(data):
        fit = fit_model(Normal(), data, optimizer=optimizer)
        return fit.parameters["mean"], fit.status

    (value, status), slopes = jax.value_and_grad(mean, has_aux=True)(NORMALS + 2)
    assert (value, status) == (pytest.approx(NORMALS.mean() + 2, rel=1e-8), Status.CONVERGED)
    np.testing.assert_allclose(slopes, 1 / len(NORMALS), rtol=1e-6)


def test_an_optimizer_that_stops_short_says_so():
    assert (
        fit_model(Normal(), NORMALS + 2, optimizer=optax.sgd(1e-9)).status == Status.NOT_CONVERGED
    )


def test_a_tuned_search_and_the_models_own_arrays_have_derivatives_of_any_order():
    class Shrunk(Model):
        penalty: jax.Array

        def start(self, data):
            return jnp.zeros(2)

        def free(self, data):
            return np.array([True, False])

        def log_likelihood(self, at, data):
            return -jnp.sum((data - at[0]) ** 2) / 2 - self.penalty * at[0] ** 2 / 2 + at[1]

        def fit(self, data, start):
            return start.at[0].set(data.sum() / (len(data) + self.penalty))

    def estimate(penalty):
        return fit_model(Shrunk(penalty), NORMALS).parameters[0]

    def best(penalty):
        return fit_model(Shrunk(penalty), NORMALS).log_likelihood

    penalty, total = jnp.asarray(10.0), NORMALS.sum()
    fit = fit_model(Shrunk(penalty), NORMALS)
    assert fit.status == Status.CONVERGED
    np.testing.assert_allclose(fit.covariance, np.diag([1 / 50, 0]))
    assert jax.grad(estimate)(penalty) == pytest.approx(-total / 50**2)
    assert jax.grad(jax.grad(estimate))(penalty) == pytest.approx(2 * total / 50**3)
    assert jax.grad(jax.grad(best))(penalty) == pytest.approx(total**2 / 50**3)


def test_mistakes_are_named():
    class Unsummed(Normal):
        def log_likelihood(self, parameters, data):
            return -((data - parameters["mean"]) ** 2)

    fit, key = fit_model(Normal(), NORMALS), jax.random.key(0)
    for call, words in [
        (lambda: refit_model(key, Normal(), NORMALS, fit), "Normal has no method simulate"),
        (lambda: refit_model(key, Normal(), NORMALS, fit, "units"), "no method resample"),
        (lambda: fit_model(Model(), NORMALS), "no method start"),
        (lambda: fit_model(Normal, NORMALS), "an instance"),
        (lambda: fit_model(Unsummed(), NORMALS), "one number"),
        (lambda: profile_limits(Normal(), NORMALS, fit, "sd"), "log_sd, mean"),
    ]:
        with pytest.raises(InputError, match=words):
            call()
