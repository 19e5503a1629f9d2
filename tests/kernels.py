"""Every batch that the commands run, found by recording what passes through the batcher."""

import io
import runpy
import shlex
import traceback
from contextlib import chdir, redirect_stdout
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from unittest import mock

import jax
import numpy as np

import natality
from natality.cli import main
from natality.engine import Batcher
from natality.engine.batch import kernel

ROOT = Path(__file__).parents[1]
_SIGHTINGS = "intervals examples/simulated_sightings.csv"
_FULL = "--gaps censor --formula 'birth ~ yspb + I(yspb^2) + (1|female) + (1|year)'"
_CALVES = (
    "vitals examples/simulated_calves.csv --weaning-age 2 --states 8 --horizon 25 --detection '~ 1'"
)
_SEASON = "season examples/simulated_pregnancies.csv --gestation 5 --reference stalked"
_ASSESS = "assess examples/simulated_scenario.toml"
_STUDY = "study --females 200 --years 20 --length 20 --capture 0.7 --replicates {draws}"
# Between them they reach every call of the batcher, as a test checks. Slow draws are left open.
COMMANDS = {
    "intervals": f"{_SIGHTINGS} --gaps censor",
    "females": f"{_SIGHTINGS} {_FULL} --bootstrap females --draws {{draws}} --influence",
    "parametric": f"{_SIGHTINGS} {_FULL} --bootstrap parametric --draws {{draws}}",
    "single": f"{_SIGHTINGS} {_FULL} --bootstrap females --precision single --draws {{draws}}",
    "posterior": f"{_SIGHTINGS} --gaps censor --formula 'birth ~ yspb' --posterior --draws 44",
    "missed": f"{_SIGHTINGS} --gaps model --formula 'birth ~ yspb + I(yspb^2)' "
    "--bootstrap parametric --draws {draws}",
    "months": "intervals examples/simulated_studbook.csv --step month --influence "
    "--formula 'birth ~ log(yspb) + (1|female)' --bootstrap females --draws {draws}",
    "vitals": f"{_CALVES} --draws 400",
    "vitals refits": f"{_CALVES} --bootstrap females --draws {{draws}}",
    "curves": "curves examples/simulated_births_by_age.csv --loss poisson --model brass",
    "season": f"{_SEASON} --draws {{draws}}",
    "profile": "season tests/tables/cases/season/five_months.csv --gestation 5 --draws {draws}",
    "births": "season examples/simulated_birth_dates.csv --peaks 2",
    "calibrate": "calibrate examples/invented_catches.csv --target 9000 --target-year 1999 "
    "--cv 0.15 --draws {draws}",
    "sir": f"{_ASSESS} --method sir --proposals 500 --draws 40",
    "nuts": f"{_ASSESS} --method nuts --proposals 500 --draws 44",
    "process error": "assess examples/simulated_uncertain.toml --method sir --proposals 500 "
    "--draws 40",
    "study": f"{_STUDY} --estimator censor --estimator model",
    "simulate": "simulate --females 9 --years 9 --studies 3",
    "simulate-season": "simulate-season --studies 3",
    "simulate-vitals": "simulate-vitals --studies 3",
    # No command runs a user's model, so `record` calls `infer` for this one.
    "infer": "infer {draws}",
}


@dataclass
class Batch:
    """One call of `Batcher.map`."""

    kernel: kernel.Kernel
    items: Any
    shared: tuple
    results: Any
    traced: kernel.Traced
    callers: set[tuple[str, int]]
    """The file and line of each call that led to it."""

    @property
    def name(self):
        function = dict(self.kernel.static).get("replicate", self.kernel.function)
        return f"{function.__module__.removeprefix('natality.')}.{function.__name__}"

    def __len__(self):
        return len(jax.tree.leaves(self.items)[0])


def _infer(draws):
    example = runpy.run_path(str(ROOT / "examples" / "litter_sizes.py"))
    model, young = example["LitterSizes"](), example["simulated_young"](200)
    natality.infer(model, young)
    natality.infer(model, young, limits="parametric", draws=draws)
    natality.infer(model, young, limits="posterior", draws=44)


def record(command):
    """The batches that a command line runs."""
    batches, run = [], Batcher.map

    def recording(self, function, items, *shared, label="", lanes=1, footprint=0, **static):
        results = run(self, function, items, *shared, lanes=lanes, footprint=footprint, **static)
        if isinstance(items, list):
            items = jax.tree.map(lambda *leaves: np.array(leaves), *items)
        called = kernel.Kernel(function, tuple(sorted(static.items())), jax.config.jax_enable_x64)
        # Copies, for an analysis may write in its results.
        copies = jax.tree.map(np.array, (items, shared, results))
        callers = {(frame.filename, frame.lineno) for frame in traceback.extract_stack()}
        traced = kernel.trace(called, *copies[:2])
        batches.append(Batch(called, *copies, traced, callers))
        return results

    arguments = shlex.split(command)
    with mock.patch.object(Batcher, "map", recording), chdir(ROOT), redirect_stdout(io.StringIO()):
        try:
            _infer(int(arguments[1])) if arguments[0] == "infer" else main(arguments)
        except SystemExit as ended:
            assert not ended.code, f"natality {shlex.join(arguments)} failed"
    return batches


def longest(batches):
    """One batch for each kernel and shape."""
    return list({batch.traced: batch for batch in sorted(batches, key=len)}.values())
