"""Recorded births: coverage when the season moves between years, and finding two seasons."""

import sys

import numpy as np
import pandas as pd

import natality

STUDIES = 400
PEAK, SECOND_PEAK = 120, 290


def table(days):
    """`days` is studies by births. The births of a study fall into ten years."""
    year = 2001 + np.arange(days.shape[1]) % 10
    dates = (year - 1970).astype("datetime64[Y]") + np.floor(days % 365).astype("timedelta64[D]")
    study = np.repeat(np.arange(len(days)), days.shape[1])
    return pd.DataFrame({"study": study, "birth_date": dates.ravel().astype(str)})


def season(random, births, peak, sd, year_sd=0):
    shifts = random.normal(0, year_sd, (STUDIES, 10))[:, np.arange(births) % 10]
    angles = random.vonmises(0, (365 / (2 * np.pi * sd)) ** 2, (STUDIES, births))
    return peak + shifts + angles * 365 / (2 * np.pi)


def covers(estimate, truth):
    if estimate is None or estimate.upper - estimate.lower == 365:
        return True
    return (truth - estimate.lower) % 365 <= (estimate.upper - estimate.lower) % 365


def report(name, days, second=None):
    fits = natality.fit_season(table(days), by="study", progress=False).groups
    split = [fit for fit in fits if fit.second_peak_day]
    line = f"{name}: two seasons in {len(split) / len(fits):.1%}"
    if second is None:
        line += f"; the peak is covered in {np.mean([covers(f.peak_day, PEAK) for f in fits]):.1%}"
    elif second:
        held = [[covers(f.peak_day, PEAK), covers(f.second_peak_day, second)] for f in split]
        line += "; their peaks are covered in {:.1%} and {:.1%}".format(*np.mean(held, axis=0))
    print(line, flush=True)


if __name__ == "__main__":
    random = np.random.default_rng(int(sys.argv[1]) if sys.argv[1:] else 2024)
    report("80 births, years alike", season(random, 80, PEAK, 25))
    report("200 births, an SD of 12 days between years", season(random, 200, PEAK, 15, 12))
    report("40 births, a broad season", season(random, 40, PEAK, 55))
    report("100 births, no season", random.uniform(0, 365, (STUDIES, 100)), second=0)
    report("200 births, a long tail", PEAK + random.gamma(2, 18, (STUDIES, 200)), second=0)
    first, second = season(random, 120, PEAK, 20), season(random, 120, SECOND_PEAK, 20)
    both = np.where(random.random(first.shape) < 0.7, first, second)
    report("120 births, 30% in a second season", both, SECOND_PEAK)
