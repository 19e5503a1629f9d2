"""Calibration: the carrying capacity at which a projection meets an estimate of abundance."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from natality.engine.implicit import constant
from natality.engine.linalg import require_float64
from natality.engine.roots import find_root
from natality.engine.status import Status, first_status, invalid_unless
from natality.models.demography import Number, Scalar, Values, Year, nan_unless
from natality.models.logistic import Logistic
from natality.models.projection import (
    above_zero,
    check_scalars,
    in_range,
    is_among,
    is_consistent,
    is_harvestable,
    yearly_conditions,
)
from natality.models.trajectory import (
    YOUNG,
    Conditions,
    Model,
    Series,
    Trajectory,
    logistic_step,
    project,
    project_cohorts,
)

HIT = 1e-7
"""The relative miss within which a calibration has hit its target, or the cliff."""
# The root usually lies just above the cliff. Starting low, at the target and this proportion of all
# the catches, with the cliff's margin weighted to about the slope of the target's, takes the fewest
# steps. Neither number can move the root.
_START = 0.1
_CLIFF_WEIGHT = 25
_ROUNDING_OF_CAPACITY = 1e-11
"""A miss that so small a relative change of capacity would mend is due to rounding."""
_LARGEST_MENDED = 0.1
"""A path that must move by more than this proportion is too far off for a straight line to mend."""


class Calibration(NamedTuple):
    """What `calibrate_capacity` found.

    If the target is `UNREACHABLE`, this is the smallest population that bears the catches.
    """

    carrying_capacity: Scalar
    """In animals of age 1 and over."""
    abundance: Series
    """Those animals in each year, before its catch, of shape (years,)."""
    status: Int[Array, ""]
    """A code of `Status`."""


class Course(NamedTuple):
    """A population's carrying capacity and its path."""

    carrying_capacity: Scalar
    path: Trajectory
    status: Int[Array, ""]


class _Aim(NamedTuple):
    """What a path must do."""

    target: Number
    place: Int[Array, ""]
    borne: Bool[Array, " years"]
    """The years whose catches it must bear."""

    def margin(self, path: Trajectory) -> Scalar:
        """How far the path is above its target or above the cliff, whichever is less.

        Past the cliff the population is gone, and its abundance has no slope. So there all the
        years' shortfalls are added up, which still leads the solver back.
        """
        spare = jnp.where(self.borne, _CLIFF_WEIGHT * path.spare, jnp.inf)
        excess, shortfall = path.abundance[self.place] - self.target, jnp.minimum(spare, 0).sum()
        past_the_cliff = jnp.minimum(excess, 0) + shortfall
        lesser = jnp.minimum(excess, spare.min())
        return jnp.where(shortfall < 0, past_the_cliff, lesser) / self.target

    def judge(self, path: Trajectory, capacity: Scalar) -> Int[Array, ""]:
        miss = path.abundance[self.place] / self.target - 1
        spare = jnp.min(jnp.where(self.borne, path.spare, jnp.inf)) / capacity
        return first_status(
            ((jnp.abs(miss) < HIT) & (spare > -HIT), Status.CONVERGED),
            ((miss > 0) & (jnp.abs(spare) < HIT), Status.UNREACHABLE),
            (True, Status.NOT_CONVERGED),
        )


class _Running(NamedTuple):
    animals: Scalar
    margin: Scalar
    """The least so far, in animals."""


def _overdrawn_margin(
    capacity: Scalar, model: Logistic, conditions: Conditions, aim: _Aim
) -> Scalar:
    """The margin if a catch that is too large leaves a debt of animals, which grows as they would.

    N - N (N / K)^shape is concave in N and K together. With no cliff, every year's abundance is
    then concave in capacity, and Newton's method climbs such a function without overshooting.
    """
    step = logistic_step(model, capacity, overdraft=True)

    # Keeping only the least margin, and no path, halves the time.
    def advance(running: _Running, year: tuple[Conditions, Array, Array]) -> tuple[_Running, None]:
        conditions, is_borne, is_target = year
        animals, counted = step(running.animals, conditions)
        least, excess = running.margin, counted.abundance - aim.target
        least = jnp.where(is_borne & (counted.spare < least), counted.spare, least)
        return _Running(animals, jnp.where(is_target & (excess < least), excess, least)), None

    years = (conditions, aim.borne, jnp.arange(len(aim.borne)) == aim.place)
    end, _ = lax.scan(advance, _Running(capacity, jnp.full_like(capacity, jnp.inf)), years)
    return end.margin / aim.target


def _find_logistic_capacity(model: Logistic, conditions: Conditions, aim: _Aim) -> Scalar:
    caught = jnp.where(aim.borne, conditions.catch, 0).sum()
    largest = constant(aim.target + caught)  # Roughly, which is enough to scale the unknown.

    def margin(scaled: Scalar) -> Scalar:
        return _overdrawn_margin(scaled * largest, model, conditions, aim)

    return largest * find_root(margin, (aim.target + _START * caught) / largest, low=0.0)


