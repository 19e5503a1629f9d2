"""One point of an assessment's parameters, and the three ways to explore them.

A point is a vector in the unit cube, where the prior is uniform.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array

from natality.analyses.assessment.priors import Prior
from natality.analyses.assessment.scenario import Problem
from natality.analyses.posterior import run_chain
from natality.engine.batch import replicate_key
from natality.engine.status import Status
from natality.models.demography import max_growth_rate
from natality.models.projection import (
    Logistic,
    calibrate_capacity,
    is_consistent,
    project_population,
)
from natality.models.surveys import abundance_log_likelihood, index_log_likelihood

_MOST_ITERATIONS = 300


class Point(NamedTuple):
    log_likelihood: Any
    """Minus infinity if the point is infeasible."""
    figures: dict[str, Any]
    abundance: Any
    status: Any


def evaluate(
    unit: Array, problem: Problem, *, priors: tuple[Prior, ...], calibrated: bool
) -> Point:
    values = {prior.name: prior.quantile(unit[index]) for index, prior in enumerate(priors)}
    model = replace(
        problem.model, **{name: own for name, own in values.items() if hasattr(problem.model, name)}
    )
    multipliers = [own for name, own in values.items() if name.startswith("catch_multiplier")]
    catches = problem.catches
    for years, multiplier in zip(problem.multiplied, multipliers, strict=True):
        catches = jnp.where(years, catches * multiplier, catches)
    capacity = values.get("target" if calibrated else "carrying_capacity", problem.anchor)
    status = jnp.where(is_consistent(model), Status.CONVERGED, Status.INVALID_DATA)
    if calibrated:
        capacity, _, status = calibrate_capacity(
            model, catches, capacity, problem.target_year, problem.first_year
        )
    abundance, spare = project_population(
        model, capacity, catches + problem.future_catches, problem.first_year, problem.future_rates
    )

    lowest = jnp.min(
        jnp.where(jnp.arange(len(catches)) <= problem.status_place, abundance, jnp.inf)
    )
    exhausted = jnp.any((catches > 0) & (spare < -1e-7 * capacity)) | (lowest < problem.floor)
    status = jnp.where((status == Status.CONVERGED) & exhausted, Status.EXHAUSTED, status)
    counted = jnp.maximum(abundance, 1e-9)
    value = abundance_log_likelihood(counted[problem.absolute.place], *problem.absolute[1:])
    for series in problem.indices:
        value += index_log_likelihood(counted[series.place], *series[1:])
    logistic = isinstance(model, Logistic)
    current = (
        capacity
        if logistic
        else capacity * model.capacity(problem.first_year + problem.status_place)
    )
    figures = values | {
        "carrying_capacity": capacity,
        "max_growth_rate": model.max_growth_rate if logistic else max_growth_rate(model),
        "minimum_abundance": lowest,
        "abundance": abundance[problem.status_place],
        "depletion": abundance[problem.status_place] / current,
    }
    return Point(
        jnp.where((status == Status.CONVERGED) & jnp.isfinite(value), value, -jnp.inf),
        figures,
        abundance,
        status,
    )


def score(unit: Array, problem: Problem, **model: Any) -> tuple[Array, Array]:
    point = evaluate(unit, problem, **model)
    return point.log_likelihood, point.status


def sample(
    item: tuple[Array, Array], seed: Array, problem: Problem, *, draws: int, **model: Any
) -> tuple[Array, Array]:
    """A NUTS chain on the logits of the cube, through the calibration."""

    def potential(x: Array) -> Array:
        return (
            jnp.sum(jax.nn.softplus(x) + jax.nn.softplus(-x))
            - evaluate(jax.nn.sigmoid(x), problem, **model).log_likelihood
        )

    key = jax.random.fold_in(replicate_key(seed, item[0]), 1)
    logits, diverged = run_chain(
        potential, jax.scipy.special.logit(item[1]), key, draws, dense=True
    )
    return jax.nn.sigmoid(logits), diverged


def maximize(start: Array, problem: Problem, **model: Any) -> tuple[Any, ...]:
    """L-BFGS within the priors' limits: the point, its value, its gradient and its Hessian."""

    def negative(unit: Array) -> Array:
        return -evaluate(unit, problem, **model).log_likelihood

    def folded(x: Array) -> Array:
        # A sine makes an optimum on a limit an ordinary one, which a logit would push to infinity.
        return negative((1 + jnp.sin(x / 10)) / 2)

    def advance(state: tuple[Any, ...]) -> tuple[Any, ...]:
        x, inner, _, _ = state
        value, gradient = optax.value_and_grad_from_state(folded)(x, state=inner)
        update, inner = solver.update(
            gradient, inner, x, value=value, grad=gradient, value_fn=folded
        )
        return x + update, inner, jnp.abs(optax.tree.get(inner, "grad")).max(), state[3] + 1

    solver, first = optax.lbfgs(), 10 * jnp.arcsin(2 * start - 1)
    x, inner, slope, _ = jax.lax.while_loop(
        lambda s: (s[2] > 1e-6) & (s[3] < _MOST_ITERATIONS),
        advance,
        (first, solver.init(first), jnp.inf, 0),
    )
    unit = (1 + jnp.sin(x / 10)) / 2
    return unit, -optax.tree.get(inner, "value"), slope, jax.jacfwd(jax.grad(negative))(unit)
