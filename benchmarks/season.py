"""10,000 whole bootstrap refits, against NumPy and SciPy with exact gradients.

A refit draws the females again, and fits both the twelve months and the harmonic curve.
"""

import numpy as np
import pandas as pd
from scipy.optimize import minimize

from benchmarks.common import data_file, race
from natality.analyses.inference.resampling import resample
from natality.analyses.season.estimate import LANES
from natality.engine import Batcher
from natality.fitting.season import fit_harmonic_season, fit_monthly_season, refit_season
from natality.fitting.season_likelihood import linear_forms
from natality.models.season import MID_MONTHS, SeasonCounts

REFITS, FOR_SCIPY = 10_000, 200
if path := data_file("season/nsfg.csv"):
    sample = pd.read_csv(path, index_col=0).to_numpy()
else:
    sample = np.random.default_rng(0).multinomial(1000, [0.955] + [0.005] * 9, 12)


def as_counts(states):
    states = states[None].astype(float)
    return SeasonCounts(states[..., 0], states[..., 1:], unstaged=np.zeros((1, 12)))


_, MATRIX, OFFSET = linear_forms(as_counts(sample))
# The last twelve forms keep lambda under one. SLSQP's bounds see to the others.
ROOM = MATRIX[-12:] / 100
ANGLES = 2 * np.pi * MID_MONTHS / 12
WAVES = np.column_stack([np.ones(12), np.cos(ANGLES), np.sin(ANGLES)])


def scipy_refit(seed):
    """The resample, and the log-likelihoods of its two fits."""
    females = sample.sum(axis=1)
    counts = as_counts(np.random.default_rng(seed).multinomial(females, sample / females[:, None]))
    weights = linear_forms(counts).weights

    def negative(conception):
        forms = np.maximum(MATRIX @ conception + OFFSET, 1e-12)
        return -weights @ np.log(forms), -(weights / forms) @ MATRIX

    def in_per_cent(x):
        """In which SLSQP is quicker, and surer."""
        value, slope = negative(x / 100)
        return value, slope / 100

    def harmonic(x):
        conception = np.exp(WAVES @ x)
        value, slope = negative(conception)
        return value, (slope * conception) @ WAVES

    flat = counts.pregnant.sum() / counts.females.sum() / counts.gestation
    months = minimize(
        in_per_cent,
        np.full(12, 100 * flat),
        jac=True,
        method="SLSQP",
        bounds=[(1e-9, 100)] * 12,
        constraints={"type": "ineq", "fun": lambda x: ROOM @ x + 1, "jac": lambda x: ROOM},
        tol=1e-8,
    )
    curve = minimize(harmonic, [np.log(flat), 0, 0], jac=True, method="L-BFGS-B", tol=1e-11)
    return counts, (-months.fun, -curve.fun)


def log_likelihoods(counts):
    return fit_monthly_season(counts).log_likelihood, fit_harmonic_season(counts).log_likelihood


def bootstrap():
    options = {"draws": REFITS, "seed": 0, "reported_as": "females", "lanes": LANES}
    return resample(Batcher(), refit_season, as_counts(sample), **options)


seconds, found, compiling = race(
    {"natality": bootstrap, "SciPy": lambda: list(map(scipy_refit, range(FOR_SCIPY)))}
)
assert found["natality"].good.all()
resamples, expected = zip(*found["SciPy"], strict=True)
ours = Batcher().map(log_likelihoods, list(resamples), lanes=LANES)
np.testing.assert_allclose(np.transpose(ours), expected, atol=1e-4, rtol=0)
ours, theirs = 1e6 * seconds["natality"] / REFITS, 1e6 * seconds["SciPy"] / FOR_SCIPY
print(
    f"a whole refit: {ours:.0f} us, SciPy {theirs:.0f} us, {theirs / ours:.0f} x; compiling "
    f"{compiling['natality']:.1f} s"
)
