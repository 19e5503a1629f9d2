"""The likelihood of birth histories in which unseen years may hide births.

It is a hidden Markov model whose state is the years since her last birth, or dead. Each year she
survives, gives birth with the hazard, and is seen with that year's probability.

A known birth reveals the state, so a history falls into independent *segments*. With survival s,
and h[t, r] the hazard in year t after a birth in year r,

    waited[t, r] = product over r < k <= t of s (1 - h[k, r])
    renewal[t, r] = waited[t, r] h[t, r] / (1 - h[t, r])

are the chances that she lives through year t with no further birth, and that her next falls in it.
The chance of a birth in each year of a segment then solves

    births[t] = start[t] + possible[t] * sum over r < t of renewal[t, r] births[r],

where `possible` is zero in the years she was seen without a newborn. Segments share `renewal`
unless their covariates differ.
"""

from functools import partial
from numbers import Integral
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from natality.engine.renewal import apply_kernel, solve_renewal
from natality.errors import InputError
from natality.models.histories import check_sightings
from natality.models.intervals import is_probability, normal_quadrature

Grid = Float[Array, "years segments"]
Table = Float[Array, "years years segments_or_1"]
"""By a year, and then by the year of the birth before it."""

NODES = 15
"""Of the quadrature over a female's effect. They are enough up to an SD of about 1.5."""
# Floors that keep a logarithm and its slope finite where a search tries the impossible.
_LEAST_DETECTION = 1e-30
# The Hessian divides by this one's square, which must not underflow. A far node of the quadrature
# reaches it in ordinary data.
_LEAST_LIKELIHOOD = 1e-150
# Beyond this a birth is certain, and the odds still cannot overflow.
_LARGEST_LOGIT = 200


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


@partial(jax.jit, static_argnames="size")
def birth_segments(
    seen: Bool[Array, "years females"], birth: Bool[Array, "years females"], size: int
) -> Segments:
    """The first `size` segments. The caller must check that there are no more."""
    years = len(birth)
    female, first = jnp.nonzero(birth.T, size=size, fill_value=(0, years))
    year, first = jnp.arange(years)[:, None], first[None, :]
    seen, later_birth = seen[:, female], birth[:, female] & (year > first)
    end = jnp.min(jnp.where(later_birth, year, years), axis=0, keepdims=True)
    between = (year > first) & (year < end)
    return Segments(
        female=female,
        start=year == first,
        seen=between & seen,
        unseen=between & ~seen,
        next_birth=year == end,
        last_seen=jnp.max(jnp.where(seen & (year <= end), year, 0), axis=0),
    )


def distinct_segments(segments: Segments, size: int) -> tuple[Segments, Int[Array, " segments"]]:
    """The first `size` that differ in their years or their sightings, and each one's place."""
    sighted = segments.start | segments.seen | segments.next_birth
    marks = jnp.vstack([sighted, segments.next_birth.any(axis=0, keepdims=True)])
    # As the bits of a few integers, since each row would be one more key to sort by.
    word, bit = np.divmod(np.arange(len(marks), dtype=np.uint32), 32)
    powers = (word == np.unique(word)[:, None]) * (np.uint32(1) << bit)[None, :]
    keys = powers @ marks.astype(jnp.uint32)
    _, example, place = jnp.unique(keys, axis=1, size=size, return_index=True, return_inverse=True)
    return jax.tree.map(lambda each: each[..., example], segments), place.ravel()


def count_distinct(seen: np.ndarray, birth: np.ndarray) -> int:
    """The size that `distinct_segments` needs for these grids, with one for padding."""
    female, first = np.nonzero(birth.T)
    year, births = np.arange(len(birth))[:, None], birth[:, female]
    later = births & (year > first)
    within = (year >= first) & (later.cumsum(axis=0) - later == 0)
    marks = np.packbits(np.vstack([seen[:, female] & within, later.any(axis=0)]), axis=0)
    return np.unique(marks, axis=1).shape[1] + 1


def _lags(years: int) -> Int[np.ndarray, "years years"]:
    return np.arange(years)[:, None] - np.arange(years)


def _log(probability: Array) -> Array:
    return jnp.log(jnp.maximum(probability, _LEAST_DETECTION))


