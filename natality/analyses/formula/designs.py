"""One formula's design matrix in every group, each group coded as a table of its own would be.

Rows that share their covariates share a *pattern*, so a design has a row for each pattern.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from natality.analyses.formula.expressions import State
from natality.analyses.formula.parse import Formula, Orders, design_matrix
from natality.errors import InputError, listed
from natality.tables.runs import Runs, dense_rank, one_of_each

Variables = dict[str, np.ndarray]

# What is left of a column of length one, once those before it are taken out, if it adds nothing.
_COLLINEAR = 1e-10
# A column with less weight than this in the collinear one is not named.
_INVOLVED = 1e-7
# Whole numbers below this are their own codes, which saves hashing them.
_SMALL_COUNT = 4096


class Patterns(NamedTuple):
    """The distinct combinations of some variables in each group."""

    runs: Runs
    variables: Variables
    rows: np.ndarray
    """How many rows have each."""
    of_row: np.ndarray
    """Each row's pattern, counted through all the groups."""


def _codes(values: np.ndarray) -> np.ndarray:
    if values.dtype != object and 0 <= values.min() <= values.max() < _SMALL_COUNT:
        whole = values.astype(np.int32)
        if np.array_equal(whole, values):
            return whole
    return pd.factorize(values)[0]


def find_patterns(group: np.ndarray, variables: Variables) -> Patterns:
    pattern = group
    for values in variables.values():
        codes = _codes(values)
        pattern = dense_rank(pattern.astype(np.int64) * (codes.max() + 1) + codes)
    example = one_of_each(pattern)
    distinct = {name: values[example] for name, values in variables.items()}
    return Patterns(Runs.of(group[example]), distinct, np.bincount(pattern), pattern)


def pattern_grid(
    shape: tuple[int, ...], year: np.ndarray, animal: np.ndarray, pattern: np.ndarray
) -> np.ndarray:
    """These cells' patterns on a grid of years by animals; in one column, if the animals agree.

    A likelihood is several times faster when all the animals share their covariates.
    """
    shared = np.zeros((shape[0], 1), np.int32)
    shared[year, 0] = pattern
    if np.array_equal(shared[year, 0], pattern):
        return shared
    grid = np.zeros(shape, np.int32)
    grid[year, animal] = pattern
    return grid


class Columns(NamedTuple):
    """A formula's columns for some rows of each group."""

    values: np.ndarray
    """Rows by columns. A group with fewer columns than another has zeros after its last."""
    names: list[list[str]]
    errors: dict[int, str]
    """By group. Such a group's values are zero."""


def evaluate(
    formula: Formula,
    variables: Variables,
    runs: Runs,
    states: list[State],
    orders: Orders | None = None,
) -> Columns:
    """An empty state is filled from its group's rows, and a filled one is obeyed.

    Most formulas learn nothing from the rows, so one call serves every group. Levels, knots and
    scales belong to a group, and so does an error; then the groups are taken one by one.
    """
    if len(runs) > 1 and not any(_has_learnt(state) for state in states):
        shared: State = {}
        try:
            names, values = design_matrix(formula, variables, shared, int(runs.counts.sum()))
        except InputError:
            pass
        else:
            if not _has_learnt(shared):
                for state in states:
                    state.update(shared)
                return Columns(values, [names] * len(runs), {})

    found, errors = {}, {}
    for group, state in enumerate(states):
        rows = {name: values[runs.slice(group)] for name, values in variables.items()}
        try:
            found[group] = design_matrix(formula, rows, state, int(runs.counts[group]), orders)
        except InputError as error:
            errors[group] = str(error)
    width = max((len(names) for names, _ in found.values()), default=1)
    columns = Columns(np.zeros((runs.counts.sum(), width)), [[] for _ in states], errors)
    for group, (names, values) in found.items():
        columns.names[group] = names
        columns.values[runs.slice(group), : len(names)] = values
    return columns


def _has_learnt(state: State) -> bool:
    return any(state.values())


@dataclass(frozen=True)
class Design:
    """A formula's fixed terms in every group, in a basis that is easy to fit in.

    In that *whitened* basis the columns are uncorrelated, with a mean square of one. A calendar
    year is then as harmless as a centred one.
    """

    formula: Formula
    names: list[list[str]]
    width: np.ndarray
    """How many coefficients each group has."""
    states: list[State]
    values: np.ndarray
    """Patterns by coefficients, as the formula gives them."""
    whitened: np.ndarray
    transform: np.ndarray
    """For each group, T with `whitened = values T`. It also unwhitens coefficients."""
    errors: dict[int, str]
    """The groups in which the formula cannot be estimated, and why."""

    def whitened_at(self, variables: Variables, runs: Runs, groups: np.ndarray) -> Columns:
        """The whitened columns for new values, which lie in `runs`, one for each of `groups`."""
        states = [self.states[group] for group in groups.tolist()]
        columns = evaluate(self.formula, variables, runs, states)
        return columns._replace(values=_times(columns.values, runs, self.transform[groups]))


