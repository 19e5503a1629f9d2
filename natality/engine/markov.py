"""Hidden Markov models of encounter histories: the likelihood, a smoother, a sampler and a fit.

An animal enters at its first occasion f, and its history e then has the likelihood

    entry[:, e_f]' prod_{t > f} (transition_{t-1} diag(emission_t[:, e_t])) 1.

Arrays hold states by histories, so that each occasion is one product for all the animals.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PRNGKeyArray

from natality.engine.implicit import implicit_maximum, without_derivatives
from natality.engine.linalg import Scalar, Vector, check_shape, require_float64
from natality.engine.multistart import Optimum, maximize, scattered

Belief = Float[Array, "states histories"]
"""The joint probability of each state and of the events so far, up to a factor."""
Inputs = TypeVar("Inputs")

NO_SURVEY = -1
"""The event of an occasion that tells nothing."""
_ROUNDING = 1e-5


class HiddenMarkov(NamedTuple):
    """A hidden Markov model: an animal's true state moves on, and gives the event that is recorded.

    Each matrix has a row for each state. It is one matrix for all occasions, or a stack of them.
    """

    entry: Float[ArrayLike, "*occasions states events"]
    """The probability of being in each state, and giving each event, at the first occasion.
    To condition on the first event, let each of its columns sum to one."""
    transition: Float[ArrayLike, "*steps states states"]
    """From one occasion to the next, so there is one fewer than occasions. Rows sum to one."""
    emission: Float[ArrayLike, "*occasions states events"]
    """The probability of each event at the later occasions. Rows sum to one."""


class EventHistories(NamedTuple):
    """What was recorded of each animal."""

    events: Int[ArrayLike, "occasions histories"]
    """What was recorded, of shape (occasions, histories), as integers from 0. Give -1 where no one
    looked, and after an animal was removed."""
    first: Int[ArrayLike, " histories"] | None = None
    """Each history's occasion of entry, from 0, before which events are ignored. By default that of
    its first event above 0."""
    count: Float[ArrayLike, " histories"] | None = None  # type: ignore[assignment]
    """How many animals have the history; by default one."""


class MarkovSample(NamedTuple):
    """Simulated animals. Before an animal's entry its state is -1 and its event 0."""

    states: Int[Array, "occasions histories"]
    """Each animal's true state, numbered from 0, of shape (occasions, histories)."""
    events: Int[Array, "occasions histories"]
    """What was recorded of it, in the same shape."""


def forward(
    step: Callable[[Belief, Inputs], Belief], inputs: Inputs, shape: tuple[int, int]
) -> Float[Array, " histories"]:
    """The log of each history's total belief, after a `step` for each occasion from none.

    Beliefs are rescaled so that long histories do not underflow. Any factors would do, so they are
    held constant, which spares their derivatives.
    """

    def advance(belief: Belief, occasion: Inputs) -> tuple[Belief, Array]:
        belief = step(belief, occasion)
        total = lax.stop_gradient(belief.sum(axis=0))
        factor = jnp.where(total > 0, total, 1)
        return belief * (1 / factor)[None, :], factor

    belief, factors = lax.scan(advance, jnp.zeros(shape), inputs)
    return jnp.log(belief.sum(axis=0)) + jnp.log(factors).sum(axis=0)


def draw_categories(
    key: PRNGKeyArray, weights: Float[Array, "categories histories"]
) -> Int[Array, " histories"]:
    """One for each column, in proportion to its weights."""
    cumulative = jnp.cumsum(weights, axis=0)
    threshold = cumulative[-1] * jax.random.uniform(key, cumulative.shape[1:], cumulative.dtype)
    return jnp.sum(cumulative[:-1] <= threshold[None, :], axis=0, dtype=jnp.int32)


@jax.jit
def _first_events(events: Int[Array, "occasions histories"]) -> Int[Array, " histories"]:
    seen = events > 0
    return jnp.where(seen.any(axis=0), seen.argmax(axis=0), len(events))


def complete(histories: EventHistories) -> tuple[Array, Array, Array]:
    """The events, the entries and the counts, with their defaults filled in."""
    events = jnp.asarray(histories.events)
    check_shape("events", events, occasions=None, histories=None)
    if not jnp.issubdtype(events.dtype, jnp.integer):
        raise ValueError("events must hold integers.")
    _, size = events.shape
    first = _first_events(events) if histories.first is None else jnp.asarray(histories.first)
    count = jnp.ones(size) if histories.count is None else jnp.asarray(histories.count, float)
    check_shape("first", first, histories=size)
    check_shape("count", count, histories=size)
    return events, first, count


class _Matrices(NamedTuple):
    """A `HiddenMarkov` with a matrix for every occasion."""

    entry: Float[Array, "occasions states events"]
    arrival: Float[Array, "occasions states states"]
    """The transition into each occasion. The first is never used."""
    emission: Float[Array, "occasions states events"]

    @property
    def valid(self) -> Bool[Array, ""]:
        sums = jnp.stack([self.arrival.sum(axis=2), self.emission.sum(axis=2)])
        least = jnp.stack([matrices.min() for matrices in self]).min()
        return (jnp.abs(sums - 1) < _ROUNDING).all() & (least > -_ROUNDING)


