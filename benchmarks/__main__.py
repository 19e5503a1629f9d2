"""`python -m benchmarks [NAME ...]` runs the named benchmarks, or every speed benchmark."""

import os
import platform
import subprocess
import sys
from importlib.metadata import version

from benchmarks import CORES

SPEED = [
    "intervals",
    "groupings",
    "steps",
    "groups",
    "refits",
    "projection",
    "curves",
    "season",
    "missed",
    "vitals",
    "assessment",
    "assessment_default",
    "first_runs",
    "whole_run",
    "accelerator",
    "command",
    "growth",
]

if CORES:
    os.sched_setaffinity(0, CORES)
else:
    print("This system cannot pin a process to a core, so the cores used may be unequal.")
print(f"{platform.machine()}, Python {platform.python_version()}, JAX {version('jax')}")
failed = False
for name in sys.argv[1:] or SPEED:
    print(f"\n## {name}", flush=True)
    failed |= bool(subprocess.run([sys.executable, "-m", f"benchmarks.{name}"]).returncode)
sys.exit(failed)
