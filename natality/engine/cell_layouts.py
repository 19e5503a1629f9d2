"""Three ways to hold a mixed model's outcomes, and the products with X and Z in each.

A `GridLayout` has every occasion of every subject, observed or not, so its cells may be traced.
A `PackedLayout` has only the observed ones. Females overlap in few of a study's years, so it has
about a sixth as many. A `RowLayout` holds the rows of `grouped`, in which a cell has a level of
each other grouping where it would have one occasion. The formulas of `laplace` are written once,
for all three.
"""

import math
from abc import abstractmethod
from dataclasses import replace
from itertools import combinations
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from natality.engine.crossed import (
    BySubject,
    Coefficients,
    Grid,
    Margins,
    MixedData,
    PackedData,
    Parameters,
    Variances,
)
from natality.engine.grouped import GroupedData
from natality.engine.linalg import Matrix, Scalar, Vector, check_shape, invert, materialized

AnyData = MixedData | PackedData | GroupedData
Cells = Float[Array, "*cells"]
ByPattern = Float[Array, " patterns"]


def gather(values: ArrayLike, index: ArrayLike) -> Array:
    """`lay_out` has put every index in range, which spares XLA a test for each."""
    return jnp.asarray(values).at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def add_at(totals: Array, index: ArrayLike, values: Array) -> Array:
    return totals.at[index].add(values, mode="promise_in_bounds", wrap_negative_indices=False)


def grid_totals(grid: Grid, weight: BySubject) -> Margins:
    """`CellLayout.totals` of cells that are already on a grid."""
    # XLA's product with ones is faster than its sum.
    return Margins(jnp.ones(len(grid), grid.dtype) @ grid, grid @ weight)


class CellLayout(eqx.Module):
    """Checked data, with what every evaluation would otherwise work out again."""

    design: Float[Array, "patterns coefficients"]
    pattern: Int[Array, "*cells"]
    observed: Bool[Array, "*cells"]
    outcome: Bool[Array, "*cells"]
    """False where not `observed`."""
    weight: BySubject
    columns: Float[Array, "..."]
    """Every cell's covariates. Products with these are cheaper than sums by pattern."""
    occasions: int = eqx.field(static=True)

    @abstractmethod
    def by_subject(self, values: BySubject) -> Cells:
        """Each cell's subject's value."""

    @abstractmethod
    def by_cell(self, values: Margins) -> list[Cells]:
        """Each cell's subject's value, and then its occasion's or its levels'."""

    @abstractmethod
    def subject_totals(self, cells: Cells) -> BySubject:
        """The sum over each subject's cells."""

    @abstractmethod
    def subject_products(self, cells: Cells) -> BySubject:
        """The product over each subject's cells."""

    @abstractmethod
    def totals(self, cells: Cells) -> Margins:
        """Z' times the cells. A subject's weight stays outside its total."""

    @abstractmethod
    def column_totals(self, cells: Cells) -> Coefficients:
        """X' times the cells."""

    @abstractmethod
    def project(self, cells: Cells) -> tuple[Margins, Matrix]:
        """Z'WX, with a row for each coefficient, and X'WX, where W holds the cells."""

    @abstractmethod
    def to_grid(self, cells: Cells) -> Grid:
        """For a matrix product. The cells must be zero where not `observed`."""

    @abstractmethod
    def from_grid(self, grid: Grid) -> Cells:
        """The cells of a matrix product."""

    @property
    def parameter_count(self) -> int:
        return self.design.shape[1] + len(Variances._fields)

    def checked_parameters(self, name: str, flat: ArrayLike, dtype: type = float) -> Vector:
        """One value for each coefficient and variance, or an error."""
        flat = jnp.asarray(flat, dtype)
        check_shape(name, flat, parameters=self.parameter_count)
        return flat

    def split(self, flat: Vector) -> Parameters:
        _, width = self.design.shape
        return Parameters(flat[:width], flat[width:])

    def variances(self, flat: Vector) -> Variances:
        return Variances(*self.split(flat).variances)

    def by_variance(self, values: Margins) -> Float[Array, "... variances"]:
        """The sum over each variance's effects."""
        return jnp.stack([values.subject @ self.weight, values.occasion.sum(axis=-1)], axis=-1)

    def column(self, index: Int[Array, ""]) -> Cells:
        """One column of X."""
        return self.columns[:, index]

    def spread(self, values: Margins) -> Cells:
        """Z times these values."""
        subject, *others = self.by_cell(values)
        return sum(others, subject)

    def odds_ratios(self, effects: Margins) -> Cells:
        """The effects multiply the odds, so no cell needs an exponential."""
        subject, *others = self.by_cell(jax.tree.map(jnp.exp, effects))
        return math.prod(others, start=subject)

    def largest_move(self, effects: Margins) -> Scalar:
        """Of a logit. This is a bound, which is cheaper than the move of every cell."""
        return jnp.max(jnp.abs(effects.subject)) + jnp.max(jnp.abs(effects.occasion))

    def blocks(self, cells: Cells, grid: Grid) -> tuple[Margins, Matrix]:
        """The diagonal of Z'WZ and its occasions' block, where `cells` and `grid` both hold W."""
        total = grid_totals(grid, self.weight)
        return total, jnp.diag(total.occasion)

    def invert(self, schur: Matrix, variance: Array) -> tuple[Matrix, Matrix, Scalar]:
        """(I + ST)^-1, V and log det(I + ST), in the notation of `laplace_mode`."""
        inverse, log_determinant = invert(jnp.eye(len(schur), dtype=schur.dtype) + variance * schur)
        return inverse, variance * inverse, log_determinant

    def sum_variance(self, effect_variance: Margins, covariance: Matrix) -> Cells:
        """Of the sum of each cell's effects, but for their covariance with its subject's."""
        return self.spread(effect_variance)

    def zeros(self, *leading: int) -> Margins:
        subject = jnp.zeros((*leading, len(self.weight)), self.design.dtype)
        return Margins(subject, jnp.zeros((*leading, self.occasions), self.design.dtype))

    def pattern_counts(self) -> tuple[ByPattern, ByPattern]:
        """The weighted trials and successes of each pattern."""
        # One scatter counts both: a pattern has a slot for failures, then one for successes.
        slot = 2 * self.pattern + self.outcome.astype(self.pattern.dtype)
        weights = jnp.where(self.observed, self.by_subject(self.weight), 0)
        counts = add_at(jnp.zeros(2 * len(self.design), weights.dtype), slot, weights)
        failures, successes = counts.reshape(-1, 2).T
        return failures + successes, successes


