"""How tables of young and adults are understood. Nothing here is fitted."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from disguises import check_disguises
from helpers import says

from natality import InputError, compare_censuses

_random = np.random.default_rng(2)
CENSUS = pd.DataFrame(
    {
        "period": np.repeat(["wet", "dry", "cool"], 8),
        "transect": list("ABCD") * 6,
        "young": _random.integers(5, 30, 24),
        "adults": _random.integers(50, 90, 24),
    }
)


def understood(table, factors=None, **options):
    reading = compare_censuses(table, factors, check=True, **options).readings[0]
    return reading.counts | {"table_rows": None}, [list(row.values()) for row in reading.records]


def test_check_shows_years_with_a_gap_as_a_factor(run):
    path = Path(__file__).parent / "cases" / "census" / "year_gap.csv"
    (reading,) = run("census", path, "--check", "--json").json["readings"]
    assert reading["records"][0] == {
        "period": "wet",
        "year": "2001",
        "young": "141",
        "adults": "859",
    }


_SUMS = CENSUS.groupby("period", as_index=False)[["young", "adults"]].sum()
OTHER_FORMS = {
    "longer headers": CENSUS.set_axis(["Survey season", "Line", "No. calves", "N.adults"], axis=1),
    "a total for adults": CENSUS.assign(total=CENSUS.young + CENSUS.adults).drop(columns="adults"),
    "other animals": CENSUS.assign(yearlings=[0, 1, 2] * 8, **{"% young": 20}),
    "months within periods": CENSUS.assign(month=np.repeat(range(1, 7), 4)),
    "subtotals": pd.concat([CENSUS, _SUMS.assign(transect="All")]).sort_values("transect"),
}


@pytest.mark.parametrize("name", OTHER_FORMS)
def test_other_forms(name):
    assert understood(OTHER_FORMS[name])[0] == understood(CENSUS)[0]


def test_animals_outside_the_proportion_are_pointed_out():
    assert says(compare_censuses(OTHER_FORMS["other animals"], check=True), "without yearlings")


def test_a_missing_count_is_a_warning_and_a_blank_may_be_zero():
    table = CENSUS.astype(str)
    table.loc[2, "young"] = "NA"
    assert says(compare_censuses(table, check=True), "Left out row 3")
    assert understood(table) == understood(CENSUS.drop(2))
    table.loc[2, "young"] = "-"
    with pytest.raises(InputError, match='--code "-=zero"'):
        understood(table)
    assert understood(table, codes={"-": "zero"}) == understood(table.replace("-", "0"))


def test_all_faults_are_listed_and_can_be_skipped():
    table = CENSUS.astype(str)
    table.loc[1, "young"], table.loc[5, "adults"], table.loc[9, "period"] = "x", "-3", "NA"
    with pytest.raises(InputError, match=r"(?s)row 2: young.*row 6: adults.*row 10: period"):
        understood(table)
    assert understood(table, skip_invalid=True) == understood(CENSUS.drop([1, 5, 9]))


def test_where_keeps_rows():
    assert understood(CENSUS, where='transect != "A"') == understood(
        CENSUS.query('transect != "A"')
    )


def test_disguises():
    """The factor is named, since by default any column of labels is one."""

    def read(table, **options):
        return understood(table, "transect", **options)

    # No cell tells a season from a site, or the adults from a total.
    check_disguises(read, CENSUS, keep=["transect"], may_always_ask=True)
