"""What a sample can determine, and the paper's two tests."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from natality.analyses.season.kernels import form_weights, forms

_TIED = 1e-6


@dataclass(frozen=True)
class ChiSquared:
    statistic: float
    df: int
    p_value: float

    @classmethod
    def of(cls, statistic: float, df: int) -> "ChiSquared":
        statistic = max(float(statistic), 0.0)
        return cls(statistic, df, float(special.chdtrc(df, statistic)))


@dataclass(frozen=True)
class CosineTest:
    """The F test of a cosine and a sine through the twelve birth probabilities."""

    statistic: float
    df: list[int]
    p_value: float
    terms: dict[str, list[float]]
    """F and p of the cosine and of the sine, each on 1 and 9 degrees of freedom."""


def cosine_test(births: np.ndarray) -> CosineTest | None:
    """Over twelve months the cosine and the sine are orthogonal, so their sums of squares add."""
    angle = 2 * np.pi * np.arange(1, 13) / 12
    squares = np.array([np.cos(angle) @ births, np.sin(angle) @ births]) ** 2 / 6
    residual = (12 * births.var() - squares.sum()) / 9
    if not residual > 1e-12 * births.mean() ** 2:
        return None
    terms = {
        name: [float(f), float(special.fdtrc(1, 9, f))]
        for name, f in zip(("cos", "sin"), squares / residual, strict=True)
    }
    statistic = float(squares.mean() / residual)
    return CosineTest(statistic, [2, 9], float(special.fdtrc(2, 9, statistic)), terms)


def method_test(counts: np.ndarray) -> ChiSquared | None:
    """Pearson's test of the share pregnant by method, over the months that methods share."""
    shared = counts[:, (counts.sum(axis=2) > 0).sum(axis=0) > 1].sum(axis=1)
    table = np.column_stack([shared[:, 0], shared[:, 1:].sum(axis=1)])[shared.any(axis=1)]
    if len(table) < 2 or not table.sum(axis=0).all():
        return None
    expected = np.outer(table.sum(axis=1), table.sum(axis=0)) / table.sum()
    return ChiSquared.of(np.sum((table - expected) ** 2 / expected), len(table) - 1)


def methods_overlap(counts: np.ndarray) -> bool:
    """Whether shared months link every method to the first."""
    used = counts.sum(axis=2) > 0
    return bool(np.linalg.matrix_power(used @ used.T, len(counts))[0].all())


def undetermined_months(counts: np.ndarray, conception: np.ndarray) -> np.ndarray:
    """The months whose conception probability can move without lowering the likelihood."""
    matrix, offset = forms(counts.shape[-1] - 2)
    fixed = matrix[form_weights(counts) > 0]
    _, sizes, directions = np.linalg.svd(fixed)
    level = directions[np.sum(sizes > 1e-9) :].T
    loose = np.abs(level).max(axis=1, initial=0) > 1e-9
    if loose.any():
        from scipy.optimize import linprog

        room = np.maximum(matrix @ conception + offset, 0)
        for month in np.flatnonzero(loose):
            ends = [
                linprog(sign * level[month], -matrix @ level, room, bounds=(None, None)).fun
                for sign in (1, -1)
            ]
            loose[month] = None in ends or -sum(ends) > _TIED
    return loose


def standard_errors(information: np.ndarray, free: np.ndarray) -> np.ndarray:
    """Huge for a parameter that the data do not determine, and zero for one that is not free."""
    kept = information[np.ix_(free, free)]
    scale = np.sqrt(np.maximum(kept.diagonal(), 1e-300))
    errors = np.zeros(len(free))
    errors[free] = (
        np.sqrt(
            np.abs(
                np.linalg.inv(kept / np.outer(scale, scale) + 1e-12 * np.eye(len(kept))).diagonal()
            )
        )
        / scale
    )
    return errors
