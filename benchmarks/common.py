"""Timing, and running R."""

import os
import resource
import shutil
import subprocess
import sys
import time
from pathlib import Path

import jax

jax.config.update("jax_enable_x64", True)
HERE = Path(__file__).parent


def timed(function):
    start = time.perf_counter()
    result = function()
    return time.perf_counter() - start, result


def race(functions, rounds=3):
    """Each function's best time and its result. Rounds alternate, so drift hits all alike.

    Also returns how much longer the first call took, which for natality is compilation.
    """
    first = {name: timed(function) for name, function in functions.items()}
    best = {name: seconds for name, (seconds, _) in first.items()}
    for _ in range(rounds):
        for name, function in functions.items():
            best[name] = min(best[name], timed(function)[0])
    results = {name: result for name, (_, result) in first.items()}
    return best, results, {name: first[name][0] - best[name] for name in first}


def peak_gigabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1e9 if sys.platform == "darwin" else 1e6
    )


def has_r(package):
    check = ["Rscript", "-e", f"library({package})"]
    if shutil.which("Rscript") and not subprocess.run(check, capture_output=True).returncode:
        return True
    print(f"Skipped {package}: it is not installed (Debian: r-cran-{package.lower()}).")
    return False


def run_r(script, *arguments):
    command = ["Rscript", HERE / script, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


def data_file(name):
    """A file of reference data, or None with a notice."""
    path = Path(os.environ.get("NATALITY_DATA", "")) / name
    if path.exists():
        return path
    print(f"NATALITY_DATA has no {name}, so simulated data stand in for it.")
    return None
