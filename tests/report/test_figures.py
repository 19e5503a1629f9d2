"""Figures are PNG and SVG, draw users' labels or say that they cannot, and show the histories."""

import json
import warnings
from dataclasses import replace
from xml.etree import ElementTree

import pandas as pd
import pytest
from helpers import EXAMPLES, GLM, fit_censored
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

import natality
from natality.analyses import history_grid
from natality.analyses.result import Failure, Groups
from natality.report import figures
from natality.report.page import describe

LIFE = natality.analyze_matrix(
    natality.read_table(EXAMPLES / "invented_life_table.csv").iloc[:, :2]
)
SHEET = pd.DataFrame(
    [["b", *"021012"], ["a", *"001212"], ["c", *"210120"]], columns=["id", *range(2001, 2007)]
)


def test_a_fallback_font_draws_what_the_usual_one_lacks(caplog):
    def missing_glyphs(figure):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            FigureCanvasAgg(figure).draw()
        return [each for each in caught if "missing from" in str(each.message)]

    # DejaVu Sans lacks these, and the STIX fonts that come with matplotlib have them.
    plain, helped = Figure((1, 1)), Figure((1, 1))
    plain.text(0, 0, "Île Ⓐ")
    helped.text(0, 0, "Île Ⓐ")
    assert figures.use_fallbacks(helped) == set()
    assert (bool(missing_glyphs(plain)), missing_glyphs(helped)) == (True, [])
    assert "findfont" not in caplog.text


def test_letters_with_no_font_bring_a_warning_and_survive_in_svg(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(figures, "_installed", dict)
    monkeypatch.setattr("natality.report.document.MOST_GROUPS_IN_FULL", 0)
    monkeypatch.setattr(LIFE, "group", {"site": "屋久島 <\x1b&"})
    report = Groups(groups=[LIFE]).save(tmp_path).read_text("utf-8")
    (warning,) = [record.getMessage() for record in caplog.records if record.name == "natality"]
    assert "boxes for them: 久 屋 島." in warning and warning in report
    assert "屋久島 <?&" in ElementTree.parse(tmp_path / "groups.svg").getroot().itertext()
    assert (tmp_path / "groups.png").read_bytes().startswith(b"\x89PNG")


def test_the_chart_has_a_box_for_each_birth_and_gap():
    check = natality.fit_intervals(SHEET, check=True)
    (chart,) = describe(check).charts
    axes = Figure().subplots()
    chart.draw(axes)
    boxes = {
        patch.get_label(): {
            (round(corners[:4, 1].mean()), corners[:4, 0].mean().round(1))
            for corners in patch.get_path().vertices.reshape(-1, 5, 2)
        }
        for patch in axes.patches
    }
    assert [label.get_text() for label in axes.get_yticklabels()] == ["c", "b", "a"]
    assert boxes["Birth"] == {(0, 2001), (0, 2005), (1, 2002), (1, 2006), (2, 2004), (2, 2006)}
    assert boxes["Gap: not seen"] == {(0, 2003), (1, 2004)}
    assert "2001  2005  Bo.oB\n" in check.summary() and "2003  2006    oBoB\n" in check.summary()


def test_vitals_shows_older_calves():
    calves = natality.read_table(EXAMPLES / "simulated_calves.csv")
    grid = natality.fit_vital_rates(calves, check=True).readings[0].history_grid
    digits = "".join(grid.history)
    marked = calves[["birth", "older_calf"]].astype(int).sum().tolist()
    assert [digits.count("2"), digits.count("3")] == marked
    assert len(digits) - digits.count("0") == len(calves)


@pytest.mark.parametrize("dated", [True, False])
def test_intervals_given_as_durations_are_laid_along_the_years(dated):
    spans = pd.DataFrame(
        {
            "female": [*"aaabb"],
            "start": ["2001-01-10", "2003-03-24", "2004-09-23", "2002-02-01", "2005-03-09"],
            "duration": [2.2, 1.5, 1.1, 3.1, 0.4],
            "closed": [1, 1, 0, 1, 0],
        }
    )
    table = spans if dated else spans.drop(columns="start")
    reading = {"duration_unit": "years", "columns": {"closed": "closed"}}
    check = natality.fit_intervals(table, "birth ~ 1", check=True, **reading)
    grid = check.readings[0].history_grid
    assert (grid.history, grid.dated) == (["21221", "2112"], dated)
    assert grid.first_year == ([2001, 2002] if dated else [0, 0])


def test_a_large_study_is_sampled_from_end_to_end(sightings, monkeypatch):
    monkeypatch.setattr(history_grid, "_MOST_ANIMALS", 10)
    check = natality.fit_intervals(sightings, check=True)
    grid, names = check.readings[0].history_grid, sorted(sightings.female.unique())
    assert (len(grid.animal), grid.total) == (10, len(names))
    assert min(grid.animal) == names[0] and max(grid.animal) >= names[-len(names) // 9]
    assert f"10 of the {len(names)} animals" in describe(check).charts[0].title


def test_each_of_a_few_groups_keeps_its_own_histories_and_many_keep_none(sightings, monkeypatch):
    later = sightings.assign(year=sightings.year - 100, female="x" + sightings.female)
    table = pd.concat(
        [sightings.assign(site="a"), sightings[:1].assign(site="b"), later.assign(site="c")]
    )
    first, failed, last = fit_censored(table, GLM, by="site", draws=0)
    assert isinstance(failed, Failure)
    assert last.history_grid.history == first.history_grid.history
    assert last.history_grid.first_year == [year - 100 for year in first.history_grid.first_year]
    monkeypatch.setattr(history_grid, "MOST_GROUPS_IN_FULL", 1)
    many = json.loads(fit_censored(table, GLM, by="site", draws=0).to_json())
    assert [group.get("history_grid") for group in many["groups"]] == [None] * 3


def test_long_names_under_bars_do_not_overlap(results):
    matrix = results["matrix"]
    named = replace(matrix, stages=[f"young adult {stage}" for stage in matrix.stages])
    for result, is_slanted in ((matrix, False), (named, True)):
        axes = Figure().subplots()
        describe(result).charts[0].draw(axes)
        assert bool(axes.get_xticklabels()[0].get_rotation()) == is_slanted


def test_growth_is_charted_only_if_the_catches_ever_stop(results):
    spared = results["projection"]
    hunted = replace(spared, catches=1.0 * (spared.years > spared.years[3]))
    assert [chart.name for chart in describe(spared).charts] == ["trajectory", "growth"]
    assert [chart.name for chart in describe(hunted).charts] == ["trajectory"]
