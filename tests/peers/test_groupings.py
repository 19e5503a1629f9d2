"""Fits with three and four groupings are glmmTMB's, which groupings.R wrote down."""

import json
from pathlib import Path

import pytest
from helpers import ROOT, fit_censored, says
from pytest import approx

import natality

FITS = json.loads((Path(__file__).parent / "groupings.json").read_text())["fits"]
PODS = natality.read_table(ROOT / "tests/tables/cases/histories/pods.csv")


@pytest.mark.parametrize("peer", FITS[1:], ids=["nested", "females within pods"])
def test_crossed_and_nested_groupings_match_glmmtmb(peer):
    fit = fit_censored(PODS, peer["formula"], draws=0)
    assert fit.log_likelihood == approx(peer["log_likelihood"], abs=1e-5)
    assert fit.aic == approx(peer["aic"], abs=2e-5)
    terms = fit.coefficients.items()
    assert {name: term.estimate for name, term in terms} == approx(peer["coefficients"], rel=1e-3)
    assert {name: term.se for name, term in terms} == approx(peer["standard_errors"], rel=2e-3)
    assert {name: fit.random_sd[name] for name in fit.effects} == approx(
        peer["random_sd"], abs=1e-3
    )
    pods = fit.effects["pod"]
    assert dict(zip(pods.level, pods.effect, strict=True)) == approx(peer["pod_effects"], abs=1e-3)
    assert fit.predict(PODS.head(1)).individual.item() == approx(peer["first_row"], rel=1e-3)


def test_simulated_refits_spread_as_glmmtmbs_standard_errors():
    peer = FITS[1]
    fit = fit_censored(PODS, peer["formula"], bootstrap="parametric", draws=24)
    assert fit.bootstrap.failed == 0
    errors = fit.draws[list(peer["standard_errors"])].std().to_dict()
    assert errors == approx(peer["standard_errors"], rel=0.45)
    sds = {name: fit.draws[f"SD of {name}"].mean() for name in peer["random_sd"]}
    assert sds == approx(peer["random_sd"], abs=0.15)


def test_a_result_with_other_groupings_is_saved_under_safe_names(tmp_path):
    fit = fit_censored(PODS, FITS[1]["formula"], draws=200)
    assert (
        fit.expected_interval.lower < fit.expected_interval.estimate < fit.expected_interval.upper
    )
    assert set(fit.tables()["other_effects"].grouping) == {"pod", "matriline:pod"}
    assert all(name.isidentifier() for name in fit.tables())
    (tmp_path / "fit.json").write_text(fit.to_json())
    assert natality.load_result(tmp_path / "fit.json").summary() == fit.summary()


@pytest.mark.parametrize(
    ("effects", "options", "message"),
    [
        ("(1|female) + (1|female:pod)", {}, "group the rows alike"),
        ("(1|female:year)", {}, "differs in every row"),
        ("(1|pod)", {"where": "pod == 'P08'"}, "pod has one level"),
        ("(1|clan)", {}, 'no column "clan"'),
        ("(1|pod)", {"gaps": "model"}, r"takes only \(1\|female\) and \(1\|year\)"),
        ("(1|pod)", {"posterior": True}, r"--posterior takes only"),
    ],
)
def test_groupings_that_cannot_be_fitted_are_named(effects, options, message):
    with pytest.raises(natality.InputError, match=message):
        fit_censored(PODS, f"birth ~ yspb + {effects}", **options)


def test_the_default_says_why_it_cannot_correct_another_grouping():
    sightings = PODS.drop(columns="yspb").sample(frac=0.96, random_state=0)
    fit = natality.fit_intervals(sightings, FITS[1]["formula"], min_interval=1, draws=0)
    assert fit.corrected is None
    assert says(fit, "It takes only (1|female) and (1|year), and the formula has pod, matr")
