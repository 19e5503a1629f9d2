from functools import partial

import jax
import numpy as np
import pandas as pd
import pytest
from helpers import GLM, errors, says, values

from natality import InputError, fit_intervals, run_study, simulate_histories
from natality.analyses.study import kernels
from natality.analyses.study.batches import Design
from natality.models import Breeding


@pytest.fixture(scope="module")
def complete():
    table = simulate_histories(150, 20, capture=1, year_sd=0.9, recruitment=0.3)
    return table.assign(big=table.female.str[-1].isin(list("1357")) * 1.0)


@pytest.mark.parametrize("formula", [GLM, GLM + " + big", GLM + " + (1|year)"])
def test_with_every_year_seen_it_equals_the_main_job(complete, formula):
    hidden, plain = (
        fit_intervals(complete, formula, gaps=gaps, draws=0) for gaps in ("model", "censor")
    )
    random = "|" in formula
    np.testing.assert_allclose(values(hidden), values(plain), rtol=1e-3 if random else 1e-4)
    np.testing.assert_allclose(errors(hidden), errors(plain), rtol=2e-2 if random else 1e-3)
    assert hidden.random_sd == pytest.approx(plain.random_sd, abs=2e-3)
    assert hidden.detection.estimate == 1


def test_it_recovers_the_truth_and_the_missed_births():
    settings = {"females": 1000, "years": 30, "recruitment": 0.2, "seed": 3}
    lives, sightings = (
        simulate_histories(capture=1, **settings),
        simulate_histories(capture=0.35, **settings).query("year != 1990"),
    )
    assert says(censored := fit_intervals(sightings, GLM, draws=0), "--gaps model")
    fit = fit_intervals(
        sightings,
        GLM,
        gaps="model",
        detection="year",
        birth_detection=True,
        horizon=9,
        normalize=False,
    )
    assert (
        censored.truncated_interval
        < fit.expected_interval.lower
        < 4.49
        < fit.expected_interval.upper
    )
    assert fit.survival.estimate == pytest.approx(0.96, abs=0.01)
    assert fit.birth_detection_odds.lower < 1 < fit.birth_detection_odds.upper
    assert says(fit, "No female was seen in 1990")
    assert fit.detection_by_year["1995"].estimate == pytest.approx(
        sum(sightings.year == 1995) / sum(lives.year == 1995), abs=0.05
    )
    cells = fit.tables()["missed_births"].merge(lives, how="left").fillna(0)
    for _, own in cells.groupby(np.digitize(cells.probability, [0.1, 0.4])):
        assert own.birth.mean() == pytest.approx(own.probability.mean(), abs=0.04)


@pytest.mark.parametrize("method", ["parametric", "females"])
def test_refits_spread_like_the_standard_errors(sightings, method):
    fit = fit_intervals(sightings, GLM, gaps="model", bootstrap=method, draws=150)
    assert fit.bootstrap.failed == 0
    assert fit.draws.yspb.std() == pytest.approx(fit.coefficients["yspb"].se, rel=0.35)
    assert fit.draws.yspb.median() == pytest.approx(fit.coefficients["yspb"].estimate, rel=0.1)


def test_a_covariate_unknown_in_unseen_years_is_refused(sightings):
    with pytest.raises(InputError, match="needs mass in every year"):
        fit_intervals(
            sightings.assign(mass=np.arange(len(sightings))), GLM + " + mass", gaps="model"
        )


def test_a_study_shows_the_bias_of_the_gap_rules_and_not_of_the_model(run, tmp_path):
    document = run(
        "study",
        "--capture",
        0.4,
        "--replicates",
        30,
        "--females",
        500,
        "--years",
        30,
        "--json",
        "--out",
        tmp_path,
    ).json
    own = {scenario["estimator"]: scenario for scenario in document["scenarios"]}
    assert own["censor"]["bias"] < -0.2 < 0.2 < abs(own["fill"]["bias"])
    assert abs(own["model"]["bias"]) < 3 * own["model"]["bias_se"]
    assert own["model"]["coverage"] > 0.8 > own["censor"]["coverage"]
    assert own["model"]["rmse"] ** 2 == pytest.approx(
        own["model"]["bias"] ** 2 + own["model"]["sd"] ** 2 * 29 / 30
    )


def test_a_study_takes_a_users_fit_as_its_truth(sightings):
    fit = fit_intervals(sightings, GLM, draws=0)
    study = run_study(fit, estimators="censor", capture=1, replicates=30, females=500, years=30)
    assert study.truth == pytest.approx(fit.truncated_interval)
    assert abs(study.scenarios[0].bias) < 0.05


def test_a_studys_fits_equal_the_main_jobs_even_if_its_grid_is_too_narrow(monkeypatch):
    monkeypatch.setattr(Design, "_plan", lambda *_: {(12, 100): [0]})
    size = {"females": 300, "years": 20}
    study = run_study(estimators="censor", lengths=12, replicates=6, year_sd=0.5, **size)
    shared = kernels.Shared(0, Breeding(year_sd=0.5), 0, False, None)
    sample, widths = jax.jit(partial(kernels.sample, **size)), []
    for index, estimate in enumerate(study.estimates.estimate):
        with jax.enable_x64():
            seen, birth = sample(kernels.Replicate(index, 0.74, 12), shared)
        year, female = cells = np.nonzero(np.asarray(seen))
        table = pd.DataFrame(
            {"female": female, "year": 1990 + year, "birth": np.asarray(birth)[cells]}
        )
        fit = fit_intervals(table, GLM + " + (1|female) + (1|year)", draws=0)
        assert estimate == pytest.approx(fit.truncated_interval, abs=1e-4)
        widths.append(fit.females)
    assert min(widths) <= 100 < max(widths)
