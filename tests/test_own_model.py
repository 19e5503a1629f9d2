"""A model written outside the package gets every tool."""

import runpy
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import pandas as pd
import pytest
from helpers import EXAMPLES, CountingExecutor, says
from matplotlib import pyplot as plt
from scipy import optimize, special, stats

import natality
from natality import Status
from natality.fitting import Model, fit_model

SOURCE = EXAMPLES / "litter_sizes.py"
EXAMPLE = runpy.run_path(str(SOURCE))
MODEL, simulated_young = EXAMPLE["LitterSizes"](), EXAMPLE["simulated_young"]
YOUNG = simulated_young(200)
DROP = stats.chi2.ppf(0.95, 1) / 2


def infer(data=YOUNG, model=MODEL, **options):
    return natality.infer(model, data, progress=False, **options)


def log_likelihood(breeding, litter, young=YOUNG):
    sizes, counts = np.unique(young, return_counts=True)
    return sum(
        count * np.log(breeding * stats.poisson.pmf(size, litter) + (1 - breeding) * (size == 0))
        for size, count in zip(sizes, counts, strict=True)
    )


def by_scipy(young=YOUNG):
    found = optimize.minimize(
        lambda at: -log_likelihood(*at, young),
        [0.5, 2],
        method="Nelder-Mead",
        bounds=[(0.01, 1), (0.01, 20)],
        options={"xatol": 1e-10, "fatol": 1e-13},
    )
    return *found.x, -found.fun


def ends(estimate):
    return [estimate.lower, estimate.upper]


@pytest.fixture(scope="module")
def profiled():
    return infer()


def test_the_model_is_one_short_file():
    assert len(SOURCE.read_text().splitlines()) < 80


def test_the_fit_is_scipys(profiled):
    breeding, litter, best = by_scipy()
    assert list(profiled.quantities) == ["breeding", "litter", "young_per_female"]
    estimates = list(map(float, profiled.quantities.values()))
    np.testing.assert_allclose(estimates, [breeding, litter, YOUNG.mean()], rtol=1e-6)
    assert profiled.log_likelihood == pytest.approx(best, abs=1e-9)
    assert profiled.aic == pytest.approx(4 - 2 * best)
    assert (profiled.status, profiled.warnings) == (Status.CONVERGED, [])


def test_profile_limits_are_those_of_a_nested_search(profiled):
    *_, best = by_scipy()

    def margin(mean):
        found = optimize.minimize_scalar(
            lambda breeding: -log_likelihood(breeding, mean / breeding), bounds=(0.1, 1)
        )
        return -found.fun - best + DROP

    expected = [optimize.brentq(margin, YOUNG.mean(), end) for end in (1, 4)]
    np.testing.assert_allclose(ends(profiled.quantities["young_per_female"]), expected, rtol=1e-6)


@pytest.mark.parametrize("limits", ["wald", "parametric", "units"])
def test_the_limits_of_a_mean_have_its_known_error(limits):
    breeding, litter, _ = by_scipy()
    variance = (
        YOUNG.var() if limits == "units" else breeding * litter * (1 + litter - breeding * litter)
    )
    error = np.sqrt(variance / len(YOUNG))
    result = infer(limits=limits)
    found = result.quantities["young_per_female"]
    # The SD of 1,000 refits has an error of 2.2%, and each of their limits one of 0.085 SDs.
    assert found.se == pytest.approx(error, rel=1e-6 if limits == "wald" else 0.07)
    np.testing.assert_allclose(
        (np.array(ends(found)) - YOUNG.mean()) / error, [-1.96, 1.96], atol=0.3
    )
    if limits != "wald":
        assert (result.bootstrap.draws, result.bootstrap.failed, len(result.draws)) == (
            1000,
            0,
            1000,
        )


def test_the_posterior_is_that_of_a_grid():
    logit, log_litter = np.meshgrid(np.linspace(-1, 3, 500), np.linspace(0.5, 1.6, 500))
    density = log_likelihood(special.expit(logit), np.exp(log_litter))
    weights = np.exp(density - (logit**2 + log_litter**2) / 200 - density.max())
    result = infer(limits="posterior")
    for name, values in {"breeding": special.expit(logit), "litter": np.exp(log_litter)}.items():
        exact = np.quantile(values, [0.025, 0.5, 0.975], weights=weights, method="inverted_cdf")
        found = result.quantities[name]
        np.testing.assert_allclose(
            [found.lower, found.estimate, found.upper], exact, atol=found.se / 5
        )
    assert result.warnings == []
    assert result.to_arviz().posterior["litter"].shape == (4, 1000)


