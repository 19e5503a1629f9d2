"""What every result shares."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any, ClassVar, cast

import numpy as np
import pandas as pd

from natality.engine.status import Status
from natality.files import PathLike

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Z95 = 1.959963984540054
"""The normal quantile of 95% limits."""
TAILS = (0.025, 0.975)
UNSAVED = {"saved": False}
"""Marks a field that is too bulky for JSON."""
MOST_GROUPS_IN_FULL = 12
"""A report of more groups than this compares them, but does not show each one's charts."""


@dataclass(frozen=True)
class Estimate:
    """A value with its standard error and 95% limits; None where they do not apply."""

    estimate: float
    """The value itself, which `float()` also gives."""
    se: float | None = None
    """Its standard error, in the same unit."""
    lower: float | None = None
    """Its lower 95% limit."""
    upper: float | None = None
    """Its upper 95% limit."""

    def __float__(self) -> float:
        return self.estimate

    @classmethod
    def wald(cls, estimate: float, se: float) -> "Estimate":
        """With normal limits, if there is a standard error.

        Args:
            estimate: The value.
            se: Its standard error. The limits lie 1.96 of these either side.
        """
        estimate, se = float(estimate), float(se)
        if not se > 0:
            return cls(estimate)
        return cls(estimate, se, estimate - Z95 * se, estimate + Z95 * se)

    @classmethod
    def percentile(cls, estimate: float, draws: np.ndarray | None) -> "Estimate":
        """With the SD and percentiles of at least two draws.

        Args:
            estimate: The value.
            draws: Its value in each draw, of shape (draws,).
        """
        if draws is None or len(draws) < 2:
            return cls(float(estimate))
        lower, upper = np.quantile(draws, TAILS)
        return cls(float(estimate), float(np.std(draws, ddof=1)), float(lower), float(upper))

    def cells(self, name: str) -> dict[str, float | None]:
        """As columns of a table.

        Args:
            name: That of the estimate's column. The limits' add _lower and _upper to it.
        """
        return {name: self.estimate, f"{name}_lower": self.lower, f"{name}_upper": self.upper}


def estimate_table(estimates: dict[str, Estimate], label: str) -> pd.DataFrame:
    """One row for each named estimate."""
    frame = pd.DataFrame(
        map(vars, estimates.values()), columns=list(vars(Estimate(0))), dtype=float
    )
    return frame.set_axis(pd.Index(list(estimates), name=label)).reset_index()


def band(draws: np.ndarray) -> np.ndarray:
    """The 95% limits of each column, as two rows."""
    # Sorting along contiguous memory is several times faster.
    return np.quantile(np.ascontiguousarray(draws.T), TAILS, axis=1).astype(float)


@dataclass(frozen=True)
class Resampling:
    """How the limits were found, and how each refit ended."""

    method: str
    """Such as coefficients, parametric or females."""
    draws: int
    """How many were made."""
    failed: int = 0
    """How many of them have no valid fit, and were left out."""
    statuses: dict[str, int] = field(default_factory=dict)
    """How many ended with each status, by its label."""


@dataclass(frozen=True)
class Diagnostics:
    """Whether a posterior's draws can be trusted. What a sampler does not have is None."""

    draws: int
    """How many were kept."""
    r_hat: float | None = None
    """How far the chains disagree, where 1 is not at all; the largest over the parameters."""
    effective_sample_size: float | None = None
    """How many independent draws they are worth; the smallest over the parameters."""
    divergences: int | None = None
    """How many steps of NUTS failed to follow the posterior. Any casts doubt on it."""
    infeasible_share: float | None = None
    """The share of the draws from the prior that are infeasible."""
    unique_resamples: int | None = None
    """Under resampling, how many of the draws are distinct."""
    tail_effective_sample_size: float | None = None
    """What the chains are worth for limits; the smallest over the parameters."""
    unsolved_share: float | None = None
    """Of the draws from the prior, those whose calibration failed. They are not infeasible."""


@dataclass(frozen=True)
class Provenance:
    """What is needed to repeat a run."""

    versions: dict[str, str]
    """Of natality, Python and the main libraries, by name."""
    options: dict[str, Any]
    """The arguments of the call, by name."""
    seed: int | None
    """The random seed, if the analysis takes one."""
    source: str | None
    """The name of the input."""
    input_sha256: str | None
    """A fingerprint of the input, which changes if the input does."""