class GridLayout(CellLayout):
    """Cells are occasions by subjects, and `columns` occasions by coefficients by subjects."""

    def by_subject(self, values: BySubject) -> Cells:
        return values[None, :]

    def by_cell(self, values: Margins) -> list[Cells]:
        return [values.subject[None, :], values.occasion[:, None]]

    def subject_totals(self, cells: Cells) -> BySubject:
        return grid_totals(cells, self.weight).subject

    def subject_products(self, cells: Cells) -> BySubject:
        return cells.prod(axis=0)

    def totals(self, cells: Cells) -> Margins:
        return grid_totals(cells, self.weight)

    def column_totals(self, cells: Cells) -> Coefficients:
        # XLA is slower if the grid is flattened for one product.
        return jnp.einsum("ocs,os->oc", self.columns, self.weight[None, :] * cells).sum(axis=0)

    def project(self, cells: Cells) -> tuple[Margins, Matrix]:
        def one_column(index: Int[Array, ""]) -> tuple[Margins, Coefficients]:
            weighted = self.column(index) * cells
            return self.totals(weighted), self.column_totals(weighted)

        return lax.map(one_column, jnp.arange(self.design.shape[1]))

    def to_grid(self, cells: Cells) -> Grid:
        return cells

    def from_grid(self, grid: Grid) -> Cells:
        return grid


class PackedLayout(CellLayout):
    """Cells are a list, and `columns` cells by coefficients."""

    subject: Int[Array, " cells"]
    levels: tuple[Int[Array, " cells"], ...]
    """For each grouping but the subjects. Cells of a grid have one, the occasion."""
    places: tuple[Int[Array, " cells"], ...]
    """For each of those, in the flattened grid."""
    cell_weight: Cells

    def by_subject(self, values: BySubject) -> Cells:
        return gather(values, self.subject)

    def by_cell(self, values: Margins) -> list[Cells]:
        # One table costs one operation, where two would cost two.
        both = materialized(jnp.concatenate(values))
        others = [gather(both, len(self.weight) + level) for level in self.levels]
        return [gather(both, self.subject), *others]

    def subject_totals(self, cells: Cells) -> BySubject:
        return add_at(self.zeros().subject, self.subject, cells)

    def subject_products(self, cells: Cells) -> BySubject:
        return _products(cells, self)

    def totals(self, cells: Cells) -> Margins:
        occasion = self.zeros().occasion
        for level in self.levels:
            occasion = add_at(occasion, level, self.cell_weight * cells)
        return Margins(self.subject_totals(cells), occasion)

    def column_totals(self, cells: Cells) -> Coefficients:
        return self.pattern_totals(cells) @ self.design

    def project(self, cells: Cells) -> tuple[Margins, Matrix]:
        cross = jax.vmap(self.totals, in_axes=1)(self.columns * cells[:, None])
        return cross, self.design.T @ (self.pattern_totals(cells)[:, None] * self.design)

    def pattern_totals(self, cells: Cells) -> ByPattern:
        zeros = jnp.zeros(len(self.design), cells.dtype)
        return add_at(zeros, self.pattern, self.cell_weight * cells)

    def to_grid(self, cells: Cells) -> Grid:
        flat = jnp.zeros(self.occasions * len(self.weight), cells.dtype)
        for place in self.places:
            flat = add_at(flat, place, cells)
        return flat.reshape(self.occasions, len(self.weight))

    def from_grid(self, grid: Grid) -> Cells:
        return jnp.asarray(sum(gather(grid.ravel(), place) for place in self.places), grid.dtype)


