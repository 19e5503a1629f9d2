"""The data and parameters of a logistic model with any random intercepts, crossed or nested.

    logit p = x'b + subject effect + an effect of each other grouping,    or    logits = Xb + Zu.

Unlike the grid of `crossed`, rows come in any number and order. The subjects' effects are
eliminated one by one, and the other levels' together in a dense matrix. So time and memory are
linear in the rows and the subjects, and the subjects should be the grouping with most levels.

Values for every effect are `Margins`, whose `occasion` holds all the other groupings' levels.
"""

from itertools import combinations
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from natality.engine.crossed import Coefficients, Margins, Variances
from natality.engine.linalg import Vector, check_shape

ByRow = Float[Array, " rows"]


class GroupedData(eqx.Module):
    """Binary outcomes in rows, each with a subject (a female) and a level of each other grouping.

    The other groupings' levels are numbered in one sequence: 24 years may be 0 to 23, and 5 pods
    24 to 28. A level that no row has is harmless.
    """

    design: Float[Array | np.ndarray, "patterns coefficients"]
    """The covariates, of shape (patterns, coefficients): a row for each distinct set of them."""
    pattern: Int[Array | np.ndarray, " rows"]
    """Each row's row of `design`."""
    observed: Bool[Array | np.ndarray, " rows"]
    """False for padding, whose other values are ignored."""
    outcome: Bool[Array | np.ndarray, " rows"]
    """Whether the event, such as a birth, happened in each row."""
    subject: Int[Array | np.ndarray, " rows"]
    """Each row's subject, numbered from 0."""
    weight: Float[Array | np.ndarray, " subjects"]
    """How many times each subject counts: 1 as a rule, 0 or more in a resample."""
    level: Int[Array | np.ndarray, "groupings rows"]
    """Each row's level in each other grouping, of shape (groupings, rows)."""
    grouping: Int[Array | np.ndarray, " levels"]
    """The grouping that each level belongs to, as a row of `level`."""


def gather(values: ArrayLike, index: ArrayLike) -> Array:
    """`index_rows` has put every index in range, which spares XLA a test for each."""
    return jnp.asarray(values).at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def add_at(totals: Array, index: ArrayLike, values: Array) -> Array:
    return totals.at[index].add(values, mode="promise_in_bounds", wrap_negative_indices=False)


class Indexed(NamedTuple):
    """Checked data, with what every evaluation would otherwise work out again."""

    design: Float[Array, "patterns coefficients"]
    pattern: Int[Array, " rows"]
    observed: Bool[Array, " rows"]
    outcome: Bool[Array, " rows"]
    subject: Int[Array, " rows"]
    weight: Float[Array, " subjects"]
    row_weight: ByRow
    levels: tuple[Int[Array, " rows"], ...]
    """For each other grouping."""
    subject_levels: tuple[Int[Array, " rows"], ...]
    """For each, the row's place in a flat matrix of subjects by levels."""
    level_pairs: tuple[Int[Array, " rows"], ...]
    """For each pair of them, its place in a flat matrix of levels by levels."""
    membership: Float[Array, "groupings levels"]

    @property
    def width(self) -> int:
        """The number of coefficients, which come before the variances in a flat vector."""
        return self.design.shape[1]

    @property
    def parameter_count(self) -> int:
        return self.width + 1 + len(self.levels)

    def variances(self, flat: Vector) -> Variances:
        """The subjects' variance, and each other level's."""
        return Variances(flat[self.width], flat[self.width + 1 :] @ self.membership)

    def by_variance(self, values: Margins) -> Float[Array, "... variances"]:
        """The sum over each variance's effects."""
        subjects = (values.subject @ self.weight)[..., None]
        return jnp.concatenate([subjects, values.occasion @ self.membership.T], axis=-1)

    def zeros(self, *leading: int) -> Margins:
        subjects, levels = len(self.weight), self.membership.shape[1]
        return Margins(jnp.zeros((*leading, subjects)), jnp.zeros((*leading, levels)))

    def spread(self, values: Margins) -> ByRow:
        """Z times these values."""
        others = (gather(values.occasion, level) for level in self.levels)
        return sum(others, gather(values.subject, self.subject))

    def totals(self, values: ByRow) -> Margins:
        """Z' times the rows. A subject's weight stays outside its total."""
        subjects, others = self.zeros()
        for level in self.levels:
            others = add_at(others, level, values * self.row_weight)
        return Margins(add_at(subjects, self.subject, values), others)

    def pattern_totals(self, values: ByRow) -> Float[Array, " patterns"]:
        return add_at(jnp.zeros(len(self.design)), self.pattern, values * self.row_weight)

    def pattern_counts(self) -> tuple[Float[Array, " patterns"], Float[Array, " patterns"]]:
        """The weighted trials and successes of each pattern."""
        trials = self.pattern_totals(jnp.ones_like(self.row_weight))
        return trials, self.pattern_totals(self.outcome.astype(float))

    def column_totals(self, values: ByRow) -> Coefficients:
        """X' times the rows."""
        return self.pattern_totals(values) @ self.design


def _indices(name: str, values: ArrayLike, **axes: int | None) -> Array:
    values = jnp.asarray(values)
    check_shape(name, values, **axes)
    if values.size and not jnp.issubdtype(values.dtype, jnp.integer):
        raise ValueError(f"{name} holds {values.dtype}. It must hold integers.")
    return values.astype(jnp.int32)


def index_rows(data: GroupedData) -> tuple[Indexed, Bool[Array, ""]]:
    """The rows with every index in range, and whether they were. A wrong shape raises."""
    design, weight = jnp.asarray(data.design, float), jnp.asarray(data.weight, float)
    observed, outcome = jnp.asarray(data.observed, bool), jnp.asarray(data.outcome)
    check_shape("design", design, patterns=None, coefficients=None)
    check_shape("weight", weight, subjects=None)
    check_shape("observed", observed, rows=None)
    check_shape("outcome", outcome, rows=len(observed))
    pattern = _indices("pattern", data.pattern, rows=len(observed))
    subject = _indices("subject", data.subject, rows=len(observed))
    level = _indices("level", data.level, groupings=None, rows=len(observed))
    grouping = _indices("grouping", data.grouping, levels=None)
    if len(grouping) < len(level) or max(len(weight), len(grouping)) * len(grouping) >= 2**31:
        raise ValueError(f"grouping has {len(grouping)} levels, which is too few or too many.")

    size = len(grouping)
    subjects, levels = subject.clip(0, len(weight) - 1), tuple(level.clip(0, size - 1))
    rows = Indexed(
        design=design,
        pattern=pattern.clip(0, len(design) - 1),
        observed=observed,
        outcome=outcome.astype(bool) & observed,
        subject=subjects,
        weight=weight,
        row_weight=gather(weight, subjects) * observed,
        levels=levels,
        subject_levels=tuple(subjects * size + each for each in levels),
        level_pairs=tuple(first * size + second for first, second in combinations(levels, 2)),
        membership=(grouping[None, :] == jnp.arange(len(levels))[:, None]).astype(float),
    )
    possible = (rows.pattern == pattern) & (subjects == subject) & (rows.outcome == outcome)
    for index, clipped in enumerate(levels):
        possible &= (clipped == level[index]) & (gather(grouping, clipped) == index)
    return rows, jnp.all(possible | ~observed) & jnp.all((weight >= 0) & (weight < jnp.inf))
