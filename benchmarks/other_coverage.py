"""Bias and coverage of the kinds of limits that have no benchmark of their own.

python -m benchmarks.other_coverage [KIND ...]

Truths come from plain loops, apart from the simulators of sightings and pregnancies.
"""

import sys

import numpy as np
import pandas as pd
from scipy import special

import natality
from natality import Estimate

QUIET = {"by": "study", "progress": False}
QUADRATIC = "birth ~ yspb + I(yspb^2)"
FORMULA = f"{QUADRATIC} + (1|female) + (1|year)"
COEFFICIENTS, FEMALE_SD, YEAR_SD, HORIZON = (-7.727, 2.6695, -0.21794), 0.7, 0.5, 12
PEAK = 3
"""The place of the commonest interval, four years, at which curves are checked."""


def report(label, estimates, truth):
    """A study with no limits counts as not covered."""
    table = pd.DataFrame([vars(each or Estimate(np.nan)) for each in estimates], dtype=float)
    covered = ((table.lower <= truth) & (truth <= table.upper)).mean()
    bias = table.estimate.mean() / np.mean(truth) - 1
    print(f"{label}: bias {bias:+.1%}, coverage {covered:.1%} of {len(table)}", flush=True)


def mean_interval(hazard):
    """Over the rows of `hazard`, which are females."""
    waiting = np.cumprod(np.column_stack([np.ones(len(hazard)), 1 - hazard[:, :-1]]), axis=1)
    return np.average(np.arange(1, HORIZON + 1), weights=(hazard * waiting).mean(axis=0))


def interval_fits(studies, **options):
    """100 females over 25 years, always seen."""
    sightings = natality.simulate_histories(
        100, 25, capture=1, recruitment=0.3, female_sd=FEMALE_SD, year_sd=YEAR_SD, studies=studies
    )
    fits = natality.fit_intervals(sightings, FORMULA, horizon=HORIZON, **options, **QUIET)
    return [fit for fit in fits if fit.status.usable]


LOGITS = np.polynomial.polynomial.polyval(np.arange(1, HORIZON + 1), COEFFICIENTS)[None]
TYPICAL = mean_interval(special.expit(LOGITS))


def intervals():
    random = np.random.default_rng(0)
    effects = random.normal(0, FEMALE_SD, (10**6, 1)) + random.normal(0, YEAR_SD, (10**6, HORIZON))
    fits = interval_fits(400, draws=2000)
    report("interval, coefficients", [fit.expected_interval for fit in fits], TYPICAL)
    averages = [fit.population_average.expected_interval_limits for fit in fits]
    report("population average", averages, mean_interval(special.expit(LOGITS + effects)))
    report("coefficient of yspb", [fit.coefficients["yspb"] for fit in fits], COEFFICIENTS[1])
    for name, truth in (("female", FEMALE_SD), ("year", YEAR_SD)):
        report(f"{name} SD", [fit.random_sd_limits[name] for fit in fits], truth)
    hazard = special.expit(LOGITS[0, PEAK])
    bands = [Estimate(fit.hazard[PEAK], None, *fit.hazard_limits[:, PEAK]) for fit in fits]
    report("hazard's band", bands, hazard)
    predicted = (fit.predict({"yspb": PEAK + 1}).iloc[0] for fit in fits)
    rows = [Estimate(row.typical, None, row.typical_lower, row.typical_upper) for row in predicted]
    report("prediction", rows, hazard)


def refits():
    for method in ("parametric", "females"):
        fits = interval_fits(200, bootstrap=method, draws=200)
        report(f"interval, {method}", [fit.expected_interval for fit in fits], TYPICAL)
        sds = [fit.random_sd_limits.get("female") for fit in fits]
        report(f"female SD, {method}", sds, FEMALE_SD)


def posterior():
    fits = interval_fits(60, posterior=True, draws=800)
    report("interval, posterior", [fit.expected_interval for fit in fits], TYPICAL)
    report("female SD, posterior", [fit.random_sd_limits["female"] for fit in fits], FEMALE_SD)


def survival():
    sightings = natality.simulate_histories(150, 30, recruitment=0.2, studies=200)
    fits = natality.fit_intervals(sightings, QUADRATIC, gaps="model", **QUIET)
    report("survival, missed births", [getattr(fit, "survival", None) for fit in fits], 0.96)


