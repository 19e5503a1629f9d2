import numpy as np
import pandas as pd
import pytest
from helpers import EXAMPLES, GLM, says
from scipy import optimize

from natality import InputError, Status, calibrate, fit_intervals, project, read_table

FILE = EXAMPLES / "invented_catches.csv"
TARGET = {"target": 9000, "target_year": 1999, "variant": "3a"}


@pytest.fixture(scope="module")
def catches():
    return read_table(FILE).astype(float).reset_index(drop=True)


@pytest.fixture(scope="module")
def fit(catches):
    return calibrate(catches, **TARGET)


def test_stock_d_matches_the_reference(data_folder, reference):
    results = calibrate(read_table(data_folder / "catches/stock_d_partial.csv"), variant="all")
    by_name = {result.group["variant"]: result for result in results}
    assert len(by_name) == 21
    for name, expected in reference["stock_d_partial"].items():
        result = by_name[name]
        assert result.parameters["first_capture_age"] == expected["first_capture_age"]
        assert result.carrying_capacity == pytest.approx(expected["carrying_capacity"], rel=1e-6)
        assert result.minimum_abundance == pytest.approx(expected["minimum_abundance"], abs=0.01)
        assert result.growth_rates["1982-1994"] == pytest.approx(
            expected["growth_1982_1994"], abs=1e-5
        )


def test_an_unreachable_target_exits_3_with_the_remedy(data_folder, run):
    ended = run(
        "calibrate",
        data_folder / "catches/stock_d_partial.csv",
        "--variant",
        "3c",
        "--set",
        "first_capture_age=4",
    )
    assert ended.code == 3
    assert all(text in ended.err for text in ("10,251", "10,701.4", "lower age at first capture"))


def test_in_a_batch_an_unreachable_target_gets_a_status(catches):
    both = catches.rename(columns={"catch": "core"}).assign(light=catches.catch / 20)
    results = calibrate(both, 1000, 1999, variant=["3a", "3c"], parameters={"first_capture_age": 6})
    assert [result.status for result in results] == [Status.UNREACHABLE] * 2 + [
        Status.CONVERGED
    ] * 2
    assert results[0].details["nearest_abundance"] > 1000
    assert "light 1982-1994" in results.summary()


def test_projecting_the_calibrated_capacity_hits_the_target(catches, fit):
    assert project(catches, fit.carrying_capacity, variant="3a").abundance[99] == pytest.approx(
        9000
    )
    slope = np.polyfit(fit.years[82:95], np.log(fit.abundance[82:95]), 1)[0]
    assert fit.growth_rates["1982-1994"] == pytest.approx(slope)


def test_elasticities_predict_a_small_change(catches, fit):
    changed = calibrate(catches, parameters={"min_mortality": 0.02 * 1.001}, **TARGET)
    of_capacity = fit.elasticities["carrying_capacity"]
    assert changed.carrying_capacity / fit.carrying_capacity - 1 == pytest.approx(
        of_capacity["min_mortality"] / 1000, rel=0.01
    )
    assert of_capacity["target"] + of_capacity["catches"] == pytest.approx(1)


@pytest.mark.long
def test_a_cv_gives_the_limits_of_recalibrating_its_quantiles(catches):
    result = calibrate(catches, cv=0.2, draws=4000, until=2030, **TARGET)
    ends = 9000 * np.exp(np.array([-1.96, 1.96]) * np.sqrt(np.log(1.04)))
    np.testing.assert_allclose(result.abundance_limits[:, 99], ends, rtol=0.03)
    lower = calibrate(catches, result.abundance_limits[0, 99], 1999, variant="3a")
    assert result.limits["carrying_capacity"].lower == pytest.approx(lower.carrying_capacity)


@pytest.mark.slow
def test_fecundity_draws_reach_growth_rate_and_capacity(sightings, catches):
    fit = fit_intervals(sightings, GLM, gaps="censor")
    options = {"fecundity": fit, "survival": 0.96, "draws": 2000}
    result = calibrate(catches, 20_000, 1999, **options)

    def growth(fecundity):
        ages = np.arange(5, 101)
        return optimize.brentq(
            lambda r: fecundity / 2 * np.sum((0.96 * np.exp(-r)) ** ages) - 1, -1, 1
        )

    rate = result.limits["max_growth_rate"]
    assert rate.estimate == pytest.approx(growth(fit.fecundity.estimate))
    assert (rate.lower, rate.upper) == pytest.approx(
        (growth(fit.fecundity.lower), growth(fit.fecundity.upper)), abs=3e-4
    )
    assert says(result, "both sexes")
    wider = calibrate(catches, 20_000, 1999, survival_se=0.005, **options)
    assert wider.limits["carrying_capacity"].se > 1.5 * result.limits["carrying_capacity"].se


def test_whole_numbers_may_come_as_floats(catches):
    def limits(kind):
        periods = [(kind(start), kind(start + 5)) for start in (1970, 1980, 1990)]
        options = {"until": kind(2030), "draws": kind(30), "seed": kind(1), "periods": periods}
        return calibrate(catches, 9000, kind(1999), variant="3a", cv=0.2, **options).limits

    assert limits(float) == limits(int)


