"""The model of mothers and calves, against its rules written out and against the engine."""

from functools import partial

import jax
import numpy as np
import pytest
from scipy.special import expit, logit

from natality import models
from natality.engine import EventHistories, HiddenMarkov, markov_log_likelihood
from natality.fitting import RateDesign, VitalRates, VitalsData, VitalsModel
from natality.fitting.vitals_likelihood import log_likelihood, pooled_log_likelihood
from natality.models.life_cycle import Recruitment, growth, interval_distribution
from natality.models.vitals_simulation import hidden_markov

pytestmark = pytest.mark.usefixtures("x64")
WEANING_AGE, LONGEST = 2, 4
STATES = [(t, True) for t in range(WEANING_AGE + 1)] + [(t, False) for t in range(1, LONGEST + 1)]
RATES = VitalRates(*np.random.default_rng(0).uniform(0.3, 0.95, (5, len(STATES))))
EVENTS = np.array(
    [
        [2, 3, 0, 1, 2, 0, 0, 1],
        [0, 2, 0, 0, 3, -1, 1, 0],
        [0, 0, 2, 1, 1, 1, 1, 1],
        [2, 2, 0, 0, 0, 0, 0, 0],
    ]
).T


def moves(rates):
    """Among the living states."""
    matrix = np.zeros((len(STATES), len(STATES)))
    for place, (t, has_calf) in enumerate(STATES):
        kept = rates.calf_survival[place] if has_calf and t < WEANING_AGE else 0
        if kept:
            matrix[place, STATES.index((t + 1, True))] = kept
        matrix[place, 0] = (1 - kept) * rates.birth[place]
        alone = STATES.index((min(t + 1, LONGEST), False))
        matrix[place, alone] = (1 - kept) * (1 - rates.birth[place])
    return rates.survival[:, None] * matrix


def written_out(rates):
    transition, emission = np.eye(len(STATES) + 1), np.zeros((len(STATES) + 1, 4))
    transition[:-1] = np.column_stack([moves(rates), 1 - rates.survival])
    for place, (t, has_calf) in enumerate(STATES):
        with_calf = has_calf * rates.detection[place] * rates.calf_detection[place]
        emission[place, [1, 3 if t else 2]] = rates.detection[place] - with_calf, with_calf
    emission[:, 0] = 1 - emission.sum(axis=1)
    entry = np.zeros_like(emission)
    entry[0, 2] = 1
    return HiddenMarkov(entry, transition, emission)


def test_the_simulators_matrices_follow_the_rules():
    found, wanted = jax.jit(hidden_markov, static_argnums=1)(RATES, WEANING_AGE), written_out(RATES)
    np.testing.assert_allclose(found.transition, wanted.transition, atol=1e-15)
    np.testing.assert_allclose(found.emission, wanted.emission, atol=1e-15)


def test_the_fast_likelihood_is_the_engines():
    coefficients = logit(np.ravel(RATES))
    designs = np.eye(len(coefficients)).reshape(5, 1, len(STATES), -1)
    histories = EventHistories(EVENTS, count=np.array([1.0, 2, 1, 3]))
    data = VitalsData(
        histories,
        VitalRates(*(RateDesign(design, np.zeros((8, 1), int), np.ones(1)) for design in designs)),
        free=np.ones(len(coefficients), bool),
    )
    fast = jax.jit(partial(log_likelihood, model=VitalsModel(weaning_age=WEANING_AGE)))
    plain = np.sum(np.asarray(jax.jit(markov_log_likelihood)(written_out(RATES), histories)))
    assert fast(coefficients, data) == pytest.approx(plain, rel=1e-12)


def random_study(model, varying):
    """With repeats, weights, a year with no survey, removals, and animals that do not count."""
    random, (years, size), width = np.random.default_rng(1), (12, 300), 9
    events = random.choice(4, (years, size), p=[0.45, 0.25, 0.2, 0.1])
    events[1:][(events[1:] == 3) & (events[:-1] == 3)] = 0
    first = random.integers(0, years + 1, size)
    year = np.arange(years)[:, None]
    events[year > first + random.integers(0, 2 * years, size)] = 0
    events[(year == first + 1) & (events == 3)] = 1
    if model.start == "birth":
        events[year == first] = 2
    else:
        events[(year == first) & (events == 0)] = 1
    events[5], events[8:, :10] = -1, -1
    count = random.choice([0, 0.5, 1, 3], size)
    profile = {
        "not at all": np.zeros((years, 1), int),
        "by year": year % 3,
        "by female": (year + np.arange(size)) % 3,
    }[varying]
    designs = random.normal(size=(5, 3, len(STATES), width)) / 3
    return VitalsData(
        EventHistories(events if model.calves else events.clip(max=1), first, count),
        VitalRates(*(RateDesign(design, profile, np.ones(3) / 3) for design in designs)),
        free=np.ones(width, bool),
        entry_design=np.eye(WEANING_AGE + 1, width),
        class_design=np.eye(width)[-2:],
    )


