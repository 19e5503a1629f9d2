"""The one driver of every bootstrap: run the replicates, and account for those that fail."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Generic, NamedTuple, Protocol, Self, TypeVar

import jax
import numpy as np
import pandas as pd
from jaxtyping import Array, ArrayLike, Int, PRNGKeyArray

from natality.analyses.result import Resampling
from natality.engine.batch import shapes
from natality.engine.batch.batcher import Batcher, Traceable, replicate_key
from natality.engine.status import Status, usable
from natality.fitting.model import Model, ModelFit, refit_model

_LABELS = np.array([status.label for status in Status])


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

    def table(self, columns: Mapping[str, ArrayLike]) -> pd.DataFrame:
        """A row for each replicate. One that failed has its status, and nothing else."""
        kept = {name: np.where(self.good, values, np.nan) for name, values in columns.items()}
        return pd.DataFrame({"status": _LABELS[self.status]} | kept)

    def failing(self, marked: np.ndarray, status: Status) -> Self:
        """With more failures: replicates that were fitted, but whose quantities cannot be used."""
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


class Draw(NamedTuple):
    """What is kept of a model's refit, or of a draw of its parameters."""

    parameters: Any
    quantities: dict[str, Any]
    status: Int[ArrayLike, ""]


def _refit(key: PRNGKeyArray, inputs: Traceable, *, method: str) -> Draw:
    model, data, fit = inputs.whole()
    refit = refit_model(key, model, data, fit, method)
    return Draw(refit.parameters, model.quantities(refit.parameters, data), refit.status)


def refits(
    batcher: Batcher, model: Model, data: Any, fit: ModelFit, method: str, **options: Any
) -> Resampled[Draw]:
    """Any model's bootstrap. `options` are those of `resample`.

    The commands' own names for their units, such as females, are methods too.
    """
    kind = "parametric" if method in ("parametric", "wild") else "units"
    inputs = Traceable.of((model, data, fit))
    return resample(batcher, _refit, inputs, method=kind, reported_as=method, **options)


def _quantities(parameters: Any, inputs: Traceable) -> dict[str, Array]:
    model, data = inputs.whole()
    return model.quantities(parameters, data)


def as_draws(
    batcher: Batcher, model: Model, data: Any, parameters: Any, method: str
) -> Resampled[Draw]:
    """Draws of the parameters, stacked on a first axis, with the quantities of each."""
    inputs = Traceable.of((model, data))
    quantities = batcher.map(_quantities, parameters, inputs, label="Limits", lanes=64)
    status = np.full(len(jax.tree.leaves(parameters)[0]), Status.CONVERGED)
    return Resampled(method, Draw(parameters, quantities, status), status, noun="draws")


def _standard_normal(index: Array, seed: Array, *, size: int) -> Array:
    return jax.random.normal(replicate_key(seed, index), (size,))


def standard_normals(batcher: Batcher, draws: int, seed: int, size: int) -> np.ndarray:
    """Draws by `size`. A draw's leading values do not depend on how many it has."""
    padded = shapes.coarse(size, 16)
    normals = batcher.map(
        _standard_normal, np.arange(draws), seed, size=padded, label="Drawing", lanes=2048
    )
    return normals[:, :size]


def symmetric_root(covariance: ArrayLike) -> np.ndarray:
    """A square root that a singular matrix has too, and which padding does not change."""
    values, vectors = np.linalg.eigh(covariance)
    return vectors * np.sqrt(values.clip(0)) @ vectors.T
