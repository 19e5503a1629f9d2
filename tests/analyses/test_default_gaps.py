"""`--gaps auto`, and the checks of a fit. The studies have few shapes, to share their kernels."""

import json
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from helpers import GLM, ROOT, compilations, fit_censored, leaves, says
from scipy.special import expit

from natality import (
    FitError,
    InputError,
    fit_intervals,
    load_result,
    read_table,
    simulate_histories,
)
from natality.analyses.fecundity import fitted_fecundity
from natality.analyses.inference.fit_checks import compare
from natality.analyses.intervals import correction
from natality.fitting.checks import Tallies, tally

CASES = ROOT / "tests/tables/cases/histories"
TRUE_INTERVAL = 4.58


@pytest.fixture(scope="module")
def lives():
    return simulate_histories(180, 20, capture=1, recruitment=0.6, survival=0.98)


def surveyed(lives, capture):
    return lives[np.random.default_rng(0).random(len(lives)) < capture]


@pytest.fixture(scope="module")
def study(lives):
    """Mothers are easier to see."""
    return surveyed(lives, expit(lives.birth))


@pytest.fixture(scope="module")
def fit(study):
    return fit_intervals(study)


def test_the_default_finds_the_truth_that_the_papers_rule_misses(fit):
    interval, odds = fit.corrected.expected_interval, fit.corrected.birth_detection_odds
    assert fit.expected_interval.upper < interval.lower < TRUE_INTERVAL < interval.upper
    assert odds.lower < np.e < odds.upper
    assert not says(fit, "unlike those simulated")


def test_the_released_keys_are_the_papers_rules(study, fit):
    ours, papers = (json.loads(each.to_json()) for each in (fit, fit_censored(study)))
    assert papers["corrected"] is None
    asked = [each["provenance"]["options"].pop("gaps") for each in (ours, papers)]
    assert asked == ["auto", "censor"]
    changed = {key for key in ours if ours[key] != papers[key]}
    assert changed == {"corrected", "fit_checks", "warnings", "assumptions"}


def test_the_chosen_detection_is_the_fit_that_its_flags_give(study, fit):
    """The search switches options off in one kernel, and the flags compile a kernel without."""
    asked = fit_intervals(study, GLM, gaps="model", birth_detection=True)
    assert fit.corrected.candidates[0].detection == "constant, birth years apart"
    assert fit.corrected.aic == pytest.approx(asked.aic, abs=1e-5)
    for name in ("survival", "detection", "birth_detection_odds"):
        ours, theirs = (getattr(each, name) for each in (fit.corrected, asked))
        assert (ours.lower, ours.upper) == pytest.approx((theirs.lower, theirs.upper), rel=1e-3)
    np.testing.assert_allclose(fit.corrected.hazard, asked.hazard, atol=1e-4)


def test_the_limits_widen_only_when_the_choice_of_detection_is_close(lives, study, monkeypatch):
    def errors():
        fits = (fit_intervals(table, GLM).corrected for table in (surveyed(lives, 0.5), study))
        return np.array([fit.expected_interval.se for fit in fits])

    widened = errors()
    monkeypatch.setattr(correction.ChosenDetection, "_allow_for_the_choice", lambda *_: None)
    close, clear = widened / errors()
    assert close > 1.05
    assert clear == pytest.approx(1, abs=0.01)


def test_good_and_bad_years_are_found_with_no_new_kernel(lives, study):
    fit_intervals(study, GLM)
    compiled = compilations()
    corrected = fit_intervals(surveyed(lives, 0.45 + 0.4 * (lives.year % 2)), GLM).corrected
    assert compilations() == compiled
    by_year = corrected.tables()["detection"].estimate.to_numpy()
    assert (by_year[::2].mean(), by_year[1::2].mean()) == pytest.approx((0.45, 0.85), abs=0.04)


