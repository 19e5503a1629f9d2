"""The one driver of every bootstrap: run the replicates, and account for those that fail."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Generic, Protocol, Self, TypeVar

import jax
import numpy as np
from jaxtyping import Array, ArrayLike

from natality.analyses.result import Resampling
from natality.engine.batch.batcher import Batcher, replicate_key
from natality.engine.status import Status, usable


class HasStatus(Protocol):
    """What a replicate returns: any tree of arrays that says how it ended."""

    @property
    def status(self) -> ArrayLike: ...


Replicate = TypeVar("Replicate", bound=HasStatus)


@dataclass(frozen=True)
class Resampled(Generic[Replicate]):
    """The replicates of one bootstrap, stacked on a first axis. Fits on a boundary are good."""

    method: str
    """As it is reported: females, parametric and so on."""
    replicates: Replicate
    status: np.ndarray
    noun: str = "refits"
    """What a warning calls the replicates."""

    @property
    def good(self) -> np.ndarray:
        return usable(self.status)

    @property
    def gives_limits(self) -> bool:
        """Whether enough replicates are good to have a spread."""
        return int(self.good.sum()) > 1

    def kept(self) -> Replicate:
        """The good replicates."""
        good = self.good
        # A million replicates are not copied for nothing.
        if good.all():
            return self.replicates
        return jax.tree.map(lambda leaf: leaf[good], self.replicates)

    def failing(self, marked: np.ndarray, status: Status) -> Self:
        """With more failures: replicates that were fitted, but whose figures cannot be used."""
        return replace(self, status=np.where(self.good & marked, status, self.status))

    @property
    def counts(self) -> Resampling:
        """For a result's `bootstrap`."""
        failed = np.count_nonzero(~self.good)
        return Resampling(self.method, self.status.size, int(failed), _by_label(self.status))

    @property
    def warnings(self) -> list[str]:
        """The failures by cause, if there are any."""
        failed = self.status[~self.good]
        causes = ", ".join(f"{count:,} {label}" for label, count in _by_label(failed).items())
        told = f"{len(failed):,} of {self.status.size:,} {self.noun} failed and are left out"
        return [f"{told}: {causes}."] if len(failed) else []


def _by_label(codes: np.ndarray) -> dict[str, int]:
    counts = np.bincount(codes.ravel())
    return {Status(code).label: int(count) for code, count in enumerate(counts) if count}


def _keyed(
    index: Array, seed: Array, *shared: Any, replicate: Callable[..., Replicate], **static: Any
) -> Replicate:
    return replicate(replicate_key(seed, index), *shared, **static)


def resample(
    batcher: Batcher,
    replicate: Callable[..., Replicate],
    *shared: Any,
    draws: int,
    seed: int,
    reported_as: str,
    noun: str = "refits",
    label: str = "Refitting",
    **options: Any,
) -> Resampled[Replicate]:
    """Call `replicate(key, *shared)` for each draw. Its key depends on the seed and its index.

    `options` are those of `Batcher.map`: `lanes` and the replicate's static arguments.
    """
    replicates = batcher.map(
        _keyed, np.arange(draws), seed, *shared, replicate=replicate, label=label, **options
    )
    return Resampled(reported_as, replicates, np.asarray(replicates.status), noun)
