"""Seeded properties of whole analyses."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from helpers import FULL, values
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import natality
from natality import FitError, InputError


def seeded(examples):
    return settings(
        max_examples=examples,
        derandomize=True,
        database=None,
        deadline=None,
        suppress_health_check=list(HealthCheck),
    )


@seeded(12)
@given(
    seed=st.integers(0, 999),
    shift=st.integers(-900, 5000),
    dtype=st.sampled_from(["object", "string", "category"]),
)
def test_results_ignore_row_order_labels_years_index_and_dtypes(sightings, seed, shift, dtype):
    names = sightings.female.unique()
    relabel = dict(
        zip(names, np.random.default_rng(seed).permutation(len(names)).astype(str), strict=True)
    )
    changed = (
        sightings.assign(female=sightings.female.map(relabel), year=sightings.year + shift)
        .sample(frac=1, random_state=seed)
        .astype(dtype)
    )
    changed = changed.set_index("female") if seed % 2 else changed.set_axis([7] * len(changed))
    before = changed.copy()
    ours, clean = (
        natality.fit_intervals(table, FULL, gaps="censor", draws=200)
        for table in (changed, sightings)
    )
    np.testing.assert_allclose(values(ours), values(clean), rtol=1e-7)
    assert vars(ours.fecundity) == pytest.approx(vars(clean.fecundity))
    pd.testing.assert_frame_equal(changed, before)


ODD = [
    "",
    "NA",
    "-1",
    "0.5",
    "1,5",
    "1e400",
    "20019",
    "x",
    "Total",
    "=1+1",
    "3/4/05",
    "15-19",
    "55+",
    "Jan",
    "\u00b2",
    "0",
    "1",
    "2",
]
YEARS = range(1990, 2002)


def histories(random):
    """Twelve females seen every year, who never give birth in successive years."""
    birth = np.zeros((12, len(YEARS)), int)
    for row in birth:
        years = np.cumsum(random.integers(2, 5, len(YEARS))) - 2
        row[years[years < len(YEARS)]] = 1
    return pd.DataFrame(birth, pd.Index(list("ABCDEFGHIJKL"), name="female"), list(YEARS))


def long_sightings(random):
    births = histories(random).rename_axis(columns="year").stack().rename("birth")
    return births.reset_index().assign(seen=1)


def wide_sightings(random):
    return (histories(random) + 1).reset_index()


def finished_rows(random):
    rows = long_sightings(random)
    previous = rows.year.where(rows.birth == 1).groupby(rows.female).ffill()
    rows["yspb"] = rows.year - previous.groupby(rows.female).shift()
    return rows.dropna().astype({"yspb": int})[["female", "year", "yspb", "birth"]]


def pedigree(random):
    births = long_sightings(random).query("birth == 1")
    mothers = {"id": births.female.unique(), "mother": "", "born": 1980, "died": 2001}
    young = {"id": [f"Y{n}" for n in births.index], "mother": births.female, "born": births.year}
    return pd.concat([pd.DataFrame(mothers), pd.DataFrame(young).assign(died="")])


def catches(random):
    return pd.DataFrame({"year": YEARS, "catch": random.integers(0, 4, len(YEARS))})


def matrix(random):
    entries = random.uniform(0.1, 0.4, (3, 3)).round(2)
    return pd.DataFrame(entries, columns=["a", "b", "c"])


def life_table(random):
    survival = random.uniform(0.5, 0.9, 4).round(2)
    return pd.DataFrame({"age": range(4), "survival": survival, "fecundity": [0, 0.2, 0.5, 0.4]})


def births_by_age(random):
    births = np.array([5, 25, 35, 30, 20, 8]) + random.integers(0, 4, 6)
    return pd.DataFrame({"age": range(1, 7), "births": births, "exposure": 100})


def wide_schedules(random):
    rates = [births_by_age(random).set_index("age").births / 100 for _ in "ab"]
    return pd.DataFrame(rates, pd.Index(["a", "b"], name="site")).reset_index()


def stages(random):
    counts = pd.DataFrame(random.integers(1, 6, (12, 5)), columns=["m1", "m2", "m3", "m4", "m5"])
    return pd.DataFrame({"month": range(1, 13), "not_pregnant": 12}).join(counts)


def pregnancy(random):
    pregnant = random.integers(8, 13, 12)
    return pd.DataFrame({"month": range(1, 13), "females": 20, "pregnant": pregnant})


def dated_records(random):
    dates = pd.date_range("2001-01-01", periods=60, freq="6D").strftime("%Y-%m-%d")
    pregnant = random.integers(0, 2, 60)
    ages = np.where(pregnant, random.integers(1, 150, 60).astype(str), "NA")
    return pd.DataFrame({"date": dates, "pregnant": pregnant, "age": ages})


def census(random):
    design = {"period": list("aaaabbbb"), "site": list("ccddccdd")}
    return pd.DataFrame(design | {"young": random.integers(5, 30, 8), "adults": 50})


fit_intervals = partial(natality.fit_intervals, gaps="censor", draws=0)
fit_brass = partial(natality.fit_curves, models="brass", draws=0)
fit_season = partial(natality.fit_season, draws=0)
LAYOUTS = {
    long_sightings: fit_intervals,
    wide_sightings: fit_intervals,
    finished_rows: fit_intervals,
    pedigree: fit_intervals,
    catches: partial(natality.calibrate, target=500, target_year=1991, draws=0),
    matrix: natality.analyze_matrix,
    life_table: natality.analyze_matrix,
    births_by_age: partial(fit_brass, loss="poisson"),
    wide_schedules: fit_brass,
    stages: fit_season,
    pregnancy: partial(fit_season, gestation=5),
    dated_records: partial(fit_season, gestation=5),
    census: natality.compare_censuses,
}
"""For each maker of a clean table, the analysis that reads it."""
each_layout = pytest.mark.parametrize("make", LAYOUTS, ids=lambda make: make.__name__)


def through_a_file(table, folder, delimiter):
    table.to_csv(folder / "table.csv", index=False, sep=delimiter)
    return natality.read_table(folder / "table.csv")


def check(result):
    assert result.status.usable or result.kind == "groups"
    assert result.summary() and result.to_json()


@each_layout
def test_a_clean_table_is_accepted(make, tmp_path):
    table = make(np.random.default_rng(0))
    for given_as in (table, through_a_file(table, tmp_path, ";")):
        result = LAYOUTS[make](given_as)
        check(result)
        assert all(part.status.usable for part in getattr(result, "groups", [result]))


@each_layout
def test_a_damaged_table_ends_in_a_result_or_our_own_error(make, tmp_path):
    endings = set()
    for seed in range(40):
        random = np.random.default_rng(seed)
        table = make(random).astype(str).head(random.choice([0, 1, 2, 3, 6, 12, 999]))
        damaged = random.random(table.shape) < random.choice([0, 0.03, 0.3])
        table = table.mask(damaged, random.choice(ODD, table.shape))
        try:
            if seed % 2:
                table = through_a_file(table, tmp_path, random.choice(list(",;\t ")))
            check(LAYOUTS[make](table))
            endings.add("a result")
        except (InputError, FitError):
            endings.add("an error")
    assert endings == {"a result", "an error"}
