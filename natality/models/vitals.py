"""Mothers and calves as a hidden Markov model (after Couet et al. 2019).

A living female's state is the time since her last birth, and whether that calf is still with her.
With W the weaning age and S the wait that absorbs all longer ones, the states are in this order:

    with a calf of age 0, 1, ... W;  alone 1, 2, ... S occasions after the birth;  dead.

Arrays have the states first. Any further axes hold animals, which may differ in their rates.
"""

from enum import IntEnum
from typing import Generic, NamedTuple, TypeVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

Each = TypeVar("Each")
Living = Float[Array, "living *animals"]


class Event(IntEnum):
    """What can be recorded of a female on one occasion."""

    UNSEEN = 0
    ALONE = 1
    NEWBORN = 2
    OLDER_CALF = 3


class VitalRates(NamedTuple, Generic[Each]):
    """One thing for each rate of the model of mothers and calves, such as its value in each state.

    The first three depend on the state that she leaves, and the last two on the one she enters.
    """

    survival: Each
    """For the probability that an adult survives to the next occasion."""
    calf_survival: Each
    """For her calf's survival to the next age. It is read only for a calf that is younger than the
    weaning age."""
    birth: Each
    """For the probability of a birth, if she has no calf to keep."""
    detection: Each
    """For the probability that she is seen, if alive."""
    calf_detection: Each
    """For the probability that her calf is recorded, if she is seen and has one."""


class States(NamedTuple):
    """The sizes of the model."""

    weaning_age: int
    longest_wait: int

    @property
    def with_calf(self) -> np.ndarray:
        """For each living state."""
        return np.arange(self.living) <= self.weaning_age

    @property
    def since_birth(self) -> np.ndarray:
        return np.append(np.arange(self.weaning_age + 1), np.arange(1, self.longest_wait + 1))

    @property
    def living(self) -> int:
        return self.weaning_age + 1 + self.longest_wait


def advance_living(living: Living, rates: VitalRates[Living], weaning_age: int) -> Living:
    """Where females that survive go next: a calf is kept, or she gives birth, or she waits."""
    kept = living[:weaning_age] * rates.calf_survival[:weaning_age]
    ready = jnp.concatenate([living[:weaning_age] - kept, living[weaning_age:]])
    births = ready * rates.birth
    after_calf, alone = jnp.split(ready - births, [weaning_age + 1])
    # Both are put in order of the wait that they come to, 1 to S + 1, and the last two are joined.
    others = [(0, 0)] * (living.ndim - 1)
    waits = jnp.pad(alone, [(1, 0), *others])
    waits += jnp.pad(after_calf, [(0, len(waits) - len(after_calf)), *others])
    newborn, longest = births.sum(axis=0, keepdims=True), waits[-2:].sum(axis=0, keepdims=True)
    return jnp.concatenate([newborn, kept, waits[:-2], longest])


def advance(
    states: Float[Array, "states animals"], rates: VitalRates[Living], weaning_age: int
) -> Float[Array, "states animals"]:
    """One occasion's transition, applied to probabilities of the states."""
    living, dead = jnp.split(states, [len(states) - 1])
    dead += jnp.sum(living * (1 - rates.survival), axis=0, keepdims=True)
    return jnp.concatenate([advance_living(living * rates.survival, rates, weaning_age), dead])


def transitions(
    rates: VitalRates[Float[Array, "living occasions_or_1"]], weaning_age: int
) -> Float[Array, "occasions_or_1 states states"]:
    """`advance` as a matrix for each occasion, with a row for the state that she leaves."""
    living = len(rates.birth)
    state, since = np.arange(living), States(weaning_age, living - weaning_age - 1).since_birth
    survival, birth = rates.survival.T[:, :, None], rates.birth.T[:, :, None]
    keeps = survival * (rates.calf_survival.T * (state < weaning_age)[None, :])[:, :, None]
    bears = (survival - keeps) * birth
    to = np.eye(living + 1)[None]
    moves = (
        keeps * to[:, state + 1]
        + bears * to[:, :1]
        + (survival - keeps - bears) * to[:, np.minimum(weaning_age + since + 1, living - 1)]
        + (1 - survival) * to[:, -1:]
    )
    return jnp.concatenate([moves, to[:, -1:].repeat(len(moves), axis=0)], axis=1)


def events_if_seen(
    calf_detection: Living, states: States
) -> Float[Array, "events living *animals"]:
    """The probability of each `Event` for a living female, given that she is seen."""
    spread = (slice(None), *[None] * (calf_detection.ndim - 1))
    newborn = calf_detection * (states.since_birth == 0)[spread]
    older = calf_detection * (states.with_calf & (states.since_birth > 0))[spread]
    return jnp.stack([jnp.zeros_like(newborn), 1 - newborn - older, newborn, older])


def event_probabilities(
    rates: VitalRates[Living], states: States
) -> Float[Array, "events states *animals"]:
    """The probability of each `Event` in each state. The dead are unseen."""
    seen = rates.detection[None] * events_if_seen(rates.calf_detection, states)
    seen = jnp.concatenate([seen, jnp.zeros_like(seen[:, :1])], axis=1)
    unseen = jnp.concatenate([1 - rates.detection, jnp.ones_like(rates.detection[:1])])
    return jnp.concatenate([unseen[None], seen[Event.ALONE :]])
