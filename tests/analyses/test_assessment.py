import shutil

import jax
import numpy as np
import pandas as pd
import pytest
from helpers import EXAMPLES, says
from scipy import optimize, stats

from natality import InputError, assess, models, read_scenario

SCENARIO = EXAMPLES / "simulated_scenario.toml"
CATCHES = pd.read_csv(EXAMPLES / "invented_catches.csv", comment="#")
AGE_PRIORS = {"max_pregnancy": {"uniform": [0.15, 0.7]}, "target": {"uniform": [500, 40_000]}}


@pytest.mark.parametrize("method", ["sir", "auto"])
def test_stock_a_gives_the_published_posterior(data_folder, run, method):
    options = ["--method", method, "--proposals", 20_000, "--json"]
    result = run("assess", data_folder / "catches/stock_a.toml", *options).json
    capacity, posterior = result["posterior"]["carrying_capacity"], result["posterior"]
    assert capacity["estimate"] == pytest.approx(23_152, rel=0.01)
    assert (capacity["lower"], capacity["upper"]) == pytest.approx((22_246, 25_501), rel=0.03)
    assert posterior["max_growth_rate"]["estimate"] == pytest.approx(0.096, abs=0.003)
    assert posterior["minimum_abundance"]["estimate"] == pytest.approx(358, rel=0.1)
    assert result["depletion"][result["years"].index(2019)] == pytest.approx(0.951, abs=0.01)
    assert result["diagnostics"]["unsolved_share"] == 0


@pytest.mark.long
def test_the_right_whale_gives_the_published_posterior(data_folder):
    posterior = assess(data_folder / "catches/right_whale.toml", "sir", proposals=20_000).posterior
    capacity = posterior["carrying_capacity"]
    assert capacity.estimate == pytest.approx(62_661, rel=0.03)
    assert (capacity.lower, capacity.upper) == pytest.approx((40_628, 103_269), rel=0.07)
    assert posterior["minimum_abundance"].estimate == pytest.approx(2167, abs=150)


def test_process_error_gives_the_kalman_filters_posterior_and_evidence():
    """With no growth and no catch, log abundance is a random walk, and all is normal."""
    seen, years, variance = np.array([900.0, 1500, 1900]), np.array([3, 7, 12]), 0.01
    result = assess(
        {
            "catches": pd.DataFrame({"year": np.arange(2000, 2013), "catch": 0}),
            "abundance": pd.DataFrame({"year": 2000 + years, "abundance": seen, "cv": 0.2}),
            "parameters": {
                "max_growth_rate": 0,
                "carrying_capacity": {"lognormal": [7, 0.3]},
                "process_variance": variance,
            },
        },
        "sir",
        proposals=20_000,
    )
    prior = 0.3**2 + variance * np.minimum.outer(years, years)
    total = prior + np.log(1.04) * np.eye(3)
    gain, errors = np.linalg.solve(total, prior[-1]), np.log(seen) - 7
    last = np.log(result.draws.abundance)
    assert last.mean() == pytest.approx(7 + gain @ errors, abs=0.012)
    assert last.var() == pytest.approx(prior[-1, -1] - gain @ prior[-1], rel=0.1)
    evidence = stats.multivariate_normal(cov=total).logpdf(errors) - np.log(seen).sum()
    assert result.log_evidence == pytest.approx(evidence, abs=0.05)