def test_a_posterior_keeps_to_its_bounds_and_says_when_the_default_prior_shapes_it():
    class RateAndWeight(Model):
        def start(self, data):
            return {"rate": 0.5, "spare": 3.0, "weight": 0.0}

        def bounds(self, data):
            wide = {"spare": np.inf, "weight": np.inf}
            return {name: -end for name, end in wide.items()} | {"rate": 0}, wide | {"rate": 1}

        def free(self, data):
            return {"rate": True, "spare": False, "weight": True}

        def log_likelihood(self, at, data):
            return data * jax.numpy.log1p(-at["rate"]) - ((at["weight"] - 300) / 5) ** 2 / 2

    result = infer(np.array(9), RateAndWeight(), limits="posterior")
    rate = result.quantities["rate"]
    assert rate.estimate == pytest.approx(stats.beta.median(1, 10), rel=0.1)
    assert rate.upper == pytest.approx(stats.beta.ppf(0.975, 1, 10), rel=0.1)
    assert (result.parameters, ends(result.quantities["spare"])) == (2, [3, 3])
    assert says(result, "not wide for weight,")


def test_one_bad_member_of_a_thousand_has_its_own_status():
    young = simulated_young((1000, 200), seed=1)
    young[7, 3] = -1
    fits = infer(young, batched=True)
    assert fits.counts() == {"converged": 999, "invalid_data": 1}
    assert "not finite" in fits[7].error
    assert fits[999].quantities == infer(young[999]).quantities
    frame = fits.to_frame().drop(index=7)
    np.testing.assert_allclose(frame["young_per_female"], np.delete(young.mean(axis=1), 7))
    covered = (frame["litter_lower"] < 3) & (frame["litter_upper"] > 3)
    assert 0.93 < covered.mean() < 0.97
    assert "the estimate of breeding ranges" in " ".join(fits.summary().split())
    with pytest.raises(natality.FitError, match="not finite"):
        infer(young[7])


def test_with_no_excess_of_zeros_the_rate_is_on_its_boundary_and_still_has_limits():
    young = np.maximum(YOUNG, 1)
    result = infer(young)
    breeding = result.quantities["breeding"]
    assert (result.status, breeding.se) == (Status.SINGULAR, None)
    assert says(result, "standard error: breeding_logit.")
    np.testing.assert_allclose(ends(breeding), [np.exp(-DROP / len(young)), 1], rtol=1e-6)


def test_the_derivative_in_the_data_is_that_of_finite_differences(x64):
    def litter(young):
        return MODEL.quantities(fit_model(MODEL, young).parameters, young)["litter"]

    # A zero is a kind of its own, so only the other counts can change smoothly.
    young, step = YOUNG * 1.0, 1e-4 * (YOUNG > 0) * np.random.default_rng(0).normal(size=200)
    difference = (litter(young + step) - litter(young - step)) / 2
    np.testing.assert_allclose(jax.jit(jax.grad(litter))(young) @ step, difference, rtol=1e-5)


@pytest.mark.parametrize("limits", ["profile", "parametric"])
def test_a_saved_result_loads_prints_and_plots(limits, tmp_path):
    result = infer(limits=limits)
    result.save(tmp_path)
    loaded = natality.load_result(tmp_path)
    assert (loaded.to_json(), loaded.summary()) == (result.to_json(), result.summary())
    for name, table in result.tables().items():
        pd.testing.assert_frame_equal(loaded.tables()[name], table)
    assert f"{float(result.quantities['litter']):.2f}" in loaded.summary()
    figure = loaded.plot()
    assert [axes.get_xlabel() for axes in figure.axes] == list(result.quantities)
    plt.close(figure)


def test_a_checkpoint_resumes_the_same_code_and_refuses_a_changed_model(tmp_path):
    options = {"limits": "parametric", "checkpoint": tmp_path}
    with CountingExecutor(limit=7) as executor, pytest.raises(KeyboardInterrupt):
        infer(executor=executor, **options)

    def doubled(self, parameters, young):
        return 2 * MODEL.log_likelihood(parameters, young)

    changed = type("LitterSizes", (type(MODEL),), {"log_likelihood": doubled})
    with pytest.raises(natality.InputError, match="differs in: code"):
        infer(model=changed(), **options)
    with ThreadPoolExecutor(1) as executor:
        resumed = infer(executor=executor, **options)
    assert resumed.quantities == infer(limits="parametric").quantities


def test_data_may_be_a_list_or_a_column_and_mistakes_are_named(profiled):
    for data in (YOUNG.tolist(), pd.Series(YOUNG)):
        assert infer(data).quantities == profiled.quantities
    for data, options, words in [
        (pd.DataFrame({"name": ["Ada"]}), {}, r"data\['name'\] does not hold numbers"),
        ((np.ones((3, 2)), np.ones(2)), {"batched": True}, "same first axis"),
        (YOUNG, {"limits": "jackknife"}, "profile, wald"),
        (YOUNG, {"draws": 10}, "take no draws"),
    ]:
        with pytest.raises(natality.InputError, match=words):
            infer(data, **options)
