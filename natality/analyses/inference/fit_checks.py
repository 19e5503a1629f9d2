"""Checking a fit: what was observed, against what the fitted model gives when it is simulated."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from natality.analyses.result import band
from natality.fitting.checks import Tallies

SIMULATIONS = 400
DISAGREES = 0.01
TAILS = ("short_intervals", "long_intervals")
_TAIL = 0.25
"""The proportion of the intervals that counts as short, or as long."""
_SUBJECTS = {
    "intervals": "The intervals between recorded births",
    "short_intervals": "The births after short waits",
    "long_intervals": "The births after long waits",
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
    if "intervals" in checks:
        births = np.asarray(studies.intervals)[:, 1:]
        waits = np.arange(1, births.shape[1] + 1)
        checks["short_intervals"] = _compare_tail(waits, births)
        checks["long_intervals"] = _compare_tail(waits[::-1], births[:, ::-1])
    return checks


def _compare_tail(waits: np.ndarray, births: np.ndarray) -> FitCheck:
    """The births up to each of the `waits`, which run from one end of their range.

    A tail holds so few that the whole distribution's distance overlooks it. Each study's is
    instead the greatest deviance of any such count, which allows for having looked at them all.
    """
    counts = births.cumsum(axis=1)
    mean = counts.mean(axis=0)
    (used,) = np.nonzero(mean > 0)
    tail = used[: max(1, np.count_nonzero(mean[used] < _TAIL * mean[-1]))]
    tail = tail[np.argsort(waits[tail])]
    counts, mean = counts[:, tail], mean[tail]
    deviance = counts * np.log(np.maximum(counts, 1e-9) / mean) - (counts - mean)
    distance, (lower, upper) = deviance.max(axis=1), band(counts[1:])
    p_value = float(np.mean(distance >= distance[0]))
    return FitCheck(waits[tail], counts[0], counts[1:].mean(axis=0), lower, upper, p_value)


def disagreements(checks: Mapping[str, FitCheck], remedies: Mapping[str, str]) -> list[str]:
    """A warning for each check that fails, with its remedy. The tails are part of the intervals."""
    failed = {name: check.p_value for name, check in checks.items() if check.p_value < DISAGREES}
    return [
        f"{_SUBJECTS[name]} are unlike those simulated from the fit (p = {p_value:.3f}), so the "
        f"estimates may be biased. {remedies.get(name) or remedies['intervals']}"
        for name, p_value in failed.items()
        if name not in TAILS or "intervals" not in failed
    ]


def check_tables(checks: Mapping[str, FitCheck] | None) -> dict[str, pd.DataFrame]:
    """For a result's `tables`."""
    frames = [pd.DataFrame({"check": name} | vars(check)) for name, check in (checks or {}).items()]
    return {"fit_checks": pd.concat(frames, ignore_index=True)} if frames else {}
