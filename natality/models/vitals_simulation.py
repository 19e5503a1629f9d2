"""Simulating surveys of mothers and calves, by the hidden Markov engine's sampler."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int, PRNGKeyArray

from natality.engine.markov import HiddenMarkov, markov_sample
from natality.models.life_cycle import Rates
from natality.models.vitals import States, VitalRates, advance, event_probabilities


class Mothers(NamedTuple):
    """A population, and how it is surveyed."""

    rates: VitalRates[Float[ArrayLike, " living"]]
    recruitment: Float[ArrayLike, ""]
    """The probability, on each occasion, that a female of the pool enters with her first birth."""
    class_share: Float[ArrayLike, " classes"]
    class_shift: Float[ArrayLike, " classes"]
    """What each class of female adds to the logit of detection."""


def hidden_markov(rates: Rates, weaning_age: int) -> HiddenMarkov:
    """The model as matrices. She enters with a birth, which may or may not be recorded."""
    living = len(rates.birth)
    states = States(weaning_age, longest_wait=living - weaning_age - 1)
    for_each_state = jax.tree.map(lambda values: values[:, None], rates)
    transition = advance(jnp.eye(living + 1), for_each_state, weaning_age).T
    emission = event_probabilities(rates, states).T
    return HiddenMarkov(emission.at[1:].set(0), transition, emission)


def simulate_mothers(
    key: PRNGKeyArray, mothers: Mothers, *, weaning_age: int, females: int, years: int
) -> Int[Array, "years females"]:
    """Each female's `Event` in each year. Some of the pool never enter, and are never seen."""
    entry_key, class_key, life_key = jax.random.split(key, 3)
    recruited = jax.random.uniform(entry_key, (years, females)) < mothers.recruitment
    first = jnp.where(recruited.any(axis=0), recruited.argmax(axis=0), years)

    def events_in_class(shift: Array) -> Array:
        rates = VitalRates(*map(jnp.asarray, mothers.rates))
        odds = jax.scipy.special.logit(rates.detection)
        rates = rates._replace(detection=jax.nn.sigmoid(odds + shift))
        return markov_sample(life_key, hidden_markov(rates, weaning_age), first, years).events

    by_class = jax.vmap(events_in_class)(jnp.asarray(mothers.class_shift))
    her_class = jax.random.categorical(class_key, jnp.log(mothers.class_share), shape=(females,))
    return by_class[her_class, :, jnp.arange(females)].T
