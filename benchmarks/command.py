"""A whole `natality intervals` process against an R script, and one core against all."""

import os
import subprocess
import sys
import tempfile
from functools import partial

import numpy as np
import pandas as pd

import natality
from benchmarks import CORES
from benchmarks.common import has_r, run_r, timed
from benchmarks.intervals import FORMULA
from natality.models import interval_rows

SAME_WORK = ("--gaps", "censor")
"""R fits only the paper's rule."""
REFITS = 80_000
PAIRS = 5
"""A shared machine drifts within minutes, so runs are compared with their neighbours."""


def command(folder, *arguments, cores=CORES):
    environment = os.environ | {"NATALITY_CACHE": folder}
    if cores:
        os.sched_setaffinity(0, cores)  # The child inherits it.
    subprocess.run(
        [sys.executable, "-m", "natality", "intervals", *map(str, arguments)],
        env=environment,
        capture_output=True,
        check=True,
    )


def study(folder, seed):
    """A new study of about 500 rows: its sightings for natality, and its finished rows for R."""
    table = natality.simulate_histories(225, 24 + seed, female_sd=0.7, year_sd=0.5, seed=seed)
    table.to_csv(f"{folder}/{seed}.csv", index=False)
    data = natality.interval_data(table)
    rows = interval_rows(data.seen, data.birth)
    year, female = cells = np.nonzero(rows.kept)
    columns = {
        "yspb": rows.yspb[cells],
        "parity": rows.parity[cells],
        "birth": 1 * data.birth[cells],
    }
    pd.DataFrame(columns | {"year": year, "female": female}).to_csv(f"{folder}/{seed}_rows.csv")
    return f"{folder}/{seed}.csv", f"{folder}/{seed}_rows.csv"


with tempfile.TemporaryDirectory() as folder:
    one = {max(CORES)} if CORES else None
    files = [study(folder, seed) for seed in range(4)]
    first, *later = (
        timed(partial(command, folder, sightings, *SAME_WORK, cores=one))[0]
        for sightings, _ in files
    )
    print(
        f"one core: the very first run {first:.1f} s, a new study after it {np.median(later):.1f} s"
    )
    if has_r("lme4"):
        peer = np.median([timed(partial(run_r, "candidates.R", rows))[0] for _, rows in files[1:]])
        print(
            f"R with lme4: {peer:.1f} s; natality takes {np.median(later) / peer:.2f} of that, "
            f"and {first / peer:.1f} times it at first"
        )

    first, *later = (
        timed(partial(command, folder, sightings, cores=one))[0] for sightings, _ in files
    )
    print(f"with --gaps auto: its first run {first:.1f} s, a new study {np.median(later):.1f} s")

    batch = (files[0][0], *SAME_WORK, "--formula", FORMULA, "--bootstrap", "parametric", "--draws")
    for cores in (one, CORES):
        command(folder, *batch, 200, cores=cores)
    pairs = np.array(
        [
            [
                timed(partial(command, folder, *batch, REFITS, cores=cores))[0]
                for cores in (one, CORES)
            ]
            for _ in range(PAIRS)
        ]
    )
    ratios, (alone, together) = pairs[:, 0] / pairs[:, 1], np.median(pairs, axis=0)
    print(
        f"{REFITS:,} refits, whole process: {alone:.0f} s on one core, {together:.0f} s on "
        f"{len(CORES)}, {np.median(ratios):.2f} x ({ratios.min():.2f} to {ratios.max():.2f})"
    )
