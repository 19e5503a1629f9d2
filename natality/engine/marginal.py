"""Maximum likelihood for any smooth model, with one normal random effect by Laplace's method.

Let f(x, b) be the negative log-likelihood of parameters x and effects b = s u, where s is their SD
and u is standard normal. With H the Hessian of f in b, and u at its mode, the objective is

    f(x, s u) + u'u / 2 + log det(I + s^2 H) / 2.

The log-determinant needs third derivatives, which cost far more than anything else. So each round
freezes H, adds the slope that freezing leaves out, and minimises that over x, s and u together.
When a round no longer moves, the Laplace likelihood is at its optimum. The slope comes from second
differences of exact gradients, which cost a fraction of a third pass of differentiation.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Bool, Float, Int

from natality.engine.implicit import without_derivatives
from natality.engine.linalg import Matrix, Scalar, Vector, cholesky_pair, invert, require_float64
from natality.engine.minimize import descend, gradient_and_hessian, positive_definite
from natality.engine.status import Status

Tree = TypeVar("Tree")
Effects = Float[Array, " effects"]
Free = Bool[Array, " parameters"]

# The step of the second differences, in conditional SDs of the effects.
_PROBE = 0.01
# A round's squared move, in standard errors, below which the next would change nothing of note.
_SETTLED = 1e-3
_MAX_ROUNDS = 40
_LONGEST_SD_STEP = 0.5
# The Newton decrement at which the mode is found, and the longest step towards it in an effect.
_AT_MODE, _LONGEST_EFFECT_STEP = 1e-10, 2.0
# Each Newton step from the mode makes one more order of its derivatives exact.
_EXACT_ORDERS = 3


class Marginal(NamedTuple, Generic[Tree]):
    """A fit with the effects integrated out."""

    parameters: Tree
    sd: Scalar
    """Of the effects, with either sign."""
    log_likelihood: Scalar
    hessian: Matrix
    """In the parameters, as `ravel_pytree` orders them, and then the SD. With effects, it omits
    the log-determinant's curvature in the parameters. Only the free parameters' part is meant."""
    effects: Effects
    """Their conditional modes."""
    effect_sd: Effects
    status: Int[Array, ""]


class _Position(NamedTuple):
    """What a round searches over: x, s and u."""

    parameters: Vector
    sd: Scalar
    standardized: Effects

    @property
    def effects(self) -> Effects:
        return self.sd * self.standardized

    @property
    def natural(self) -> Vector:
        """The arguments of f, as one vector."""
        return jnp.append(self.parameters, self.effects)


class _Round(NamedTuple):
    position: Vector
    """A flattened `_Position`."""
    value: Scalar
    curvature: Matrix
    """Of the frozen objective, where the round began."""
    moved: Scalar
    """The squared length of the round's move, in standard errors."""
    status: Int[Array, ""]
    number: Int[Array, ""]


