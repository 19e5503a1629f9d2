"""Bootstrap refits of the small study: their speed, and how far roughness moves the limits.

They are timed against the release unpacked at NATALITY_RELEASE, if there is one. With a number,
as in `refits.py 1000000`, this gives the time and peak memory of so many refits instead.
"""

import inspect
import json
import os
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path
from unittest import mock

import numpy as np

import natality
from benchmarks.common import peak_gigabytes, timed
from benchmarks.intervals import FORMULA
from natality.analyses.intervals import mixed

DRAWS = 1000
ROUNDS = 3


def bootstrap(table, options):
    """The seconds that an analysis spends refitting, and its JSON. Any release can run this."""
    import time
    from unittest import mock

    import natality
    from natality.engine import Batcher

    run, seconds = Batcher.map, []

    def timing(*arguments, **keywords):
        start = time.perf_counter()
        results = run(*arguments, **keywords)
        if keywords.get("label") == "Refitting":
            seconds.append(time.perf_counter() - start)
        return results

    with mock.patch.object(Batcher, "map", timing):
        fit = natality.fit_intervals(table, gaps="censor", progress=False, **options)
    return sum(seconds), fit.to_json()


# The other release waits in a process of its own, and runs a bootstrap for each line it is sent.
RELEASE = f"""
import json, sys, natality
{inspect.getsource(bootstrap)}
table = natality.read_table(sys.argv[1])
for line in sys.stdin:
    print(json.dumps(bootstrap(table, json.loads(line))), flush=True)
"""


def limits(text):
    """Of the interval, fecundity and the SDs."""
    fit = json.loads(text)
    estimates = [fit["expected_interval"], fit["fecundity"], *fit["random_sd_limits"].values()]
    return np.array([(estimate["lower"], estimate["upper"]) for estimate in estimates])


def compare(study, method, release):
    options = {"formula": FORMULA, "bootstrap": method, "draws": DRAWS}

    def exact():
        with mock.patch.object(mixed, "_EXACT_REFITS", DRAWS):
            return bootstrap(study, options)

    def released():
        print(json.dumps(options), file=release.stdin, flush=True)
        return json.loads(release.stdout.readline())

    first = "the release" if release else "exact refits"
    contestants = {first: released if release else exact}
    contestants["double"] = lambda: bootstrap(study, options)
    if method == "parametric":
        contestants["single"] = lambda: bootstrap(study, options | {"precision": "single"})
    best, found = dict.fromkeys(contestants, np.inf), {}
    # The first round compiles, and so is never the best.
    for _ in range(1 + ROUNDS):
        for who, run in contestants.items():
            seconds, fit = run()
            best[who], found[who] = min(best[who], seconds), limits(fit)
    for who in contestants:
        moved = np.max(np.abs(found[who] - found[first]) / np.diff(found[first]))
        print(
            f"  {method:10} {who:12} {DRAWS / best[who]:6.0f} refits a second, "
            f"{best[first] / best[who]:.2f} x {first}; limits move {moved:.2%} of their width"
        )
        assert moved < 0.01, f"{who} moves the limits"


def speed(study):
    with ExitStack() as stack:
        release = None
        if folder := os.environ.get("NATALITY_RELEASE"):
            path = Path(stack.enter_context(tempfile.TemporaryDirectory())) / "study.csv"
            study.to_csv(path, index=False)
            release = stack.enter_context(
                subprocess.Popen(
                    [sys.executable, "-c", RELEASE, path],
                    cwd=folder,
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    text=True,
                )
            )
        else:
            print("Skipped the release: NATALITY_RELEASE does not name a clone of one.")
        print(f"{DRAWS:,} refits")
        for method in ("parametric", "females"):
            compare(study, method, release)
    print(f"peak memory {peak_gigabytes():.2f} GB")


def size(study, draws):
    options = {"gaps": "censor", "bootstrap": "parametric", "draws": draws, "progress": False}
    seconds, fit = timed(lambda: natality.fit_intervals(study, FORMULA, **options))
    print(
        f"{draws:,} refits of {fit.rows} rows: {seconds:.0f} s with compiling, peak "
        f"{peak_gigabytes():.2f} GB"
    )
    print(fit.bootstrap.statuses)


if __name__ == "__main__":
    sightings = natality.simulate_histories(310, 24, female_sd=0.7, year_sd=0.5)
    if sys.argv[1:]:
        size(sightings, int(sys.argv[1]))
    else:
        speed(sightings)