def missed_refits():
    """100 females over 20 years."""
    sightings = natality.simulate_histories(100, 20, recruitment=0.3, studies=100)
    options = {"gaps": "model", "horizon": HORIZON, "draws": 100, **QUIET}
    for method in ("parametric", "females"):
        fits = natality.fit_intervals(sightings, QUADRATIC, bootstrap=method, **options)
        intervals = [getattr(fit, "expected_interval", None) for fit in fits]
        report(f"interval, missed births, {method}", intervals, TYPICAL)


def detection():
    """150 females over 30 years. The odds of being seen are 1, and e in the year of a birth."""
    lives = natality.simulate_histories(150, 30, capture=1, recruitment=0.2, studies=200)
    seen = np.random.default_rng(0).random(len(lives)) < special.expit(lives.birth)
    options = {"gaps": "model", "birth_detection": True, "draws": 0, **QUIET}
    fits = natality.fit_intervals(lives[seen], QUADRATIC, **options)
    for name, truth in (("detection", 0.5), ("birth_detection_odds", np.e)):
        report(f"{name}, missed births", [getattr(fit, name, None) for fit in fits], truth)


TRUE_RATES = {"survival": "~ 1", "detection": "~ 1", "birth": "~ yspb", "weaning_age": 2}
TRUE_RATES |= dict.fromkeys(("calf_survival", "calf_detection"), "~ I(calf_age > 0)")


def vitals_without_draws():
    sightings = natality.simulate_vitals(studies=200)
    fits = natality.fit_vital_rates(sightings, draws=0, **TRUE_RATES, **QUIET)
    fits = [fit for fit in fits if fit.status.usable]
    # A calf is weaned at two, so the next birth comes at three or later.
    waits = np.arange(3, 60)
    hazard = special.expit(-2 + 0.5 * waits)
    after_weaning = waits @ (hazard * np.cumprod(np.append(1, 1 - hazard[:-1])))
    report("interval after weaning", [fit.interval_after_weaning for fit in fits], after_weaning)
    report("detection", [fit.detection for fit in fits], 0.6)
    slopes = [fit.coefficients["birth"]["yspb"] for fit in fits]
    report("coefficient of yspb", slopes, 0.5)


def vital_refits():
    sightings = natality.simulate_vitals(studies=60)
    for method in ("parametric", "females"):
        fits = natality.fit_vital_rates(
            sightings, bootstrap=method, draws=100, **TRUE_RATES, **QUIET
        )
        fits = [fit for fit in fits if fit.status.usable]
        report(f"adult survival, {method}", [fit.adult_survival for fit in fits], 0.96)
        report(f"newborns' survival, {method}", [fit.calf_survival[0] for fit in fits], 0.75)


def curves():
    """400 zoos of about 300 female-years."""
    ages, total, zoos = np.arange(30) + 0.5, 8.55, 400
    females = np.ceil(300 * 0.92**ages / np.sum(0.92**ages)).astype(int)
    rates = 12 * total / 27**4 * np.clip(ages - 2, 0, 27) * np.clip(29 - ages, 0, 27) ** 2
    births = np.random.default_rng(0).binomial(females, rates, (zoos, len(ages)))
    table = pd.DataFrame({"age": np.tile(ages, zoos), "exposure": np.tile(females, zoos)})
    table = table.assign(births=births.ravel(), study=np.arange(zoos).repeat(len(ages)))
    fits = natality.fit_curves(table, "brass", loss="binomial", draws=256, **QUIET)
    found = [fit.models["brass"] for fit in fits if fit.status.usable]
    report("total fertility, binomial", [curve.total_fertility for curve in found], total)
    report("peak age, binomial", [curve.peak_age for curve in found], 2 + 27 / 3)
    report("age at maturity, binomial", [curve.age_at_maturity for curve in found], 2)
    report("span, binomial", [curve.reproductive_span for curve in found], 27)
    peak = rates.argmax()
    bands = [
        Estimate(each.graduated[peak], None, *each.graduated_limits[:, peak]) for each in found
    ]
    report("the curve's band at its peak", bands, rates[peak])