def _log_detected(rates: Rates, segments: Segments) -> Float[Array, " segments"]:
    """The log-probability of her being seen and missed as she was, while known to be alive.

    It takes every unseen year to have held no birth. `_possible` corrects that.
    """
    known_alive = np.arange(len(segments.seen))[:, None] <= segments.last_seen[None, :]
    return (
        _log(rates.detection) @ segments.seen.astype(float)
        + _log(1 - rates.detection) @ (segments.unseen & known_alive).astype(float)
        + _log(rates.birth_detection) @ segments.next_birth.astype(float)
    )


def _possible(rates: Rates, segments: Segments, tilt: Grid | float) -> Grid:
    """The weight of a birth in each year. In an unseen one it is (1 - p_birth) / (1 - p)."""
    ratio = jnp.exp(_log(1 - rates.birth_detection) - _log(1 - rates.detection))
    hidden = segments.unseen.astype(float) * ratio[:, None] * (1 + tilt)
    # Her next known birth follows from the earlier ones just as a hidden birth does.
    return hidden + segments.next_birth.astype(float)


def _fading(rates: Rates) -> Float[Array, "years years"]:
    """For one last seen in year r and alive in year t, the chance that she went unseen, then died.

    fading[t, r] = (1 - s) * product over r < k <= t of (1 - p[k])
    """
    years = len(rates.detection)
    lag = _lags(years)
    log_unseen = (np.tri(years) * _log(1 - rates.detection)[None, :]) @ (lag > 0).astype(float)
    # One that is alive in the study's last year need not die.
    leaves = jnp.where(np.arange(years) < years - 1, 1 - rates.survival, 1)
    return jnp.exp(jnp.where(lag >= 0, log_unseen, -jnp.inf)) * leaves[:, None]


def _waited_and_renewal(logits: Table, survival: Float[Array, ""]) -> tuple[Table, Table]:
    years = len(logits)
    lag, logits = _lags(years)[:, :, None], jnp.minimum(logits, _LARGEST_LOGIT)
    log_waiting = jnp.where(lag > 0, jnp.log(survival) - jax.nn.softplus(logits), 0)
    # The running sum is a product with a triangle of ones, which is faster than cumsum.
    waited = jnp.where(lag >= 0, jnp.exp(jnp.tensordot(np.tri(years), log_waiting, 1)), 0)
    return waited, jnp.where(lag > 0, waited * jnp.exp(logits), 0)


def node_log_likelihoods(
    logits: Float[Array, "years states segments_or_1"],
    shifts: Float[Array, " nodes"],
    rates: Rates,
    segments: Segments,
    tilt: Grid | float = 0.0,
) -> Float[Array, "nodes segments"]:
    """Each segment's log-likelihood, with each shift added to the logits.

    `tilt` multiplies the weight of a hidden birth by 1 + tilt. So the slope in it, at zero, is the
    probability that each cell hides a birth.
    """
    years, states, _ = logits.shape
    year = np.arange(years)[:, None]
    by_last_birth = logits[year, np.clip(_lags(years), 1, states) - 1]
    detected, possible = _log_detected(rates, segments), _possible(rates, segments, tilt)
    fading, real = _fading(rates), segments.start.any(axis=0)
    still_open = real & ~segments.next_birth.any(axis=0)
    final_sighting = ((year == segments.last_seen[None, :]) & still_open[None, :]).astype(float)

    def no_later_birth(waited: Table) -> Grid:
        """For a birth in each year, the chance that an open segment ends without another."""
        if waited.shape[2] == 1:
            # The two small matrices first, for there are many more segments than years.
            return (waited[:, :, 0].T @ fading) @ final_sighting
        return apply_kernel(waited.swapaxes(0, 1), fading @ final_sighting)

    def at(shift: Float[Array, ""]) -> Float[Array, " segments"]:
        waited, renewal = _waited_and_renewal(by_last_birth + shift, rates.survival)
        births = solve_renewal(renewal, possible, segments.start.astype(float))
        # A closed segment ends with her next known birth, and an open one after any last birth.
        endings = births * jnp.where(segments.next_birth, 1, no_later_birth(waited))
        likelihood = jnp.maximum(jnp.ones(years) @ endings, _LEAST_LIKELIHOOD)
        return detected + jnp.log(jnp.where(real, likelihood, 1))

    return lax.map(at, shifts) if len(shifts) > 1 else at(shifts[0])[None]


