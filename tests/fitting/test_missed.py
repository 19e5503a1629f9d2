"""The missed-births estimator, from plain arrays."""

from dataclasses import asdict
from functools import partial

import jax
import numpy as np
import pytest
from scipy.special import expit

from natality import InputError, Status, models
from natality.engine.batch import shapes
from natality.fitting.missed import (
    MissedBirthsData,
    MissedBirthsModel,
    fit_missed_births,
    refit_missed_births,
)
from natality.fitting.missed_likelihood import (
    Likelihood,
    MissedBirthsParameters,
    PooledMissedModel,
    as_study,
)
from natality.models.missed import count_distinct

pytestmark = pytest.mark.usefixtures("x64")
YEARS, FEMALES = 10, 60
DESIGN = np.vander(np.linspace(-1, 1, 4), 2, increasing=True)


def study(seed, hazard=0.35):
    """With every field given, so that all the tests share one kernel."""
    random = np.random.default_rng(seed)
    alive = np.cumprod(random.random((YEARS, FEMALES)) < 0.93, axis=0) > 0
    seen = alive & (random.random(alive.shape) < 0.7)
    birth = seen & (random.random(alive.shape) < hazard)
    return MissedBirthsData(
        DESIGN, seen, birth, np.zeros((YEARS, 1), int), np.ones(FEMALES), np.ones(2, bool)
    )


# The bound that this study gets by default has room for every other, and for their resamples.
PROLIFIC = study(0, hazard=0.6)
MODEL = MissedBirthsModel(max_births=shapes.fine(PROLIFIC.birth.sum()))


def fit(data):
    return jax.device_get(fit_missed_births(data, MODEL))


def stacked(trees):
    return jax.tree.map(lambda *leaves: np.array(leaves), *trees)


def assert_same(ours, theirs):
    jax.tree.map(partial(np.testing.assert_allclose, rtol=1e-6, atol=1e-8), ours, theirs)


@pytest.mark.parametrize("columns", [1, FEMALES], ids=["by year", "by female"])
def test_pooled_segments_give_the_plain_likelihood_and_gradient(columns):
    # Over 32 years, so that a segment's key takes two integers.
    random, years = np.random.default_rng(0), 35
    seen = random.random((years, FEMALES)) < 0.8
    birth = seen & (random.random(seen.shape) < 0.4)
    profile, weight = random.integers(0, 2, (years, columns)), random.integers(0, 3, FEMALES)
    data = as_study(MissedBirthsData(np.stack([DESIGN, -DESIGN]), seen, birth, profile, weight))
    plain = MissedBirthsModel(female_effect=True, max_births=int(birth.sum()) + 5)
    at = MissedBirthsParameters(np.array([-0.5, 1]), 2.0, random.normal(size=years), 0.3, 0.6, 0.0)
    distinct = count_distinct(seen, birth)
    assert distinct < birth.sum()

    @jax.jit
    def evaluate(data):
        pooled = (
            PooledMissedModel(**asdict(plain), max_distinct=distinct - short) for short in (0, 1)
        )
        each = [Likelihood(data, model) for model in (plain, *pooled)]
        slopes = (jax.value_and_grad(likelihood.negative, (0, 1)) for likelihood in each[:2])
        effects = np.linspace(-1, 1, years)
        return [slope(at, effects) for slope in slopes], [likelihood.valid for likelihood in each]

    both, valid = evaluate(data)
    jax.tree.map(partial(np.testing.assert_allclose, rtol=1e-10, atol=1e-12), *both)
    assert valid == [True, True, columns > 1]


def test_a_design_and_two_grids_give_the_optimum_of_the_public_likelihood():
    data = PROLIFIC
    found = jax.device_get(fit_missed_births(MissedBirthsData(DESIGN, data.seen, data.birth)))
    assert found.status == Status.CONVERGED
    assert_same(found, fit(data))

    @jax.jit
    @jax.value_and_grad
    def log_likelihood(x):
        survival, detection = jax.nn.sigmoid(x[2:])
        return models.missed_births_log_likelihood(
            DESIGN @ x[:2], survival, detection, data.seen, data.birth
        ).sum()

    def flat(named):
        return np.hstack([named.coefficients, named.survival_logit, named.detection_logits])

    x = flat(found.parameters)
    value, slope = log_likelihood(x)
    assert value == pytest.approx(found.hazard.log_likelihood)
    np.testing.assert_allclose(slope, 0, atol=2e-3)
    hessian = np.array([log_likelihood(x - step)[1] - slope for step in 1e-6 * np.eye(4)]) / 1e-6
    errors = np.sqrt(np.diag(np.linalg.inv(hessian)))
    np.testing.assert_allclose(flat(found.standard_errors), errors, rtol=1e-4)
    assert expit(found.parameters.detection_logits[0]) == pytest.approx(0.7, abs=0.08)
    assert flat(found.estimated).all()
    assert not found.estimated.female_sd


