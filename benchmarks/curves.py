"""The three curves on the UN's schedules, against SciPy and Optimistix from the same starts."""

import jax
import jax.numpy as jnp
import numpy as np
import optimistix
import pandas as pd
from scipy.optimize import least_squares
from scipy.special import gammaln

from benchmarks.common import data_file, race
from natality.analyses.curves import kernels
from natality.engine import Batcher
from natality.models.curves import CURVES, gamma_curve
from natality.tables.ages import age_classes
from natality.tables.schedules import Schedule

CLASSES = age_classes(tuple(f"{age}-{age + 4}" for age in range(15, 50, 5)), None)
AGES, EVERY = CLASSES.middle, 60


def numpy_gamma(x):
    shape, scale = 4 / x[3] ** 2, np.exp(x[2]) * x[3] / 2
    t = np.maximum((AGES - x[1]) / scale + shape, 1e-300)
    return np.exp(x[0] + (shape - 1) * np.log(t) - t - gammaln(shape)) / scale


def numpy_hadwiger(x):
    lead = 3 * np.exp(x[2]) / x[3]
    t = np.maximum(1 + (AGES - x[1]) / lead, 1e-12)
    return np.exp(x[0] - x[2] - 4.5 / x[3] ** 2 * (t - 1) ** 2 / t) / np.sqrt(2 * np.pi * t**3)


def numpy_brass(x):
    t = np.clip((AGES - x[1]) / np.exp(x[2]), 0, 1)
    return 12 * np.exp(x[0] - x[2]) * t * (1 - t) ** 2


def schedules():
    if path := data_file("schedules/wpp.csv"):
        return pd.read_csv(path).iloc[:, -7:].to_numpy()
    random = np.random.default_rng(0)
    shapes = random.uniform((1, 4, 1.5, 5), (7, 12, 2.5, 13), (3486, 4))
    return np.asarray(jax.vmap(lambda row: gamma_curve(AGES, *row))(shapes)) * random.lognormal(
        0, 0.1, (3486, 7)
    )


def scipy_best(name, rate, starts):
    curve, function = CURVES[name], globals()[f"numpy_{name}"]
    with np.errstate(all="ignore"):
        return min(
            2
            * least_squares(
                lambda x: function(x) - rate, start, bounds=(curve.lower, curve.upper), gtol=1e-12
            ).cost
            for start in starts
        )


def optimistix_best(data, *, curve):
    def residuals(x, _):
        return data.weight * (
            kernels.predicted(
                curve, jnp.clip(x, jnp.array(curve.lower), jnp.array(curve.upper)), data.ages
            )
            - data.rate
        )

    def solve(start):
        solver = optimistix.LevenbergMarquardt(1e-8, 1e-10)
        return jnp.sum(
            residuals(
                optimistix.least_squares(
                    residuals, solver, start, max_steps=200, throw=False
                ).value,
                None,
            )
            ** 2
        )

    return jnp.nanmin(jax.lax.map(solve, jnp.array(curve.starts(data.sketch))))


def compare(name, rates):
    curve = CURVES[name]
    padded = [
        kernels.pad_schedule(Schedule(CLASSES, rate, None, None, ""), 8, "squares", False)
        for rate in rates
    ]
    starts = [np.array(curve.starts(data.sketch)) for data in padded[::EVERY]]
    seconds, sse, compiling = race(
        {
            "natality": lambda: (
                Batcher()
                .map(kernels.best_search, padded, curve=curve, loss="squares", lanes=kernels.LANES)
                .deviance
            ),
            "SciPy": lambda: np.array(
                [scipy_best(name, *job) for job in zip(rates[::EVERY], starts, strict=True)]
            ),
            "Optimistix": lambda: Batcher().map(optimistix_best, padded[::EVERY], curve=curve),
        },
        rounds=1,
    )
    each = {who: 1e3 * seconds[who] / len(sse[who]) for who in sse}
    as_low = np.mean(sse["natality"][::EVERY] <= 1.001 * sse["SciPy"])
    peers = ", ".join(
        f"{who} {each[who]:.1f} ms ({each[who] / each['natality']:.0f} x)" for who in list(each)[1:]
    )
    print(
        f"{name}: {each['natality']:.3f} ms a schedule; {peers}; as low as SciPy in {as_low:.0%}; "
        f"compiling {compiling['natality']:.1f} s"
    )
    assert as_low > 0.98


if __name__ == "__main__":
    for name in ("gamma", "hadwiger", "brass"):
        compare(name, schedules())
