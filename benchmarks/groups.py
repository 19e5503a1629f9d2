"""What each further group costs on the command line, against pandas and glmm.

A process's start-up is the same for 1,000 studies as for 2,000, so their difference is the cost
of 1,000 studies from the file to the JSON.
"""

import json
import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.common import race
from benchmarks.intervals import FORMULA, SIZES, glmm_from_table, simulate

COUNTS = (1000, 2000)


def command(path):
    options = ["--by", "study", "--formula", FORMULA, "--draws", "0", "--json"]
    with path.with_suffix(".json").open("wb") as output:
        subprocess.run(
            [sys.executable, "-m", "natality", "intervals", path, *options],
            env=os.environ | {"NATALITY_CACHE": str(path.parent)},
            stdout=output,
            stderr=subprocess.DEVNULL,
            check=True,
        )


with tempfile.TemporaryDirectory() as folder:
    females, years, *_ = SIZES["small"]
    sightings = simulate(females, years, max(COUNTS))
    contestants = {}
    for count in COUNTS:
        path = Path(folder) / f"{count}.csv"
        sightings[sightings.study.isin(sightings.study.unique()[:count])].to_csv(path, index=False)
        contestants["natality", count] = partial(command, path)
        contestants["glmm", count] = partial(glmm_from_table, path)
    seconds, values, _ = race(contestants, rounds=4)

    groups = json.loads(path.with_suffix(".json").read_text())["groups"]
    gap = np.abs([group["log_likelihood"] for group in groups] - values["glmm", count]).max()
    assert len(groups) == count and gap < 1e-4, "glmm disagrees"
    fewer, more = COUNTS
    each = {}
    for who in ("natality", "glmm"):
        each[who] = (seconds[who, more] - seconds[who, fewer]) / (more - fewer)
        print(
            f"{who:9} {seconds[who, fewer]:5.1f} s for {fewer:,}, {seconds[who, more]:5.1f} "
            f"s for {more:,}: {1e3 * each[who]:5.2f} ms for each further study"
        )
    print(f"{each['glmm'] / each['natality']:.1f} x; log-likelihoods within {gap:.0e}")