def test_a_weight_stands_for_copies_and_leaves_her_missed_births_a_probability():
    once, twice = fit(study(0)), fit(study(0)._replace(weight=np.full(FEMALES, 2.0)))
    assert twice.hazard.log_likelihood == pytest.approx(2 * once.hazard.log_likelihood)
    np.testing.assert_allclose(twice.missed_births, once.missed_births, atol=1e-4)
    assert not once.missed_births[study(0).seen].any()


@pytest.mark.slow
def test_a_whole_fit_under_jit_and_vmap_equals_a_loop():
    studies = [study(seed) for seed in range(3)]
    batched = jax.jit(jax.vmap(partial(fit_missed_births, model=MODEL)))
    assert_same(batched(stacked(studies)), stacked([fit(data) for data in studies]))
    assert jax.export.export(batched, platforms=["cuda"])(stacked(studies)).platforms == ("cuda",)


@pytest.mark.parametrize("method", ["parametric", "females"])
@pytest.mark.slow
def test_a_replicate_under_jit_and_vmap_equals_a_loop(method):
    data, keys = study(0), jax.random.split(jax.random.key(0), 3)
    refit = partial(
        refit_missed_births, data=data, parameters=fit(data).parameters, model=MODEL, method=method
    )
    batched = jax.device_get(jax.jit(jax.vmap(refit))(keys))
    assert_same(batched, stacked([refit(key) for key in keys]))
    assert (batched.status == Status.CONVERGED).all()
    assert batched.coefficients.std(axis=0).min() > 0.01


def test_a_replicate_of_bad_input_has_a_status():
    data, key = study(0), jax.random.key(0)
    parameters = fit(data).parameters
    unknown = parameters._replace(survival_logit=np.nan)
    assert refit_missed_births(key, data, unknown, model=MODEL).status == Status.INVALID_DATA
    negative = data._replace(weight=np.append(-1, data.weight[1:]))
    refit = refit_missed_births(key, negative, parameters, model=MODEL, method="females")
    assert refit.status == Status.INVALID_DATA


@pytest.mark.parametrize(
    "change",
    [
        pytest.param({"birth": study(0).seen}, id="more births than the bound"),
        pytest.param({"seen": study(0).seen & ~study(0).birth}, id="a birth unseen"),
        pytest.param({"profile": np.full((YEARS, 1), -1)}, id="a profile below zero"),
        pytest.param({"profile": np.full((YEARS, 1), 1)}, id="a profile past the last"),
        pytest.param({"weight": np.append(-1, np.ones(FEMALES - 1))}, id="a negative weight"),
        pytest.param({"design": DESIGN * np.nan}, id="a missing covariate"),
    ],
)
def test_bad_values_give_a_status(change):
    assert fit(study(0)._replace(**change)).status == Status.INVALID_DATA


def test_a_study_with_no_births_has_no_fit():
    empty = study(0)._replace(birth=np.zeros((YEARS, FEMALES), bool))
    assert not Status(fit(empty).status).usable


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"birth": np.zeros((YEARS, 1), bool)}, "years by females"),
        ({"design": DESIGN[:, 0]}, "design must be"),
        ({"design": np.array([DESIGN, DESIGN]), "profile": None}, "as profile"),
        ({"profile": np.zeros((YEARS, 2), int)}, "profile has shape"),
        ({"profile": np.zeros((YEARS, 1))}, "integers"),
        ({"weight": np.ones(1)}, "weight has shape"),
        ({"free": np.ones(3, bool)}, "free has shape"),
    ],
)
def test_arrays_that_do_not_fit_together_are_refused(change, message):
    with pytest.raises(InputError, match=message):
        fit(study(0)._replace(**change))


def test_bad_options_are_refused():
    data = study(0)
    refit = partial(refit_missed_births, jax.random.key(0), data, fit(data).parameters)
    with pytest.raises(InputError, match="Use one of: parametric, females"):
        refit(method="Females")
    with pytest.raises(InputError, match="detection_logits has shape"):
        refit(model=MissedBirthsModel(detection_by_year=True))
    with pytest.raises(InputError, match="max_births"):
        MissedBirthsModel(max_births=10.5)
    with pytest.raises(InputError, match="True or False"):
        MissedBirthsModel(female_effect="no")
    with jax.enable_x64(False), pytest.raises(TypeError, match="64-bit"):
        fit(data)