def test_a_bad_group_series_or_variant_stops_only_itself(catches):
    good = catches.assign(other=catches.catch)
    stocks = {"a": good, "b": good[good.year != 1950], "c": good.assign(other=-1)[::-1]}
    table = pd.concat([rows.assign(stock=name) for name, rows in stocks.items()], ignore_index=True)
    # At this rate, variant 3b balances only if its calves are safer than its yearlings.
    options = {"variant": ["3a", "3b"], "parameters": {"min_pregnancy": 0.09}}
    alone = calibrate(catches, parameters=options["parameters"], **TARGET)
    results = calibrate(table, 9000, 1999, by="stock", series=["catch", "other"], **options)
    by_label = {" ".join(result.group.values()): result for result in results}
    assert len(by_label) == 12
    for label in ("a catch 3a", "a other 3a", "c catch 3a"):
        assert by_label[label].carrying_capacity == pytest.approx(alone.carrying_capacity)
    assert "skip 1950" in by_label["b catch 3a"].error
    assert "skip 1950" in by_label["b other 3b"].error
    assert "negative" in by_label["c other 3a"].error
    assert "M0 must be at least M1" in by_label["a catch 3b"].error


def test_futures_and_recovery(catches, fit):
    free = calibrate(catches, until=2100, **TARGET)
    level = free.abundance / free.carrying_capacity
    assert fit.recovery_year == free.years[(free.years > free.minimum_year) & (level >= 0.9)][0]
    fished = calibrate(catches, until=2150, future_rate=fit.msy_harvest_rate, **TARGET)
    assert fished.carrying_capacity == fit.carrying_capacity
    assert fished.catches[-1] == pytest.approx(fit.msy, rel=0.01)
    ruined = calibrate(catches, until=2150, future_catch=1.3 * fit.msy, **TARGET)
    assert says(ruined, "not sustainable")
    assert 0 <= ruined.abundance[-1] < 1


def test_an_observed_rate_is_judged(catches):
    verdicts = [
        calibrate(catches, observed_rate=rate, **TARGET).observed_rate_possible
        for rate in (0.1, 0.126)
    ]
    assert verdicts == [True, False]


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda t: t.assign(catch=t.catch.mask(t.year == 1910, -5)), {}, "row 11: .* negative"),
        (lambda t: t.assign(catch=t.catch.mask(t.year == 1910)), {}, "row 11: catch is blank"),
        (lambda t: t[t.year != 1950], {}, "skip 1950"),
        (lambda t: t.replace({"year": {1951: 1950}}), {}, "row 52: .* repeated"),
        (lambda t: t[t.year < 1990], {"target_year": 1800}, "target year 1800 is outside"),
        (lambda t: t, {"parameters": {"max_mortality": 0.05}}, "M0 must be at least M1"),
        (lambda t: t, {"parameters": {"exponant": 2}}, "Did you mean exponent"),
        (lambda t: t, {"periods": ["1994-1982"]}, "two years in order"),
    ],
)
def test_bad_input_names_the_cause(catches, change, options, message):
    with pytest.raises(InputError, match=message):
        calibrate(change(catches), **TARGET | options)


def test_the_commands(run, tmp_path, fit):
    (tmp_path / "whales.toml").write_text(
        'variant = "3a"\ntarget = 9000\ntarget_year = 1999\nexponent = 1\n'
    )
    ended = run(
        "calibrate",
        FILE,
        "--params",
        tmp_path / "whales.toml",
        "--set",
        "exponent=3",
        "--json",
        "--out",
        tmp_path,
    )
    assert ended.json["carrying_capacity"] == fit.carrying_capacity
    assert ended.json.keys() >= {
        "calf_mortality",
        "max_growth_rate",
        "minimum_abundance",
        "years",
        "abundance",
        "growth_rates",
    }
    ended = run("project", FILE, "--carrying-capacity", 3000)
    assert (ended.code, "In 1912 the catch is 990" in ended.err) == (3, True)


def test_the_logistic_model_is_calibrated_as_by_a_plain_loop(catches, run):
    def abundance(capacity, rate=0.08):
        animals = capacity
        for catch in catches.catch[:99]:
            animals = max(1, animals * (1 + rate * (1 - (animals / capacity) ** 1)) - catch)
        return animals

    def capacity(rate):
        return optimize.brentq(lambda k: abundance(k, rate) - 9000, 9000, 1e5, xtol=1e-9)

    options = ["--model", "logistic", "--set", "max_growth_rate=0.08", "--set", "msy_level=0.5"]
    target = ["--target", 9000, "--target-year", 1999]
    result = run("calibrate", FILE, *options, *target, "--json").json
    assert result["carrying_capacity"] == pytest.approx(capacity(0.08), rel=1e-8)
    assert result["msy"] == pytest.approx(0.08 * capacity(0.08) / 4)
    elasticity = np.log(capacity(0.080008) / capacity(0.08)) / np.log(1.0001)
    assert result["elasticities"]["carrying_capacity"]["max_growth_rate"] == pytest.approx(
        elasticity, rel=1e-3
    )
    assert "no --fecundity" in run("calibrate", FILE, *options, *target, "--survival", 0.9).err
    assert "belongs to the logistic" in run("calibrate", FILE, *options[2:], *target).err


def test_a_survey_after_the_last_catch_is_as_if_none_were_caught_between(catches):
    early, options = catches[catches.year < 1960], TARGET | {"until": 2010, "future_catch": 20}
    zeros = pd.concat([early, pd.DataFrame({"year": range(1960, 2000), "catch": 0})])
    found, expected = calibrate(early, **options), calibrate(zeros, **options)
    np.testing.assert_array_equal(found.abundance, expected.abundance)
    assert says(found, "The catches end in 1959. None are assumed")