@dataclass(frozen=True)
class _Laplace:
    """The rounds of one fit. The *outer* part of a position is x and s, and the *inner* part u."""

    negative: Callable[[Vector, Effects], Scalar]
    reach: Callable[[Vector, Vector], Scalar]
    unflatten: Callable[[Vector], _Position]
    free: Free
    size: int
    """The length of x."""

    @property
    def outer(self) -> slice:
        return slice(self.size + 1)

    @property
    def inner(self) -> slice:
        return slice(self.size + 1, None)

    def natural(self, position: Vector) -> Vector:
        return self.unflatten(position).natural

    def joint(self, natural: Vector) -> Scalar:
        return self.negative(*jnp.split(natural, [self.size]))

    def step_reach(self, position: Vector, step: Vector) -> Scalar:
        at, move = self.unflatten(position), self.unflatten(step)
        reach = self.reach(at.parameters, move.parameters)
        return jnp.maximum(reach, jnp.abs(move.sd) / _LONGEST_SD_STEP)

    def neglected_slope(self, position: Vector, gradient: Vector, curvature: Matrix) -> Vector:
        """The slope of half the log-determinant through H alone, as the mode follows along.

        With I + s^2 H = L L', and d each row of s L^-1, the slope is half the sum over d of

            grad (d'H d) = (grad f(b + e d) + grad f(b - e d) - 2 grad f(b)) / e^2, for small e.
        """
        at = self.unflatten(position)

        def add(total: Vector, direction: Effects) -> tuple[Vector, None]:
            probed = jnp.append(at.parameters, at.effects + _PROBE * direction)
            return total + jax.grad(self.joint)(probed) - gradient, None

        _, whiten = cholesky_pair(curvature[self.inner, self.inner])
        directions = at.sd * jnp.vstack([whiten, -whiten])
        differences, _ = lax.scan(add, jnp.zeros_like(gradient), directions)
        _, pull_back = jax.vjp(self.natural, position)
        (slope,) = pull_back(differences / _PROBE**2 / 2)
        # The mode moves with the outer part by -C[inner, inner]^-1 C[inner, outer].
        solved = whiten.T @ (whiten @ slope[self.inner])
        return slope[self.outer] - curvature[self.outer, self.inner] @ solved

    def advance(self, last: _Round) -> _Round:
        origin, is_first = last.position, last.number == 0
        gradient, hessian = gradient_and_hessian(self.joint, self.natural(origin))
        frozen = hessian[self.size :, self.size :]

        def penalty(position: Vector) -> Scalar:
            at = self.unflatten(position)
            _, log_determinant = invert(jnp.eye(len(frozen)) + at.sd**2 * frozen)
            return (at.standardized @ at.standardized + log_determinant) / 2

        def quadratic(position: Vector) -> Scalar:
            move = self.natural(position) - self.natural(origin)
            return gradient @ move + move @ hessian @ move / 2 + penalty(position)

        _, curvature = gradient_and_hessian(quadratic, origin)
        # The first round starts far from the mode, where the slope would not repay its cost.
        slope = lax.cond(
            is_first,
            lambda: jnp.zeros_like(origin[self.outer]),
            lambda: self.neglected_slope(origin, gradient, curvature),
        )

        def objective(position: Vector) -> Scalar:
            tilt = slope @ (position - origin)[self.outer]
            return self.joint(self.natural(position)) + penalty(position) + tilt

        information = positive_definite(curvature, self.free)
        found = descend(objective, origin, self.free, lambda _: information, self.step_reach)
        move = found.point.parameters - origin
        return _Round(
            position=found.point.parameters,
            value=found.point.value,
            curvature=curvature,
            moved=jnp.where(is_first, jnp.inf, move @ information @ move),
            status=found.status,
            number=last.number + 1,
        )

    def fit(self, start: Vector) -> Marginal[Vector]:
        def unfinished(last: _Round) -> Array:
            healthy = last.status == Status.CONVERGED
            return healthy & (last.moved > _SETTLED) & (last.number < _MAX_ROUNDS)

        unstarted = _Round(
            position=start,
            value=jnp.zeros(()),
            curvature=jnp.eye(len(start)),
            moved=jnp.asarray(jnp.inf),
            status=jnp.int32(Status.CONVERGED),
            number=jnp.int32(0),
        )
        last = lax.while_loop(unfinished, self.advance, unstarted)
        at, curvature = self.unflatten(last.position), last.curvature
        conditional, _ = invert(curvature[self.inner, self.inner])
        cross = curvature[self.outer, self.inner]
        unsettled = (last.status == Status.CONVERGED) & ~(last.moved <= _SETTLED)
        return Marginal(
            parameters=at.parameters,
            sd=at.sd,
            log_likelihood=-last.value,
            hessian=curvature[self.outer, self.outer] - cross @ conditional @ cross.T,
            effects=at.effects,
            effect_sd=jnp.abs(at.sd) * jnp.sqrt(jnp.diag(conditional)),
            status=jnp.where(unsettled, Status.NOT_CONVERGED, last.status),
        )


