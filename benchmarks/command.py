"""A whole `natality intervals` process on one core, against all of them."""

import os
import tempfile

import numpy as np

import natality
from benchmarks import CORES
from benchmarks.intervals import FORMULA
from benchmarks.processes import seconds

REFITS = 80_000
PAIRS = 5
"""A shared machine drifts within minutes, so runs are compared with their neighbours."""


def refit(folder, cores):
    if cores:
        os.sched_setaffinity(0, cores)  # The child inherits it.
    options = f"--gaps censor --formula '{FORMULA}' --bootstrap parametric --draws {REFITS}"
    return seconds(folder, f"intervals '{folder}/study.csv' {options}")


with tempfile.TemporaryDirectory() as folder:
    one = {max(CORES)} if CORES else None
    table = natality.simulate_histories(225, 24, female_sd=0.7, year_sd=0.5, seed=0)
    table.to_csv(f"{folder}/study.csv", index=False)
    refit(folder, CORES)  # To fill the cache.
    pairs = np.array([[refit(folder, cores) for cores in (one, CORES)] for _ in range(PAIRS)])
    ratios, (alone, together) = pairs[:, 0] / pairs[:, 1], np.median(pairs, axis=0)
    print(
        f"{REFITS:,} refits, whole process: {alone:.0f} s on one core, {together:.0f} s on "
        f"{len(CORES)}, {np.median(ratios):.2f} x ({ratios.min():.2f} to {ratios.max():.2f})"
    )