def _report() -> ModuleType:
    # The one import against the layering: results offer what `report` makes of them.
    from natality import report

    return report


@dataclass(kw_only=True, eq=False, repr=False)
class Result:
    """The base of all results. Attributes carry the names of the JSON keys."""

    kind: ClassVar[str]
    """Which kind of result it is, as its JSON names it."""
    group: dict[str, str] | None = None
    """In `Groups`, this member's value of each grouping column."""
    status: Status = Status.CONVERGED
    """How the fit ended."""
    warnings: list[str] = field(default_factory=list)
    """Reasons to doubt the answer, in sentences."""
    assumptions: list[str] = field(default_factory=list)
    """What was assumed of the table and the model, in sentences."""
    provenance: Provenance | None = None
    """What is needed to repeat the run."""
    # The `Model` that was fitted and its data, for `build_model`. It is no field, so it is neither
    # saved nor shown. An analysis of several groups need not keep it.
    _model_and_data = cast("tuple[Any, Any] | None", None)

    def headline(self) -> dict[str, Any]:
        """The main quantities: this result's row in a table of groups."""
        return {}

    def tables(self) -> dict[str, pd.DataFrame]:
        """The result as DataFrames, by name."""
        return {}

    def summary(self) -> str:
        """The answer, what was assumed, and the detail, as text."""
        return _report().to_text(self)

    def plot(self) -> "Figure":
        """All of the result's charts in one matplotlib figure."""
        return _report().to_figure(self)

    def to_json(self) -> str:
        """Strict JSON that `natality.load_result` reads back."""
        return _report().to_json(self)

    def save(self, folder: PathLike) -> Path:
        """Write result.json, CSV tables, figures and report.html; return the report's path.

        Args:
            folder: Where to write them. It is made if it does not exist.
        """
        return _report().save(self, folder)

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        """What a notebook shows: the report, with its charts."""
        return _report().to_notebook(self)


@dataclass(kw_only=True, eq=False, repr=False)
class Failure(Result):
    """A member of a batch that has no fit."""

    kind = "failure"
    error: str
    """Why, and what to do."""
    details: dict[str, float] = field(default_factory=dict)
    """Any numbers that explain it, by name."""

    def headline(self) -> dict[str, Any]:
        return {**self.details, "error": self.error}


@dataclass(kw_only=True, eq=False, repr=False)
class Groups(Result):
    """One result for each group. Iterate over it, or index it by position."""

    kind = "groups"
    groups: list[Result]
    """The results, in order. One with no fit has a `status` that says so, and an `error`."""

    def __len__(self) -> int:
        return len(self.groups)

    def __iter__(self) -> Iterator[Result]:
        return iter(self.groups)

    def __getitem__(self, index: int) -> Result:
        return self.groups[index]

    def counts(self) -> dict[str, int]:
        """How many groups ended with each status."""
        return dict(Counter(result.status.label for result in self.groups))

    def to_frame(self) -> pd.DataFrame:
        """One row for each group."""
        rows = [{"status": result.status.label, **result.headline()} for result in self.groups]
        frame = pd.DataFrame(rows).assign(warnings=[" ".join(r.warnings) for r in self.groups])
        # The long texts go last, where they do not push the numbers off a screen.
        last = [name for name in ("error", "warnings") if name in frame]
        return self._labelled(frame[[*frame.columns.difference(last, sort=False), *last]], 1)

    def tables(self) -> dict[str, pd.DataFrame]:
        """The table of groups, and each of the groups' own tables, stacked."""
        by_group = [result.tables() for result in self.groups]
        stacked = {"groups": self.to_frame()}
        for name in dict.fromkeys(name for tables in by_group for name in tables):
            frames = [tables[name] for tables in by_group if name in tables]
            sizes = [len(tables.get(name, ())) for tables in by_group]
            stacked[name] = self._labelled(pd.concat(frames, ignore_index=True), sizes)
        return stacked

    def _labelled(self, frame: pd.DataFrame, sizes: list[int] | int) -> pd.DataFrame:
        """With each group's labels before its rows, of which it has `sizes`."""
        labels = pd.DataFrame([result.group for result in self.groups])
        labels = labels.rename(columns=lambda name: f"{name}_group" if name in frame else name)
        return pd.concat(
            [labels.loc[labels.index.repeat(sizes)].reset_index(drop=True), frame], axis=1
        )
