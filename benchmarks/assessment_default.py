"""Effective draws a second of `assess` with no options, against the release at NATALITY_RELEASE.

Each is a whole process with an empty cache, in processor time. The effective draws are the fewest
of any parameter, by the same estimator on four chains.
"""

import json
import os
import resource
import tempfile
from pathlib import Path

from benchmarks.common import data_file
from benchmarks.processes import ROOT, python, write_bytecode

SCENARIOS = {"stock_a": "simulated_scenario", "right_whale": "simulated_uncertain"}
"""Each published scenario, and the example that stands in for it."""


def processor_seconds():
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    return used.ru_utime + used.ru_stime


def run(scenario, root):
    """The effective draws a second, and the posterior of K."""
    start = processor_seconds()
    with tempfile.TemporaryDirectory() as cache:
        printed = python(cache, "-m", "natality", "assess", scenario, "--json", root=root)
    seconds, result = processor_seconds() - start, json.loads(printed)
    diagnostics, capacity = result["diagnostics"], result["posterior"]["carrying_capacity"]
    print(
        f"  {'now' if root == ROOT else 'release'}, by {result['method']}: "
        f"{diagnostics['effective_sample_size']:,.0f} effective draws "
        f"({diagnostics['tail_effective_sample_size']:,.0f} in the tails) in {seconds:.1f} s; "
        f"R-hat {diagnostics['r_hat']:.3f}; K {capacity['estimate']:,.0f} "
        f"({capacity['lower']:,.0f} to {capacity['upper']:,.0f})",
        flush=True,
    )
    return diagnostics["effective_sample_size"] / seconds, capacity


def compare(release):
    for root in (ROOT, release):
        write_bytecode(root)
    for name, example in SCENARIOS.items():
        scenario = data_file(f"catches/{name}.toml") or ROOT / f"examples/{example}.toml"
        print(scenario.stem)
        (rate, capacity), (old_rate, old_capacity) = (
            run(scenario.resolve(), root) for root in (ROOT, release)
        )
        print(f"  {rate / old_rate:.1f} x the release (target 3, against 0.2.0)")
        assert abs(capacity["estimate"] - old_capacity["estimate"]) < 0.15 * capacity["se"]


if __name__ == "__main__":
    release = os.environ.get("NATALITY_RELEASE")
    if release and (Path(release) / "natality").is_dir():
        compare(Path(release))
    else:
        print("Skipped: NATALITY_RELEASE does not name a clone of an earlier release.")
