"""Vital rates, against a separate implementation's figures, Program MARK's and known truths."""

from collections import Counter

import numpy as np
import pandas as pd
import pytest
from helpers import EXAMPLES, ROOT, says

import natality
from natality import InputError, fit_vital_rates, read_table
from natality.engine.batch import batcher

CALVES = read_table(ROOT / "tests/tables/cases/histories/calves.csv")
EXAMPLE = read_table(EXAMPLES / "simulated_calves.csv")
BY_AGE = "~ I(calf_age > 0)"
MODEL = {
    "survival": "~ 1",
    "detection": "~ 1",
    "calf_survival": BY_AGE,
    "calf_detection": BY_AGE,
    "weaning_age": 2,
    "progress": False,
}
RANKED = {"weaning_age": 2, "states": 8, "horizon": 25, "detection": "~ 1", "draws": 400}
GROWTH = {"maturity_age": 8, "juvenile_survival": 0.93}


def test_the_rates_intervals_and_growth_of_a_separate_implementation():
    fit = fit_vital_rates(CALVES, birth="~ yspb", states=8, horizon=25, draws=0, **MODEL, **GROWTH)
    assert fit.log_likelihood == pytest.approx(-1338.3321, abs=0.001)
    assert fit.adult_survival.estimate == pytest.approx(0.9509, abs=0.0005)
    assert fit.calf_survival[0].estimate == pytest.approx(0.8188, abs=0.001)
    assert fit.calf_detection[0].estimate == pytest.approx(0.5526, abs=0.001)
    assert fit.expected_interval.estimate == pytest.approx(3.743, abs=0.005)
    assert fit.lambda_.estimate == pytest.approx(1.0086, abs=0.0003)
    assert fit.fecundity.lower == pytest.approx(1 / fit.expected_interval.upper)
    assert says(fit, "3 with an older calf")


@pytest.mark.slow
def test_a_start_at_the_first_sighting():
    fit = fit_vital_rates(CALVES, birth="~ had_calf", start="sighting", draws=0, **MODEL)
    assert fit.log_likelihood == pytest.approx(-2252.0511, abs=0.001)


@pytest.fixture(scope="module")
def example():
    return fit_vital_rates(EXAMPLE, **RANKED, **GROWTH)


@pytest.mark.slow
def test_the_best_candidate_recovers_the_truth_of_the_example(example):
    truths = {"adult_survival": 0.96, "detection": 0.6, "calf_detection_0": 0.6}
    truths |= {"calf_detection_1": 0.8, "calf_survival_0": 0.75}
    for name, truth in truths.items():
        figure = example.figures()[name]
        assert abs(figure.estimate - truth) < 3 * figure.se, name
    assert example.aic == min(line.aic for line in example.candidates)
    assert min(check.p_value for check in example.fit_checks.values()) > 0.01


@pytest.mark.slow
def test_the_fit_check_notices_that_some_females_are_harder_to_see():
    shy = (EXAMPLE.female.str[1:].astype(int) % 2 == 0) & (EXAMPLE.birth == "0")
    thinned = EXAMPLE[~shy | (np.random.default_rng(0).random(len(shy)) < 0.15)]
    fit = fit_vital_rates(thinned, birth="~ yspb", states=8, draws=10, **MODEL, **GROWTH)
    assert says(fit, "--detection-classes 2")


@pytest.mark.slow
def test_a_saved_fit_gives_calibration_its_fecundity(example, tmp_path):
    example.save(tmp_path)
    loaded = natality.load_result(tmp_path)
    catches = read_table(EXAMPLES / "invented_catches.csv")
    result = natality.calibrate(catches, 20_000, 1999, fecundity=loaded, survival=0.96, draws=100)
    ages, rate = np.arange(5, 101), result.limits["max_growth_rate"]
    replacement = example.fecundity.estimate / 2 * np.sum((0.96 / np.exp(rate.estimate)) ** ages)
    assert replacement == pytest.approx(1)
    assert rate.lower < rate.estimate < rate.upper
    np.testing.assert_allclose(loaded.draws.fecundity, example.draws.fecundity)


@pytest.mark.slow
def test_a_study_of_a_fit_finds_its_interval(example):
    study = natality.run_study(example, replicates=4, females=150, years=30, recruitment=0.1)
    (scenario,) = study.scenarios
    assert study.truth == pytest.approx(example.expected_interval.estimate, rel=0.01)
    assert (scenario.estimator, scenario.failed) == ("vitals", 0)
    assert abs(scenario.bias) < 3 * example.expected_interval.se / 4**0.5