@jax.custom_jvp
def _products(cells: Cells, layout: PackedLayout) -> BySubject:
    ones = jnp.ones_like(layout.weight)
    return ones.at[layout.subject].multiply(
        cells, mode="promise_in_bounds", wrap_negative_indices=False
    )


@_products.defjvp
def _products_jvp(
    primals: tuple[Cells, PackedLayout], tangents: tuple[Cells, PackedLayout]
) -> tuple[BySubject, BySubject]:
    """JAX has no rule for a scattered product. A factor of zero is taken to stay zero."""
    (cells, layout), (change, _) = primals, tangents
    products = _products(cells, layout)
    return products, products * layout.subject_totals(change / jnp.where(cells == 0, 1, cells))


class RowLayout(PackedLayout):
    """Cells are rows, and occasions the levels of all the other groupings. It has no `columns`."""

    level_pairs: tuple[Int[Array, " cells"], ...]
    """For each pair of those groupings, the row's place in a flat matrix of levels by levels."""
    membership: Float[Array, "groupings levels"]

    @property
    def parameter_count(self) -> int:
        return self.design.shape[1] + 1 + len(self.levels)

    def variances(self, flat: Vector) -> Variances:
        variances = self.split(flat).variances
        return Variances(variances[0], variances[1:] @ self.membership)

    def by_variance(self, values: Margins) -> Float[Array, "... variances"]:
        subjects = (values.subject @ self.weight)[..., None]
        return jnp.concatenate([subjects, values.occasion @ self.membership.T], axis=-1)

    def spread(self, values: Margins) -> Cells:
        """Without the one table of `by_cell`, whose derivatives are slow to compile."""
        others = (gather(values.occasion, level) for level in self.levels)
        return sum(others, gather(values.subject, self.subject))

    def odds_ratios(self, effects: Margins) -> Cells:
        return jnp.exp(self.spread(effects))

    def largest_move(self, effects: Margins) -> Scalar:
        return jnp.max(jnp.abs(self.spread(effects)))

    def blocks(self, cells: Cells, grid: Grid) -> tuple[Margins, Matrix]:
        total = Margins(self.subject_totals(cells), grid @ self.weight)
        pairs = jnp.zeros(self.occasions**2)
        for place in self.level_pairs:
            pairs = add_at(pairs, place, cells * self.cell_weight)
        pairs = pairs.reshape(self.occasions, self.occasions)
        return total, jnp.diag(total.occasion) + pairs + pairs.T

    def invert(self, schur: Matrix, variance: Array) -> tuple[Matrix, Matrix, Scalar]:
        return _invert_by_level(schur, variance)

    def sum_variance(self, effect_variance: Margins, covariance: Matrix) -> Cells:
        between = (2 * gather(covariance.ravel(), place) for place in self.level_pairs)
        return sum(between, self.spread(effect_variance))


@jax.custom_jvp
def _invert_by_level(schur: Matrix, variances: Array) -> tuple[Matrix, Matrix, Scalar]:
    """Through the symmetric I + RSR, where R is the root of T."""
    if not len(variances):
        return schur, schur, jnp.zeros(())
    identity, roots = jnp.eye(len(schur)), jnp.outer(jnp.sqrt(variances), jnp.sqrt(variances))
    symmetric, log_determinant = invert(identity + roots * schur)
    covariance = roots * symmetric
    return identity - schur @ covariance, covariance, log_determinant


