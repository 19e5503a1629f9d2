"""Speed against peers, and statistical checks too long for the tests.

Importing this package pins the process, and the peers that it starts, to one core.
"""

import os

# Kernels are timed as heavy work runs them, with compilation apart.
os.environ.setdefault("NATALITY_COMPILE", "full")
CORES = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else set()
if CORES and not os.environ.get("NATALITY_ALL_CORES"):
    os.sched_setaffinity(0, {max(CORES)})