def dippers(data_folder, **options):
    table = read_table(data_folder / "encounters/dipper_two_groups.inp")
    return fit_vital_rates(table, progress=False, **{"draws": 0, "detection": "~ 1"} | options)


def test_with_no_calves_it_is_marks_cormack_jolly_seber_model(data_folder):
    fit = dippers(data_folder, survival="~ 1")
    assert fit.log_likelihood == pytest.approx(-333.4188, abs=0.001)
    intercept = fit.coefficients["survival"]["(Intercept)"]
    assert (intercept.estimate, intercept.se) == pytest.approx((0.242148, 0.102013), abs=1e-4)
    half_years = dippers(data_folder, survival="~ 1", occasion_length=0.5)
    assert half_years.adult_survival.estimate == pytest.approx(0.5602**2, abs=0.0003)
    headed = read_table(data_folder / "encounters/dipper_headed.txt")
    by_year = fit_vital_rates(headed, survival="~ factor(year)", detection="~ 1", draws=0)
    assert by_year.log_likelihood == pytest.approx(-329.8650, abs=0.001)


def test_rates_that_cannot_be_separated_are_named_and_get_no_limits(data_folder):
    fit = dippers(data_folder, survival="~ factor(year)", detection="~ factor(year)")
    assert (fit.parameters, fit.log_likelihood) == (11, pytest.approx(-656.95021 / 2, abs=0.001))
    assert fit.not_identified == ["survival at year = 6", "detection at year = 7"]
    assert [row.value.lower is None for row in fit.rates["survival"]] == [False] * 5 + [True]


@pytest.mark.parametrize("method", ["females", "parametric"])
@pytest.mark.slow
def test_refits_give_the_standard_error_of_the_hessian(method):
    table = EXAMPLE[["female", "year"]]
    options = {"survival": "~ 1", "detection": "~ 1", "progress": False, "by": "all"}
    (wald,) = fit_vital_rates(table.assign(all=1), draws=0, **options)
    (refitted,) = fit_vital_rates(table.assign(all=1), bootstrap=method, draws=200, **options)
    assert refitted.bootstrap.failed == 0
    assert refitted.adult_survival.se == pytest.approx(wald.adult_survival.se, rel=0.2)


def test_the_wolves_two_classes(data_folder):
    wolves = read_table(data_folder / "encounters/wolf.csv")
    fit = fit_vital_rates(wolves, survival="~ 1", detection="~ 1", detection_classes=2, draws=0)
    shy, bold = fit.detection_classes
    assert fit.log_likelihood == pytest.approx(-630.1712, abs=0.001)
    found = shy.share.estimate, shy.detection.estimate, bold.detection.estimate
    assert found == pytest.approx((0.73029, 0.066018, 0.502448), abs=1e-4)


def test_studies_of_many_sizes_share_a_few_traces(monkeypatch):
    traced, original = set(), batcher.trace

    def noting(kernel, *arguments):
        found = original(kernel, *arguments)
        traced.add((kernel.function.__name__, id(found)))
        return found

    monkeypatch.setattr(batcher, "trace", noting)
    females, years = EXAMPLE.female.unique(), EXAMPLE.year.astype(int)
    for kept, dropped in [(50, 0), (65, 6), (100, 7), (len(females), 0)]:
        study = EXAMPLE[EXAMPLE.female.isin(females[:kept]) & (years <= years.max() - dropped)]
        fit_vital_rates(study, birth="~ yspb", draws=0, **MODEL)
    # Their longest waits fall in two buckets.
    assert max(Counter(name for name, _ in traced).values()) <= 2


def understood(table, **options):
    (reading,) = fit_vital_rates(table, check=True, progress=False, **options).readings
    return {name: count for name, count in reading.counts.items() if name != "table_rows"}


