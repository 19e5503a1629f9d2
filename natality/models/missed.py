"""The likelihood of birth histories in which unseen years may hide births.

It is a hidden Markov model whose state is the years since her last birth, or dead. Each year she
survives, gives birth with the hazard, and is seen with that year's probability.

A known birth reveals the state, so a history falls into independent *segments*. Within one, the
chance of a hidden birth in each year solves a triangular system in the earlier ones. Segments
share its matrix unless their covariates differ, so matrix products do the work.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from natality.models.intervals import normal_quadrature

Grid = Float[Array, "years segments"]
Table = Float[Array, "years years segments_or_1"]
NODES = 15
_BLOCK = 10
_TINY = 1e-300


class Rates(NamedTuple):
    """The yearly probabilities other than the hazard."""

    survival: Float[Array, ""]
    detection: Float[Array, " years"]
    birth_detection: Float[Array, " years"]


class Segments(NamedTuple):
    """From each known birth to her next, or to the end of the study. Padding has no start."""

    female: Int[Array, " segments"]
    start: Bool[Array, "years segments"]
    seen: Bool[Array, "years segments"]
    """Without a newborn."""
    unseen: Bool[Array, "years segments"]
    next_birth: Bool[Array, "years segments"]
    last_seen: Int[Array, " segments"]
    """The last year in which she is known alive."""


def birth_segments(
    seen: Bool[Any, "years females"], birth: Bool[Any, "years females"], size: int | None = None
) -> Segments:
    """Under `jit`, `size` must be given, and be at least the number of known births."""
    seen, birth = jnp.asarray(seen), jnp.asarray(birth)
    female, first = jnp.nonzero(birth.T, size=size, fill_value=(0, len(birth)))
    year, first = jnp.arange(len(birth))[:, None], first[None, :]
    later, seen = birth[:, female] & (year > first), seen[:, female]
    end = jnp.min(jnp.where(later, year, len(birth)), axis=0, keepdims=True)
    between = (year > first) & (year < end)
    last_seen = jnp.max(jnp.where(seen & (year <= end), year, 0), axis=0)
    return Segments(female, year == first, between & seen, between & ~seen, year == end, last_seen)


def _times(table: Table, grid: Grid) -> Grid:
    return table[:, :, 0] @ grid if table.shape[2] == 1 else jnp.sum(table * grid[None], axis=1)


def _substitute(table: Table, scale: Grid, target: Grid, backward: bool) -> Grid:
    """Solve x = target + scale * (table @ x), where `table` is strictly triangular.

    One product brings in the blocks of years already solved, so a year reads only its own block.
    """
    years = len(target)
    blocks = -(-years // _BLOCK)
    size = -(-years // blocks)
    spare = (0, blocks * size - years)
    table = jnp.pad(table, (spare, spare, (0, 0)))
    scale, target = (jnp.pad(grid, (spare, (0, 0))) for grid in (scale, target))

    def in_turn(count: int, step: Callable[[Grid, Array], Grid], x: Grid) -> Grid:
        order = jnp.arange(count, dtype=jnp.uint32)
        return lax.scan(lambda x, at: (step(x, at), None), x, order, reverse=backward)[0]

    def solve_block(solved: Grid, block: Array) -> Grid:
        take = partial(lax.dynamic_slice_in_dim, start_index=block * size, slice_size=size)
        rows, own_scale = take(table), take(scale)
        within = take(rows, axis=1)

        def solve_year(x: Grid, year: Array) -> Grid:
            return x.at[year].add(own_scale[year] * _times(within[year][None], x)[0])

        x = in_turn(size, solve_year, take(target) + own_scale * _times(rows, solved))
        return lax.dynamic_update_slice_in_dim(solved, x, block * size, axis=0)

    return in_turn(blocks, solve_block, jnp.zeros_like(target))[:years]


def _births(renewal: Table, possible: Grid, start: Grid) -> Grid:
    """Solve births = start + possible * (renewal @ births)."""

    def backward(_: Any, target: Grid) -> Grid:
        transposed = renewal.swapaxes(0, 1)
        weighted = _substitute(transposed, possible, possible * target, backward=True)
        return target + _times(transposed, weighted)

    return lax.custom_linear_solve(
        lambda births: births - possible * _times(renewal, births),
        start,
        lambda _, target: _substitute(renewal, possible, target, backward=False),
        backward,
    )


def node_log_likelihoods(
    logits: Float[Array, "years states segments_or_1"],
    shifts: Float[Any, " nodes"],
    rates: Rates,
    segments: Segments,
    tilt: Grid | float = 0.0,
) -> Float[Array, "nodes segments"]:
    """Each segment's log-likelihood, with each shift added to the logits.

    The slope in `tilt` is the probability that each cell hides a birth.
    """
    survival, detection, birth_detection = rates
    years, states = logits.shape[:2]
    lag = np.arange(years)[:, None] - np.arange(years)
    logits = logits[np.arange(years)[:, None], np.clip(lag, 1, states) - 1]
    after, up_to = (lag > 0)[:, :, None], np.tri(years)

    def log(probability: Array) -> Array:
        return jnp.log(jnp.maximum(probability, 1e-30))

    # Detection is factored out as though no unseen year held a birth; `hidden` corrects that.
    missed, unseen = log(1 - detection), segments.unseen.astype(float)
    hidden = unseen * jnp.exp(log(1 - birth_detection) - missed)[:, None] * (1 + tilt)
    known_alive = np.arange(years)[:, None] <= segments.last_seen[None, :]
    detected = log(detection) @ segments.seen.astype(float) + missed @ jnp.where(
        known_alive, unseen, 0
    )
    detected += log(birth_detection) @ segments.next_birth.astype(float)
    # After her last sighting she stays unseen until her last year alive, whichever that is.
    unseen_since = jnp.exp(
        jnp.where(lag >= 0, (up_to * missed[None, :]) @ (lag > 0).astype(float), -jnp.inf)
    )
    last_year = unseen_since * jnp.where(np.arange(years) < years - 1, 1 - survival, 1)[:, None]
    still_open = segments.start.any(axis=0) & ~segments.next_birth.any(axis=0)
    final = (
        (np.arange(years)[:, None] == segments.last_seen[None, :]) & still_open[None, :]
    ).astype(float)
    # Her next known birth follows from the earlier ones just as a hidden birth does.
    possible = hidden + segments.next_birth.astype(float)

    def no_later_birth(waited: Table) -> Grid:
        """For a birth in each year, the chance that an open segment ends without another."""
        if waited.shape[2] == 1:
            return (waited[:, :, 0].T @ last_year) @ final
        return _times(waited.swapaxes(0, 1), last_year @ final)

    def at(shift: Array) -> Array:
        logit = jnp.minimum(logits + shift, 200)
        log_waiting = jnp.where(after, jnp.log(survival) - jax.nn.softplus(logit), 0)
        waited = jnp.where(lag[:, :, None] >= 0, jnp.exp(jnp.tensordot(up_to, log_waiting, 1)), 0)
        renewal = jnp.where(after, waited * jnp.exp(logit), 0)
        births = _births(renewal, possible, segments.start.astype(float))
        ends = births * jnp.where(segments.next_birth, 1, no_later_birth(waited))
        return detected + jnp.log(
            jnp.where(segments.start.any(axis=0), jnp.maximum(jnp.ones(years) @ ends, _TINY), 1)
        )

    return lax.map(at, shifts) if len(shifts) > 1 else at(shifts[0])[None]


def female_log_likelihoods(
    by_node: Float[Array, "nodes segments"], female: Int[Array, " segments"], females: int
) -> Float[Array, "nodes females"]:
    """Each female's joint log-probability with each quadrature node."""
    weights = normal_quadrature(len(by_node))[1]
    return jax.ops.segment_sum(by_node.T, female, females).T + np.log(weights)[:, None]


