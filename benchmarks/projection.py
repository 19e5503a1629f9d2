"""10,000 scenarios: calibration against NumPy with brentq, and projection against C."""

import ctypes
import shutil
import subprocess
import tempfile

import numpy as np
from scipy.optimize import brentq

from benchmarks.common import HERE, peak_gigabytes, race
from natality.engine import Batcher, Status
from natality.fitting.projection import LANES
from natality.models import Demography, calibrate_capacity, project_population

COUNT, FOR_NUMPY = 10_000, 40
CATCHES = np.loadtxt(HERE.parent / "examples/invented_catches.csv", delimiter=",", skiprows=2)[
    :100, 1
]
RANGES = {
    "max_pregnancy": (0.35, 0.5),
    "max_maturity_age": (5, 9),
    "min_mortality": (0.015, 0.025),
    "max_mortality": (0.025, 0.03),
    "exponent": (1, 3),
    "senescent_mortality": (0, 0.01),
    "first_capture_age": (2, 2),
}


def scenarios(count):
    """Each row is an abundance (a target, or a capacity), then the parameters of `RANGES`."""
    low, high = np.array([(8_000, 14_000), *RANGES.values()]).T
    return np.random.default_rng(0).uniform(low, high, (count, len(low)))


def model_of(row):
    return Demography(**dict(zip(RANGES, row[1:], strict=True)))


def calibrated(row, catches):
    fit = calibrate_capacity(model_of(row), catches, row[0], 99)
    return fit.carrying_capacity, fit.status


def projected(row, catches):
    return project_population(model_of(row), row[0], catches).abundance


def numpy_final_abundance(capacity, pregnancy, late, low, high, exponent, senescent, capture):
    ages = np.arange(1, 101)
    survival, catchable = (
        np.exp(-low - senescent * np.clip((ages - 30) / 10, 0, 1)),
        1.0 * (ages >= capture),
    )
    alive = np.append(1, np.cumprod(survival[:-1] * np.exp(low - high)))
    breeders, animals = np.clip(ages + 1 - late, 0, 1) @ alive, capacity * alive / alive.sum()
    for catch in CATCHES[:-1]:
        x, taken = (animals.sum() / capacity) ** exponent, catch / (catchable @ animals)
        if taken > 1:
            return 0.0
        mature = np.clip(ages + (1 - 5 - (late - 5) * x), 0, 1) @ animals
        animals[1:] = (animals * (1 - taken * catchable) * survival)[:-1] * np.exp((low - high) * x)
        animals[0] = max(0, pregnancy - (pregnancy - 0.1) * x) * mature / (0.1 * breeders)
    return animals.sum()


def numpy_calibrate(row):
    return brentq(
        lambda k: numpy_final_abundance(k, *row[1:]) - row[0],
        row[0],
        row[0] + CATCHES.sum(),
        rtol=1e-10,
    )


def c_projection():
    """At the compiler's best. It is linked apart, or -ffast-math would alter the whole process."""
    with tempfile.TemporaryDirectory() as folder:
        flags = ["-O3", "-march=native", "-ffast-math", "-fPIC"]
        code, shared = f"{folder}/projection.o", f"{folder}/projection.so"
        subprocess.run(["cc", *flags, "-c", HERE / "projection.c", "-o", code], check=True)
        subprocess.run(["cc", "-shared", code, "-o", shared, "-lm"], check=True)
        library = ctypes.CDLL(shared)

    def run(rows):
        out = np.empty((len(rows), len(CATCHES)))
        arrays = [np.ascontiguousarray(rows), np.ascontiguousarray(CATCHES), out]
        library.project(len(rows), len(CATCHES), *(ctypes.c_void_p(a.ctypes.data) for a in arrays))
        return out

    return run


def main():
    rows = scenarios(COUNT)
    seconds, results, compiling = race(
        {
            "ours": lambda: Batcher().map(calibrated, rows, CATCHES, lanes=LANES),
            "numpy": lambda: [numpy_calibrate(row) for row in rows[:FOR_NUMPY]],
        },
        rounds=2,
    )
    capacity, status = results["ours"]
    assert (status == Status.CONVERGED).all()
    np.testing.assert_allclose(capacity[:FOR_NUMPY], results["numpy"], rtol=1e-8)
    ours, theirs = seconds["ours"] / COUNT, seconds["numpy"] / FOR_NUMPY
    print(
        f"calibration: {1e6 * ours:.0f} us, NumPy with brentq {1e6 * theirs:.0f} us, "
        f"{theirs / ours:.0f} x (target 150); compiling {compiling['ours']:.1f} s"
    )

    if shutil.which("cc"):
        rows[:, 0], plain = capacity, c_projection()
        seconds, results, _ = race(
            {
                "ours": lambda: Batcher().map(projected, rows, CATCHES, lanes=LANES),
                "C": lambda: plain(rows),
            },
            rounds=6,
        )
        np.testing.assert_allclose(results["ours"], results["C"], rtol=1e-8)
        ours, theirs = 1e6 * seconds["ours"] / COUNT, 1e6 * seconds["C"] / COUNT
        print(
            f"projection: {ours:.1f} us, C with -ffast-math {theirs:.1f} us, "
            f"{ours / theirs:.2f} times C's time (target 1.2)"
        )
    else:
        print("Skipped C: there is no compiler.")
    before = peak_gigabytes()
    Batcher().map(calibrated, scenarios(10 * COUNT), CATCHES, lanes=LANES)
    print(f"peak memory: {before:.2f} GB, and {peak_gigabytes():.2f} GB after ten times as many")


if __name__ == "__main__":
    main()