def _find_capacity(model: Model, conditions: Conditions, aim: _Aim) -> Scalar:
    """The zero of the margin. The unknown is ln(capacity / start), which keeps the most digits."""
    if isinstance(model, Logistic):
        return _find_logistic_capacity(model, conditions, aim)
    start = constant(aim.target + _START * jnp.where(aim.borne, conditions.catch, 0).sum())

    def exact(log_ratio: Scalar) -> Scalar:
        return aim.margin(project(model, start * jnp.exp(log_ratio), conditions))

    # The cohort shortcut needs old ages that breed alike, and enough of them to repay it.
    if model.fecundity_by_age is not None or model.open_last_age or model.max_age <= 3 * YOUNG:
        return start * jnp.exp(find_root(exact, 0.0))

    # A guide only finds a start, so no derivative may pass through it.
    fixed_model, fixed_conditions, fixed_aim = constant((model, conditions, aim))

    def quick(log_ratio: Scalar) -> Scalar:
        capacity = start * jnp.exp(log_ratio)
        return fixed_aim.margin(project_cohorts(fixed_model, capacity, fixed_conditions))

    return start * jnp.exp(find_root(exact, 0.0, guide=quick))


class _Slopes(NamedTuple):
    """What mending a path needs, and whether it is still to be worked out."""

    pending: Bool[Array, ""]
    path: Trajectory
    """Its derivatives by ln(capacity)."""
    cliff: Int[Array, ""]
    """The place of the catch that needs the largest capacity."""


def _step_to_zero(value: Array, slope: Array, counts: Array | bool) -> Array:
    rising = counts & (slope > 0)
    return jnp.where(rising, -value / jnp.where(rising, slope, 1), -jnp.inf)


def _mended(
    path: Trajectory, model: Model, capacity: Scalar, conditions: Conditions, aim: _Aim
) -> Trajectory:
    """Take the last Newton step on the path, when it is too short for capacity's digits to hold.

    A population that lingers for centuries where its catch just equals its growth can be 1e13
    times as sensitive as its capacity. The nearest float then misses the target by a part in a
    thousand. The path moves along its slopes in ln(capacity), to the target or to the cliff.
    """
    fixed_model, fixed_capacity, fixed_conditions = constant((model, capacity, conditions))

    def differentiate(_: _Slopes) -> _Slopes:
        def follow(capacity: Scalar) -> Trajectory:
            return project(fixed_model, capacity, fixed_conditions)

        again, slopes = jax.jvp(follow, (fixed_capacity,), (fixed_capacity,))
        cliff = _step_to_zero(again.spare, slopes.spare, aim.borne).argmax()
        return _Slopes(jnp.asarray(False), slopes, cliff.astype(jnp.int32))

    # Under `vmap` a `cond` runs both branches, but this loop runs only if some lane needs it.
    missed = aim.judge(path, capacity) == Status.NOT_CONVERGED
    level = _Slopes(missed, jax.tree.map(jnp.zeros_like, constant(path)), jnp.int32(0))
    _, slopes, cliff = lax.while_loop(lambda slopes: slopes.pending, differentiate, level)
    abundance, slope = path.abundance[aim.place], slopes.abundance[aim.place]
    step = jnp.maximum(
        _step_to_zero(abundance - aim.target, slope, True),
        _step_to_zero(path.spare[cliff], slopes.spare[cliff], aim.borne[cliff]),
    )
    short = jnp.abs(step) < _ROUNDING_OF_CAPACITY
    step = jnp.where(short & (jnp.abs(step * slope) < _LARGEST_MENDED * abundance), step, 0)
    return jax.tree.map(lambda value, slope: value + step * slope, path, slopes)


def calibrate_course(
    model: Model, conditions: Conditions, borne: Bool[Array, " years"], target: Number, place: Year
) -> Course:
    """`calibrate_capacity` for a target `place` years after the first.

    Catches in years that are not `borne` are taken as far as there are animals to take.
    """
    require_float64("calibrate_capacity")
    check_scalars(target=target, target_year=place)
    aim = _Aim(above_zero(target), jnp.asarray(place, int), borne)
    capacity = _find_capacity(model, conditions, aim)
    path = _mended(project(model, capacity, conditions), model, capacity, conditions, aim)
    projectable = in_range(model) & is_harvestable(conditions)
    valid = projectable & is_consistent(model) & is_among(place, 0, len(borne)) & (target > 0)
    status = invalid_unless(valid, aim.judge(path, capacity))
    return Course(capacity, nan_unless(projectable, path), status)


def calibrate_capacity(
    model: Model,
    catches: Float[Values, " years"],
    target: Number,
    target_year: Year,
    first_year: Year = 0,
    *,
    deviations: Float[Values, " years"] | None = None,
) -> Calibration:
    """Find the carrying capacity at which abundance in `target_year` is `target`.

    If capacity is too small, some year's catch exceeds the animals there to be caught. The search
    stays above that cliff, and the status says whether it met the target. Derivatives are implicit.
    It needs 64 bits.

    Args:
        model: A `Logistic` or a `Demography`.
        catches: The animals taken in each year, of shape (years,).
        target: Animals of age 1 and over, before the catch of `target_year`.
        target_year: A calendar year among those of the catches.
        first_year: The calendar year of the first catch.
        deviations: Each year's process error, as in `advance_population`.

    Returns:
        The capacity and the path that it gives, with a `status`.
    """
    check_scalars(target_year=target_year, first_year=first_year)
    conditions = yearly_conditions(model, catches, first_year, deviations=deviations)
    capacity, path, status = calibrate_course(
        model, conditions, conditions.catch > 0, target, target_year - first_year
    )
    return Calibration(capacity, path.abundance, status)