def fit_marginal(
    negative: Callable[[Tree, Effects | float], Scalar],
    start: Tree,
    free: Tree,
    information: Callable[[Tree], Matrix],
    reach: Callable[[Tree, Tree], Scalar],
    effects: int,
    start_sd: Scalar,
    standard_errors: bool = True,
) -> Marginal[Tree]:
    """Minimise `negative(parameters, effects)`, a negative log-likelihood, integrating the effects.

    Args:
        negative: It is given 0.0 for the effects when they are left out.
        start: The parameters, as any tree of arrays.
        free: A like tree that says which are estimated. The others keep their start.
        information: A rough Hessian to start from, ordered as `ravel_pytree` orders `start`.
        reach: As in `minimize`.
        effects: How many there are, perhaps none.
        start_sd: Not zero. The objective is even in the SD, so a search would stay there.
        standard_errors: If false, a fit with no effects gives `information` as its Hessian.
    """
    require_float64("fit_marginal")
    if jax.tree.map(jnp.shape, free) != jax.tree.map(jnp.shape, start):
        raise ValueError("free must have the structure and the shapes of start.")
    flat_start, unflatten = ravel_pytree(start)
    flat_free, _ = ravel_pytree(free)

    def flat_negative(x: Vector, effects: Effects | float = 0.0) -> Scalar:
        return negative(unflatten(x), effects)

    def flat_information(x: Vector) -> Matrix:
        return information(unflatten(x))

    def flat_reach(x: Vector, step: Vector) -> Scalar:
        return reach(unflatten(x), unflatten(step))

    fixed = descend(flat_negative, flat_start, flat_free, flat_information, flat_reach)
    x = fixed.point.parameters
    if effects:
        position, split = ravel_pytree(_Position(x, start_sd, jnp.zeros(effects)))
        all_free = jnp.append(flat_free, jnp.ones(1 + effects, bool))
        found = _Laplace(flat_negative, flat_reach, split, all_free, len(x)).fit(position)
        return Marginal(**found._asdict() | {"parameters": unflatten(found.parameters)})

    hessian = flat_information(x)
    if standard_errors:
        _, hessian = gradient_and_hessian(flat_negative, x, flat_free)
    return Marginal(
        parameters=unflatten(x),
        sd=jnp.zeros(()),
        log_likelihood=-fixed.point.value,
        hessian=jnp.pad(hessian, (0, 1)),
        effects=jnp.zeros(0),
        effect_sd=jnp.zeros(0),
        status=fixed.status,
    )


def marginal_negative(negative: Callable[[Effects], Scalar], sd: Scalar, effects: int) -> Scalar:
    """The objective itself, which `fit_marginal` never computes whole. NaN if there is no mode.

    Its first three derivatives are exact, in `sd` and in whatever `negative` closes over.
    """

    def joint(standardized: Effects) -> Scalar:
        return negative(sd * standardized) + standardized @ standardized / 2

    def find_mode(start: Effects) -> tuple[Effects, Matrix]:
        free = jnp.ones(effects, bool)

        def information(at: Effects) -> Matrix:
            _, hessian = gradient_and_hessian(joint, at)
            return positive_definite(hessian, free)

        def reach(at: Effects, step: Effects) -> Scalar:
            return jnp.abs(sd * step).max() / _LONGEST_EFFECT_STEP

        found = descend(joint, start, free, information, reach, _AT_MODE)
        inverse, _ = invert(found.point.information)
        return jnp.where(found.status == Status.CONVERGED, found.point.parameters, jnp.nan), inverse

    mode, inverse = without_derivatives(find_mode, jnp.zeros(effects))
    mode = lax.fori_loop(0, _EXACT_ORDERS, lambda _, at: at - inverse @ jax.grad(joint)(at), mode)
    _, hessian = gradient_and_hessian(joint, mode)
    _, log_determinant = invert(hessian)
    return joint(mode) + log_determinant / 2
