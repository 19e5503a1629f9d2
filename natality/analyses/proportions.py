"""Limits for a proportion."""

import numpy as np

from natality.analyses.result import Z95


def wilson_limits(
    share: np.ndarray | float, size: np.ndarray | float, reach: float = Z95
) -> tuple[np.ndarray, np.ndarray]:
    """The two p for which (share - p)^2 = reach^2 p (1 - p) / size. They stay between 0 and 1."""
    pull = reach**2 / size
    centre = (share + pull / 2) / (1 + pull)
    half = np.sqrt(pull * share * (1 - share) + pull**2 / 4) / (1 + pull)
    # Rounding must not carry a limit past a share of exactly zero or one.
    return np.clip(centre - half, 0, share), np.clip(centre + half, share, 1)
