"""Each command's first run and its second; and both in the release unpacked at NATALITY_RELEASE."""

import os
import tempfile
from pathlib import Path

from benchmarks.processes import EXAMPLES, ROOT, seconds, write_bytecode


def first_and_second(command, root):
    with tempfile.TemporaryDirectory() as cache:
        return seconds(cache, command, root), seconds(cache, command, root)


if __name__ == "__main__":
    release = Path(os.environ.get("NATALITY_RELEASE", "/nowhere"))
    compares = (release / "natality").is_dir()
    if not compares:
        print("NATALITY_RELEASE names no clone of an earlier release, so there is no ratio.")
    for root in (ROOT, release) if compares else (ROOT,):
        write_bytecode(root)
    for name, command in EXAMPLES.items():
        first, second = first_and_second(command, ROOT)
        line = f"{name}: first {first:.1f} s, second {second:.1f} s"
        if compares:
            old_first, old_second = first_and_second(command, release)
            line += f"; {first / old_first:.2f} and {second / old_second:.2f} of the release's"
        print(line, flush=True)