def _as_arrays(model: HiddenMarkov) -> HiddenMarkov:
    """`jit` would take a nested list for so many separate numbers."""
    return HiddenMarkov(*(jnp.asarray(matrix, float) for matrix in model))


def _by_occasion(model: HiddenMarkov, occasions: int) -> _Matrices:
    states, events = (1, 1, *jnp.shape(model.emission))[-2:]

    def stacked(name: str, given: ArrayLike, count: int, columns: int) -> Array:
        allowed = (states, columns), (count, states, columns)
        if jnp.shape(given) not in allowed:
            raise ValueError(
                f"{name} has the shape {jnp.shape(given)}. It must have {allowed[0]} or "
                f"{allowed[1]}."
            )
        return jnp.broadcast_to(jnp.asarray(given, float), allowed[1])

    transition = stacked("transition", model.transition, occasions - 1, states)
    return _Matrices(
        entry=stacked("entry", model.entry, occasions, events),
        arrival=jnp.concatenate([jnp.eye(states)[None], transition]),
        emission=stacked("emission", model.emission, occasions, events),
    )


class _Occasion(NamedTuple):
    matrices: _Matrices
    event: Int[Array, " histories"]
    enters: Bool[Array, " histories"]
    tilt: Array
    """The log of a factor on each state's belief. Its gradient is the smoother."""


def _step(belief: Belief, occasion: _Occasion) -> Belief:
    entry, arrival, emission = occasion.matrices
    # An occasion with no survey has every event, whose probabilities sum to one.
    codes = jnp.arange(emission.shape[1])[:, None]
    given = ((codes == occasion.event[None, :]) | (occasion.event == NO_SURVEY)[None, :]) * 1.0
    entering = entry @ (given * occasion.enters[None, :])
    return ((arrival.T @ belief) * (emission @ given) + entering) * jnp.exp(occasion.tilt)


@jax.jit
def _by_history(
    model: HiddenMarkov, events: Array, first: Array, tilt: Array | None = None
) -> Float[Array, " histories"]:
    occasions, size = events.shape
    matrices = _by_occasion(model, occasions)
    _, states, kinds = matrices.emission.shape
    # One that never enters is sent through with no events, since log 0 would spoil the gradient.
    absent = first >= occasions
    enters = jnp.arange(occasions)[:, None] == jnp.where(absent, 0, first)[None, :]
    tilt = jnp.zeros((occasions, 1, 1)) if tilt is None else tilt
    inputs = _Occasion(matrices, jnp.where(absent[None, :], NO_SURVEY, events), enters, tilt)
    found = jnp.where(absent, 0, forward(_step, inputs, (states, size)))
    known = ((events >= NO_SURVEY) & (events < kinds)).all(axis=0) & (first >= 0)
    return jnp.where(matrices.valid & known, found, jnp.nan)


def markov_log_likelihood(
    model: HiddenMarkov, histories: EventHistories
) -> Float[Array, " histories"]:
    """Each history's log-likelihood, times its count.

    Args:
        model: The probabilities of the states and the events.
        histories: What was recorded of each animal.

    Returns:
        An array of shape (histories,). It is zero for an animal that never enters, and minus
        infinity for a history that the model cannot give. It is NaN for an event that has no
        column, or if a row does not sum to one.
    """
    events, first, count = complete(histories)
    found = _by_history(_as_arrays(model), events, jnp.where(count == 0, len(events), first))
    return jnp.where(count >= 0, count * found, jnp.nan)


def markov_smooth(
    model: HiddenMarkov, histories: EventHistories
) -> Float[Array, "occasions histories states"]:
    """The probability of each state at each occasion, given the whole history.

    The likelihood is linear in each state's belief, so these are its logarithmic derivatives.

    Args:
        model: The probabilities of the states and the events.
        histories: What was recorded of each animal.

    Returns:
        An array of shape (occasions, histories, states). It is zero before entry, and NaN where the
        log-likelihood is not finite.
    """
    events, first, _ = complete(histories)
    (occasions, size), states = events.shape, jnp.shape(model.emission)[-2]
    found, pull_back = jax.vjp(
        lambda tilt: _by_history(_as_arrays(model), events, first, tilt),
        jnp.zeros((occasions, states, size)),
    )
    (smoothed,) = pull_back(jnp.ones(size))
    return jnp.where(jnp.isfinite(found)[None, None, :], smoothed, jnp.nan).swapaxes(1, 2)


