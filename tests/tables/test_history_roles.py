"""Birth histories as people keep them are read rightly, or bring a question.

The files in cases/ are invented.
"""

from pathlib import Path

import pandas as pd
import pytest
from disguises import check_disguises, offers
from helpers import says

from natality import InputError, fit_intervals, read_table

CASES = Path(__file__).parent / "cases" / "histories"
PEDIGREE = {"rows": 227, "births": 112}
ANNUAL = {"rows": 430, "births": 236}


def case(name):
    return read_table(CASES / name).reset_index(drop=True)


def check(table, formula="birth ~ yspb", **options):
    return fit_intervals(table, formula, check=True, progress=False, **options)


def counts(table, *arguments, **options):
    return check(table, *arguments, **options).readings[0].counts


def roles(table, **options):
    return {role.role: role.column for role in check(table, **options).readings[0].roles}


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("departed.csv", PEDIGREE),
        ("id_not_recognised.csv", PEDIGREE),
        ("two_ids.csv", PEDIGREE),
        ("one_bad_calf.csv", {"rows": 227, "births": 113}),
        ("captured_birthdate.csv", {"females": 12}),
        ("captured_died.csv", {"females": 12}),
        ("annual.csv", ANNUAL),
        ("ch.csv", ANNUAL),
        ("matrix_no_id.csv", ANNUAL),
        ("matrix_no_header.txt", ANNUAL),
        ("key_under_years.xlsx", ANNUAL),
        ("hidden_sheet.xlsx", ANNUAL),
    ],
)
def test_files_that_were_misread(name, expected):
    assert counts(read_table(CASES / name)).items() >= expected.items()


def test_a_real_studbook_with_departures_matches_glmmtmb(data_folder):
    formula = "birth ~ yspb + I(yspb^2) + parity + (1|female) + (1|year)"
    fit = fit_intervals(
        read_table(data_folder / "histories/macaque.xlsx"), formula, gaps="censor", draws=0
    )
    assert (fit.rows, fit.females, fit.births) == (4261, 518, 1954)
    assert fit.log_likelihood == pytest.approx(-2713.3618, abs=1e-3)


def test_a_spreadsheets_errors_are_not_unseen_years():
    with pytest.raises(InputError, match=r"row \d+: .*#REF"):
        check(read_table(CASES / "error_cells.xlsx"))


def test_a_bad_cell_stops_the_file_only_if_a_result_depends_on_it():
    assert says(check(read_table(CASES / "one_bad_calf.csv")), "No result depends on row 154")
    table = case("one_bad_calf.csv")
    table.loc[0, "death"] = "1990"
    with pytest.raises(InputError, match=r"row 1: death .* before the animal's birth"):
        check(table)


def test_a_role_can_be_released_and_a_misfit_is_explained():
    assert says(check(case("captured_died.csv")), '"died" is not the died column')
    assert counts(case("captured_died.csv"), columns={"died": ""})["females"] == 12
    assert counts(case("departed.csv"), columns={"departed": None})["rows"] == 337


def test_an_unused_column_that_ends_lives_is_named():
    table = case("departed.csv").rename(columns={"departure": "abgang"})
    assert says(check(table), "--column departed=abgang")
    assert counts(table, columns={"departed": "abgang"})["rows"] == 227


def test_a_departure_ends_her_rows_even_if_she_died_later_elsewhere():
    table = case("departed.csv")
    table.loc[table.departure != "", "death"] = "2019"
    assert (
        counts(table)["rows"] - 227 == 3 * ((table.id.isin(table.dam)) & (table.death == "")).sum()
    )


def test_two_ids_that_both_fit_are_a_question():
    table = case("id_not_recognised.csv").rename(columns={"Whale.ID": "tag_id"})
    table["name"] = table.tag_id.replace({"m0": "m1", "m1": "m0"})
    table.loc[table.tag_id.isin(["m0", "m1"]), "Birth.Date"] = "1980"
    with pytest.raises(InputError) as asked:
        check(table)
    chosen = [offer["columns"]["id"] for offer in offers(asked.value)]
    assert sorted(chosen) == ["", "name", "tag_id"]


def test_in_a_pedigree_previous_is_the_calfs_row_and_a_plain_name_is_the_mothers():
    assert says(check(case("calf_row_covariate.csv"), "birth ~ mum_age"), "previous(mum_age)")
    with pytest.raises(InputError, match=r"previous\(mum_age\)"):
        check(case("births_only.csv"), "birth ~ mum_age")
    for name in ("calf_row_covariate.csv", "births_only.csv"):
        fit = fit_intervals(case(name), "birth ~ previous(mum_age)", gaps="censor", draws=0)
        assert fit.coefficients["previous(mum_age)"].estimate == pytest.approx(-0.1983, abs=5e-4)
    assert len(fit.predict({"previous(mum_age)": [4, 9]})) == 2


def test_previous_of_sightings_and_of_litters():
    long = pd.DataFrame(
        {"female": list("AAAAABBB"), "year": [1, 2, 3, 4, 5, 1, 2, 3]}
        | {"birth": [1, 0, 1, 0, 0, 1, 0, 1], "calf_sex": ["F", "", "M", "", "", "M", "", "F"]}
    )
    records = check(long, "birth ~ previous(calf_sex)").readings[0].records
    assert "".join(row["previous(calf_sex)"] for row in records) == "FFMMMM"
    litters = pd.DataFrame(
        {"mother": list("AAABB"), "born": [2000, 2000, 2002, 2000, 2003], "mass": [1, 2, 9, 4, 9]}
    )
    records = check(litters, "birth ~ previous(mass)").readings[0].records
    assert [row["previous(mass)"] for row in records] == ["1.5", "1.5", "4", "4", "4"]


