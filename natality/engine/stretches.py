"""A hidden Markov likelihood in which what histories have in common is computed once.

If an event reveals the state, a history's likelihood is a product over the *stretches* from one
such event to the next, and equal stretches are pooled. After her last sighting every animal's
events are the same: the *tail*. So the recursion runs backward, and one tail serves them all. With
b the chance of a stretch's later events in each state,

    b[t - 1] = arrival[t] @ (emission[t, event] * b[t]).

Each distinct stretch keeps its occasions, and takes the first *lane* that is free for them. A lane
is thus like a history, but there are several times fewer. Their number is known only as the code
runs, so all histories of one shape share a compilation, and padding costs little.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from natality.engine.linalg import Scalar
from natality.engine.markov import NO_SURVEY, EventHistories, complete

Marks = Bool[Array, "*occasions columns"]
Numbers = Int[Array, "*occasions columns"]
Weights = Float[Array, "*occasions columns"]
ByState = Float[Array, "*occasions states lanes"]

MOST_OCCASIONS = 100
"""Nothing is rescaled. So many events, each with a chance of only 0.001, do not underflow."""
# Wider blocks spread the cost of dispatching an operation, and narrower ones waste fewer lanes.
_BLOCKS, _LEAST_LANES = 16, 48
# Where a stretch starts: before she enters, or after an event that reveals her state.
_OUTSIDE, _REVEALED, _ROOTS = 0, 1, 2


class Chain(NamedTuple):
    """A hidden Markov model whose last state is that of an animal yet to enter."""

    arrival: Float[Array, "*occasions states states"]
    """The transition into the occasion. Its last row is her state as she enters."""
    emission: Float[Array, "*occasions states codes"]
    """The chance of no survey, which is one, and of each event; then the same as she enters."""


class _Lanes(NamedTuple):
    """Stretches, one after another in each column. Between them there is no survey."""

    code: Numbers
    """The column of the emission."""
    weight: Weights
    """At a stretch's first cell, how many times it occurs. Elsewhere zero."""
    enters: Marks
    """Whether this is her first event."""
    closes: Marks
    """At a stretch's last cell, if another follows."""
    fades: Marks
    """At a stretch's last cell, if the tail follows."""


class Stretches(NamedTuple):
    blocks: _Lanes
    """Stacked. The first lane of each is the tail."""
    used: Int[Array, ""]
    """How many blocks hold a stretch."""


class _Cells(NamedTuple):
    number: Numbers
    code: Numbers
    followed: Marks
    closes: Marks
    dated: Marks
    """Whether it can be pooled only with cells of the same occasion."""


class _Tree(NamedTuple):
    """Of the stretches' beginnings. A node has the number of the cell that leads it."""

    claims: Int[Array, " branches"]
    """For each node and each next code, the strongest claim of a cell to lead."""
    at: Int[Array, " histories"]


def _representatives(cells: _Cells, codes: int) -> Numbers:
    """For each cell, the one that stands for all whose stretches are the same so far."""
    end = _ROOTS + cells.number.size

    def grow(tree: _Tree, now: _Cells) -> tuple[_Tree, Numbers]:
        def claim(cell: Numbers) -> Numbers:
            """The earliest cell wins, or if it is dated the latest. This is its own inverse."""
            return jnp.where(now.dated, cell, end - cell)

        branch = tree.at * codes + now.code
        claims = tree.claims.at[branch].max(jnp.where(now.followed, claim(now.number), 0))
        representative = jnp.where(now.followed, claim(claims[branch]), _OUTSIDE)
        return _Tree(claims, jnp.where(now.closes, _REVEALED, representative)), representative

    bare = _Tree(jnp.zeros(end * codes, jnp.int32), jnp.full_like(cells.number[0], _OUTSIDE))
    _, representatives = lax.scan(grow, bare, cells)
    return representatives


class _Occupant(NamedTuple):
    history: Numbers
    weight: Weights
    """Zero in a free lane."""


