import io

import numpy as np
import pandas as pd
import pytest
from disguises import check_disguises, offers
from helpers import ROOT, says

from natality import InputError, fit_curves, read_table
from natality.tables.ages import age_classes
from natality.tables.groups import read_groups
from natality.tables.instructions import Instructions
from natality.tables.schedules.layouts import settle_schedules
from natality.tables.table import Table


def middles(*labels, meaning=None):
    places = np.arange(len(labels))
    return age_classes(labels, places, 0 * places, meaning).middle.tolist()


def read(frame, by=()):
    table = Table(frame, Instructions(by=by))
    reader, by = settle_schedules(table, None, "squares")
    return read_groups(table, by, reader)


def test_age_labels():
    assert middles("0", "1", "5", "10", meaning="lower") == [0.5, 3, 7.5, 12.5]
    assert middles("20-25", "15-20", "<15") == [7.5, 17.5, 22.5]
    assert middles("X15.19", "X20.24", "X25.") == [17.5, 22.5, 27.5]


def test_each_group_has_its_own_classes_and_faults_whatever_the_order_of_rows():
    labels = {
        "a": ["2", "4", "8"],
        "b": ["1-5", "4-9", "10-14"],
        "c": ["10-14", "15-19", "20+"],
        "d": ["1", "1", "2"],
        "e": ["20-25", "25-30", "30-35"],
        "f": ["7"],
        "g": ["1", "young", "3"],
    }
    rows = [(site, age, 0.5) for site, ages in labels.items() for age in ages]
    frame = pd.DataFrame(rows, columns=["site", "age", "rate"])
    frame.loc[frame.age == "25-30", "rate"] = np.nan
    reading = read(frame.sample(frac=1, random_state=0), ["site"])
    schedules = reading.records
    assert schedules.sizes.tolist() == [3, 3, 2, 1]
    assert schedules.lower.tolist() == [1, 3, 6, 10, 15, 20, 20, 30, 6.5]
    assert schedules.upper.tolist() == [3, 5, 10, 15, 20, 25, 25, 35, 7.5]
    assert ["end at 25" in note for note in schedules.notes] == [False, True, False, False]
    assert [len(notes.warnings) for notes in reading.notes] == [0, 0, 0, 0, 1, 0, 0]
    faults = {1: '"4-9", which overlaps', 3: "is repeated", 6: '"young", which is not an age'}
    assert reading.errors.keys() == faults.keys()
    assert all(fault in reading.errors[group] for group, fault in faults.items())


def test_a_wide_table_is_put_in_order_of_group_and_age():
    frame = pd.DataFrame(
        [["b", 3, 1, 2], ["c", 1, 1, 1], ["a", 6, 4, 5], ["c", 2, 2, 2]],
        columns=["site", "25-29", "15-19", "20-24"],
    )
    reading = read(frame, ["site"])
    assert reading.records.rate.tolist() == [4, 5, 6, 1, 2, 3]
    assert "row 4: this row is a second schedule" in reading.errors[2]
    assert read(frame[:3]).labels == [{"site": site} for site in "abc"]


def table(text):
    return pd.read_csv(io.StringIO(text.replace(" / ", "\n")), dtype=str, keep_default_na=False)


def understood(frame, **options):
    (reading,) = fit_curves(frame, check=True, **options).readings
    return sorted(tuple(map(float, row.values())) for row in reading.records), reading.counts


def rates(frame, **options):
    return [row[3] for row in understood(frame, **options)[0]]


@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        (("5E-01", "1.5E+00", "2.5e0"), [0.5, 1.5, 2.5]),
        (("[0,2)", "[2,4)", "[4,Inf)"), [1, 3, 5]),
        (("1", "2", "3 and older"), [1.5, 2.5, 3.5]),
        (("1-3", "4-6", ">6"), [2.5, 5.5, 8.5]),
        (("0-3", "3-6", ">6"), [1.5, 4.5, 7.5]),
    ],
)
def test_more_ways_to_write_ages(labels, expected):
    assert middles(*labels) == expected


@pytest.mark.parametrize(
    "text",
    [
        "x,n(x),l(x),m(x) / 1,90,1,.1 / 2,45,.5,.5 / 3,36,.4,.8 / 4,9,.1,.4",
        "Age class,No. examined,No. pregnant / 1,40,4 / 2,30,15 / 3,20,16 / 4,10,4",
        "Age,% pregnant / 1,10 / 2,50 / 3,80 / 4,40",
        "mother_age,ASFR (per 1000),ASFR se / 1,100,9 / 2,500,20 / 3,800,30 / 4,400,20",
        "x,lx,bx / 1,1,.1 / 2,.5,.5 / 3,.4,.8 / 4,.1,.4",
        "age_from,age_to,rate / 1,2,.1 / 2,3,.5 / 3,4,.8 / 4,5,.4",
        "a,b,c / 1,4,40 / 2,15,30 / 3,16,20 / 4,6,15",
    ],
)
def test_one_schedule_in_many_notations(text):
    assert rates(table(text)) == [0.1, 0.5, 0.8, 0.4]


