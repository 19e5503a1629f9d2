"""Seeded properties of whole analyses."""

from contextlib import suppress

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
    ours, clean = (natality.fit_intervals(table, FULL, draws=200) for table in (changed, sightings))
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
VALID = {
    "female": "ABC",
    "id": "ABCDEFGH",
    "mother": "AB0",
    "birth": "01",
    "seen": "1",
    "yspb": "123",
    "period": "ab",
    "site": "ab",
    "year": ["1990", "1991", "1992", "1993"],
    "born": ["1990", "1992", "1995"],
    "date": ["2001-03-04", "2001-09-25"],
    "pregnant": "01",
}
LAYOUTS = [
    (natality.fit_intervals, "female year birth seen", {}),
    (natality.fit_intervals, "female year yspb birth", {}),
    (natality.fit_intervals, "id mother born died", {}),
    (natality.fit_intervals, "female 1990 1991 1992 1993", {}),
    (natality.calibrate, "year catch", {"target": 50, "target_year": 1991}),
    (natality.analyze_matrix, "a b c", {}),
    (natality.analyze_matrix, "age survival fecundity", {}),
    (natality.fit_curves, "age births exposure", {"models": "brass", "loss": "poisson"}),
    (natality.fit_curves, "site 1 2 3 4 5", {"models": "brass"}),
    (natality.fit_season, "month not_pregnant m1 m2 m3 m4 m5", {}),
    (natality.fit_season, "month females pregnant", {"gestation": 5}),
    (natality.fit_season, "date pregnant age", {"gestation": 5}),
    (natality.compare_censuses, "period site young adults", {}),
]


@seeded(500)
@given(
    layout=st.sampled_from(LAYOUTS),
    seed=st.integers(0, 10**6),
    faults=st.sampled_from([0, 0.03, 0.3]),
)
def test_any_table_ends_in_a_result_or_our_own_error(tmp_path_factory, layout, seed, faults):
    (analyse, header, options), random = layout, np.random.default_rng(seed)
    names, size = header.split(), random.choice([0, 1, 2, 3, 3, 6, 12])
    usual = {
        name: random.choice(list(VALID.get(name, "0012" if name[0] == "1" else "0123456")), size)
        for name in names
    }
    if names[0] in ("age", "month", "year"):
        usual[names[0]] = (np.arange(size) + (1990 if names[0] == "year" else 1)).astype(str)
    frame = pd.DataFrame(
        {
            name: np.where(random.random(size) < faults, random.choice(ODD, size), own)
            for name, own in usual.items()
        }
    )
    path = tmp_path_factory.getbasetemp() / "arbitrary.csv"
    frame.to_csv(path, index=False, sep=random.choice(list(",;\t ")))
    draws = {} if analyse in (natality.analyze_matrix, natality.compare_censuses) else {"draws": 0}
    with suppress(InputError, FitError):
        result = analyse(natality.read_table(path) if seed % 2 else frame, **options, **draws)
        assert result.status.usable or result.kind == "groups"
        assert result.summary() and result.to_json()
