"""The two tests of Moreira et al. (2009), and the form in which a test is reported."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from natality.models.season import SeasonCounts

RESIDUAL_DF = 9
"""Of the cosine test: twelve months, less a mean, a cosine and a sine."""
# A residual variance this small, against the squared mean, is rounding.
_EXACT_FIT = 1e-12


@dataclass(frozen=True)
class ChiSquared:
    """A chi-squared test."""

    statistic: float
    """Its value."""
    df: int
    """Its degrees of freedom."""
    p_value: float
    """The chance of so large a value if there is no effect."""

    @classmethod
    def of(cls, statistic: float, df: int) -> "ChiSquared":
        # Two equal likelihoods can differ by a rounding error of either sign.
        statistic = max(float(statistic), 0.0)
        return cls(statistic, df, float(special.chdtrc(df, statistic)))


@dataclass(frozen=True)
class CosineTest:
    """The F test of a cosine and a sine through the twelve birth probabilities."""

    statistic: float
    """F, for both terms together."""
    df: list[int]
    """Its two degrees of freedom."""
    p_value: float
    """The chance of so large an F if there is no season."""
    terms: dict[str, list[float]]
    """F and p of the cosine and of the sine, each on 1 and 9 degrees of freedom."""


def cosine_test(births: np.ndarray) -> CosineTest | None:
    """None if the curve leaves no residual to test against.

    Over twelve months the cosine and the sine are orthogonal, and each has x . x = 6. So each
    explains a sum of squares of (x . births)^2 / 6, and the two add.
    """
    angle = 2 * np.pi * np.arange(1, 13) / 12
    explained = np.array([np.cos(angle) @ births, np.sin(angle) @ births]) ** 2 / 6
    residual = (12 * births.var() - explained.sum()) / RESIDUAL_DF
    if not residual > _EXACT_FIT * births.mean() ** 2:
        return None
    terms = {
        name: [float(ratio), float(special.fdtrc(1, RESIDUAL_DF, ratio))]
        for name, ratio in zip(("cos", "sin"), explained / residual, strict=True)
    }
    statistic = float(explained.mean() / residual)
    p_value = float(special.fdtrc(2, RESIDUAL_DF, statistic))
    return CosineTest(statistic, [2, RESIDUAL_DF], p_value, terms)


def pearson_test(observed: np.ndarray, expected: np.ndarray) -> ChiSquared:
    """Of one column of counts, or of two. Either has one degree of freedom fewer than rows."""
    return ChiSquared.of(np.sum((observed - expected) ** 2 / expected), len(observed) - 1)


def method_test(counts: SeasonCounts) -> ChiSquared | None:
    """Pearson's test of the proportion pregnant by method, in the months that methods share."""
    shared = np.count_nonzero(counts.females, axis=0) > 1
    observed = np.column_stack([counts.not_pregnant @ shared, counts.pregnant @ shared])
    observed = observed[observed.any(axis=1)]
    if len(observed) < 2 or not observed.sum(axis=0).all():
        return None
    expected = np.outer(observed.sum(axis=1), observed.sum(axis=0)) / observed.sum()
    return pearson_test(observed, expected)