@pytest.mark.slow
def test_resampling_recovers_an_age_structured_truth(monkeypatch):
    # Each draw from the prior costs a search for its MSY, and none of those is checked here.
    monkeypatch.setattr("natality.analyses.assessment.importance.PILOT_DRAWS", 512)
    catches = pd.DataFrame(
        {"year": np.arange(1, 46), "catch": np.where(np.arange(45) < 12, 750.0, 0)}
    )
    truth = models.Demography(max_pregnancy=0.4, max_age=36, calf_mortality=0.2)
    years = np.arange(14, 46, 2)
    counts = np.asarray(
        jax.jit(models.project_population)(truth, 10_000.0, catches.catch.to_numpy()).abundance
    )[years - 1]
    surveys = pd.DataFrame(
        {
            "year": years,
            "abundance": counts * np.random.default_rng(0).lognormal(0, 0.08, 16),
            "cv": 0.08,
        }
    )
    parameters = AGE_PRIORS | {"max_age": 36, "calf_mortality": 0.2}
    parameters |= {"capacity_ratio": 2, "capacity_start": 45, "capacity_end": 50}
    scenario = {"model": "age", "catches": catches, "abundance": surveys, "target_year": 30}
    scenario |= {"end_year": 52, "catch_options": [0, 5000], "parameters": parameters}
    result = assess(scenario, "sir", proposals=1000, draws=500)
    for name, value in (("max_pregnancy", 0.4), ("carrying_capacity", 10_000)):
        assert result.posterior[name].lower < value < result.posterior[name].upper
    assert result.depletion[-1] == pytest.approx(result.abundance[-1] / 20_000, rel=0.1)
    assert [(risk.decline, risk.collapse) for risk in result.risk] == [(0, 0), (1, 1)]

    # Taking the replacement yield leaves as many animals a year later.
    draw = result.draws.iloc[0]
    model = models.Demography(max_pregnancy=draw.max_pregnancy, max_age=36, calf_mortality=0.2)
    taken = np.append(catches.catch[:-1], [draw.replacement_yield, 0])
    path = jax.jit(models.project_population)(model, draw.carrying_capacity, taken).abundance
    np.testing.assert_allclose(path[-1], path[-2], rtol=1e-5)

    for changes, message in (
        ({"min_mortality": 0.05}, r"min_mortality \(0.05\) exceeds max_mortality"),
        ({"calf_mortality": 0.01}, "M0 must be at least M1"),
    ):
        with pytest.raises(InputError, match=message):
            assess(scenario | {"parameters": parameters | changes}, "sir")


@pytest.mark.long
def test_chains_mix_agree_with_resampling_and_go_to_arviz():
    result, resampled = assess(SCENARIO, "nuts", draws=2400), assess(SCENARIO, proposals=5000)
    for name in ("carrying_capacity", "max_growth_rate"):
        ours, other = result.posterior[name], resampled.posterior[name]
        assert ours.estimate == pytest.approx(other.estimate, abs=other.se / 4)
        assert ours.se == pytest.approx(other.se, rel=0.2)
    assert result.diagnostics.r_hat < 1.01
    converted = result.to_arviz().posterior["target"]
    assert converted.shape == (4, 600)
    np.testing.assert_array_equal(converted[1], result.draws.query("chain == 1").target)


@pytest.mark.slow
def test_maximum_likelihood_matches_scipy():
    tables = [pd.read_csv(EXAMPLES / f"simulated_{name}.csv") for name in ("abundance", "indices")]

    def negative(x):
        animals, total = [x[0] * 1e4], 0
        for catch in CATCHES.catch:
            animals.append(
                max(1, animals[-1] * (1 + x[1] * (1 - (animals[-1] / animals[0]) ** 2.39)) - catch)
            )
        for table, q in zip(tables, (1, x[2]), strict=True):
            total -= stats.lognorm.logpdf(
                table.iloc[:, -2],
                np.sqrt(np.log1p(table.cv**2)),
                0,
                q * np.array(animals)[table.year - 1900],
            ).sum()
        return total

    peer, result = (
        optimize.minimize(negative, [1.33, 0.085, 0.04], method="Nelder-Mead", tol=1e-10),
        assess(SCENARIO, "ml", proposals=1000, draws=0),
    )
    assert result.log_likelihood == pytest.approx(-peer.fun, abs=1e-6)
    assert result.posterior["carrying_capacity"].estimate == pytest.approx(
        1e4 * peer.x[0], rel=1e-4
    )


