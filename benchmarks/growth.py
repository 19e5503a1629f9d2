"""Time and memory of one analysis from a file, as the females grow a hundredfold."""

import subprocess
import sys
import tempfile

import natality
from benchmarks.common import peak_gigabytes, timed

FORMULA = "birth ~ yspb + I(yspb^2) + (1|female) + (1|year)"

if sys.argv[1:]:
    runs = [
        timed(
            lambda: natality.fit_intervals(
                natality.read_table(sys.argv[1]), FORMULA, gaps="censor", progress=False
            )
        )
        for _ in range(2)
    ]
    print(
        f"{runs[1][1].rows:,} rows, {runs[1][0]:.2f} s once compiled, peak {peak_gigabytes():.2f} "
        "GB"
    )
else:
    with tempfile.TemporaryDirectory() as folder:
        for females in (1000, 10_000, 100_000):
            subprocess.run(
                [
                    sys.executable,
                    "-m",
                    "natality",
                    "simulate",
                    f"--females={females}",
                    "--female-sd=0.7",
                    "--year-sd=0.5",
                    f"--out={folder}",
                ],
                check=True,
                capture_output=True,
            )
            print(f"{females:,} females: ", end="", flush=True)
            subprocess.run(
                [sys.executable, "-m", "benchmarks.growth", f"{folder}/histories.csv"], check=True
            )
