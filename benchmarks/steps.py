"""Time and memory of a monthly fit with a female effect, as the table grows tenfold."""

import subprocess
import sys

import numpy as np
import pandas as pd

import natality
from benchmarks.common import data_file, peak_gigabytes, timed

FORMULA = "birth ~ ns(log(yspb), 6) + (1|female)"


def spans():
    """Swedish women's intervals, from the R package eha."""
    if path := data_file("histories/fert.rda"):
        table = natality.read_table(path)[["id", "parity", "next.ivl", "event"]].astype(float)
        table = table[table.parity > 0].drop(columns="parity")
        return table.set_axis(["female", "years", "closed"], axis=1)
    random, female = np.random.default_rng(0), np.arange(10_000) // 6
    years = 0.8 + random.gamma(3, 0.7, len(female)) * random.lognormal(0, 0.2, len(female))[female]
    closed = np.append(np.diff(female) == 0, False)
    return pd.DataFrame({"female": female, "years": years, "closed": 1 * closed})


def measure(copies):
    one = spans()
    table = pd.concat(
        [one.assign(female=one.female + 1e6 * copy) for copy in range(copies)], ignore_index=True
    )
    first, fit = timed(lambda: natality.fit_intervals(table, FORMULA, progress=False))
    peak = peak_gigabytes()
    again, _ = timed(lambda: natality.fit_intervals(table, FORMULA, progress=False))
    print(
        f"{fit.rows:>10,} rows: {again:5.1f} s, {first:5.1f} s with compiling, {peak:.2f} GB; "
        f"{fit.status.label}, interval {fit.expected_interval.estimate:.3f}"
    )


if __name__ == "__main__":
    if sys.argv[1:]:
        measure(int(sys.argv[1]))
    else:
        # A process for each size, since its peak memory never falls.
        for copies in ("1", "3", "10"):
            subprocess.run([sys.executable, "-m", "benchmarks.steps", copies], check=True)
