"""Intervals in months, litters and the age at first birth, on invented dated pedigrees."""

import jax
import numpy as np
import pandas as pd
import pytest
from helpers import EXAMPLES, ROOT, says
from pytest import approx
from scipy.special import expit

import natality
from natality import InputError, fit_intervals
from natality.models.intervals import average_over_steps

CASES = ROOT / "tests/tables/cases/histories"
STUDBOOK = pd.read_csv(EXAMPLES / "simulated_studbook.csv")
MONTH = 365.25 / 12
SPLINE = "birth ~ spline(yspb, 2)"


def check(table, formula="birth ~ yspb", **options):
    return fit_intervals(table, formula, check=True, progress=False, **options)


def days(column):
    return (pd.to_datetime(column) - pd.Timestamp(0)).dt.days


def waits_by_hand():
    """Days to each next birth, and from her own birth to her first, with whether one came."""
    book = STUDBOOK.assign(born=days(STUDBOOK.born), died=days(STUDBOOK.died)).set_index("id")
    end = book.died.fillna(max(book.born.max(), book.died.max()))
    births = (
        book.dropna(subset="mother").groupby(["mother", "born"]).size().reset_index(name="young")
    )
    following = births.groupby("mother").born.shift(-1)
    births["closed"] = following.notna()
    births["days"] = following.fillna(births.mother.map(end)) - births.born
    natives = book[book.mother.notna() & (book.sex == "F")]
    first = births.groupby("mother").born.min().reindex(natives.index)
    ages = pd.DataFrame({"days": first.fillna(end) - natives.born, "closed": first.notna()})
    return births, ages


BIRTHS, AGES = waits_by_hand()


def kaplan_meier(waits, months):
    step = waits.days // MONTH + waits.closed
    at_risk = [(step >= month).sum() for month in range(1, months + 1)]
    ended = [(waits.closed & (step == month)).sum() for month in range(1, months + 1)]
    return np.cumprod(1 - np.divide(ended, np.where(at_risk, at_risk, np.nan)))


def mean_years(curve):
    curve = curve[~np.isnan(curve)]
    return np.average((np.arange(len(curve)) + 0.5) / 12, weights=-np.diff(curve, prepend=1))


@pytest.fixture(scope="module")
def fit():
    return fit_intervals(STUDBOOK, SPLINE, step="month", first_birth=True, draws=400)


