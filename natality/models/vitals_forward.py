"""The likelihood of histories of mothers and calves, by a forward recursion made for this model.

It is the hidden Markov engine's recursion, to which a test holds it. Most states are those of a
female that is alone, and from each of them she can only die, give birth or wait one more occasion.
So their block is shifted by a row, where the engine would multiply it by a matrix.

Arrays end in an axis of histories. A rate's has length one if all animals share the rate.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from natality.engine.markov import NO_SURVEY
from natality.models.vitals import Event, VitalRates

ByOccasion = Float[Array, "occasions living histories_or_1"]


class _Belief(NamedTuple):
    """The probability of each state and of the events so far, up to a factor."""

    with_calf: Float[Array, "ages histories"]
    waiting: Float[Array, "waits histories"]
    """Alone, in all but the last state."""
    longest: Float[Array, "1 histories"]
    dead: Float[Array, "1 histories"]


class _Chances(NamedTuple):
    """Of what was recorded, in each kind of state."""

    with_calf: Float[Array, "ages histories"]
    alone: Float[Array, "waits_or_1 histories"]


class _Occasion(NamedTuple):
    keeps: Float[Array, "weaning_age histories_or_1"]
    waits: Float[Array, "living histories_or_1"]
    bears: Float[Array, "living histories_or_1"]
    dies: Float[Array, "living histories_or_1"]
    if_living: _Chances
    if_dead: Float[Array, "1 histories"]
    entering: _Chances


class Entry(NamedTuple):
    """How histories begin."""

    enters: Bool[Array, "occasions histories"]
    shares: Float[Array, " living"] | None
    """Her state before her first event is known. None is a start at a recorded newborn."""


def _flow(
    rate: Float[Array, "living histories_or_1"], belief: Float[Array, "living histories"]
) -> Float[Array, "1 histories"]:
    """One product for each flow: XLA is slow at the gradient of a matrix with so few rows."""
    if rate.shape[-1] == 1:
        return (rate[:, 0] @ belief)[None]
    return jnp.sum(rate * belief, axis=0, keepdims=True)


def _occasions(
    rates: VitalRates[ByOccasion],
    events: Int[Array, "occasions histories"],
    entry: Entry,
    ages: int,
) -> _Occasion:
    """Stacked. All that does not depend on the belief is done for every occasion at once."""
    survival, birth = rates.survival, rates.birth
    is_unweaned = (np.arange(birth.shape[1]) < ages - 1)[None, :, None]
    keeps = survival * rates.calf_survival * is_unweaned
    bears = (survival - keeps) * birth

    event, enters = events[:, None, :], entry.enters[:, None, :]
    unsurveyed, unseen, alone = (
        (event == code) * 1.0 for code in (NO_SURVEY, Event.UNSEEN, Event.ALONE)
    )
    calf_event = np.where(np.arange(ages) == 0, Event.NEWBORN, Event.OLDER_CALF)[None, :, None]
    recorded = rates.calf_detection[:, :ages]
    if_seen = _Chances(jnp.where(event == calf_event, recorded, alone * (1 - recorded)), alone)
    detection = rates.detection[:, :ages], rates.detection[:, ages:]
    if_living = (
        unsurveyed + unseen + seen * (chance - unseen)
        for seen, chance in zip(detection, if_seen, strict=True)
    )
    if entry.shares is None:
        opens = enters & ((event == Event.NEWBORN) | (event == NO_SURVEY))
        entering = _Chances(opens * np.eye(ages, 1)[None], jnp.zeros_like(alone))
    else:
        entering = _Chances(*(enters * (unsurveyed + chance) for chance in if_seen))
    return _Occasion(
        keeps=keeps[:, : ages - 1],
        waits=survival - keeps - bears,
        bears=bears,
        dies=1 - survival,
        if_living=_Chances(*if_living),
        if_dead=unsurveyed + unseen,
        entering=entering,
    )


def _advance(belief: _Belief, occasion: _Occasion) -> tuple[_Belief, Array]:
    """Also returns the factor that was taken out, so that long histories do not underflow."""
    ages, waits = len(belief.with_calf), len(belief.waiting)
    blocks = belief.with_calf, belief.waiting, belief.longest
    living = jnp.concatenate(blocks)
    born, died = _flow(occasion.bears, living), _flow(occasion.dies, living)
    # Any factor would do, so it is held constant, which spares its derivatives.
    total = lax.stop_gradient(_flow(jnp.ones((len(living), 1)), living) + belief.dead)
    factor = jnp.where(total > 0, total, 1)
    with_calf, alone = (chance / factor for chance in occasion.if_living)

    # A calf's age and a wait both count from the birth, so each comes to a wait that is one longer.
    cuts = [ages, ages + waits]
    bereft, still, longest = map(jnp.multiply, jnp.split(occasion.waits, cuts), blocks)
    waiting = jnp.pad(still, ((1, 0), (0, 0)))[:waits]
    waiting += jnp.pad(bereft, ((0, waits), (0, 0)))[:waits]
    longest += jnp.concatenate([still[-1:], bereft[waits:]]).sum(axis=0, keepdims=True)
    following = _Belief(
        with_calf=jnp.concatenate([born, occasion.keeps * belief.with_calf[:-1]]) * with_calf,
        waiting=waiting * alone[:waits],
        longest=longest * alone[-1:],
        dead=(belief.dead + died) * occasion.if_dead / factor,
    )
    return following, factor


def history_log_likelihoods(
    rates: VitalRates[ByOccasion],
    events: Int[Array, "occasions histories"],
    entry: Entry,
    weaning_age: int,
) -> Float[Array, " histories"]:
    """Each rate is that of the occasion entered.

    Detection may have one row for all the states in which she is alone, which is faster.
    """
    ages, living, size = weaning_age + 1, rates.birth.shape[1], events.shape[1]

    # To repeat a step in the backward pass is quicker than to store all its parts.
    @partial(jax.checkpoint, prevent_cse=False)
    def step(belief: _Belief, occasion: _Occasion) -> tuple[_Belief, Array]:
        belief, factor = _advance(belief, occasion)
        with_calf, alone = occasion.entering
        if entry.shares is None:
            return belief._replace(with_calf=belief.with_calf + with_calf), factor
        shares = entry.shares[:, None]
        return belief._replace(
            with_calf=belief.with_calf + shares[:ages] * with_calf,
            waiting=belief.waiting + shares[ages:-1] * alone,
            longest=belief.longest + shares[-1:] * alone,
        ), factor

    nothing = _Belief(*(jnp.zeros((rows, size)) for rows in (ages, living - ages - 1, 1, 1)))
    belief, factors = lax.scan(step, nothing, _occasions(rates, events, entry, ages))
    return jnp.log(jnp.concatenate(belief).sum(axis=0)) + jnp.log(factors).sum(axis=(0, 1))
