"""The hidden Markov engine, against enumeration and against other programs' fits."""

import itertools
import json

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from jax.nn import sigmoid, softmax

from natality import Status
from natality.engine import (
    EventHistories,
    HiddenMarkov,
    fit_markov,
    markov_log_likelihood,
    markov_sample,
    markov_smooth,
)

pytestmark = pytest.mark.usefixtures("x64")
RANDOM = np.random.default_rng(0)
MODEL = HiddenMarkov(
    entry=RANDOM.dirichlet(np.ones(9)).reshape(3, 3),
    transition=RANDOM.dirichlet(np.ones(3), (3, 3)),
    emission=RANDOM.dirichlet(np.ones(3), (4, 3)),
)
EVENTS = np.array([[1, 0, 2, 1], [0, 2, -1, 0], [0, 0, 0, 1], [2, 1, -1, -1]]).T


def paths(events, first):
    """Every sequence of states, with its joint probability."""
    for states in itertools.product(range(3), repeat=4 - first):
        chance = MODEL.entry[states[0], events[first]]
        for at, (before, after) in enumerate(itertools.pairwise(states), first + 1):
            chance *= MODEL.transition[at - 1, before, after]
            chance *= MODEL.emission[at, after, events[at]] if events[at] >= 0 else 1
        yield states, chance


def test_the_likelihood_and_the_smoother_match_enumeration():
    histories = EventHistories(EVENTS, count=np.array([1, 2, 1, 3]))
    found, smoothed = markov_log_likelihood(MODEL, histories), markov_smooth(MODEL, histories)
    for index, first in enumerate([0, 1, 3, 0]):
        joint = np.zeros((4, 3))
        for states, chance in paths(EVENTS[:, index], first):
            joint[np.arange(first, 4), states] += chance
        assert found[index] == pytest.approx(histories.count[index] * np.log(joint[-1].sum()))
        np.testing.assert_allclose(smoothed[:, index], joint / joint[-1].sum(), atol=1e-14)


def test_samples_come_as_often_as_their_likelihood_says():
    sample = markov_sample(jax.random.key(0), MODEL, np.ones(40_000, int), 4)
    assert (sample.states[0] == -1).all()
    events, counts = np.unique(sample.events, axis=1, return_counts=True)
    expected = 40_000 * np.exp(
        markov_log_likelihood(MODEL, EventHistories(events, np.ones(27, int)))
    )
    assert np.sum((counts - expected) ** 2 / expected) < 54  # Chi-squared's 0.999 quantile.


def test_long_histories_do_not_underflow():
    coin = HiddenMarkov(np.full((1, 2), 0.5), np.ones((1, 1)), np.full((1, 2), 0.5))
    found = markov_log_likelihood(coin, EventHistories(np.ones((5000, 1), int)))
    assert found[0] == pytest.approx(5000 * np.log(0.5))


def test_bad_input_raises_or_gives_nan():
    histories = EventHistories(EVENTS)
    with pytest.raises(ValueError, match="transition has the shape"):
        markov_log_likelihood(MODEL._replace(transition=MODEL.emission), histories)
    leaking = MODEL._replace(transition=0.9 * MODEL.transition)
    assert np.isnan(markov_log_likelihood(leaking, histories)).all()
    unknown = markov_log_likelihood(MODEL, EventHistories(np.where(EVENTS == 2, 3, EVENTS)))
    assert np.isnan(unknown).tolist() == [True, True, False, True]


@pytest.fixture(scope="module")
def published(data_folder):
    return json.loads((data_folder / "encounters/reference.json").read_text())


def read(data_folder, name, sex=None):
    table = pd.read_csv(data_folder / f"encounters/{name}.csv", dtype={"ch": str})
    table = table[table.sex == sex] if sex else table
    return EventHistories(np.array([list(ch) for ch in table.ch], int).T, None, table.freq.values)


