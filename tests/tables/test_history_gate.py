"""Histories that no mammal could have are a question, and one answer settles it.

The files in cases/ are invented.
"""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from disguises import offers
from helpers import says

from natality import InputError, fit_intervals, read_table

CASES = Path(__file__).parent / "cases" / "histories"


def case(name):
    return read_table(CASES / f"{name}.csv").reset_index(drop=True)


def check(table, formula="birth ~ 1", **options):
    return fit_intervals(table, formula, check=True, progress=False, **options)


def read(table, **options):
    counts = check(table, **options).readings[0].counts
    return counts["rows"], counts["births"]


def answers(table, doubt, **options):
    with pytest.raises(InputError, match=doubt) as asked:
        check(table, **options)
    return offers(asked.value)


def account(table, **options):
    return check(table, **options).readings[0].rows


PEDIGREE = case("studbook_dams").replace({"dam": dict.fromkeys(("MULT", "UND", "WILD1"), "")})
WHOLE = (342, 135)
DEATHS = PEDIGREE.set_index("id").died
BIRTHS = PEDIGREE[PEDIGREE.dam != ""][["dam", "born"]].reset_index(drop=True)
SPANS = case("interval_rows")


@pytest.mark.parametrize(
    ("name", "columns", "expected"),
    [
        ("two_dates", {}, WHOLE),
        ("studbook_dams", {}, WHOLE),
        ("status_and_date", {}, WHOLE),
        ("status_and_date", {"died": 'ifelse(status == "Died", statusDate, NA)'}, WHOLE),
        ("blank_exit_alive", {}, (342, 125)),
        ("given_last_seen", {"last_seen": "Last.Sighting"}, (312, 135)),
    ],
)
def test_one_pedigree_in_many_forms(name, columns, expected):
    assert read(case(name), columns=columns) == expected


@pytest.mark.parametrize("mark", ["MULT2", "UNK", "unk_3", "WILD"])
def test_a_studbooks_marks_are_no_mothers(mark):
    assert read(PEDIGREE.replace({"dam": {"": mark}})) == WHOLE


@pytest.mark.parametrize("blank", ["", "NA"])
def test_a_blank_column_takes_no_role(blank):
    assert read(PEDIGREE.rename(columns={"died": "death_date"}).assign(died=blank)) == WHOLE


def test_a_guess_that_yields_to_the_user_is_named():
    checked = check(case("given_last_seen"), columns={"last_seen": "Last.Sighting"})
    assert says(checked, "--column departed=Depart.Date")


def test_the_date_of_a_living_calfs_status_is_not_its_death():
    formula, table = "birth ~ previous_calf_died", case("status_and_date")
    deaths = table.assign(died=table.statusDate.where(table.status == "Died", ""))
    fits = [
        check(each.assign(statusDate=each.statusDate.where(each.status == "Died", "2015")), formula)
        for each in (table, deaths)
    ]
    assert fits[0].readings[0].counts == fits[1].readings[0].counts


def test_a_status_beside_a_plain_date_is_a_question():
    table = case("status_and_date").rename(columns={"statusDate": "Date"})
    assert read(table, **answers(table, "nothing says when")[0]) == WHOLE


def test_blank_deaths_do_not_keep_mothers_alive_past_every_known_life():
    table = case("blank_deaths")
    lost, alive = answers(table, "no date in dyear")[:2]
    assert read(table, **lost)[0] == 134
    assert read(table, **alive)[0] == 710


def test_a_date_far_ahead_is_a_mark_for_the_living():
    table = PEDIGREE.replace({"died": {"": "2199-12-31"}})
    (answer,) = answers(table, "still to come")
    assert read(table, **answer) == WHOLE


@pytest.mark.parametrize("header", ["dam_death", "died"])
@pytest.mark.parametrize("step", [None, "month"])
def test_a_mothers_death_on_her_calves_rows_is_hers(header, step):
    table = BIRTHS.assign(**{header: DEATHS[BIRTHS.dam].to_numpy()})
    assert read(table, step=step) == read(PEDIGREE, step=step)


def test_an_animal_may_have_a_row_for_each_weighing():
    table = pd.concat([PEDIGREE.assign(mass=mass) for mass in (1.5, 2.5, 3.5)], ignore_index=True)
    assert read(table) == WHOLE
    assert account(table)["repeats of a birth"] > 0


def test_a_mothers_own_date_of_birth_gives_way_to_her_infants():
    hers = PEDIGREE.set_index("id").born[BIRTHS.dam].to_numpy()
    assert read(BIRTHS.rename(columns={"born": "Infant DOB"}).assign(DOB=hers)) == read(BIRTHS)


def test_test_days_are_not_littermates_or_births():
    table = case("test_days")
    checked = check(table, columns={"mother": "cow_id", "born": "calv_date"}, step="month")
    assert checked.readings[0].counts["births"] == 62
    assert says(checked, "repeated measures")
    answers(table[["cow_id", "ctrl_date"]].set_axis(["dam", "date"], axis=1), "weeks apart")


