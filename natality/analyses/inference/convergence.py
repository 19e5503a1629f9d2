"""Whether chains agree, and how many independent draws they are worth.

The definitions are those of Vehtari et al. (2021), Bayesian Analysis 16, 667, as in Stan and ArviZ.
Every function takes chains by draws, for one quantity.
"""

import numpy as np
import scipy

_TAILS = (0.05, 0.95)


def _halves(chains: np.ndarray) -> np.ndarray:
    """A chain that drifts disagrees with itself."""
    half = chains.shape[1] // 2
    return np.vstack([chains[:, :half], chains[:, -half:]])


def _normal_scores(chains: np.ndarray) -> np.ndarray:
    """Blom's, of the ranks, so that heavy tails cannot hide. Ties share their mean rank."""
    _, places, counts = np.unique(chains, return_inverse=True, return_counts=True)
    ranks = (counts.cumsum() - (counts - 1) / 2)[places].reshape(chains.shape)
    return scipy.special.ndtri((ranks - 0.375) / (chains.size + 0.25))


def _plain_r_hat(chains: np.ndarray) -> float:
    length, within = chains.shape[1], chains.var(axis=1, ddof=1).mean()
    if not np.ptp(chains, axis=1).any():  # Chains that never move count as the worst.
        return np.inf
    return float(np.sqrt((length - 1) / length + chains.mean(axis=1).var(ddof=1) / within))


def r_hat(chains: np.ndarray) -> float:
    """The worse of two: for the chains' centres and, with the draws folded, for their widths."""
    halves = _halves(chains)
    folded = np.abs(halves - np.median(halves))
    return max(_plain_r_hat(_normal_scores(halves)), _plain_r_hat(_normal_scores(folded)))


def _effective_size(chains: np.ndarray) -> float:
    """The draws over their autocorrelation time, which is summed as Geyer (1992) does."""
    length = chains.shape[1]
    centred = chains - chains.mean(axis=1, keepdims=True)
    power = np.abs(np.fft.rfft(centred, 2 * length)) ** 2
    covariance = np.fft.irfft(power)[:, :length].mean(axis=0) / length
    within, total = (
        covariance[0] * length / (length - 1),
        covariance[0] + chains.mean(1).var(ddof=1),
    )
    if not total > 0:
        return 0.0
    correlation = 1 - (within - covariance) / total
    correlation[0] = 1
    # In truth the sums of neighbouring lags are positive and fall. Past that there is only noise.
    pairs = correlation[: (length - 1) // 2 * 2].reshape(-1, 2).sum(axis=1)
    kept = int(np.argmax(pairs <= 0)) if (pairs <= 0).any() else len(pairs) - 1
    time = 2 * np.minimum.accumulate(pairs[:kept]).sum() - 1 + max(correlation[2 * kept], 0)
    return float(chains.size / max(time, 1 / np.log10(chains.size)))


def bulk_effective_size(chains: np.ndarray) -> float:
    """What the draws are worth for a median."""
    return _effective_size(_normal_scores(_halves(chains)))


def tail_effective_size(chains: np.ndarray) -> float:
    """What they are worth for limits: the lesser for the 5th and the 95th percentile."""
    below = [chains <= limit for limit in np.quantile(chains, _TAILS)]
    return min(_effective_size(_halves(marks.astype(float))) for marks in below)