def missed_births_log_likelihood(
    logits: Float[Any, "..."],
    survival: Float[Any, ""],
    detection: Float[Any, "..."],
    seen: Bool[Any, "years females"],
    birth: Bool[Any, "years females"],
    *,
    birth_detection: Float[Any, "..."] | None = None,
    female_sd: Float[Any, ""] | None = None,
    size: int | None = None,
) -> Float[Array, " females"]:
    """Each female's log-likelihood, given her first known birth. Use 64-bit floats.

    `logits` gives the hazard by years since a birth, the last value absorbing later years; its
    shape is (states), (years, states) or (years, states, females). `detection` is a number or one
    for each year, zero where there was no survey. A female effect is integrated by quadrature.
    If the sightings are traced, `size` must bound the number of known births.
    """
    years, females = seen.shape
    with jax.ensure_compile_time_eval():
        segments = birth_segments(seen, birth, size)
    logits = jnp.asarray(logits, float)
    logits = (
        logits[:, :, segments.female]
        if logits.ndim == 3
        else jnp.broadcast_to(logits, (years, logits.shape[-1]))[:, :, None]
    )
    detection, birth_detection = (
        jnp.broadcast_to(p, years)
        for p in (detection, detection if birth_detection is None else birth_detection)
    )
    shifts = jnp.zeros(1) if female_sd is None else female_sd * normal_quadrature(NODES)[0]
    rates = Rates(survival, detection, birth_detection)
    by_node = node_log_likelihoods(logits, shifts, rates, segments)
    return jax.nn.logsumexp(female_log_likelihoods(by_node, segments.female, females), axis=0)