@_invert_by_level.defjvp
def _invert_by_level_jvp(
    primals: tuple[Matrix, Array], tangents: tuple[Matrix, Array]
) -> tuple[tuple[Matrix, Matrix, Scalar], tuple[Matrix, Matrix, Scalar]]:
    """With G = I - SV the inverse, these take no root, and so hold at a variance of zero:

    dV = G' dT G - V dS V,    d log det = trace(V dS) + trace(GS dT).
    """
    (schur, _), (schur_change, variance_change) = primals, tangents
    inverse, covariance, _ = inverted = _invert_by_level(*primals)
    moved = schur_change @ covariance
    change = inverse.T @ (variance_change[:, None] * inverse) - covariance @ moved
    growth = jnp.trace(moved) + jnp.sum(inverse * schur, axis=1) @ variance_change
    return inverted, (-moved - schur @ change, change, growth)


def lay_out(data: AnyData) -> tuple[CellLayout, Bool[Array, ""]]:
    """The data with every index in range, and whether their values were possible.

    A wrong shape raises.
    """
    if isinstance(data, PackedData):
        cells = jax.tree.map(jnp.asarray, data)
        columns = gather(cells.design, cells.pattern)
        listed = _listed(cells, (cells.occasion,), cells.occasions)
        return PackedLayout(**listed, columns=columns), jnp.asarray(True)

    design, weight = jnp.asarray(data.design, float), jnp.asarray(data.weight, float)
    observed, outcome = jnp.asarray(data.observed, bool), jnp.asarray(data.outcome)
    check_shape("design", design, patterns=None, coefficients=None)
    if isinstance(data, GroupedData):
        check_shape("observed", observed, rows=None)
        axes, subjects = {"rows": len(observed)}, None
    else:
        check_shape("pattern", jnp.asarray(data.pattern), occasions=None, subjects=None)
        occasions, subjects = jnp.asarray(data.pattern).shape
        axes = {"occasions": occasions, "subjects": subjects}
    check_shape("observed", observed, **axes)
    check_shape("outcome", outcome, **axes)
    check_shape("weight", weight, subjects=subjects)
    given = _indices("pattern", data.pattern, **axes)
    pattern, births = given.clip(0, len(design) - 1), observed & outcome.astype(bool)
    possible = (pattern == given) & (births == outcome)

    layout: CellLayout
    if isinstance(data, GroupedData):
        layout, in_range = _rows(
            replace(
                data,
                design=design,
                pattern=pattern,
                observed=observed,
                outcome=births,
                weight=weight,
            )
        )
        possible &= in_range
    else:
        columns = gather(design, pattern).swapaxes(1, 2)
        layout = GridLayout(design, pattern, observed, births, weight, columns, len(pattern))
    return layout, jnp.all(possible | ~observed) & jnp.all((weight >= 0) & (weight < jnp.inf))


def _indices(name: str, values: ArrayLike, **axes: int | None) -> Array:
    values = jnp.asarray(values)
    check_shape(name, values, **axes)
    if values.size and not jnp.issubdtype(values.dtype, jnp.integer):
        raise ValueError(f"{name} holds {values.dtype}. It must hold integers.")
    return values.astype(jnp.int32)


def _listed(cells: Any, levels: tuple[Array, ...], occasions: int) -> dict[str, Any]:
    """The fields that packed cells and rows share."""
    return {
        "design": cells.design,
        "pattern": cells.pattern,
        "observed": cells.observed,
        "outcome": cells.observed & cells.outcome,
        "weight": cells.weight,
        "occasions": occasions,
        "subject": cells.subject,
        "levels": levels,
        "places": tuple(level * len(cells.weight) + cells.subject for level in levels),
        "cell_weight": gather(cells.weight, cells.subject),
    }


def _rows(data: GroupedData) -> tuple[RowLayout, Bool[Array, " cells"]]:
    """With whether each row's subject and levels were in range."""
    rows, subjects = len(data.observed), len(data.weight)
    given = _indices("subject", data.subject, rows=rows)
    level = _indices("level", data.level, groupings=None, rows=rows)
    grouping = _indices("grouping", data.grouping, levels=None)
    size = len(grouping)
    if size < len(level) or max(subjects, size) * size >= 2**31:
        raise ValueError(f"grouping has {size} levels, which is too few or too many.")
    subject, levels = given.clip(0, subjects - 1), tuple(level.clip(0, size - 1))
    in_range = subject == given
    for index, clipped in enumerate(levels):
        in_range &= (clipped == level[index]) & (gather(grouping, clipped) == index)
    layout = RowLayout(
        **_listed(replace(data, subject=subject), levels, size),
        columns=jnp.zeros(0),
        level_pairs=tuple(first * size + second for first, second in combinations(levels, 2)),
        membership=(grouping[None, :] == jnp.arange(len(levels))[:, None]).astype(float),
    )
    return layout, in_range
