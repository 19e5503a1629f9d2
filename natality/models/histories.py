"""From sightings to the rows of the birth-interval model.

The rules are written for any array library, so tables (NumPy) and simulation studies (JAX)
share them.
"""

from typing import Any, Literal, NamedTuple

from jaxtyping import ArrayLike, Bool

from natality.errors import InputError

GapRule = Literal["censor", "strict", "fill"]
Grid = Any
"""A NumPy or JAX array of years by females."""


class Rows(NamedTuple):
    """Which female-years enter the model, and their covariates."""

    kept: Grid
    followed: Grid
    """Every year from her first known birth to her last sighting, kept or not."""
    yspb: Grid
    """Years since her previous known birth; 0 before her first."""
    parity: Grid
    """Her known births before this year."""


def check_sightings(seen: Grid, birth: Grid) -> None:
    """Refuse anything but two like grids of years by females."""
    if seen.ndim != 2 or seen.shape != birth.shape:
        raise InputError(
            f"seen has shape {seen.shape} and birth {birth.shape}. Both must be years by females."
        )


def interval_rows(
    seen: Bool[ArrayLike, "years females"],
    birth: Bool[ArrayLike, "years females"],
    gaps: GapRule = "censor",
    min_interval: int = 2,
) -> Rows:
    """Apply a gap rule to sightings. A year with a recorded birth must also be `seen`.

    Years closer than `min_interval` to a known birth need no sighting: after it under `strict`,
    on both sides under `censor`. Any other unseen year stops the rows until her next known
    birth, unless the rule is `fill`.
    """
    sighted: Grid = seen
    births: Grid = birth
    xp = sighted.__array_namespace__()
    year = xp.arange(1, len(sighted) + 1, dtype=xp.int32)[:, None]

    def latest(event: Grid) -> Grid:
        """The year of the latest event so far, or zero."""
        return xp.maximum.accumulate(event * year, axis=0)

    previous = xp.concatenate([xp.zeros_like(births[:1], xp.int32), latest(births)[:-1]])
    started = previous > 0
    yspb = (year - previous) * started
    followed = started & (year <= xp.max(sighted * year, axis=0, keepdims=True))
    known = sighted | (yspb < min_interval)
    if gaps == "censor":
        for ahead in range(1, min(min_interval, len(births))):
            known = known | xp.concatenate([births[ahead:], xp.zeros_like(births[:ahead])])
    kept = followed if gaps == "fill" else followed & (latest(~known) < previous)
    return Rows(kept, followed, yspb, xp.cumsum(births, axis=0, dtype=xp.int32) - births)