def test_every_layout_gives_the_same_events():
    long = EXAMPLE.astype({"year": int, "birth": int, "older_calf": int})
    coded = long[["female", "year"]].assign(event=1 + long.birth + 2 * long.older_calf)
    wide = coded.pivot(index="female", columns="year", values="event").fillna(0).astype(int)
    ages = np.where(long.birth, 0, np.where(long.older_calf, 1, np.nan))
    others = [
        coded,
        long[["female", "year"]].assign(calf_age=ages),
        wide.reset_index(),
        pd.DataFrame({"ch": wide.astype(str).agg("".join, axis=1).to_numpy()}),
    ]
    wanted = understood(long, start="sighting")
    assert wanted["with_an_older_calf"] == long.older_calf.sum()
    assert [understood(table, start="sighting") for table in others] == [wanted] * len(others)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weaning_age": 1}, "had an older calf for 2 occasions in a row"),
        ({"survival": "~ yspb"}, "--survival cannot use yspb"),
        ({"birth": "~ yspb + (1|female)"}, "cannot have random effects"),
        ({"detection": "~ effort"}, "effort"),
        ({"juvenile_survival": 0.9}, "Give --maturity-age too"),
    ],
)
def test_options_that_cannot_work_are_named(options, message):
    with pytest.raises(InputError, match=message):
        understood(CALVES, **options)


def test_calves_in_a_column_of_another_name_are_never_passed_over():
    plain, wanted = EXAMPLE[["female", "year"]], understood(EXAMPLE)
    assert understood(EXAMPLE.rename(columns={"older_calf": "with_older_calf"})) == wanted
    unnamed = fit_vital_rates(EXAMPLE.rename(columns={"older_calf": "juv"}), check=True)
    assert says(unnamed, "--column older_calf=juv")
    words = np.select([EXAMPLE.birth == "1", EXAMPLE.older_calf == "1"], ["YOY", "C"], "A")
    with pytest.raises(InputError, match="--code VALUE"):
        understood(plain.assign(state=words))
    with pytest.raises(InputError, match="--column event=repro"):
        understood(plain.assign(repro=words))
    codes = {"YOY": "birth", "C": "older", "A": "seen"}
    assert understood(plain.assign(repro=words), columns={"event": "repro"}, codes=codes) == wanted
    assert understood(plain.assign(repro=words), columns={"event": ""})["with_a_newborn"] == 0


def cjs_log_likelihood(history, lengths, survival, detection):
    """By a sum over the last occasion on which the animal was alive."""
    first, last, total = history.index("1"), history.rindex("1"), 0
    lives = [*survival ** np.array(lengths), 0]
    chances = [{"1": detection, "0": 1 - detection, ".": 1}[code] for code in history]
    for end in range(last, len(history)):
        total += np.prod([*lives[first:end], *chances[first + 1 : end + 1], 1 - lives[end]])
    return np.log(total)


def test_unequal_times_dots_and_groups_give_the_written_out_likelihood(tmp_path):
    lengths, counts = [2, 1, 3, 0.5], {}
    for n in range(1, 16):
        history = f"{n:05b}" if n % 3 else f"{n:05b}"[:3] + "." + "1"
        counts[history] = 1 + n % 4, 2 + n % 3, 1 + 9 * (history.count("1") == 1)
    records = [f"{history} {a} {b} {c};" for history, (a, b, c) in counts.items()]
    (tmp_path / "t.inp").write_text("\n".join(records))
    fit = fit_vital_rates(
        read_table(tmp_path / "t.inp"),
        survival="~ 1",
        detection="~ group",
        occasion_length=lengths,
        draws=0,
    )
    assert list(fit.coefficients["detection"]) == ["(Intercept)", "group2", "group3"]
    detection = {int(rate.at["group"]) - 1: rate.value.estimate for rate in fit.rates["detection"]}
    expected = sum(
        count * cjs_log_likelihood(history, lengths, fit.adult_survival.estimate, detection[group])
        for history, by_group in counts.items()
        for group, count in enumerate(by_group)
    )
    assert fit.log_likelihood == pytest.approx(expected, abs=1e-6)
    assert fit.occasion_lengths == lengths[1:]


@pytest.mark.parametrize(
    ("arguments", "log_likelihood"),
    [
        ("two_groups.inp", -865.5861),
        ("binary_covariates.csv", -441.8670),
        ("dots.inp", -646.2469),
        ("unequal_occasions.csv --occasion-length 1,1,3,1,0.5", -644.6494),
    ],
)
def test_encounter_files_give_a_separate_forward_algorithms_values(run, arguments, log_likelihood):
    name, *options = arguments.split()
    path = ROOT / "tests/tables/cases/histories" / name
    ended = run("vitals", path, *options, "--survival=~1", "--detection=~1", "--draws=0", "--json")
    assert ended.json["log_likelihood"] == pytest.approx(log_likelihood, abs=0.001)