def with_death(survival, moves, emission, entry):
    """A model from its living states. The dead are never seen."""
    living = len(survival)
    transition = jnp.block(
        [[survival[:, None] * moves, 1 - survival[:, None]], [jnp.eye(1, living + 1, living)]]
    )
    dead = jnp.eye(1, emission.shape[1])
    return HiddenMarkov(jnp.vstack([entry, 0 * dead]), transition, jnp.vstack([emission, dead]))


def multistate(survival, moves, detection):
    emission = jnp.column_stack([1 - detection, jnp.diag(detection)])
    return with_death(survival, moves, emission, jnp.eye(len(survival), len(survival) + 1, 1))


def test_the_dippers_models_match_mark_and_marked(data_folder, published):
    groups = [read(data_folder, "dipper", sex) for sex in ("female", "male")]
    one, flood = np.ones((6, 1)), np.array(published["dipper"]["flood"])[:, None]
    by_sex = {
        ".": [one, one],
        "t": [np.hstack([one, np.eye(6)[:, 1:]])] * 2,
        "flood": [np.hstack([one, flood])] * 2,
        "sex": [np.hstack([one, 0 * one]), np.hstack([one, one])],
    }

    def cjs(survival, detection):
        transition = jax.vmap(lambda phi: jnp.array([[phi, 1 - phi], [0, 1]]))(survival)
        emission = jax.vmap(lambda p: jnp.array([[1 - p, p], [1, 0]]))(jnp.append(1, detection))
        return HiddenMarkov(np.array([[0, 1], [0, 0]]), transition, emission)

    @jax.jit
    def fit(designs):
        def build(beta):
            return [cjs(*sigmoid(design @ beta)) for design in designs]

        return fit_markov(build, np.zeros(12), groups, starts=3)

    for name, wanted in published["dipper"]["models"].items():
        survival, detection = (by_sex[part] for part in name[4:-1].split(")p("))
        split, width = survival[0].shape[1], survival[0].shape[1] + detection[0].shape[1]
        designs = np.zeros((2, 2, 6, 12))
        designs[:, 0, :, :split], designs[:, 1, :, split:width] = survival, detection
        found = fit(designs)
        assert -2 * found.log_likelihood == pytest.approx(wanted["m2logL"], abs=1e-4), name
        assert 12 - np.trace(found.flat) == pytest.approx(wanted.get("rank", width)), name
        if "beta" in wanted:
            errors = np.array(wanted["se"])
            assert (np.abs(found.parameters[:width] - np.array(wanted["beta"])) < errors / 50).all()
            np.testing.assert_allclose(found.standard_errors[:width], errors, rtol=0.02)
        else:  # The last survival and the last detection are known only as a product.
            assert np.flatnonzero(np.isnan(found.standard_errors)).tolist() == [5, 11]


def test_the_shearwaters_match_e_surge(data_folder, published):
    def build(logits):
        start, *rates = sigmoid(logits)
        survival, change, seen, told = jnp.array(rates).reshape(4, 2)
        moves = jnp.array([[1 - change[0], change[0]], [change[1], 1 - change[1]]])
        if_seen = jnp.column_stack([jnp.zeros(2), jnp.diag(told), 1 - told])
        emission = (seen[:, None] * if_seen).at[:, 0].set(1 - seen)
        return with_death(survival, moves, emission, jnp.array([[start], [1 - start]]) * if_seen)

    wanted = published["shearwater"]
    fit = fit_markov(build, np.zeros(9), read(data_folder, "shearwater"), starts=3)
    rates = sigmoid(fit.parameters)
    assert fit.status == Status.CONVERGED
    assert -2 * fit.log_likelihood == pytest.approx(wanted["m2logL"], abs=1e-4)
    np.testing.assert_allclose(rates, list(wanted["estimate"].values()), atol=1e-4)
    errors = fit.standard_errors * rates * (1 - rates)
    np.testing.assert_allclose(errors, list(wanted["se"].values()), rtol=0.01)


