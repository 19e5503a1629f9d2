"""All groups go through together, yet each gets what it would get as a table of its own."""

import json

import numpy as np
import pandas as pd
import pytest
from helpers import GLM, fit_censored, leaves

from natality import InputError, interval_data


@pytest.fixture(scope="module")
def sites(sightings):
    """Three sites that differ in their years, their levels of pod and their blanks."""
    number = sightings.female.str[1:].astype(int)
    table = sightings.assign(
        site=np.array(list("abc"))[number % 3],
        pod=np.array(["1.1", "1.10", "2"])[number // 3 % (2 + (number % 3 == 0))],
        rain=sightings.year * 7 % 11.0,
    )
    table.loc[table.site == "b", "year"] += 13
    table.loc[table.index[table.site == "c"][::40], "rain"] = np.nan
    return table


def pedigree(sites):
    births = sites[sites.birth == 1]
    calves = births.assign(id=births.index.astype(str), mother=births.female, born=births.year)
    last = sites.groupby(["site", "female"], as_index=False).year.max()
    mothers = last.assign(id=last.female, born=1940, died=last.year.where(last.site != "b"))
    return pd.concat([mothers, calves])[["site", "id", "mother", "born", "died"]]


def wide(sites):
    coded = sites.assign(code=sites.birth + 1)
    return coded.pivot(index=["female", "site"], columns="year", values="code").reset_index()


@pytest.mark.parametrize(
    ("layout", "formula", "options"),
    [
        (pd.DataFrame, "birth ~ yspb + rain", {"from_year": 1990}),
        (pd.DataFrame, "birth ~ ns(yspb, 2) + factor(pod)", {"horizon": 20}),
        (pd.DataFrame, "birth ~ yspb + parity + (1|year)", {"at": {"parity": 2}}),
        (pedigree, "birth ~ yspb + scale(age)", {}),
        (wide, GLM, {"gaps": "strict"}),
    ],
)
def test_a_group_equals_a_table_of_its_own(sites, layout, formula, options):
    table = layout(sites)
    groups = fit_censored(table, formula, by="site", draws=50, **options)
    for together, (_, rows) in zip(groups, table.groupby("site"), strict=True):
        alone = fit_censored(rows.drop(columns="site"), formula, draws=50, **options)
        assert set(together.warnings) <= set(alone.warnings)
        figures = json.loads(alone.to_json())
        for prose in ("warnings", "assumptions", "provenance"):
            del figures[prose]
        found = leaves(json.loads(together.to_json()))
        for path, value in leaves(figures).items():
            close = pytest.approx(value, rel=1e-5, abs=1e-7) if type(value) is float else value
            assert found[path] == close, path


def test_each_kind_of_fault_stops_only_its_own_group(sites):
    good = sites[sites.site == "a"].astype(object)
    mistyped = good.assign(site="mistyped")
    mistyped.iloc[5, mistyped.columns.get_loc("year")] = "20o9"
    table = pd.concat(
        [good, mistyped, good.assign(site="barren", birth=0), good.assign(site="dry", rain=0)]
    )
    groups = fit_censored(table, "birth ~ yspb + rain", by="site", draws=0)
    fitted, barren, dry, mistyped = groups
    assert fitted.aic == pytest.approx(fit_censored(good, "birth ~ yspb + rain", draws=0).aic)
    assert "no female has a second birth" in barren.error
    assert "No row has a value in rain" in dry.error
    assert f'row {len(good) + 6}: year is "20o9"' in mistyped.error


def test_interval_data_takes_the_route_of_fit_censored(sites):
    formula = "birth ~ yspb + factor(pod)"
    data, fit = interval_data(sites, formula), fit_censored(sites, formula, draws=0)
    assert data.terms == list(fit.coefficients)
    assert "factor(pod)1.10" in data.terms
    assert data.mixed.observed.sum() == fit.rows
    logits = data.hazard_design @ [estimate.estimate for estimate in fit.coefficients.values()]
    np.testing.assert_allclose(1 / (1 + np.exp(-logits)), fit.hazard)


def test_whole_numbers_may_be_floats(sightings):
    options = {"horizon": 9.0, "min_interval": 2.0, "draws": 50.0, "seed": 1.0}
    as_ints = {name: int(value) for name, value in options.items()}
    assert (
        fit_censored(sightings, GLM, **options).fecundity
        == fit_censored(sightings, GLM, **as_ints).fecundity
    )
    with pytest.raises(InputError, match="whole number"):
        fit_censored(sightings, GLM, horizon=9.5)
