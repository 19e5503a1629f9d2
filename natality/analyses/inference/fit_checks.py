"""Checking a fit: what was observed, against what the fitted model gives when it is simulated."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from natality.analyses.result import band
from natality.fitting.checks import Tallies

SIMULATIONS = 400
DISAGREES = 0.01
_SUBJECTS = {
    "intervals": "The intervals between recorded births",
    "times_seen": "The numbers of times that animals were seen",
}


@dataclass(frozen=True)
class FitCheck:
    """How often each value was observed, and how often in studies simulated from the fit."""

    values: np.ndarray
    """What is counted: the gap between two births, or how many times a female was seen again. The
    other arrays have a count for each."""
    observed: np.ndarray
    """In the data."""
    expected: np.ndarray
    """The mean over the simulated studies."""
    lower: np.ndarray
    """The count that 2.5% of the simulated studies fall below."""
    upper: np.ndarray
    """The count that 2.5% of them exceed."""
    p_value: float
    """The share of simulated studies that are as far from the expected as the real one. The fit
    was made to that one, so the share errs on the high side."""


def _distance(counts: np.ndarray) -> np.ndarray:
    """How far each study's distribution is from their mean, by Cramer and von Mises's measure.

    Cumulative shares notice a shift or a wider spread, which single counts would lose in noise.
    """
    shares = counts.cumsum(axis=1) / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    mean = shares.mean(axis=0)
    # Anderson and Darling's weights, which give the tails their due.
    weights = np.diff(mean, prepend=0) / np.maximum(mean * (1 - mean), 0.01)
    return (shares - mean) ** 2 @ weights


def compare(studies: Tallies) -> dict[str, FitCheck]:
    """The real study is stacked on the simulated ones. A tally of nothing is left out."""
    checks = {}
    for name, tallied in studies._asdict().items():
        counts = np.asarray(tallied)
        if not counts[0].any():
            continue
        distance, (lower, upper) = _distance(counts), band(counts[1:])
        (reached,) = np.nonzero(counts[0] + upper)
        shown = slice(int(name == "intervals"), reached[-1] + 1)
        checks[name] = FitCheck(
            values=np.arange(counts.shape[1])[shown],
            observed=counts[0, shown],
            expected=counts[1:, shown].mean(axis=0),
            lower=lower[shown],
            upper=upper[shown],
            p_value=float(np.mean(distance >= distance[0])),
        )
    return checks


def disagreements(checks: Mapping[str, FitCheck], remedies: Mapping[str, str]) -> list[str]:
    """A warning for each check that fails, ending in its remedy."""
    return [
        f"{_SUBJECTS[name]} are unlike those simulated from the fit (p = {check.p_value:.3f}), so "
        f"the estimates may be biased. {remedies[name]}"
        for name, check in checks.items()
        if check.p_value < DISAGREES
    ]


def check_tables(checks: Mapping[str, FitCheck] | None) -> dict[str, pd.DataFrame]:
    """For a result's `tables`."""
    frames = [pd.DataFrame({"check": name} | vars(check)) for name, check in (checks or {}).items()]
    return {"fit_checks": pd.concat(frames, ignore_index=True)} if frames else {}
