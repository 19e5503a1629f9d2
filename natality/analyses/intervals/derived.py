"""From coefficients to the interval and fecundity, for estimates and for draws alike."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from natality.engine import shapes
from natality.engine.batch import Batcher, replicate_key, unstack
from natality.models.intervals import (
    Interval,
    average_interval_probability,
    interval_probability,
    summarize_interval,
)

_SHORTEST_HORIZON = 32
_NEVER = -1e3
"""The logit that pads a horizon: no birth."""


class Curves(NamedTuple):
    """A hazard, the interval distribution that it gives, and that distribution's summaries."""

    hazard: Array
    probability: Array
    interval: Interval


def _curves(logits: Array) -> Curves:
    hazard = jax.nn.sigmoid(logits)
    probability = interval_probability(hazard)
    return Curves(hazard, probability, summarize_interval(probability))


def _typical_and_average(item: tuple[Array, Array]) -> tuple[Curves, Curves]:
    logits, sd = item
    probability = average_interval_probability(logits, sd[0], sd[1])
    waiting = 1 - jnp.cumsum(probability) + probability
    hazard = jnp.where(waiting > 1e-10, probability / waiting, jnp.nan)
    return _curves(logits), Curves(hazard, probability, summarize_interval(probability))


def point_curves(
    batcher: Batcher, logits: Sequence[np.ndarray], sds: Sequence[np.ndarray]
) -> list[tuple[Curves, Curves]]:
    """For each study, the typical female's curves and the population's, padded at the end."""
    horizon = shapes.coarse(max(map(len, logits)), 2 * _SHORTEST_HORIZON)
    items = np.array([shapes.pad(own, (horizon,), _NEVER) for own in logits]), np.array(sds)
    return unstack(batcher.map(_typical_and_average, items, label="Intervals", lanes=8))


def _standard_normal(index: Array, seed: Array, *, size: int) -> Array:
    return jax.random.normal(replicate_key(seed, index), (size,))


def standard_normals(batcher: Batcher, draws: int, size: int, seed: int) -> np.ndarray:
    """Draws by at least `size` values; a draw's leading values do not depend on `size`."""
    size = shapes.coarse(size, 4)
    return batcher.map(
        _standard_normal, np.arange(draws), seed, size=size, label="Drawing", lanes=2048
    )


def _drawn(coefficients: Array, design: Array, offset: Array) -> Curves:
    hazard, probability, interval = _curves(design @ coefficients + offset)
    # These two only give percentiles, and are most of a large bootstrap's memory.
    return Curves(hazard.astype(jnp.float32), probability.astype(jnp.float32), interval)


def drawn_curves(batcher: Batcher, design: np.ndarray, coefficients: np.ndarray) -> Curves:
    """The typical female's curves under each draw of the coefficients."""
    horizon, width = (
        shapes.coarse(len(design), _SHORTEST_HORIZON),
        shapes.coarse(design.shape[1], 4),
    )
    offset = shapes.pad(np.zeros(len(design)), (horizon,), _NEVER)
    items = shapes.pad(coefficients, (len(coefficients), width))
    curves = batcher.map(
        _drawn, items, shapes.pad(design, (horizon, width)), offset, label="Limits", lanes=2048
    )
    return Curves(
        curves.hazard[:, : len(design)], curves.probability[:, : len(design)], curves.interval
    )
