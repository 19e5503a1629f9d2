"""Whole processes on one core, as a user runs them."""

import os
import shlex
import subprocess
import sys

from benchmarks.common import HERE, timed

ROOT = HERE.parent
SIGHTINGS = "intervals examples/simulated_sightings.csv"
EXAMPLES = {
    "intervals": SIGHTINGS,
    "curves": "curves examples/simulated_births_by_age.csv",
    "season": "season examples/simulated_pregnancies.csv --gestation 5 --reference stalked",
    "calibrate": "calibrate examples/invented_catches.csv --target 9000 --target-year 1999",
    "vitals": "vitals examples/simulated_calves.csv --weaning-age 2 --states 8 --horizon 25 "
    "--detection '~ 1' --draws 400",
    "assess": "assess examples/simulated_scenario.toml",
    "census": "census examples/simulated_census.csv",
    "matrix": "matrix examples/invented_life_table.csv",
    "simulate": "simulate",
}
# Settings that a user would not have. An installed package comes with its bytecode.
_UNUSUAL = ("NATALITY_COMPILE", "JAX_COMPILATION_CACHE_DIR", "PYTHONDONTWRITEBYTECODE")


def python(cache, *arguments, root=ROOT):
    """What Python prints, with the natality of the clone at `root`."""
    environment = {name: value for name, value in os.environ.items() if name not in _UNUSUAL}
    command = [sys.executable, *map(str, arguments)]
    environment["NATALITY_CACHE"] = str(cache)
    ended = subprocess.run(command, cwd=root, env=environment, capture_output=True, text=True)
    assert ended.returncode == 0, ended.stderr
    return ended.stdout


def seconds(cache, command, root=ROOT):
    return timed(lambda: python(cache, "-m", "natality", *shlex.split(command), root=root))[0]


def write_bytecode(root=ROOT):
    python("off", "-m", "compileall", "-q", "natality", root=root)
