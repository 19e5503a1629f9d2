"""The maximum likelihood of an assessment, within its priors' limits.

It is apart from the likelihood so that only those who maximise wait for Optax to load.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import lax
from jaxtyping import Array, Float, Int

from natality.fitting.assessment import AssessmentProblem, evaluate_assessment
from natality.models.demography import Scalar

Point = Float[Array, " priors"]
_MOST_STEPS = 300
_LEVEL = 1e-6  # The slope at which a search stops.
# L-BFGS first tries a step of length one. Stretched like this, it stays near its feasible start.
_STRETCH = 10


class Maximum(NamedTuple):
    """Where one search ended."""

    unit: Point
    log_likelihood: Scalar
    slope: Scalar
    """The steepest that is left, which tells whether this is a maximum."""
    information: Float[Array, "priors priors"]
    """The Hessian of minus the log-likelihood, in the unit cube."""


class _Search(NamedTuple):
    angle: Point
    memory: optax.OptState
    slope: Scalar
    steps: Int[Array, ""]


def _unit(angle: Point) -> Point:
    # A sine makes an optimum on a limit an ordinary one, which a logit would push to infinity.
    return (1 + jnp.sin(angle / _STRETCH)) / 2


def maximize_assessment(start: Point, problem: AssessmentProblem) -> Maximum:
    """Climb by L-BFGS from a feasible point of the unit cube."""
    solver = optax.lbfgs()

    def loss(unit: Point) -> Scalar:
        return -evaluate_assessment(unit, problem).log_likelihood

    def loss_at(angle: Point) -> Scalar:
        return loss(_unit(angle))

    def advance(search: _Search) -> _Search:
        value, gradient = optax.value_and_grad_from_state(loss_at)(
            search.angle, state=search.memory
        )
        step, memory = solver.update(
            gradient, search.memory, search.angle, value=value, grad=gradient, value_fn=loss_at
        )
        slope = jnp.abs(optax.tree.get(memory, "grad")).max()
        return _Search(search.angle + step, memory, slope, search.steps + 1)

    def unfinished(search: _Search) -> Array:
        return (search.slope > _LEVEL) & (search.steps < _MOST_STEPS)

    angle = _STRETCH * jnp.arcsin(2 * start - 1)
    # Optax's own state starts with a gradient of zero, which would look finished.
    first = _Search(angle, solver.init(angle), jnp.asarray(jnp.inf, float), jnp.int32(0))
    last = lax.while_loop(unfinished, advance, first)
    unit = _unit(last.angle)
    return Maximum(
        unit=unit,
        log_likelihood=-optax.tree.get(last.memory, "value"),
        slope=last.slope,
        information=jax.jacfwd(jax.grad(loss))(unit),
    )
