"""The examples' answers are those that glmmTMB and SciPy gave. pin.py wrote them down."""

import json
from pathlib import Path

import pytest
from helpers import EXAMPLES
from pytest import approx

import natality

PEERS = json.loads((Path(__file__).parent / "peers.json").read_text())


def example(name):
    return natality.read_table(EXAMPLES / f"{name}.csv")


def test_crossed_random_effects_match_glmmtmb():
    counts, peer = PEERS["intervals"], PEERS["intervals"]["fit"]
    fit = natality.fit_intervals(
        example("simulated_sightings"), peer["formula"], gaps="censor", draws=0
    )
    for name in ("rows", "females", "births"):
        assert getattr(fit, name) == counts[name]
    assert fit.log_likelihood == approx(peer["log_likelihood"], abs=1e-6)
    assert fit.aic == approx(peer["aic"], abs=2e-6)
    terms = fit.coefficients.items()
    assert {name: term.estimate for name, term in terms} == approx(peer["coefficients"], rel=1e-4)
    assert {name: term.se for name, term in terms} == approx(peer["standard_errors"], rel=1e-3)
    assert fit.random_sd == approx(peer["random_sd"], abs=2e-4)
    for name, modes in peer["effects"].items():
        effects = fit.effects[name]
        assert dict(zip(effects.level, effects.effect, strict=True)) == approx(modes, abs=5e-4)
    assert fit.expected_interval.estimate == approx(peer["expected_interval"], rel=1e-5)


@pytest.mark.parametrize("model", PEERS["curves"])
def test_a_curve_matches_a_global_search(model):
    peer = PEERS["curves"][model]
    table = example("simulated_births_by_age")
    fit = natality.fit_curves(table, model, loss="poisson", draws=0).models[model]
    assert fit.log_likelihood == approx(peer["log_likelihood"], abs=1e-6)
    assert fit.total_fertility.estimate == approx(peer["total_fertility"], rel=1e-4)
    assert fit.age_at_maturity.estimate == approx(peer["age_at_maturity"], abs=1e-3)
    assert fit.fitted.tolist() == approx(peer["fitted"], abs=1e-5)


def test_a_season_with_a_biased_method_matches_a_general_optimiser():
    peer = PEERS["season"]
    fit = natality.fit_season(example("simulated_pregnancies"), 5, reference="stalked", draws=0)
    assert fit.log_likelihood == approx(peer["log_likelihood"], abs=1e-6)
    births = [month.estimate for month in fit.birth_probability]
    assert births == approx(peer["birth_probability"], abs=1e-6)
    assert fit.method_bias["chased"].estimate == approx(peer["bias"], rel=1e-5)


def test_a_calibration_matches_a_plain_loop_and_brents_method():
    peer = PEERS["calibration"]
    fit = natality.calibrate(example("invented_catches"), 9000, 1999, variant="3a")
    assert fit.carrying_capacity == approx(peer["carrying_capacity"], rel=1e-8)
    assert fit.abundance[: len(peer["abundance"])].tolist() == approx(peer["abundance"], rel=1e-6)
