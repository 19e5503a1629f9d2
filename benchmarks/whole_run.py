"""A second run of the main job, as a whole process, against an R script."""

import tempfile
from functools import partial

import numpy as np
import pandas as pd

import natality
from benchmarks.common import has_r, run_r, timed
from benchmarks.processes import seconds, write_bytecode
from natality.models import interval_rows

PAIRS = 5
"""A shared machine drifts within minutes, so runs are compared with their neighbours."""


def complete_study(folder):
    """Its sightings for natality, and its finished rows for R."""
    table = natality.simulate_histories(120, 25, capture=1, female_sd=0.7, year_sd=0.5, seed=1)
    table.to_csv(f"{folder}/sightings.csv", index=False)
    data = natality.interval_data(table)
    rows = interval_rows(data.seen, data.birth)
    year, female = cells = np.nonzero(rows.kept)
    columns = {
        "yspb": rows.yspb[cells],
        "parity": rows.parity[cells],
        "birth": 1 * data.birth[cells],
    }
    pd.DataFrame(columns | {"year": year, "female": female}).to_csv(f"{folder}/rows.csv")
    return len(year)


def against_r(folder):
    rows = complete_study(folder)
    ours = partial(seconds, folder, f"intervals '{folder}/sightings.csv'")
    peer = partial(run_r, "candidates.R", f"{folder}/rows.csv")
    first = ours()
    pairs = np.array([[ours(), timed(peer)[0]] for _ in range(PAIRS)])
    ratios, (second, in_r) = pairs[:, 0] / pairs[:, 1], np.median(pairs, axis=0)
    print(
        f"complete sightings, {rows} rows: first {first:.1f} s, second {second:.1f} s, R with lme4 "
        f"{in_r:.1f} s; the second takes {np.median(ratios):.2f} of R's time "
        f"({ratios.min():.2f} to {ratios.max():.2f})"
    )


if __name__ == "__main__":
    write_bytecode()
    if has_r("lme4"):
        with tempfile.TemporaryDirectory() as folder:
            against_r(folder)