def test_the_roe_deers_best_optimum_is_found_from_any_seed(data_folder, published):
    def build(logits):
        survival, detection, change = sigmoid(logits).reshape(3, 2)
        moves = jnp.array([[1 - change[0], change[0]], [change[1], 1 - change[1]]])
        return multistate(survival, moves, detection)

    wanted, histories = published["roe_deer"]["global"], read(data_folder, "roe_deer")
    fits = jax.lax.map(
        lambda seed: fit_markov(build, np.zeros(6), histories, seed=seed), np.arange(10)
    )
    np.testing.assert_allclose(-2 * fits.log_likelihood, wanted["m2logL"], atol=1e-4)
    np.testing.assert_allclose(
        sigmoid(fits.parameters), [list(wanted["estimate"].values())] * 10, atol=1e-4
    )
    # Some starts end at the other optimum, and one detection is on the boundary.
    assert (fits.agreeing_starts < 20).all()
    assert (fits.status == Status.SINGULAR).all()
    assert (np.isnan(fits.standard_errors) == (np.arange(6) == 3)[None]).all()


def test_the_geese_match_marked(data_folder, published):
    def rates(logits):
        moves = softmax(jnp.column_stack([jnp.zeros(3), logits[6:].reshape(3, 2)]), axis=1)
        return sigmoid(logits[:3]), moves, sigmoid(logits[3:6])

    histories, wanted = read(data_folder, "geese"), published["geese"]
    fit = fit_markov(lambda logits: multistate(*rates(logits)), np.zeros(12), histories, starts=3)
    assert fit.status == Status.CONVERGED
    assert -2 * fit.log_likelihood == pytest.approx(wanted["m2logL"], abs=1e-3)
    for found, name in zip(rates(fit.parameters), ("S", "Psi", "p"), strict=True):
        np.testing.assert_allclose(found, wanted[name], atol=1e-4)


def test_the_wolves_two_classes_and_one(data_folder, published):
    @jax.jit
    def fit(classes):
        def build(logits):
            share, survival, *detection = sigmoid(logits)
            seen = jnp.where(classes == 2, jnp.array(detection), detection[0])
            entry = jnp.array([[0, share], [0, 1 - share]])
            emission = jnp.column_stack([1 - seen, seen])
            return with_death(jnp.full(2, survival), jnp.eye(2), emission, entry)

        return fit_markov(build, np.array([0, 0, -1, 1]), read(data_folder, "wolf"), starts=1)

    wanted, mixed = published["wolf"], fit(2)
    assert -2 * mixed.log_likelihood == pytest.approx(wanted["m2logL"], abs=1e-4)
    rates = list(wanted["estimate"].values())
    np.testing.assert_allclose(sigmoid(mixed.parameters), rates, atol=1e-4)
    assert -2 * fit(1).log_likelihood == pytest.approx(wanted["homogeneous"]["m2logL"], abs=1e-4)


def test_a_fit_has_derivatives_in_its_counts_and_in_what_its_model_closes_over(x64):
    """Animals that are never missed: survival is the proportion seen again, over a known factor."""

    def fitted(again, factor):
        def build(logit):
            survival = factor * sigmoid(logit[0])
            return HiddenMarkov(
                entry=jnp.array([[0, 1], [0, 0]]),
                transition=jnp.array([[survival, 1 - survival], [0, 1]]),
                emission=jnp.array([[0, 1], [1, 0]]),
            )

        histories = EventHistories(np.array([[1, 1], [1, 0]]), count=jnp.array([again, 40]))
        fit = fit_markov(build, np.zeros(1), histories, starts=1)
        return jnp.array([sigmoid(fit.parameters[0]), fit.log_likelihood])

    by_count, by_factor = jax.jit(jax.jacrev(fitted, (0, 1)))(60.0, 0.8)
    np.testing.assert_allclose(by_count, [40 / 100**2 / 0.8, np.log(0.6)], rtol=1e-4)
    np.testing.assert_allclose(by_factor, [-0.6 / 0.8**2, 0], rtol=1e-4, atol=1e-3)