def test_the_corrected_fit_leads_is_saved_and_is_handed_on(run, study, fit, tmp_path):
    study.to_csv(tmp_path / "study.csv", index=False)
    lines = run("intervals", tmp_path / "study.csv", "--out", tmp_path / "out").out.splitlines()
    assert f"{fit.corrected.expected_interval.estimate:.2f}" in lines[0]
    uncorrected = next(line for line in lines if line.startswith("Uncorrected interval"))
    assert f"{fit.expected_interval.estimate:.2f}" in uncorrected
    loaded = load_result(tmp_path / "out")
    assert loaded.to_json() == (tmp_path / "out/result.json").read_text()
    assert {"corrected_hazard.png", "check_times_seen.png", "fit_checks.csv"} <= {
        path.name for path in (tmp_path / "out").iterdir()
    }
    handed = fitted_fecundity(loaded, np.arange(3))
    assert handed.estimate == pytest.approx(fit.corrected.fecundity.estimate)
    np.testing.assert_allclose(handed.draws, fit.corrected.draws.fecundity)
    typed = run("intervals", tmp_path / "study.csv", "--gaps", "censor", "--json")
    assert typed.json["corrected"] is None


def test_groups_are_corrected_only_when_asked_and_then_as_if_alone(lives, study):
    ancient = study.assign(year=study.year - 160 * (study.female < "F100"))
    table = pd.concat({"all seen": lives, "ancient": ancient, "gaps": study}, names=["site", None])
    plain = fit_intervals(table, GLM, by="site", draws=0)
    assert [(each.corrected, each.fit_checks) for each in plain] == [(None, None)] * 3
    groups = fit_intervals(table, GLM, gaps="auto", by="site", draws=0)
    complete, refused, gappy = groups
    assert complete.corrected is refused.corrected is None
    assert not says(complete, "not corrected")
    assert "not corrected" in refused.warnings[0] and "too large" in refused.warnings[0]
    alone = fit_intervals(study, GLM, draws=0).corrected
    alone.fit_checks = None
    assert leaves(json.loads(gappy.corrected.to_json())) == pytest.approx(
        leaves(json.loads(alone.to_json()))
    )
    assert "corrected_interval" in groups.summary()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"max_age": 30}, "not --max-age"),
        ({"at": {"parity": 2}}, "lack parity"),
        ({"formula": "birth ~ yspb + mass"}, "needs mass in every year"),
    ],
)
def test_it_says_why_there_is_no_second_fit(study, options, cause):
    fit = fit_intervals(study.assign(born=1965, mass=np.arange(len(study)) % 3), draws=0, **options)
    assert fit.corrected is None
    assert any("not corrected" in warning and cause in warning for warning in fit.warnings)
    assert list(fit.fit_checks) == ["intervals", "short_intervals", "long_intervals"]


def test_the_model_is_recommended_when_the_papers_rule_has_no_fit():
    def table(*histories):
        return pd.DataFrame({"ch": histories * 15})

    with pytest.raises(InputError, match=r"no female has a second birth.*--gaps model"):
        fit_intervals(table("2100021000", "0210000210"))
    with pytest.raises(FitError, match=r"ran past 10.*--gaps model"):
        fit_intervals(table("2222000001", "2111000001"), "birth ~ (1|female)", min_interval=1)


@pytest.mark.slow
def test_an_annual_breeder_seen_half_the_time():
    fit = fit_intervals(read_table(CASES / "annual_large.csv"))
    assert fit.fecundity.estimate < 0.6
    assert fit.corrected.fecundity.estimate == pytest.approx(0.79, abs=0.03)
    assert says(fit, "lengthens") and not says(fit, "shortens")


@pytest.mark.parametrize("formula", [None, "birth ~ yspb"])
def test_a_barely_identified_detection_is_not_chosen(formula):
    fit = fit_intervals(read_table(CASES / "annual.csv"), formula)
    assert fit.corrected.fecundity.lower < 0.8 < fit.corrected.fecundity.upper
    lines = [line for line in fit.corrected.candidates if "birth years" in line.detection]
    assert [line.status.usable for line in lines] == [False, False]
    assert says(fit, "cannot tell whether a female is easier to see")