@pytest.mark.parametrize("header", ["status_{}", "{} status", "S{}", "Y.{}"])
def test_year_headers_with_a_stem(header):
    table = case("annual.csv").set_index("female")
    masses = table.map(lambda code: "41.5").rename(columns="mass_{}".format)
    table = pd.concat([table.rename(columns=header.format), masses], axis=1)
    assert (
        counts(table[sorted(table, key=lambda name: name.strip("SY._ atusm"))]).items()
        >= ANNUAL.items()
    )


def test_strings_take_counts_losses_a_first_year_and_lost_zeros():
    strings = case("ch.csv").drop(columns="id")
    pooled = pd.concat([strings, strings]).value_counts().rename("freq").reset_index()
    pooled.loc[::7, "freq"] *= -1
    assert counts(pooled)["rows"] == 2 * 430
    assert counts(strings.astype(int)).items() >= ANNUAL.items()
    assert check(strings, first_year=2001).readings[0].records[0]["year"] == "2003"
    strings.loc[4, "ch"] = "0120"
    with pytest.raises(InputError, match=r"row 5: .* 12 occasions"):
        check(strings)


def test_real_encounter_files_are_read_alike(data_folder):
    """The dippers have no calves, so every capture is called a birth to get some rows."""
    found = {
        name: counts(read_table(data_folder / "encounters" / name), codes={"1": "birth"}, **options)
        for name, options in {
            "dipper.csv": {"columns": {"sex": ""}},
            "dipper_headed.txt": {"columns": {"sex": ""}},
            "dipper_two_groups.inp": {},
            "dipper_ch_strings.txt": {"columns": {"sex": ""}},
        }.items()
        for options in [options | {"gaps": "fill"}]
    }
    assert {(each["animals"], each["known_births"]) for each in found.values()} == {(294, 519)}


def test_males_are_no_mothers():
    table = case("annual.csv")
    males = table.head(20).assign(female=lambda rows: "bull " + rows.female, sex="M")
    checked = check(pd.concat([table.assign(sex="F"), males]))
    assert checked.readings[0].counts["rows"] == 430
    assert says(checked, "Left out as males")


def test_a_row_for_each_interval_is_never_read_as_sightings():
    assert check(case("interval_rows.csv")).readings[0].layout == "spans"
    with pytest.raises(InputError, match="a row for each interval"):
        check(case("interval_rows.csv"), columns={"birth": "closed"})


def test_0_1_2_in_a_long_table_is_asked_about_and_either_answer_works(sightings):
    with pytest.raises(InputError, match="number of young") as refused:
        check(case("litter_counts.csv"))
    assert "--skip-invalid" not in str(refused.value)
    twins = sightings.assign(birth=sightings.birth * (1 + sightings.index % 2))
    assert counts(twins, codes={"2": "yes"}) == counts(sightings)
    codes = {"0": "unseen", "1": "seen", "2": "birth"}
    assert counts(sightings.assign(birth=sightings.birth + 1), codes=codes) == counts(sightings)


def with_unseen_years(sightings):
    every = sightings.set_index(["female", "year"]).birth.unstack().stack(future_stack=True)
    table = every.rename("birth").reset_index()
    return table.assign(seen=1 * table.birth.notna(), birth=table.birth.fillna(0).astype(int))


def as_rows(sightings):
    table = with_unseen_years(sightings).drop(columns="seen")
    last = table.year.where(table.birth == 1).groupby(table.female).ffill()
    wait = table.year - last.groupby(table.female).shift()
    return table.assign(yspb=wait).dropna().astype({"yspb": int})


@pytest.mark.parametrize(
    "make",
    [
        pytest.param(lambda sightings: sightings, id="long"),
        pytest.param(as_rows, id="rows"),
        pytest.param(lambda _: case("id_not_recognised.csv"), id="pedigree"),
        pytest.param(lambda _: case("ch.csv"), id="strings"),
    ],
)
def test_disguised_layouts_are_read_rightly_or_asked_about(sightings, make):
    check_disguises(counts, make(sightings.head(500)))


@pytest.mark.parametrize(
    "make",
    [
        # Which flag is the birth, whether a row is a birth at all, and which date is the death.
        pytest.param(with_unseen_years, id="seen"),
        pytest.param(lambda _: case("births_only.csv").drop(columns="mum_age"), id="births"),
        pytest.param(lambda _: case("departed.csv"), id="departures"),
    ],
)
def test_what_only_a_header_could_settle_is_asked_about(sightings, make):
    check_disguises(counts, make(sightings.head(300)), seeds=10, may_always_ask=True)


@pytest.mark.parametrize("years_kept", [True, False])
def test_a_disguised_sheet_is_read_rightly_or_asked_about(years_kept):
    sheet = case("annual.csv")
    check_disguises(counts, sheet, keep=sheet.columns[1:] if years_kept else ())


@pytest.mark.parametrize("name", ["female", "mother"])
def test_sightings_with_a_status_in_words_are_not_taken_for_births(sightings, name):
    status = sightings.birth.map({0: "NL", 1: "L"})
    table = pd.DataFrame({name: sightings.female, "year": sightings.year, "status": status})
    with pytest.raises(InputError, match="or a sighting") as asked:
        counts(table)
    as_sightings = offers(asked.value)[-1]
    assert counts(table, codes={"L": "yes", "NL": "no"}, **as_sightings) == counts(sightings)
