"""Plain definitions and small data that several test files share."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np

import natality
from natality.engine import GroupedData, MixedData
from natality.engine.batch import kernel
from natality.engine.crossed import PackedData

ROOT = Path(__file__).parents[1]
EXAMPLES = ROOT / "examples"
FULL = "birth ~ yspb + I(yspb^2) + (1|female) + (1|year)"
GLM = "birth ~ yspb + I(yspb^2)"


def fit_censored(*arguments, **options):
    """`fit_intervals` without the default's second fit, for the tests that do not concern it."""
    return natality.fit_intervals(*arguments, **{"gaps": "censor"} | options)


def compilations():
    """How many kernels the batcher has compiled in this process."""
    return kernel._compile.cache_info().misses


class CountingExecutor(ThreadPoolExecutor):
    """Counts the chunks that are computed, and is interrupted after `limit` of them."""

    def __init__(self, limit=np.inf):
        super().__init__(1)
        self.calls, self.limit = 0, limit

    def submit(self, function):
        self.calls += 1
        if self.calls > self.limit:
            raise KeyboardInterrupt
        return super().submit(function)


def mixed_data(seed=0, sd=(0.9, 0.7), years=12, females=40):
    random = np.random.default_rng(seed)
    level = np.linspace(-1, 1, 6)
    design = np.column_stack([level**0, level, level**2])
    pattern = random.integers(6, size=(years, females)).astype(np.int32)
    logit = (design @ [-0.5, 1.0, -0.7])[pattern]
    logit += sd[0] * random.normal(size=females) + sd[1] * random.normal(size=(years, 1))
    outcome = random.random(logit.shape) < 1 / (1 + np.exp(-logit))
    return MixedData(design, pattern, random.random(logit.shape) < 0.7, outcome, np.ones(females))


def packed_data(grid):
    """A grid's observed cells in a shuffled list, among ten that are not."""
    observed = grid.observed.ravel()
    cells = np.r_[np.flatnonzero(observed), np.flatnonzero(~observed)[:10]]
    cells = np.random.default_rng(0).permutation(cells)
    year, female = np.unravel_index(cells, grid.observed.shape)
    values = (part[year, female] for part in (grid.pattern, grid.observed, grid.outcome))
    return PackedData(grid.design, *values, grid.weight, female, year, len(grid.pattern))


def grouped_data(grid):
    """A grid's cells as rows, with a third grouping of five levels that bears on the outcome."""
    year, female = (index.ravel() for index in np.indices(grid.pattern.shape))
    outcome, years = grid.outcome.ravel(), len(grid.pattern)
    draw = np.random.default_rng(0).random(len(year))
    site = (5 * np.where(outcome, draw**2, draw)).astype(int)
    return GroupedData(
        design=grid.design,
        pattern=grid.pattern.ravel(),
        observed=grid.observed.ravel(),
        outcome=outcome,
        subject=female,
        weight=grid.weight,
        level=np.stack([year, years + site]),
        grouping=np.repeat([0, 1], [years, 5]),
    )


def dense_laplace(parameters, data):
    """The textbook Laplace approximation, with a dense design for the effects."""
    year, female = np.nonzero(data.observed)
    years, females = data.pattern.shape
    sd = jnp.sqrt(parameters[-2:])
    effects = jnp.hstack([sd[0] * np.eye(females)[female], sd[1] * np.eye(years)[year]])
    fixed = data.design[data.pattern[year, female]] @ parameters[:-2]

    def joint(u):
        logit = fixed + effects @ u
        return jnp.sum(data.outcome[year, female] * logit - jax.nn.softplus(logit)) - u @ u / 2

    def newton(u, _):
        return u - jnp.linalg.solve(jax.hessian(joint)(u), jax.grad(joint)(u)), None

    mode = jax.lax.scan(newton, jnp.zeros(females + years), length=12)[0]
    return joint(mode) - jnp.linalg.slogdet(-jax.hessian(joint)(mode))[1] / 2


def values(result):
    return np.array([estimate.estimate for estimate in result.coefficients.values()])


def errors(result):
    return np.array([estimate.se for estimate in result.coefficients.values()])


def says(result, text):
    return any(text in note for note in [*result.warnings, *result.assumptions])


def leaves(value, path=""):
    """Every value of a JSON document, by its path."""
    if isinstance(value, dict | list):
        items = value.items() if isinstance(value, dict) else enumerate(value)
        return {
            at: leaf for key, item in items for at, leaf in leaves(item, f"{path}/{key}").items()
        }
    return {path: value}