def markov_sample(
    key: PRNGKeyArray, model: HiddenMarkov, first: Int[ArrayLike, " histories"], occasions: int
) -> MarkovSample:
    """Simulate animals from a hidden Markov model.

    Args:
        key: A JAX random key, such as `replicate_key(seed, index)`.
        model: The probabilities. An animal's first state and event are drawn in proportion to its
            `entry`.
        first: Each animal's occasion of entry, from 0, of shape (histories,).
        occasions: How many there are. Static under `jit`.

    Returns:
        The states and the events. If a row does not sum to one, every event is -2, for which any
        likelihood is NaN.
    """
    first = jnp.asarray(first)
    check_shape("first", first, histories=None)
    return _sample(key, _as_arrays(model), first, occasions)


@partial(jax.jit, static_argnames="occasions")
def _sample(key: PRNGKeyArray, model: HiddenMarkov, first: Array, occasions: int) -> MarkovSample:
    matrices = _by_occasion(model, occasions)
    kinds = matrices.emission.shape[2]

    def advance(state: Array, occasion: Array) -> tuple[Array, MarkovSample]:
        entry, arrival, emission = (each[occasion] for each in matrices)
        entry_key, state_key, event_key = jax.random.split(jax.random.fold_in(key, occasion), 3)
        pair = draw_categories(entry_key, jnp.repeat(entry.reshape(-1, 1), len(first), axis=1))
        moved = draw_categories(state_key, arrival[state].T)
        event = draw_categories(event_key, emission[moved].T)
        phases = [occasion < first, occasion == first]
        state = jnp.select(phases, [jnp.int32(-1), pair // kinds], moved)
        return state, MarkovSample(state, jnp.select(phases, [jnp.int32(0), pair % kinds], event))

    _, sample = lax.scan(advance, jnp.full(len(first), -1, jnp.int32), jnp.arange(occasions))
    return sample._replace(events=jnp.where(matrices.valid, sample.events, -2))


# Half of all starts can end at a lower optimum. Then this many all do once in a million fits.
_STARTS = 20
# On the logit scale, which scatters a probability of a half between about 0.05 and 0.95.
_SPREAD = 1.5


def _pooled(histories: EventHistories) -> EventHistories:
    """Equal histories as one with their total count. Traced ones cannot change their number."""
    if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(histories)):
        return histories
    with jax.ensure_compile_time_eval():
        events, first, count = map(np.asarray, complete(histories))
    _, example, alike = np.unique(
        np.vstack([events, first, count < 0]), axis=1, return_index=True, return_inverse=True
    )
    return EventHistories(events[:, example], first[example], np.bincount(alike.ravel(), count))


def fit_markov(
    build: Callable[[Vector], HiddenMarkov | Sequence[HiddenMarkov]],
    start: Float[ArrayLike, " parameters"],
    histories: EventHistories | Sequence[EventHistories],
    *,
    starts: int = _STARTS,
    seed: Int[ArrayLike, ""] = 0,
) -> Optimum:
    """Fit a hidden Markov model from several starts, with equal histories pooled.

    It needs 64-bit floats, and works under `jit` and `vmap`. The estimates and the log-likelihood
    have implicit derivatives in the counts, and in whatever `build` closes over. Histories that the
    model cannot give from any start get the status INVALID_DATA.

    Args:
        build: Makes the model from its parameters, which should be unbounded and of order one, as
            logits are. For several groups of animals, it makes a list with a model for each.
        start: The first start, of shape (parameters,). The others are scattered around it.
        histories: What was recorded, or a list with each group's.
        starts: How many searches to make. Static under `jit`.
        seed: Scatters the starts.

    Returns:
        The best of the searches, with its covariance and a `status`.
    """
    require_float64("fit_markov")
    start = jnp.asarray(start, float)
    check_shape("start", start, parameters=None)
    if not isinstance(starts, int | np.integer) or starts < 1:
        raise ValueError(f"starts is {starts!r}. It must be an integer above zero.")
    groups = [histories] if isinstance(histories, EventHistories) else histories
    groups = [_pooled(group) for group in groups]

    def log_likelihood(parameters: Vector) -> Scalar:
        built = build(parameters)
        pairs = zip([built] if isinstance(built, HiddenMarkov) else built, groups, strict=True)
        return jnp.stack([markov_log_likelihood(*pair).sum() for pair in pairs]).sum()

    # Called outside `jit`, it would otherwise compile each of a hundred operations apart.
    @jax.jit
    def search(start: Vector) -> Optimum:
        free = jnp.ones(len(start), bool)
        # Each animal tells about as much of a logit as one toss of a coin.
        animals = sum(count.sum() for _, _, count in map(complete, groups))
        return maximize(
            log_likelihood,
            scattered(jax.random.key(seed), start, free, starts, _SPREAD),
            free,
            covariance=4 * jnp.eye(len(start)) / jnp.maximum(animals, 1),
        )

    best = without_derivatives(search, start)
    parameters, value = implicit_maximum(
        eqx.filter_closure_convert(log_likelihood, start),
        best.parameters,
        best.log_likelihood,
        held=best.flat,
    )
    return best._replace(parameters=parameters, log_likelihood=value)