@pytest.mark.slow
def test_a_floor_and_a_catch_multiplier():
    extra = {
        "minimum_abundance": 1200,
        "catch_multipliers": [{"years": "1900-1970", "normal": [1.3, 0.05]}],
    }
    plain, changed = (
        assess(read_scenario(SCENARIO) | keys, "sir", proposals=5000) for keys in ({}, extra)
    )
    assert changed.draws.minimum_abundance.min() >= 1200 > plain.draws.minimum_abundance.min()
    assert changed.diagnostics.infeasible_share > plain.diagnostics.infeasible_share + 0.05
    assert (
        changed.posterior["carrying_capacity"].estimate
        > 1.2 * plain.posterior["carrying_capacity"].estimate
    )


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("end_year", "end_yaer", 'unknown key "end_yaer"'),
        ("[0, 0.126]", "[-1, 0.126]", "max_growth_rate.* outside its range"),
        ("uniform = [500", "gamma = [500", 'unknown key "gamma"'),
        ('"simulated_indices.csv"', '"late.csv"', "late.csv, row 2: .* outside the modelled years"),
        ('"logistic"', "__import__('os')", "not valid TOML"),
    ],
)
def test_bad_scenarios_name_the_key_or_row(tmp_path, old, new, message):
    shutil.copytree(EXAMPLES, tmp_path, dirs_exist_ok=True)
    (tmp_path / "late.csv").write_text("year,index,cv\n2100,5,0.2\n")
    (tmp_path / "bad.toml").write_text(SCENARIO.read_text().replace(old, new))
    with pytest.raises(InputError, match=message):
        assess(tmp_path / "bad.toml")


def test_by_default_good_proposals_are_resampled_as_four_chains():
    result = assess(SCENARIO, proposals=5000, draws=2000)
    assert result.method == "sir"
    assert "Resampling was chosen" in result.summary()
    assert not result.warnings
    assert None not in vars(result.diagnostics).values()
    assert result.diagnostics.r_hat < 1.01
    assert result.diagnostics.divergences == result.draws.diverging.sum() == 0
    assert result.draws.chain.tolist() == np.repeat(range(4), 500).tolist()
    assert result.draws.groupby("target").chain.nunique().max() == 1


def test_the_defaults_effective_size_does_not_count_repeats():
    result, weighed = (
        assess(SCENARIO, method, proposals=1000, draws=2000).diagnostics
        for method in ("auto", "sir")
    )
    assert weighed.effective_sample_size < 1000
    assert result.effective_sample_size == pytest.approx(weighed.effective_sample_size, rel=0.3)


@pytest.mark.slow
def test_by_default_too_few_effective_proposals_lead_to_nuts():
    result = assess(SCENARIO, proposals=300, draws=44)
    assert result.method == "nuts"
    assert "NUTS was chosen" in result.summary()
    assert result.draws.equals(assess(SCENARIO, "nuts", proposals=300, draws=44).draws)


def test_whole_numbers_may_come_as_floats():
    plain = assess(SCENARIO, "sir", draws=50, proposals=200, seed=1)
    floats = assess(SCENARIO, "sir", draws=50.0, proposals=200.0, seed=1.0)
    assert floats.posterior == plain.posterior


def test_calibrations_that_fail_are_counted_and_not_called_infeasible():
    scenario = read_scenario(SCENARIO)
    # As many years as the example has, so that its kernels serve.
    scenario["catches"] = CATCHES.assign(catch=np.repeat([4000.0, 20, 0], [3, 83, 15]))
    scenario["parameters"]["max_growth_rate"] = {"uniform": [0.05, 0.8]}
    result = assess(scenario, "sir", proposals=500)
    assert result.diagnostics.unsolved_share > 0.05
    assert "not_converged" not in result.infeasible
    assert says(result, "of the prior), mostly at high max_growth_rate")