def test_roles_that_the_user_gave_settle_the_layout():
    columns = {"mother": "Mother", "born": "date(Year, Month)"}
    assert read(case("year_and_month"), columns=columns, step="month")[1] == 165


def test_a_litter_of_hundreds_is_a_question():
    table = pd.concat([BIRTHS, *[BIRTHS.head(1)] * 265], ignore_index=True)
    assert read(table, **answers(table, "266 young")[-1]) == read(BIRTHS)


def test_waits_that_no_mammal_has_are_a_question():
    table = case("one_huge_interval")
    (answer,) = answers(table, "99999.*274 years")
    assert read(table, **answer)[1] == 99
    answers(SPANS[["mother", "days", "closed"]], "longer than any", duration_unit="years")

    mistyped = BIRTHS.assign(born=BIRTHS.born.mask(BIRTHS.index == 0, "1800-04-17"))
    (answer,) = answers(mistyped, "would wait 20. years")
    assert read(mistyped, **answer) == read(BIRTHS[BIRTHS.dam != "1"])

    days = pd.date_range("2001-01-01", periods=len(BIRTHS), freq="4D").astype(str)
    answers(BIRTHS.assign(born=days), "gestation")


def test_the_users_own_roles_are_judged_too():
    answers(PEDIGREE.assign(tagged=PEDIGREE.born), "after they died", columns={"died": "tagged"})
    table = SPANS.drop(columns="closed").assign(weaned=np.arange(len(SPANS)) % 2)
    offered = answers(table, "has a later one", columns={"closed": "weaned"})
    assert read(table, columns={"closed": "1"})[1] == len(table)
    assert read(table, **offered[-1] | {"columns": {"closed": "weaned"}})[1] == len(table) // 2


def test_most_births_need_a_date():
    table = BIRTHS.assign(born=BIRTHS.born.mask(BIRTHS.dam.astype(int) > 80, ""))
    assert read(table, **answers(table, "have no date")[-1]) == read(table[table.born != ""])


def test_shape_does_not_overrule_a_header(sightings):
    answers(case("counts_not_occasions"), "successive years")
    table = sightings.head(300)[["female", "year", "birth"]]
    renamed = table.rename(columns={"birth": "lactating"})
    assert read(renamed, **answers(renamed, "may not mean a birth")[0]) == read(table)


def test_a_table_of_closed_intervals_is_offered_as_one():
    closed = SPANS[SPANS.closed == "1"]
    plain = pd.DataFrame({"mother": closed.mother, "ibi_days": closed.days})
    first = plain.assign(primiparous=1 * ~closed.mother.duplicated())
    for table in (plain, first, plain.assign(infant_dob=closed.start)):
        (answer,) = (
            each for each in answers(table, "birth") if each["columns"].get("closed") == "1"
        )
        assert read(table, **answer) == read(closed)


def test_a_flag_of_1_and_2_is_asked_about():
    table = SPANS.assign(closed=SPANS.closed.astype(int) + 1)
    assert read(table, **answers(table, "Either 1 or 2")[0]) == read(SPANS)


def test_spans_out_of_order_or_given_twice():
    undated = SPANS[["mother", "days", "closed"]]
    assert says(check(undated[::-1]), "not in order of time")
    assert not says(check(undated), "not in order of time")
    twice = pd.concat([SPANS, SPANS.head(5)], ignore_index=True)
    assert read(twice) == read(SPANS)
    assert account(twice)["repeats of an interval"] == 5


def test_births_side_by_side_are_read_with_the_mothers_death():
    place = BIRTHS.groupby("dam").cumcount() + 1
    across = BIRTHS.assign(place=place).pivot(index="dam", columns="place", values="born")
    table = across.add_prefix("calving").assign(died=DEATHS).reset_index()
    (answer,) = answers(table, "side by side")
    assert read(table, **answer) == WHOLE
    assert account(table, **answer) == {"used": len(table)}


def test_rows_that_tell_of_no_mother_are_accounted_for(sightings):
    table = pd.concat([PEDIGREE, PEDIGREE.head(1).assign(id="900")], ignore_index=True)
    assert account(table) == {"used": len(PEDIGREE), "no known mother, and not a mother": 1}
    some = sightings.head(300)[["female", "year", "birth"]].assign(sex="F")
    males = some.head(7).assign(female="bull", sex="M")
    assert account(pd.concat([some, males])) == {"used": 300, "males": 7}


def test_numbered_occasions_keep_to_the_limit_of_years():
    codes = np.random.default_rng(0).integers(0, 3, (20, 501))
    with pytest.raises(InputError, match="limit of 500"):
        check(pd.DataFrame(codes).add_prefix("V"))


def test_a_pedigree_has_no_use_for_a_shortest_interval():
    assert not says(fit_intervals(PEDIGREE, "birth ~ 1", draws=0), "came sooner")
