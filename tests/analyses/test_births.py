"""The season of recorded births, and how their tables are read."""

import numpy as np
import pandas as pd
import pytest
from disguises import check_disguises
from helpers import ROOT, says
from scipy import special, stats

from natality import InputError, fit_season, load_result
from natality.tables.dates import MONTHS

_random = np.random.default_rng(0)
DAYS = (_random.vonmises(0.3, 2, 400) * 365 / (2 * np.pi) % 365).astype(int)
DATES = pd.to_datetime("2001-01-01") + pd.to_timedelta(DAYS, "D")
LISTED = pd.DataFrame({"birth_date": DATES.strftime("%Y-%m-%d")})
LENGTHS = np.array([31, 28.25, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
TALLY = pd.DataFrame({"month": MONTHS, "births": np.bincount(DATES.month, minlength=13)[1:]})


def shares(fit):
    return np.array([share.estimate for share in fit.birth_share])


def understood(table, **options):
    reading = fit_season(table, check=True, **options).readings[0]
    return reading.counts["births"], reading.records


def test_dates_give_the_circular_statistics(tmp_path):
    fit_season(LISTED).save(tmp_path)
    fit = load_result(tmp_path)
    angles = 2 * np.pi * (DAYS + 0.5) / 365
    sharpness, mean, _ = stats.vonmises.fit(angles, fscale=1)
    assert fit.peak_day.estimate == pytest.approx(mean * 365 / (2 * np.pi), abs=0.1)
    length = 1 - stats.circvar(angles)
    assert fit.concentration.estimate == pytest.approx(length, abs=0.002)
    ratio = 2 * len(DAYS) * (sharpness * length - np.log(special.i0(sharpness)))
    assert fit.likelihood_ratio_test.statistic == pytest.approx(ratio, rel=0.005)
    se = 365 / (2 * np.pi) / np.sqrt(len(DAYS) * length * sharpness)
    assert fit.peak_day.upper - fit.peak_day.lower == pytest.approx(3.92 * se, rel=0.01)
    spans = (np.roll(np.sort(DAYS), -319) - np.sort(DAYS)) % 365 + 1
    assert fit.main_period.days == spans.min()


def test_a_season_that_spans_new_year(run):
    result = run("season", ROOT / "tests/tables/cases/season/birth_dates.csv", "--json").json
    assert result["peak_day"]["estimate"] == pytest.approx(11.3, abs=3)
    assert result["main_period"]["first_date"].endswith("December")


def test_month_lengths_and_effort_make_no_season():
    even = TALLY.assign(births=4 * LENGTHS)
    watched = np.arange(1, 13)
    for table in (
        even,
        even.assign(births=7 * watched, hours=10 * watched),
        even.assign(births=even.births * watched, females=watched),
    ):
        fit = fit_season(table)
        np.testing.assert_allclose(shares(fit), 1 / 12)
        assert (fit.peak_date, fit.likelihood_ratio_test.p_value) == (None, pytest.approx(1))


def test_monthly_counts_give_back_a_known_curve_through_uneven_effort():
    noons = np.arange(365) + 0.5
    month = (pd.to_datetime("2001-01-01") + pd.to_timedelta(noons, "D")).month - 1
    rate = np.bincount(month, np.exp(1.5 * np.cos(2 * np.pi * (noons - 100) / 365))) / np.bincount(
        month
    )
    effort = np.array([5, 1, 1, 0, 0, 3, 9, 9, 4, 2, 2, 5])
    fit = fit_season(TALLY.assign(births=np.round(1e4 * rate * effort), effort=effort))
    assert fit.peak_day.estimate == pytest.approx(100, abs=0.1)
    assert fit.concentration.estimate == pytest.approx(special.i1(1.5) / special.i0(1.5), abs=1e-3)
    assert np.isnan(shares(fit)).tolist() == (effort == 0).tolist()
    assert says(fit, "Nobody watched in Apr, May")


def test_a_peak_far_from_the_watched_months_is_found():
    noons = np.arange(365) + 0.5
    month = (pd.to_datetime("2001-01-01") + pd.to_timedelta(noons, "D")).month - 1
    effort = np.bincount(month) * (np.arange(12) < 5)
    daily = np.exp(2 * np.cos(2 * np.pi * (noons - 250) / 365))
    births = np.round(1e4 * np.bincount(month, daily) * (effort > 0))
    fit = fit_season(TALLY.assign(births=births, effort=effort))
    assert fit.peak_day.estimate == pytest.approx(250, abs=0.5)
    assert fit.peak_day.lower < 250 < fit.peak_day.upper


def test_three_births_beside_an_unwatched_month_have_the_limits_of_a_grid():
    noons = np.arange(365) + 0.5
    month = (pd.to_datetime("2001-01-01") + pd.to_timedelta(noons, "D")).month.to_numpy() - 1
    effort = np.bincount(month) * (np.arange(12) % 10 != 1) * (np.arange(12) != 2)
    fit = fit_season(TALLY.assign(births=3 * (np.arange(12) == 0), effort=effort))
    days = np.arange(-100, 130, 0.25)
    waves = np.cos(2 * np.pi * (noons[effort[month] > 0] - days[:, None]) / 365)
    chance = [
        special.softmax(sharpness * waves, axis=1)[:, :31].sum(axis=1)
        for sharpness in np.geomspace(1, 2980, 60)
    ]
    likely = days[3 * np.log(np.max(chance, axis=0)) > -1.92]
    limits = fit.peak_day.lower, fit.peak_day.upper
    assert limits == pytest.approx(likely[[0, -1]] % 365, abs=1.5)


def test_births_in_one_month_or_in_two_seasons():
    single = fit_season(TALLY.assign(births=20 * (np.arange(12) == 5)))
    assert single.peak_day.estimate == pytest.approx(166, abs=1)
    assert single.peak_day.upper - single.peak_day.lower > 25
    assert says(fit_season(TALLY.assign(births=[40, 20, 2, 1, 3, 20] * 2), peaks=1), "two seasons")


@pytest.mark.parametrize(
    "table",
    [
        TALLY,
        pd.concat([TALLY, pd.DataFrame({"month": ["Total"], "births": [400]})]),
        TALLY.rename(columns={"births": "No. of pups"}).assign(month=range(1, 13)),
        pd.DataFrame({"birth_month": DATES.month, "birth_day": DATES.day}),
        pd.DataFrame({"born": DATES.strftime("%Y-%m")}),
        pd.DataFrame({"birth_doy": DAYS + 1}),
        pd.DataFrame({"date": DATES[::-1], "DOB": DATES, "dam_birth_date": DATES[::-1]}),
        pd.DataFrame({"id": range(402), "birth": ["1990", "", *LISTED.birth_date]}),
    ],
)
def test_the_same_births_in_other_forms(table):
    assert understood(table) == understood(LISTED)


def test_what_is_doubtful_is_said():
    assert says(fit_season(TALLY[:9], check=True), "Months with no row")
    guessed = pd.concat([LISTED, pd.DataFrame({"birth_date": ["2001-07-01"] * 30})])
    assert says(fit_season(guessed, check=True), "births fall on 1 July")
    with pytest.raises(InputError, match="--layout births"):
        understood(LISTED, gestation=5)
    with pytest.raises(InputError, match=r"row 2: births .* negative"):
        understood(TALLY.assign(births=[3, -1] + [2] * 10))


def test_disguises():
    # Cells cannot tell births from deaths, or from females that were examined.
    check_disguises(understood, LISTED, may_always_ask=True)
    check_disguises(understood, TALLY, may_always_ask=True)


def dated(days, years=2001):
    new_years = (np.broadcast_to(years, np.shape(days)) - 1970).astype("datetime64[Y]")
    dates = new_years + np.floor(days).astype("timedelta64[D]")
    return pd.DataFrame({"birth_date": dates.astype(str)})


@pytest.mark.parametrize("peak", [150, 0], ids=["in spring", "across New Year"])
def test_a_season_that_moves_has_the_limits_of_its_years_means(peak):
    random = np.random.default_rng(1)
    days = peak + random.normal(0, 12, (8, 1)) + random.normal(0, 8, (8, 50))
    fit = fit_season(dated(days.ravel(), np.repeat(np.arange(2001, 2009), 50)), peaks=1)
    means = days.mean(axis=1)
    expected = stats.t.interval(0.95, 7, means.mean(), stats.sem(means))
    np.testing.assert_allclose(
        [fit.peak_day.lower, fit.peak_day.upper], np.mod(expected, 365), atol=0.5
    )
    assert fit.dispersion == pytest.approx(stats.sem(means) ** 2 / (days.var() / 400), rel=0.05)


@pytest.mark.slow
def test_two_seasons_are_found_and_a_long_tail_is_one(tmp_path):
    random = np.random.default_rng(2)
    autumn, spring = random.normal(280, 15, 140), random.normal(95, 15, 60)
    both = dated(np.append(spring, autumn))
    fit = fit_season(both)
    for found, days in ((fit.peak_day, autumn), (fit.second_peak_day, spring)):
        expected = stats.norm.interval(0.95, days.mean(), stats.sem(days))
        np.testing.assert_allclose([found.lower, found.upper], expected, atol=0.3)
    fit.save(tmp_path)
    assert "two seasons" in load_result(tmp_path).summary()
    one = fit_season(both, peaks=1)
    assert one.second_peak_day is None
    assert fit_season(dated(100 + random.gamma(2, 18, 400))).second_peak_day is None