def female_log_likelihoods(
    by_node: Float[Array, "nodes segments"], female: Int[Array, " segments"], females: int
) -> Float[Array, "nodes females"]:
    """Each female's joint log-probability with each quadrature node."""
    _, weights = normal_quadrature(len(by_node))
    return jax.ops.segment_sum(by_node.T, female, females).T + np.log(weights)[:, None]


def _broadcast(name: str, value: ArrayLike, shape: tuple[int, ...]) -> Array:
    array = jnp.asarray(value, float)
    try:
        return jnp.broadcast_to(array, shape)
    except ValueError:
        raise InputError(f"{name} has shape {array.shape}, which does not fit {shape}.") from None


def _segment_logits(
    logits: Array, segments: Segments, females: int
) -> Float[Array, "years states segments_or_1"]:
    years = len(segments.start)
    if logits.ndim not in (1, 2, 3) or not logits.size:
        raise InputError("logits must be states, years by states, or years by states by females.")
    if logits.ndim < 3:
        return _broadcast("logits", logits, (years, logits.shape[-1]))[:, :, None]
    return _broadcast("logits", logits, (years, logits.shape[1], females))[:, :, segments.female]


def _check_size(size: int | None, birth: Array) -> None:
    if size is None and isinstance(birth, jax.core.Tracer):
        raise InputError("The births are traced, so give size, a bound on their number.")
    if size is not None and not (isinstance(size, Integral) and size >= 0):
        raise InputError(f"size is {size!r}. It must be an integer, at least the number of births.")


def missed_births_log_likelihood(
    logits: Float[ArrayLike, "..."],
    survival: Float[ArrayLike, ""],
    detection: Float[ArrayLike, "..."],
    seen: Bool[ArrayLike, "years females"],
    birth: Bool[ArrayLike, "years females"],
    *,
    birth_detection: Float[ArrayLike, "..."] | None = None,
    female_sd: Float[ArrayLike, ""] | None = None,
    size: int | None = None,
) -> Float[Array, " females"]:
    """The log-likelihood of birth histories in which unseen years may hide births. Use 64 bits.

    Args:
        logits: The logit of a birth 1, 2, ... years after the last, the last value holding for
            later years. Its shape is (states,), (years, states) or (years, states, females).
        survival: The probability that a female survives a year.
        detection: The probability that a living female is seen; or one for each year, with zero
            where there was no survey.
        seen: Whether she was seen, of shape (years, females).
        birth: Her known births, in the same shape.
        birth_detection: Replaces `detection` in the year of a birth.
        female_sd: The SD of a female effect on the logits, which is integrated by quadrature.
        size: A bound on the number of known births. It is needed if the sightings are traced.

    Returns:
        Each female's, given her first known birth, of shape (females,). All are NaN if a
        probability is outside 0 to 1, a birth was not seen, or `size` is too small.
    """
    # Sightings that a jitted function closes over stay concrete, so their births can be counted.
    with jax.ensure_compile_time_eval():
        seen, birth = jnp.asarray(seen, bool), jnp.asarray(birth, bool)
        check_sightings(seen, birth)
        _check_size(size, birth)
        segments = birth_segments(seen, birth, np.count_nonzero(birth) if size is None else size)
        valid = (seen | ~birth).all() & (birth.sum() <= len(segments.female))
    years, females = seen.shape
    at_birth = detection if birth_detection is None else birth_detection
    rates = Rates(
        survival=_broadcast("survival", survival, ()),
        detection=_broadcast("detection", detection, (years,)),
        birth_detection=_broadcast("birth_detection", at_birth, (years,)),
    )
    valid &= is_probability(jnp.hstack(rates)).all()
    shifts = jnp.zeros(1)
    if female_sd is not None:
        nodes, _ = normal_quadrature(NODES)
        shifts = _broadcast("female_sd", female_sd, ()) * nodes
    by_segment = node_log_likelihoods(
        _segment_logits(jnp.asarray(logits, float), segments, females), shifts, rates, segments
    )
    by_node = female_log_likelihoods(by_segment, segments.female, females)
    # A product, so that the gradient of a NaN is NaN too.
    return jax.nn.logsumexp(by_node, axis=0) * jnp.where(valid, 1, jnp.nan)