@pytest.mark.parametrize("inflation", [1.5, 9, 11, 200])
def test_the_rule_measures_the_variance_inflation_of_a_linear_model(inflation):
    """A covariate with squared correlation r on another inflates its variance by 1 / (1 - r)."""
    basis, _ = np.linalg.qr(np.random.default_rng(0).normal(size=(50, 3)))
    extra = basis[:, 0] * np.sqrt(inflation - 1) + basis[:, 2]
    outcome = basis @ [1.0, -2.0, 2.5]

    def fitted(design):
        coefficients, squares, *_ = np.linalg.lstsq(design, outcome)
        hazard = SimpleNamespace(
            coefficients=coefficients[:2],
            covariance=np.linalg.inv(design.T @ design),
            log_likelihood=-squares[0] / 2,
        )
        estimated = SimpleNamespace(coefficients=[True, True])
        return SimpleNamespace(status=0, hazard=hazard, estimated=estimated)

    richer, simpler = fitted(np.column_stack([basis[:, :2], extra])), fitted(basis[:, :2])
    assert richer.hazard.covariance[0, 0] == pytest.approx(inflation)
    assert correction.barely_identified(richer, simpler) == (inflation > 10)


def test_an_annual_breeders_estimate_is_never_called_too_short():
    table = simulate_histories(250, 9, capture=0.2, coefficients=[1.4], recruitment=1)
    fit = fit_censored(table, "birth ~ 1", draws=0)
    assert fit.expected_interval.estimate > 1.25
    assert says(fit, "lengthens")
    for words in ("too short", "shortens", "underestimated"):
        assert not says(fit, words)


def test_the_averages_limits_agree_with_refits(sightings):
    formula = f"{GLM} + (1|female) + (1|year)"
    drawn, refitted = (
        fit_censored(sightings, formula, bootstrap=method, draws=400).population_average
        for method in ("coefficients", "parametric")
    )
    limits = drawn.expected_interval_limits
    assert limits.lower < drawn.expected_interval == limits.estimate < limits.upper
    assert limits.se == pytest.approx(refitted.expected_interval_limits.se, rel=0.25)
    assert drawn.fecundity_limits.lower == pytest.approx(1 / limits.upper)


def test_tallies_count_gaps_between_births_and_later_sightings():
    codes = np.array([[2, 0, 1, 2, 2], [0, 2, 0, 0, 2], [0, 0, 0, 0, 0], [0, 0, 2, 0, 0]]).T
    counts = tally(codes > 0, codes == 2, np.array([1, 2, 1, 1]))
    assert counts.intervals.tolist() == [0, 1, 0, 3, 0]
    assert counts.times_seen.tolist() == [1, 2, 0, 1, 0]


def test_a_checks_p_value_is_uniform_when_the_model_is_true():
    random = np.random.default_rng(0)
    p_values = []
    for _ in range(200):
        counts = random.multinomial(150, [0, 0.1, 0.4, 0.3, 0.15, 0.05], 100)
        checks = compare(Tallies(counts, counts))
        p_values.append(checks["intervals"].p_value)
    np.testing.assert_allclose(np.quantile(p_values, [0.1, 0.5, 0.9]), [0.1, 0.5, 0.9], atol=0.08)


def test_uneven_detection_is_noticed(lives):
    shy = lives.female.str[-1].isin(list("02468"))
    fit = fit_intervals(surveyed(lives, np.where(shy, 0.4, 0.9)), GLM, draws=0)
    assert says(fit, "natality vitals --detection-classes 2")


@pytest.mark.parametrize("capture", [1, 0.85])
def test_unrecorded_calves_are_noticed(lives, capture):
    recorded = np.random.default_rng(1).random(len(lives)) < 0.7
    fit = fit_intervals(surveyed(lives.assign(birth=lives.birth * recorded), capture), GLM, draws=0)
    assert says(fit, "without her calf being recorded, use natality vitals")
