"""How often the search finds the best curve, on noisy single-year schedules of many shapes.

The best is that of a dense grid, whose lowest point in each of several slices is then polished.
"""

import itertools
import sys

import jax
import jax.numpy as jnp
import numpy as np
from scipy import stats

from natality.analyses.curves.fit import LANES
from natality.engine import Batcher
from natality.engine.status import usable
from natality.fitting.curves_search import (
    Schedule,
    best_search,
    class_rates,
    loss_terms,
    pose,
    search_from,
    search_terms,
)
from natality.models.curves_catalogue import BRASS, CURVES

jax.config.update("jax_enable_x64", True)
SCHEDULES, CLASSES, SLICES = 2000, 48, 8
AS_GOOD = 1.001
"""A deviance within this factor of the grid's counts as the best."""


def shape(random, x):
    """Of the breeding ages, which run from 0 to 1."""
    uniform = random.uniform
    shapes = [
        lambda: stats.gamma.pdf(x, uniform(1.5, 6), scale=uniform(0.05, 0.15)),
        # A late peak with a long young tail.
        lambda: stats.gamma.pdf(1 - x, uniform(2, 6), scale=uniform(0.05, 0.12)),
        lambda: stats.beta.pdf(x, uniform(1.2, 5), uniform(1.2, 5)),
        # A plateau that ends in senescence.
        lambda: np.clip(x / uniform(0.03, 0.3), 0, 1) * np.clip((1 - x) / uniform(0.05, 0.5), 0, 1),
        # An early peak with a late shoulder.
        lambda: stats.norm.pdf(x, 0.25, 0.1) + uniform(0.2, 1) * stats.norm.pdf(x, 0.6, 0.17),
    ]
    return shapes[random.integers(len(shapes))]() * (x > 0)


def simulate(random, loss):
    count = random.integers(12, CLASSES + 1)
    ages = np.arange(CLASSES) + 0.5
    first, last = random.uniform(0.03, 0.3) * count, random.uniform(0.8, 1.1) * count
    rate = shape(random, (ages - first) / (last - first))
    rate *= random.uniform(0.15, 0.9) / rate.max()
    females = np.ceil(10 ** random.uniform(1.5, 3.5) * random.uniform(0.03, 0.5) ** (ages / count))
    observed = random.binomial(females.astype(int), rate) / females
    weight = (ages < count) * (1 if loss == "squares" else females)
    return Schedule(ages - 0.5, ages + 0.5, observed, weight * 1.0)


def grid(curve, problem):
    """Points in the coordinates of the search, with a level of one, in slices."""
    span = problem.oldest
    if curve is BRASS:
        start, end = np.meshgrid(
            np.linspace(-0.2, 0.8, 160), np.linspace(0.2, 2, 120), indexing="ij"
        )
        axes = [start * span, jnp.log(np.maximum(end - start, 0.02) * span)]
    else:
        skews = np.geomspace(0.05, min(curve.upper[-1], 6) * 0.98, 16)
        skew, mean, sd = np.meshgrid(
            skews, np.linspace(0.1, 1.1, 32), np.geomspace(0.04, 0.8, 16), indexing="ij"
        )
        axes = [mean * span, jnp.log(sd * span), skew]
    return jnp.stack([0 * axes[0], *axes], axis=-1).reshape(SLICES, -1, len(axes) + 1)


def grid_best(schedule, *, curve, loss):
    problem = pose(schedule, curve, loss, False)

    def levelled(point):
        rates = class_rates(curve, point, problem.ages)
        weight = problem.weight * (rates if loss == "squares" else 1)
        level = weight @ problem.rate / (weight @ rates)
        half, _, _ = loss_terms(level * rates, problem, loss)
        return point.at[0].set(jnp.log(level)), jnp.nan_to_num(half, nan=jnp.inf)

    def polished(points):
        points, losses = jax.vmap(levelled)(points)
        return search_from(points[losses.argmin()], curve, problem, loss, search_terms).deviance

    return jax.lax.map(polished, grid(curve, problem)).min()


def searched(schedule, *, curve, loss):
    found = best_search(curve, pose(schedule, curve, loss, False), loss)
    return found.deviance, found.status


def schedules(loss, seed):
    random = np.random.default_rng(seed)
    return [simulate(random, loss) for _ in range(SCHEDULES)]


if __name__ == "__main__":
    names = sys.argv[1:] or ["brass", "gamma", "hadwiger"]
    for name, loss in itertools.product(names, ("squares", "poisson")):
        sample, options = schedules(loss, seed=2), {"curve": CURVES[name], "loss": loss}
        best = Batcher().map(grid_best, sample, **options)
        deviance, status = Batcher().map(searched, sample, lanes=LANES, **options)
        finite = (best > 0) & (best < np.inf)
        excess = np.max(deviance[finite] / best[finite]) - 1
        print(
            f"{name}, {loss}: at the best in {np.mean(deviance <= AS_GOOD * best):.2%} of "
            f"{SCHEDULES:,}, at worst {excess:.1%} above it; "
            f"{np.sum(~usable(status))} did not converge",
            flush=True,
        )
