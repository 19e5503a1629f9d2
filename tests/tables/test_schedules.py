import numpy as np
import pandas as pd

from natality.tables.ages import age_classes
from natality.tables.groups import read_groups
from natality.tables.schedules import settle_schedules
from natality.tables.table import Table


def middles(*labels, meaning=None):
    places = np.arange(len(labels))
    return age_classes(labels, places, 0 * places, meaning).middle.tolist()


def read(frame, by=()):
    table = Table(frame)
    reader, by = settle_schedules(table, None, {}, by, None, "squares")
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
