"""Second runs, and a study's compiling, against the release unpacked at NATALITY_RELEASE."""

import os
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.processes import EXAMPLES, ROOT, python, seconds, write_bytecode

# The defaults of these two commands have grown since 0.1.0.
SAME_WORK = {name: command for name, command in EXAMPLES.items() if name != "intervals"}
SAME_WORK["curves"] += " --model gamma --model hadwiger --model brass"
PAIRS = 2
# The second study in a process neither traces nor compiles.
STUDY = """
import time, natality
for _ in range(2):
    start = time.perf_counter()
    natality.run_study(estimators="censor", progress=False)
    print(time.perf_counter() - start)
"""


def compare(release):
    roots = (ROOT, release)
    for root in roots:
        write_bytecode(root)
    for name, command in SAME_WORK.items():
        with tempfile.TemporaryDirectory() as cache:
            runs = [[seconds(cache, command, root) for root in roots] for _ in range(1 + PAIRS)]
        (first, old_first), (second, old_second) = runs[0], np.min(runs[1:], axis=0)
        print(
            f"{name}: first {first:.1f} s against {old_first:.1f} s; second {second:.1f} s against "
            f"{old_second:.1f} s, {second / old_second:.2f} of it (target 1)"
        )
    (first, later), (old_first, old_later) = (
        map(float, python("off", "-c", STUDY, root=root).split()) for root in roots
    )
    compiling, old_compiling = first - later, old_first - old_later
    print(
        f"study --estimator censor: compiling {compiling:.0f} s against {old_compiling:.0f} s, "
        f"{compiling / old_compiling:.2f} of it (target 0.25); fitting {later:.0f} s against "
        f"{old_later:.0f} s"
    )


if __name__ == "__main__":
    release = os.environ.get("NATALITY_RELEASE")
    if release and (Path(release) / "natality").is_dir():
        compare(Path(release))
    else:
        print("Skipped: NATALITY_RELEASE does not name a clone of an earlier release.")
