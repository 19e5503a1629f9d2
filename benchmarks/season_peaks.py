"""The peak of births against a daily truth: its bias by gestation, and the coverage of its limits.

To run one part, give its name: `python -m benchmarks.season_peaks bias`, `coverage` or `births`.
"""

import sys

import numpy as np
import pandas as pd

import natality

STUDIES = 300
YEAR = np.arange(365)
random = np.random.default_rng(0)


def season(days, peak, amplitude):
    return np.exp(amplitude * np.cos(2 * np.pi * (days - peak) / 365))


def pregnancies(term, peak, amplitude, days, females):
    """So many females on each of these days, with foetal ages. Of them 0.6 give birth in a year."""
    ages = np.arange(term) + 0.5
    by_age = season(days[:, None] + 0.5 - ages + term, peak, amplitude)
    by_age *= 0.6 / season(YEAR, peak, amplitude).sum()
    counts = random.multinomial(females, np.column_stack([by_age, 1 - by_age.sum(axis=1)]))
    day, state = np.nonzero(counts)
    return pd.DataFrame(
        {
            "day_of_year": days[day] + 1,
            "pregnant": 1 * (state < term),
            "foetal_age": np.append(ages, np.nan)[state],
            "count": counts[day, state],
        }
    )


def fit_all(tables, **options):
    stacked = pd.concat(dict(enumerate(tables)), names=["study", None])
    fits = natality.fit_season(stacked, by="study", progress=False, **options)
    return sorted(fits, key=lambda fit: int(fit.group["study"]))


def bias():
    """The samples are so large that what is left is bias."""
    peaks = np.arange(5, 365, 45)
    for term in (30, 45, 75, 108, 140, 200, 228, 260, 290, 330):
        worst = {}
        for amplitude in (0.8, 3):
            tables = [pregnancies(term, peak, amplitude, YEAR[::3], 10**6) for peak in peaks]
            tables += [table.assign(foetal_age=np.nan) for table in tables]
            fits = fit_all(tables, gestation_days=term, draws=0)
            found = np.array([fit.peak_day.estimate for fit in fits]).reshape(2, -1)
            worst[amplitude] = np.abs((found - peaks + 182.5) % 365 - 182.5).max(axis=1).round(1)
        print(f"{term} days: the worst error with ages and without, by amplitude: {worst}")


def report(label, fits, peaks):
    found = [
        (fit.peak_day, peak)
        for fit, peak in zip(fits, peaks, strict=True)
        if getattr(fit, "peak_day", None)
    ]
    widths = np.array(
        [(limits.upper - limits.lower) % 365 or limits.upper - limits.lower for limits, _ in found]
    )
    covered = np.array([(peak - limits.lower) % 365 for limits, peak in found]) <= widths
    print(
        f"{label}: {covered.mean():.1%} of {len(found)} covered; median width "
        f"{np.median(widths):.0f} days, least {widths.min():.0f}",
        flush=True,
    )


def coverage():
    firsts = np.array([0, 31, 59, 90, 120, 151, 181, 212, 243, 273, 304, 334])
    for label, months, amplitude, has_ages in (
        ("all months, with ages", range(12), 1.5, True),
        ("all months, no ages", range(12), 1.5, False),
        ("five months, with ages", [2, 3, 7, 8, 9], 1.5, True),
        ("five months, no ages", [2, 3, 7, 8, 9], 1.5, False),
        ("five months, no ages, a sharp season", [2, 3, 7, 8, 9], 6, False),
    ):
        peaks = random.uniform(0, 365, STUDIES)
        tables = [pregnancies(152, peak, amplitude, firsts[months], 30) for peak in peaks]
        tables = [table if has_ages else table.assign(foetal_age=np.nan) for table in tables]
        report(label, fit_all(tables, gestation=5, draws=128), peaks)


def births():
    dates = pd.date_range("2001-01-01", periods=365)
    for label, written in (("dates", "%Y-%m-%d"), ("months", "%Y-%m")):
        peaks = random.uniform(0, 365, STUDIES)
        rates = (season(YEAR + 0.5, peak, 1.5) for peak in peaks)
        days = [random.choice(365, 40, p=rate / rate.sum()) for rate in rates]
        tables = [pd.DataFrame({"born": dates[born].strftime(written)}) for born in days]
        report(f"40 births by their {label}", fit_all(tables), peaks)


for part in (bias, coverage, births):
    if part.__name__ in (sys.argv[1:] or [part.__name__]):
        part()