@pytest.mark.parametrize(
    "text",
    [
        "x,nx,bx / 1,90,.1 / 2,45,.5 / 3,36,.8 / 4,9,.4",
        "age,n,Fx / 1,40,4 / 2,30,15 / 3,20,16 / 4,10,4",
        "age,births,herd / 1,4,40 / 2,15,30 / 3,16,20 / 4,4,10",
        "sex,age,mx / F,1,.1 / F,2,.5 / F,3,.8 / F,4,.4 / M,1,0 / M,2,.2 / M,3,.3 / M,4,.3",
    ],
)
def test_a_doubtful_schedule_is_a_question_with_the_right_answer_on_offer(text):
    with pytest.raises(InputError) as error:
        understood(table(text))
    answers = [rates(table(text), **offer) for offer in offers(error.value)]
    assert answers.count([0.1, 0.5, 0.8, 0.4]) == 1


def test_populations_side_by_side_are_offered_in_pairs(data_folder):
    goodman = read_table(data_folder / "schedules/goodman.csv")
    with pytest.raises(InputError) as error:
        understood(goodman)
    pairs = [offer["columns"] for offer in offers(error.value)]
    assert pairs == [{"births": f"{c}.bx", "exposure": f"{c}.nKx"} for c in ("ven", "mad", "usa")]
    classes, _ = understood(goodman, columns=pairs[0])
    assert [row[:2] for row in classes[:3]] == [(0, 1), (1, 5), (5, 10)]


def test_bad_rows_are_all_listed_and_are_skipped_only_if_the_other_classes_keep_their_ages():
    frame = table("age,rate / 1,x / 2,.1 / 3,.5 / four,.7 / 5,-1 / 6,.8 / 7,.4")
    with pytest.raises(InputError, match=r"(?s)row 1: .*row 4: .*row 5: "):
        understood(frame)
    assert rates(frame, skip_invalid=True) == [0.1, 0.5, 0.8, 0.4]
    with pytest.raises(InputError, match="row 5"):
        understood(frame, skip_invalid=True, ages="lower")


COUNTS = pd.DataFrame(
    {
        "age": range(2, 14),
        "births": [1, 9, 20, 27, 25, 26, 19, 15, 9, 6, 2, 1],
        "exposure": [60, 55, 52, 47, 41, 40, 33, 30, 22, 18, 11, 8],
    }
)


def test_rates_beside_counts_are_examined_and_can_be_chosen():
    frame = COUNTS.assign(mx=0.9)
    assert says(fit_curves(frame, check=True), "--column rate=mx")
    assert set(rates(frame, columns={"births": ""})) == {0.9}


def test_long_schedules_in_disguise():
    check_disguises(understood, COUNTS)
    check_disguises(understood, COUNTS[["age"]].assign(rate=COUNTS.births / COUNTS.exposure))


def test_wide_schedules_in_disguise():
    frame = table("site,1-2,3-4,5-6,7-8 / a,.1,.5,.8,.4 / b,.2,.6,.7,.3")
    check_disguises(understood, frame, keep=frame.columns[1:])


def test_counts_that_repeat_an_age_are_pooled():
    frame = pd.read_csv(ROOT / "tests/tables/cases/curves/repeated_ages.csv")
    sums = frame.groupby("age", as_index=False)[["females", "births"]].sum()
    assert understood(frame)[0] == understood(sums)[0]
    assert understood(frame)[0][0][-1] == 40
    assert all(says(fit_curves(frame, check=True), text) for text in ("pooled", "--by year"))
    with_totals = pd.concat([frame, sums.assign(year="All")])
    assert understood(with_totals)[0] == understood(sums)[0]
    with pytest.raises(InputError, match="--by year"):
        understood(frame[["year", "age"]].assign(rate=frame.births / frame.females))


FEMALES = pd.DataFrame(
    [(row.age, int(n < row.births)) for row in COUNTS.itertuples() for n in range(row.exposure)],
    columns=["age", "bred"],
).sample(frac=1, random_state=0)


def classes(frame, **options):
    return understood(frame, **options)[0]


def test_a_row_for_each_female_gives_the_counts():
    expected = classes(COUNTS)
    assert classes(FEMALES) == expected
    assert classes(FEMALES.assign(bred=np.where(FEMALES.bred, "Yes", "no"))) == expected
    unknown = pd.DataFrame({"age": [None, 4], "bred": [1, None]})
    assert classes(pd.concat([FEMALES[:9], unknown, FEMALES[9:]])) == expected
    exact = FEMALES.assign(age=FEMALES.age + np.linspace(0.01, 0.99, len(FEMALES)))
    assert classes(exact) == classes(FEMALES, ages="lower") == classes(COUNTS, ages="lower")
    assert classes(FEMALES.query("age != 5"), ages="lower")[2][:2] == (4, 5)
    with pytest.raises(InputError, match='--code "=no"'):
        classes(FEMALES.assign(bred=np.where(FEMALES.bred, "y", "")))


def test_litters_and_tallies_of_females_are_confirmed():
    litters = FEMALES.assign(bred=2 * FEMALES.bred)
    tallied = FEMALES.value_counts().rename("n").reset_index().rename(columns={"bred": "births"})
    for frame, counts in ((litters, COUNTS.assign(births=2 * COUNTS.births)), (tallied, COUNTS)):
        with pytest.raises(InputError) as error:
            classes(frame)
        assert classes(frame, **offers(error.value)[0]) == classes(counts)


def test_females_in_disguise():
    check_disguises(understood, FEMALES, may_always_ask=True)
