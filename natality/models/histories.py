"""From sightings to the rows of the birth-interval model.

The rules are written once for NumPy and JAX, so tables and simulation studies share them.
"""

from typing import Literal, NamedTuple, get_args

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Int, Shaped

from natality.errors import InputError, check_choice, whole_number

GapRule = Literal["censor", "strict", "fill"]
Flags = Bool[np.ndarray | Array, "years females"]
Counts = Int[np.ndarray | Array, "years females"]
Grid = Shaped[np.ndarray | Array, "years females"]
_LONGEST_INTERVAL = 1_000_000


class Rows(NamedTuple):
    """Which female-years enter the model, and their covariates. Each array is years by females."""

    kept: Flags
    """Whether the year is a row of the model."""
    followed: Flags
    """Every year from her first known birth to her last sighting, kept or not."""
    yspb: Counts
    """Years since her previous known birth; 0 before her first."""
    parity: Counts
    """Her known births before this year."""


def check_sightings(seen: Grid, birth: Grid) -> None:
    """Refuse anything but two like grids of years by females."""
    if seen.ndim != 2 or seen.shape != birth.shape or not len(seen):
        raise InputError(
            f"seen has shape {seen.shape} and birth {birth.shape}. Both must be years by females."
        )


def _accumulate(operation: np.ufunc, grid: np.ndarray) -> np.ndarray:
    """`operation.accumulate` down the years, in place.

    NumPy's own runs down one column at a time, which is several times slower on a wide grid.
    """
    for year in range(1, len(grid)):
        operation(grid[year - 1], grid[year], out=grid[year])
    return grid


def _latest(event: Flags, year: Counts) -> Counts:
    """The year of the latest event so far, or zero."""
    marked = event * year
    if isinstance(marked, np.ndarray):
        return _accumulate(np.maximum, marked)
    # This is a scan, which on a CPU is several times faster than lax.cummax.
    return jnp.maximum.accumulate(marked, axis=0)


def _count_before(event: Flags, dtype: np.dtype) -> Counts:
    """How many events came in earlier years."""
    if isinstance(event, np.ndarray):
        return _accumulate(np.add, event.astype(dtype)) - event
    return jnp.cumsum(event, axis=0, dtype=dtype) - event


def interval_rows(
    seen: Bool[ArrayLike, "years females"],
    birth: Bool[ArrayLike, "years females"],
    gaps: GapRule = "censor",
    min_interval: int = 2,
) -> Rows:
    """Find the female-years that enter the model of birth intervals.

    Args:
        seen: Whether she was seen, of shape (years, females). A year with a recorded birth counts
            as seen.
        birth: Her known births, in the same shape.
        gaps: What an unseen year does. Under "censor" and "strict" it stops her rows until her next
            known birth. Under "fill" it counts as a year with no birth.
        min_interval: The shortest possible interval, in years. Years closer than this to a known
            birth need no sighting: after it under "strict", and on both sides under "censor".

    Returns:
        The rows and their covariates. NumPy arrays give NumPy arrays.
    """
    check_choice("gaps", gaps, get_args(GapRule))
    if not isinstance(min_interval, jax.core.Tracer):
        given = np.asarray(min_interval).tolist()
        min_interval = whole_number("min_interval", given, 0, _LONGEST_INTERVAL)
    on_device = any(isinstance(value, jax.Array) for value in (seen, birth, min_interval))
    xp = jnp if on_device else np
    sighted, births = xp.asarray(seen, bool), xp.asarray(birth, bool)
    check_sightings(sighted, births)
    sighted = sighted | births
    years = len(births)
    # NumPy's time goes in moving memory, so it works in the narrowest integers that hold a year.
    dtype = np.dtype(np.int32) if on_device else np.min_scalar_type(years)
    # Years count from one, which leaves zero to mean never.
    year = xp.arange(1, years + 1, dtype=dtype)[:, None]

    previous_birth = xp.concatenate([xp.zeros_like(births[:1], dtype), _latest(births, year)[:-1]])
    started = previous_birth > 0
    yspb = (year - previous_birth) * started
    kept = followed = started & (year <= xp.max(sighted * year, axis=0, keepdims=True))
    if gaps != "fill":
        known = sighted | (yspb < min_interval)
        if gaps == "censor":
            for ahead in range(1, min(min_interval, years)):
                known = known | xp.concatenate([births[ahead:], xp.zeros_like(births[:ahead])])
        kept = followed & (_latest(~known, year) < previous_birth)
    # Narrow integers would overflow in a caller's yspb ** 2.
    parity = _count_before(births, dtype)
    return Rows(kept, followed, yspb.astype(np.int32), parity.astype(np.int32))