def _occupants(weight: Weights, begins: Marks) -> _Occupant:
    """From the last occasion back, each stretch that ends with a `weight` takes a free lane."""
    size = weight.shape[1]
    history = jnp.arange(size, dtype=jnp.int32)

    def seat(lanes: _Occupant, now: tuple[Weights, Marks]) -> tuple[_Occupant, _Occupant]:
        weight, begins = now
        waits, is_free = weight != 0, lanes.weight == 0
        turn, place = jnp.cumsum(jnp.stack([waits, is_free]), axis=1, dtype=jnp.int32) - 1
        queue = jnp.zeros_like(history).at[jnp.where(waits, turn, size)].set(history, mode="drop")
        is_taken, comer = is_free & (place <= turn[-1]), queue[place]
        lanes = _Occupant(
            history=jnp.where(is_taken, comer, lanes.history),
            weight=jnp.where(is_taken, weight[comer], lanes.weight),
        )
        return lanes._replace(weight=jnp.where(begins[lanes.history], 0, lanes.weight)), lanes

    empty = _Occupant(history, jnp.zeros(size))
    _, occupants = lax.scan(seat, empty, (weight, begins), reverse=True)
    return occupants


def pool_stretches(
    histories: EventHistories, *, kinds: int, revealing: int | None, by_occasion: Bool[Array, ""]
) -> Stretches:
    """Events are below `kinds`, and 0 is unseen. Only the first state gives the `revealing` one.

    If the model differs `by_occasion`, only stretches that start together are pooled.
    """
    events, first, count = complete(histories)
    (occasions, size), events, codes = events.shape, events.astype(jnp.int32), 2 * (kinds + 1)
    occasion, first = jnp.arange(occasions)[:, None], first[None, :]
    entered, enters = (occasion >= first) & (count != 0)[None, :], occasion == first
    tail = jnp.where((entered & (events == 0)).any(axis=1, keepdims=True), 0, NO_SURVEY)
    last = jnp.max(jnp.where((events != tail) | enters, occasion, 0), axis=0, keepdims=True)
    followed, fades = entered & (occasion <= last), entered & (occasion == last)
    closes = followed & ~fades & (revealing is not None and events == revealing)
    begins = enters | jnp.pad(closes[:-1], ((1, 0), (0, 0)))

    # The tail's chance depends on when it starts, so a last cell has a code and a date of its own.
    number = jnp.arange(_ROOTS, _ROOTS + events.size, dtype=jnp.int32).reshape(events.shape)
    cells = _Cells(number, 2 * (events - NO_SURVEY) + fades, followed, closes, fades | by_occasion)
    ending = jnp.where(closes | fades, count[None, :], 0)
    pooled = jnp.zeros(_ROOTS + events.size).at[_representatives(cells, codes)].add(ending)
    history, weight = _occupants(pooled[_ROOTS:].reshape(events.shape), begins)
    is_busy, width = weight != 0, max(_LEAST_LANES, size // _BLOCKS) - 1

    def theirs(values: Array) -> Array:
        return is_busy * jnp.take_along_axis(values, history, axis=1, mode="clip")

    def in_blocks(values: Array, of_tail: Array | int = 0) -> Array:
        blocks = jnp.pad(values, ((0, 0), (0, -size % width))).reshape(occasions, -1, width)
        leading = jnp.asarray(of_tail, values.dtype).reshape(-1, 1, 1)
        leading = jnp.broadcast_to(leading, (*blocks.shape[:2], 1))
        return jnp.concatenate([leading, blocks], axis=2).swapaxes(0, 1)

    blocks = _Lanes(
        code=in_blocks(theirs(events - NO_SURVEY + (kinds + 1) * enters), tail - NO_SURVEY),
        weight=in_blocks(weight * theirs(begins)),
        enters=in_blocks(theirs(enters)),
        closes=in_blocks(theirs(closes)),
        fades=in_blocks(theirs(fades)),
    )
    return Stretches(blocks, used=(is_busy.sum(axis=1).max() + width - 1) // width)


class _Occasion(NamedTuple):
    arrival: Float[Array, "*occasions states states"]
    chance: ByState
    """Of the lane's event."""
    closes: Float[Array, "*occasions 1 lanes"]
    fades: Float[Array, "*occasions 1 lanes"]
    continues: Float[Array, "*occasions 1 lanes"]
    enters: Bool[Array, "*occasions 1 lanes"]


class _Later(NamedTuple):
    onward: ByState
    """The chance of the occasion's event and the stretch's later ones."""
    likelihood: Weights
    """Of a stretch, if it begins here."""


class _Earlier(NamedTuple):
    belief: ByState
    """Before the transition, and times the stretch's weight over its likelihood."""
    smoothed: ByState
    """How many are expected in each state after it."""


def _block(chain: Chain, lanes: _Lanes) -> tuple[Scalar, Chain]:
    """The log-likelihood, and its gradient by the forward recursion, as in Baum and Welch's counts.

    JAX's own gradient would sum over the lanes at every step, where two large products do here.
    """
    (_, states, codes), size = chain.emission.shape, lanes.code.shape[1]
    chosen = jax.nn.one_hot(lanes.code, codes, axis=1)
    occasions = _Occasion(
        arrival=chain.arrival,
        chance=chain.emission @ chosen,
        closes=1.0 * lanes.closes[:, None],
        fades=1.0 * lanes.fades[:, None],
        continues=1.0 * ~(lanes.closes | lanes.fades)[:, None],
        enters=lanes.enters[:, None],
    )

    def retreat(future: ByState, now: _Occasion) -> tuple[ByState, _Later]:
        onward = now.chance * (now.continues * future + now.fades * future[:, :1] + now.closes)
        future = now.arrival @ onward
        return future, _Later(onward, jnp.where(now.enters[0], future[-1], future[0]))

    _, later = lax.scan(retreat, jnp.ones((states, size)), occasions, reverse=True)
    likelihood = jnp.where(lanes.weight != 0, later.likelihood, 1)
    first_state, tail = np.eye(states, 1), np.eye(1, size)

    def advance(
        belief: ByState, inputs: tuple[_Occasion, Weights, ByState]
    ) -> tuple[ByState, _Earlier]:
        now, begun, onward = inputs
        belief += begun[None, :] * jnp.where(now.enters, first_state[::-1], first_state)
        moved = now.arrival @ belief
        joint = now.chance * moved
        carried = now.continues * joint + (joint @ now.fades.T) * tail
        return carried, _Earlier(belief, smoothed=moved * onward)

    transposed = occasions._replace(arrival=chain.arrival.swapaxes(1, 2))
    inputs = transposed, lanes.weight / likelihood, later.onward
    _, earlier = lax.scan(advance, jnp.zeros((states, size)), inputs)
    expected = jnp.einsum("tsl,tcl->tsc", earlier.smoothed, chosen)
    return jnp.vdot(lanes.weight, jnp.log(likelihood)), Chain(
        arrival=jnp.einsum("trl,tsl->trs", earlier.belief, later.onward),
        emission=expected / jnp.where(chain.emission > 0, chain.emission, 1),
    )


def _all_blocks(chain: Chain, stretches: Stretches) -> tuple[Scalar, Chain]:
    def add(block: Array, total: tuple[Scalar, Chain]) -> tuple[Scalar, Chain]:
        lanes = jax.tree.map(lambda stack: stack[block], stretches.blocks)
        return jax.tree.map(jnp.add, total, _block(chain, lanes))

    nothing = jnp.zeros(()), jax.tree.map(jnp.zeros_like, chain)
    return lax.fori_loop(0, stretches.used, add, nothing)


@jax.custom_vjp
def stretch_log_likelihood(chain: Chain, stretches: Stretches) -> Scalar:
    """Of all the histories. Its one derivative is a gradient in the `chain`.

    That takes an emission of zero to stay there, as it does if it is a function of logits.
    """
    value, _ = _all_blocks(chain, stretches)
    return value


def _pull_back(gradient: Chain, slope: Scalar) -> tuple[Chain, None]:
    return jax.tree.map(lambda part: slope * part, gradient), None


stretch_log_likelihood.defvjp(_all_blocks, _pull_back)