def _times(rows: np.ndarray, runs: Runs, matrices: np.ndarray) -> np.ndarray:
    """Each row times its group's matrix."""
    width = rows.shape[1]
    if len(runs) == 1:
        return rows @ matrices[0, :width]
    # A column at a time, because a matrix for each row could fill the memory.
    product = np.zeros((len(rows), matrices.shape[-1]))
    for column in range(width):
        product += rows[:, [column]] * runs.spread(matrices[:, column])
    return product


def build_design(
    formula: Formula,
    variables: Variables,
    rows: Runs,
    patterns: Patterns,
    orders: Orders,
) -> Design:
    """`variables` are the rows' own, for a spline's knots and a scale depend on every row."""
    states: list[State] = [{} for _ in range(len(rows))]
    columns = evaluate(formula, patterns.variables, patterns.runs, states)
    if any(_has_learnt(state) for state in states) or columns.errors:
        states = [{} for _ in states]
        columns = evaluate(formula, variables, rows, states, orders)
        columns = columns._replace(values=columns.values[one_of_each(patterns.of_row)])
    width = np.array([len(names) for names in columns.names])
    transform, errors = _whitening(columns, width, patterns)
    return Design(
        formula=formula,
        names=columns.names,
        width=width,
        states=states,
        values=columns.values,
        whitened=_times(columns.values, patterns.runs, transform),
        transform=transform,
        errors=errors | columns.errors,
    )


def _triangles(columns: np.ndarray, runs: Runs) -> np.ndarray:
    """R of each group's QR decomposition, by modified Gram-Schmidt, which spoils `columns`.

    It is as accurate as LAPACK's, and needs no padding of the groups to one length.
    """
    width = columns.shape[1]
    triangle = np.zeros((len(runs), width, width))
    for index in range(width):
        products = runs.sum(columns[:, [index]] * columns[:, index:])
        length = np.sqrt(products[:, :1])
        divisor = np.where(length < _COLLINEAR, np.inf, length)
        triangle[:, index, index:] = products / divisor
        overlap = runs.spread(products[:, 1:] / divisor**2)
        columns[:, index + 1 :] -= columns[:, [index]] * overlap
    return triangle


def _whitening(
    columns: Columns, width: np.ndarray, patterns: Patterns
) -> tuple[np.ndarray, dict[int, str]]:
    """With X = Q R for n rows, T = R^-1 sqrt(n). Groups that have no such T get an error."""
    runs, size = patterns.runs, columns.values.shape[1]
    weighted = columns.values * np.sqrt(patterns.rows)[:, None]
    length = np.sqrt(runs.sum(weighted**2))
    scale = np.where(length > 0, length, 1)
    triangle = _triangles(weighted / runs.spread(scale), runs)
    rows = runs.sum(patterns.rows)

    dependent = triangle.diagonal(axis1=1, axis2=2) == 0
    real = np.arange(size) < width[:, None]
    errors = {
        group: _why_dependent(columns.names[group], length[group], rows[group], triangle[group])
        for group in np.flatnonzero((dependent & real).any(axis=1)).tolist()
    }
    # Ones on the diagonal let padding and the failed groups through the inverse.
    inverse = np.linalg.inv(triangle + dependent[:, None, :] * np.eye(size))
    return inverse * np.sqrt(rows)[:, None, None] / scale[:, :, None], errors


def _why_dependent(names: list[str], length: np.ndarray, rows: int, triangle: np.ndarray) -> str:
    if empty := [name for name, size in zip(names, length, strict=False) if not size]:
        return f"No row has a value in {listed(empty)}. Merge the levels or drop the term."
    if rows < len(names):
        return f"{rows} rows cannot determine {len(names)} coefficients."
    last = int(np.argmax(triangle.diagonal() == 0))
    weights = np.linalg.solve(triangle[:last, :last], triangle[:last, last])
    others = [name for name, weight in zip(names, weights, strict=False) if abs(weight) > _INVOLVED]
    return f"{names[last]} is collinear with {listed(others)} in these rows. Drop one of them."