@partial(jax.jit, static_argnames="model")
def pooled_and_plain(data, model):
    coefficients = np.linspace(-1, 1.5, len(data.free))
    both = pooled_log_likelihood(data, model), partial(log_likelihood, data=data, model=model)
    return [jax.value_and_grad(function)(coefficients) for function in both]


@pytest.mark.parametrize(
    ("options", "varying"),
    [
        ({}, "not at all"),
        ({}, "by year"),
        ({}, "by female"),
        ({"start": "sighting"}, "not at all"),
        ({"start": "sighting"}, "by year"),
        ({"detection_classes": 2}, "not at all"),
        ({"detection_classes": 2}, "by year"),
        ({"start": "sighting", "calves": False}, "by year"),
        ({"start": "sighting", "calves": False, "occasion_lengths": (1, 3, 0.5, 2)}, "not at all"),
    ],
)
def test_pooled_stretches_give_the_plain_likelihood_and_gradient(options, varying):
    model = VitalsModel(weaning_age=WEANING_AGE, **options)
    (value, gradient), (plain, plain_gradient) = pooled_and_plain(
        random_study(model, varying), model
    )
    assert np.isfinite(plain)
    np.testing.assert_allclose(value, plain, rtol=1e-12)
    np.testing.assert_allclose(gradient, plain_gradient, rtol=1e-9)


def test_a_history_that_cannot_happen_is_impossible_when_pooled_too():
    model = VitalsModel(weaning_age=WEANING_AGE)
    data = random_study(model, "not at all")
    events, first, count = data.histories
    events[:4, 0], first[0], count[0] = [2, 3, 3, 3], 0, 1
    assert [value for value, _ in pooled_and_plain(data, model)] == [-np.inf, -np.inf]


def test_the_missed_births_likelihood_is_the_engines():
    logits, seen, birth = np.array([-2, -0.5, 0.4, 0.1]), EVENTS > 0, EVENTS == 2
    hazard, ones = expit(np.append(logits, logits[-1])), np.ones(5)
    rates = VitalRates(0.9 * ones, ones, hazard, 0.6 * ones, ones)

    @jax.jit
    def both():
        model = hidden_markov(rates, weaning_age=0)
        model = model._replace(entry=(model.entry > 0) * 1.0)
        return (
            markov_log_likelihood(model, EventHistories(seen * 1 + birth)),
            models.missed_births_log_likelihood(logits, 0.9, 0.6, seen, birth, size=8),
        )

    np.testing.assert_allclose(*both(), rtol=1e-12)


def test_intervals_are_the_first_returns_to_a_birth():
    waiting, wanted = np.eye(len(STATES))[0], []
    for _ in range(12):
        waiting = waiting @ moves(RATES._replace(survival=np.ones(len(STATES))))
        wanted.append(waiting[0])
        waiting[0] = 0
    found = jax.jit(interval_distribution, static_argnums=(1, 2))(RATES, WEANING_AGE, 12)
    np.testing.assert_allclose(np.sum(found, axis=0), wanted)
    assert np.sum(found.after_weaning) == pytest.approx(RATES.calf_survival[:2].prod(), rel=0.01)


def test_growth_and_elasticities_are_those_of_the_projection_matrix():
    def log_growth(adult_survival=1, calf_survival=1, juvenile_survival=1, birth=1):
        rates = RATES._replace(
            survival=RATES.survival * adult_survival,
            calf_survival=RATES.calf_survival * calf_survival,
            birth=RATES.birth * birth,
        )
        # Daughters of ages 3 and 4 follow the mothers' states, and give birth at 5.
        matrix, juvenile = np.pad(moves(rates), (0, 2)), 0.9 * juvenile_survival
        matrix[WEANING_AGE, -2], matrix[-2, -1], matrix[-1, 0] = 0.5 * juvenile, juvenile, juvenile
        return np.log(np.abs(np.linalg.eigvals(matrix)).max())

    found, elasticities = jax.jit(growth, static_argnums=2)(RATES, Recruitment(5, 0.9), WEANING_AGE)
    assert found == pytest.approx(log_growth(), abs=1e-10)
    for rate, elasticity in elasticities._asdict().items():
        change = log_growth(**{rate: np.exp(1e-5)}) - log_growth(**{rate: np.exp(-1e-5)})
        assert elasticity == pytest.approx(change / 2e-5, rel=1e-6), rate
