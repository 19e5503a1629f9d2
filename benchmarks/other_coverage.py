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
FORMULA = "birth ~ yspb + I(yspb^2) + (1|female) + (1|year)"
COEFFICIENTS, FEMALE_SD, YEAR_SD, HORIZON = (-7.727, 2.6695, -0.21794), 0.7, 0.5, 12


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
    fits = natality.fit_intervals(sightings, "birth ~ yspb + I(yspb^2)", gaps="model", **QUIET)
    report("survival, missed births", [getattr(fit, "survival", None) for fit in fits], 0.96)


def vital_refits():
    rates = {"survival": "~ 1", "detection": "~ 1", "birth": "~ yspb", "weaning_age": 2}
    rates |= dict.fromkeys(("calf_survival", "calf_detection"), "~ I(calf_age > 0)")
    sightings = natality.simulate_vitals(studies=60)
    for method in ("parametric", "females"):
        fits = natality.fit_vital_rates(sightings, bootstrap=method, draws=100, **rates, **QUIET)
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


KINDS = (intervals, refits, posterior, survival, vital_refits, curves, season, births, census)
for kind in KINDS:
    if kind.__name__ in sys.argv[1:] or not sys.argv[1:]:
        kind()
