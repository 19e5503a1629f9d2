"""10,000 bootstrap refits of the twelve months, against SciPy's SLSQP with exact gradients."""

import numpy as np
import pandas as pd
from scipy.optimize import minimize

from benchmarks.common import data_file, race
from natality.analyses.season import kernels
from natality.engine import Batcher, Status

REFITS, FOR_SCIPY = 10_000, 200
random = np.random.default_rng(0)
if path := data_file("season/nsfg.csv"):
    sample = pd.read_csv(path, index_col=0).to_numpy()
else:
    sample = random.multinomial(1000, [0.955] + [0.005] * 9, 12)
resamples = random.multinomial(
    sample.sum(axis=1), sample / sample.sum(axis=1, keepdims=True), (REFITS, 1, 12)
)
resamples = np.pad(resamples, [(0, 0)] * 3 + [(0, 1)]).astype(float)
MATRIX, OFFSET = kernels.forms(9)
MATRIX = MATRIX / 100  # SLSQP is quicker, and surer, in per cent.


def slsqp(counts):
    weights = kernels.form_weights(counts)

    def negative(x):
        forms = np.maximum(MATRIX @ x + OFFSET, 1e-12)
        return -weights @ np.log(forms), -(weights / forms) @ MATRIX

    room = {"type": "ineq", "fun": lambda x: MATRIX[36:] @ x + 1, "jac": lambda x: MATRIX[36:]}
    start = np.full(12, 100 * counts[..., 1:].sum() / counts.sum() / 9)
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
        "natality": lambda: Batcher().map(kernels.fit_months, resamples, lanes=kernels.LANES),
        "SciPy": lambda: [slsqp(counts) for counts in resamples[:FOR_SCIPY]],
    }
)
assert (found["natality"].status == Status.CONVERGED).all()
np.testing.assert_allclose(found["natality"].value[:FOR_SCIPY], found["SciPy"], atol=1e-5, rtol=0)
ours, theirs = 1e6 * seconds["natality"] / REFITS, 1e6 * seconds["SciPy"] / FOR_SCIPY
print(
    f"a refit: {ours:.0f} us, SLSQP {theirs:.0f} us, {theirs / ours:.0f} x; compiling "
    f"{compiling['natality']:.1f} s"
)
