"""10,000 bootstrap refits of the twelve months, against SciPy's SLSQP with exact gradients."""

import numpy as np
import pandas as pd
from scipy.optimize import minimize

from benchmarks.common import data_file, race
from natality.analyses.season.samples import LANES
from natality.engine import Batcher, Status
from natality.fitting.season import fit_monthly_season
from natality.fitting.season_forms import linear_forms
from natality.models.season import SeasonCounts

REFITS, FOR_SCIPY = 10_000, 200
random = np.random.default_rng(0)
if path := data_file("season/nsfg.csv"):
    sample = pd.read_csv(path, index_col=0).to_numpy()
else:
    sample = random.multinomial(1000, [0.955] + [0.005] * 9, 12)
resamples = random.multinomial(
    sample.sum(axis=1), sample / sample.sum(axis=1, keepdims=True), (REFITS, 1, 12)
)
resamples = resamples.astype(float)
not_pregnant, staged = resamples[..., 0], resamples[..., 1:]
resamples = SeasonCounts(not_pregnant, staged, unstaged=np.zeros_like(not_pregnant))
for_scipy = [SeasonCounts(*(part[index] for part in resamples)) for index in range(FOR_SCIPY)]
# SLSQP is quicker, and surer, in per cent.
MATRIX, OFFSET = linear_forms(for_scipy[0]).matrix / 100, linear_forms(for_scipy[0]).offset
# The last twelve forms keep lambda under one. SLSQP's bounds see to the others.
ROOM = MATRIX[-12:]
# The weights are made before the clock starts, which favours SciPy.
WEIGHTS = [linear_forms(counts).weights for counts in for_scipy]


def refit(counts):
    """Like a replicate of the bootstrap, it asks for no standard errors."""
    return fit_monthly_season(counts)._replace(standard_errors=None)


def slsqp(counts, weights):
    def negative(x):
        forms = np.maximum(MATRIX @ x + OFFSET, 1e-12)
        return -weights @ np.log(forms), -(weights / forms) @ MATRIX

    room = {"type": "ineq", "fun": lambda x: ROOM @ x + 1, "jac": lambda x: ROOM}
    start = np.full(12, 100 * counts.pregnant.sum() / counts.females.sum() / counts.gestation)
    return -minimize(
        negative,
        start,
        jac=True,
        method="SLSQP",
        bounds=[(1e-9, 100)] * 12,
        constraints=room,
        tol=1e-8,
    ).fun


seconds, found, compiling = race(
    {
        "natality": lambda: Batcher().map(refit, resamples, lanes=LANES),
        "SciPy": lambda: list(map(slsqp, for_scipy, WEIGHTS)),
    }
)
assert (found["natality"].status == Status.CONVERGED).all()
np.testing.assert_allclose(
    found["natality"].log_likelihood[:FOR_SCIPY], found["SciPy"], atol=1e-5, rtol=0
)
ours, theirs = 1e6 * seconds["natality"] / REFITS, 1e6 * seconds["SciPy"] / FOR_SCIPY
print(
    f"a refit: {ours:.0f} us, SLSQP {theirs:.0f} us, {theirs / ours:.0f} x; compiling "
    f"{compiling['natality']:.1f} s"
)