def curves_by_year():
    """400 herds of 12 years, whose fertility has an SD of a quarter between years, or none."""
    random, ages, herds = np.random.default_rng(2024), np.arange(2, 20), 400
    for sd in (0.25, 0):
        level = np.exp(random.normal(-(sd**2) / 2, sd, (herds, 12, 1)))
        births = random.poisson(20 * level * 4e-4 * (ages - 1.5) * (20 - ages) ** 2)
        herd, year, age = np.indices(births.shape).reshape(3, -1)
        table = {"study": herd, "year": 2001 + year, "age": ages[age], "births": births.ravel()}
        table = pd.DataFrame(table | {"females": 20})
        fits = natality.fit_curves(table, "brass", loss="poisson", draws=256, **QUIET)
        totals = [fit.models["brass"].total_fertility for fit in fits]
        report(f"total fertility, SD {sd} between years", totals, 4e-4 * 18.5**4 / 12)


def recalibration():
    """A whale whose survival is estimated with a standard error of 0.005."""
    catches = pd.DataFrame(
        {"year": range(1971, 2011), "catch": np.repeat([900, 150, 5], [6, 4, 30])}
    )

    def calibrated(survival, **options):
        return natality.calibrate(catches, 3000, 2010, survival=survival, progress=False, **options)

    estimates = np.random.default_rng(0).normal(0.95, 0.005, 300)
    truth, fits = calibrated(0.95), [calibrated(each, survival_se=0.005) for each in estimates]
    for name in ("carrying_capacity", "max_growth_rate"):
        report(name, [fit.limits[name] for fit in fits], getattr(truth, name))


def season():
    """300 studies of 500 females, by two methods."""
    records = natality.simulate_pregnancies(500, bias=2, studies=300)
    fits = natality.fit_season(records, 5, reference="stalked", draws=200, **QUIET)
    daily = np.exp(0.8 * np.cos(2 * np.pi * (np.arange(365) + 0.5 - 15) / 365))
    report("amplitude", [fit.amplitude for fit in fits], 0.8)
    report("a method's bias", [fit.method_bias.get("chased") for fit in fits], 2)
    for name, month, days in (("January", 0, slice(0, 31)), ("July", 6, slice(181, 212))):
        truth = 0.9 * daily[days].mean() / daily.mean() / 12
        report(f"births in {name}", [fit.birth_probability[month] for fit in fits], truth)


def births():
    """500 samples of 80 dates."""
    days = np.random.default_rng(0).vonmises(1, 1.5, 500 * 80) % (2 * np.pi) * 365 / (2 * np.pi)
    dates = np.datetime_as_string(np.datetime64("2001-01-01") + days.astype(int))
    table = pd.DataFrame({"study": np.arange(500).repeat(80), "birth_date": dates})
    fits = natality.fit_season(table, **QUIET)
    report("concentration", [fit.concentration for fit in fits], special.i1(1.5) / special.i0(1.5))
    daily = np.exp(1.5 * np.cos(2 * np.pi * (np.arange(365) + 0.5) / 365 - 1))
    months = pd.Series(daily).groupby(pd.date_range("2001", periods=365).month).mean()
    report("February's share", [fit.birth_share[1] for fit in fits], months[2] / months.sum())


def census():
    """500 censuses with 8 counts a period, of 20 to 200 animals that come in groups."""
    random, shares = np.random.default_rng(0), np.tile(np.repeat([0.1, 0.3], 8), 500)
    animals = random.integers(20, 200, len(shares))
    young = random.binomial(animals, random.beta(40 * shares, 40 * (1 - shares)))
    table = pd.DataFrame({"young": young, "adults": animals - young})
    table = table.assign(period=np.where(shares > 0.2, "wet", "dry"), study=table.index // 16)
    fits = natality.compare_censuses(table, by="study")
    report("weighted proportion", [fit.weighted.proportion_young["wet"] for fit in fits], 0.3)
    report("unweighted proportion", [fit.proportion_young["wet"] for fit in fits], 0.3)
    pairs = [fit.tukey[0] for fit in fits]
    differences = [Estimate(pair.difference, None, pair.lower, pair.upper) for pair in pairs]
    report("Tukey's difference", differences, 0.2 if pairs[0].second == "wet" else -0.2)


KINDS = (
    *(intervals, refits, posterior, survival, missed_refits, detection),
    *(
        vitals_without_draws,
        vital_refits,
        curves,
        curves_by_year,
        recalibration,
        season,
        births,
        census,
    ),
)
for kind in KINDS:
    if kind.__name__ in sys.argv[1:] or not sys.argv[1:]:
        kind()