def test_the_interval_is_near_the_truth_and_its_curve_is_kaplan_and_meiers(fit):
    assert (fit.rows, fit.births) == (
        (BIRTHS.days // MONTH + BIRTHS.closed).sum(),
        BIRTHS.closed.sum(),
    )
    assert fit.expected_interval.lower < 1.5 < fit.expected_interval.upper
    assert fit.expected_interval.estimate == approx(
        fit.interval_probability @ fit.yspb / fit.interval_mass
    )
    curve = kaplan_meier(BIRTHS, len(fit.hazard))
    np.testing.assert_allclose(fit.waiting.kaplan_meier, curve, atol=1e-12)
    # Kolmogorov's 95% band, which chance alone would keep the two within.
    np.testing.assert_array_less(
        np.nanmax(abs(fit.waiting.typical - curve)), 1.36 / fit.births**0.5
    )
    assert fit.expected_interval.estimate == approx(mean_years(curve), rel=0.02)
    median = fit.median_interval
    assert np.interp(median.estimate, fit.waiting.years, fit.waiting.typical) == approx(0.5)
    assert median.lower < fit.waiting.kaplan_meier_median < median.upper
    assert fit.predict({"yspb": fit.yspb}).typical.to_numpy() == approx(fit.hazard)


def test_a_pedigree_and_its_spans_give_one_fit(fit):
    spans = fit_intervals(BIRTHS[["mother", "days", "closed"]], SPLINE, draws=0)
    assert spans.log_likelihood == approx(fit.log_likelihood)
    assert (spans.unit, spans.years, fit.unit) == ("days", [], "months")
    assert f"{365.25 * spans.expected_interval.estimate:.0f} days" in spans.summary()


def test_each_group_of_spans_is_fitted_as_if_it_were_alone(fit):
    spans = BIRTHS[["mother", "days", "closed"]]
    stretched = spans.assign(days=spans.days * 1.2)
    table = pd.concat(
        [spans.assign(site="a"), stretched.assign(site="b"), spans[:1].assign(site="c")]
    )
    first, second, third = fit_intervals(table, SPLINE, by="site", draws=400)
    assert vars(first.expected_interval) == approx(vars(fit.expected_interval))
    assert second.expected_interval.estimate == approx(
        1.2 * fit.expected_interval.estimate, rel=0.01
    )
    assert third.status == natality.Status.INVALID_DATA


def test_a_simulation_study_refuses_a_fit_in_months(fit):
    with pytest.raises(InputError, match="whole years"):
        natality.run_study(fit=fit)


def test_a_constant_hazard_is_births_over_steps():
    spans = BIRTHS[["mother", "days", "closed"]]
    fitted = fit_intervals(spans, "birth ~ 1", horizon=40, draws=0)
    hazard = fitted.births / fitted.rows
    assert fitted.expected_interval.estimate == approx((1 / hazard - 0.5) / 12, rel=1e-4)


def test_the_age_at_first_birth_allows_for_those_that_died_or_still_wait(fit):
    first, age = fit.first_birth, fit.age_at_first_birth
    assert (first.females, first.births) == ((AGES.days >= MONTH).sum(), AGES.closed.sum())
    curve = kaplan_meier(AGES, len(first.waiting.years))
    np.testing.assert_allclose(first.waiting.kaplan_meier, curve, atol=1e-12)
    assert age.estimate == approx(mean_years(curve), rel=0.01)
    assert age.se == approx(AGES.days[AGES.closed].sem() / 365.25, rel=0.25)
    assert first.observed_mean < age.estimate


def test_litters_are_the_young_of_one_date(fit):
    assert fit.litter_size.estimate == approx(BIRTHS.young.mean())
    assert fit.litter_size.se == approx(BIRTHS.young.sem(), rel=0.25)
    young = fit.young_per_year
    assert young.estimate == approx(fit.litter_size.estimate * fit.fecundity.estimate)
    assert young.lower < young.estimate < young.upper
    assert young.se / young.estimate > fit.fecundity.se / fit.fecundity.estimate


def test_a_saved_fit_gives_young_and_maturity_to_the_projection(fit, tmp_path):
    fit.save(tmp_path)
    assert {"waiting.png", "first_birth.png", "first_birth.csv"} <= {
        p.name for p in tmp_path.iterdir()
    }
    saved = natality.load_result(tmp_path)
    assert saved.summary() == fit.summary()
    catches = natality.read_table(EXAMPLES / "invented_catches.csv")
    rates = natality.calibrate(catches, 20000, 1999, fecundity=saved, draws=0).parameters
    assert rates["max_pregnancy"] == approx(fit.young_per_year.estimate)
    assert rates["min_maturity_age"] == rates["max_maturity_age"] == fit.age_at_first_birth.estimate
    saved.age_at_first_birth = None
    with pytest.raises(InputError, match="--first-birth"):
        natality.fit_vital_rates(catches, maturity_age=saved)


def test_resampled_females_give_the_limits_of_the_coefficients(fit):
    refitted = fit_intervals(STUDBOOK, SPLINE, step="month", bootstrap="females", draws=30)
    assert refitted.bootstrap.failed == 0
    assert refitted.expected_interval.se == approx(fit.expected_interval.se, rel=0.45)


def test_a_year_effect_lasts_through_its_steps(x64):
    random, logits = np.random.default_rng(0), np.linspace(-4, -1, 30)
    years = random.normal(0, 1.2, (100_000, 3))[:, (np.arange(30) + 6) // 12]
    hazard = expit(logits + years + random.normal(0, 0.6, (100_000, 1)))
    expected = 1 - np.cumprod(1 - hazard, axis=1).mean(axis=0)
    found = jax.jit(average_over_steps, static_argnums=3)(logits, 0.6, 1.2, 12)
    np.testing.assert_allclose(np.cumsum(found), expected, atol=4e-3)


def test_yearly_steps_say_what_they_merge_and_leave_out():
    table = natality.read_table(CASES / "same_year.csv")
    assert says(check(table), "69 of 270 births fell in the same year")
    assert check(table, step="month").readings[0].counts["births"] == 240
    years_only = check(STUDBOOK.assign(born=STUDBOOK.born.str[:4]))
    assert says(years_only, "may be littermates or separate births")
    assert says(years_only, "female-years of mothers came before a first known birth")
    with pytest.raises(InputError, match="needs the dates of births"):
        check(STUDBOOK.assign(born=STUDBOOK.born.str[:4]), step="month")
    with pytest.raises(InputError, match="counts whole years"):
        check(natality.read_table(CASES / "annual.csv"), step="month")


def test_a_column_of_litters_is_asked_about_and_then_averaged():
    table = pd.read_csv(CASES / "litter_counts.csv")
    with pytest.raises(InputError, match="--column litter="):
        check(table)
    beside = table.assign(litter_size=table.births, births=table.births > 0)
    for form, options in (
        (table, {"columns": {"litter": "births"}}),
        (table.rename(columns={"births": "litter"}), {}),
        (beside, {}),
    ):
        fitted = fit_intervals(form, "birth ~ 1", gaps="censor", draws=0, **options)
        assert fitted.litter_size.estimate == approx(table.births[table.births > 0].mean())
    assert says(check(beside.rename(columns={"litter_size": "cubs"})), "--column litter=cubs")
    numbered = beside.assign(
        litter_size=beside.births.groupby(table.female).cumsum() * beside.births
    )
    assert says(check(numbered), "as a litter's number would")


def test_covariates_follow_the_dates():
    table = pd.DataFrame(
        {
            "id": list("ABcdefg"),
            "mother": [None, None, *"AAABB"],
            "born": ["1990-01-01"] * 2
            + ["2000-01-01", "2000-01-02", "2000-04-15"]
            + ["2000-01-01", "2000-03-20"],
            "died": [None, None, "2000-01-20", "2000-02-10", None, None, "2000-05-01"],
            "mass": [None, None, 1, 2, 5, 7, 9],
        }
    )
    formula = "birth ~ previous(mass) + previous_calf_died + age"
    records = pd.DataFrame(check(table, formula, step="month").readings[0].records)
    assert records["previous(mass)"].tolist()[:5] == ["1.5"] * 4 + ["7"]
    assert "".join(records.previous_calf_died[:5]) == "01110"
    assert records.age.astype(float)[:2].tolist() == approx([10 + 1 / 24, 10 + 3 / 24], abs=0.003)


def test_first_births_among_sightings_stop_at_an_unseen_year():
    histories = {"A": "1012112", "B": "1111212", "C": "1110212", "D": "1111111", "E": "0000212"}
    table = pd.DataFrame(
        {"female": name, "born": 2000, "year": 2000 + age, "birth": int(code) - 1}
        for name, codes in histories.items()
        for age, code in enumerate(codes)
        if code != "0"
    )
    counts = check(table, first_birth=True).readings[0].counts
    assert (counts["females_followed_from_birth"], counts["first_births"]) == (4, 2)
    with pytest.raises(InputError, match="year of birth"):
        check(table.drop(columns="born"), first_birth=True)
    with pytest.raises(InputError, match="each animal's sex"):
        check(STUDBOOK.drop(columns="sex"), first_birth=True)
