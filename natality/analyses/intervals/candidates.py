"""The models to fit to a study's rows, each with its design matrix."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from natality.analyses.expressions import State
from natality.analyses.formula import Formula, design_matrix, distinct_rows, parse_formula, whiten
from natality.analyses.intervals.rows import Rows
from natality.errors import InputError
from natality.tables.table import Table, plain_name

RANDOM = ("female", "year")
RANDOM_SUBSETS = ((), ("female",), ("year",), RANDOM)
SHAPES = (((),), ((), ("yspb",)), ((), ("yspb",), ("I(yspb^2)",)))
PAPER_CANDIDATES = tuple(
    Formula((*shape, *parity), random)
    for shape, parity, random in product(SHAPES, ((), (("parity",),)), RANDOM_SUBSETS)
)


def users_formula(text: str, table: Table) -> Formula:
    """The response and the groupings may go by their roles or by their columns' names."""
    formula = parse_formula(text)
    roles = {plain_name(column.name): role for role, column in table.roles.items()}
    roles = {name: role.replace("mother", "female") for name, role in roles.items()}

    def role(name: str) -> str:
        return name if name in (*RANDOM, "birth") else roles.get(plain_name(name), name)

    if role(formula.response) != "birth":
        raise InputError(f'The formula\'s response is "{formula.response}". It must be birth.')
    random = {role(name) for name in formula.random}
    if not random <= set(RANDOM):
        raise InputError(
            "The only random effects are (1|female) and (1|year), not "
            f"{', '.join(sorted(random - set(RANDOM)))}."
        )
    if any(role(name) == "birth" for name in formula.variables):
        raise InputError("The formula has birth on both sides.")
    return Formula(formula.terms, tuple(name for name in RANDOM if name in random))


@dataclass(frozen=True)
class Model:
    """A formula applied to some rows."""

    formula: Formula
    names: list[str]
    state: State
    transform: np.ndarray
    """From whitened coefficients to the user's."""
    design: np.ndarray
    """The distinct rows, whitened."""
    pattern: np.ndarray
    """Each row's place in `design`."""


def _apply(formula: Formula, rows: Rows) -> Model:
    state: State = {}
    names, design = design_matrix(formula, rows.variables, state, len(rows.birth))
    transform = whiten(names, design)
    whitened = design @ transform
    example, pattern = distinct_rows(whitened)
    return Model(formula, names, state, transform, whitened[example], pattern)


@dataclass
class Study:
    """One population's rows and the models that can be fitted to them."""

    rows: Rows
    models: list[Model]
    unidentified: list[Formula]
    """Candidates whose columns are collinear in these rows."""
    hidden: Any = None
    """The study as the missed-births model takes it."""

    @cached_property
    def levels(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """For years, then females: those that have rows, and each row's place among them."""
        present = [np.bincount(index) > 0 for index in self.rows.cells]
        return [
            (np.flatnonzero(used), used.cumsum()[index] - 1)
            for used, index in zip(present, self.rows.cells, strict=True)
        ]

    @cached_property
    def size(self) -> tuple[int, int]:
        return len(self.levels[0][0]), len(self.levels[1][0])


def build_study(rows: Rows, formulas: tuple[Formula, ...]) -> Study:
    """A user's single formula must be estimable; a candidate that is not is set aside."""
    study = Study(rows, [], [])
    applied: dict[tuple[tuple[str, ...], ...], Model] = {}
    for formula in formulas:
        try:
            if formula.terms not in applied:
                applied[formula.terms] = _apply(formula, rows)
            study.models.append(replace(applied[formula.terms], formula=formula))
        except InputError as error:
            if len(formulas) == 1:
                raise InputError(f"{rows.histories.table.source}: {error}") from None
            study.unidentified.append(formula)
    return study


def hazard_design(
    model: Model, rows: Rows, horizon: int, at: Mapping[str, float | str]
) -> np.ndarray:
    """The design at each year since a birth, averaged over the rows' other covariates."""
    others = [name for name in model.formula.variables if name != "yspb"]
    years = np.minimum(np.arange(1.0, horizon + 1), rows.states or horizon)
    if not others:
        return design_matrix(model.formula, {"yspb": years}, model.state, horizon)[1]
    data = {name: rows.variables[name] for name in others}
    for name in at.keys() & data.keys():
        data[name] = np.full(
            len(rows.birth), cast_like(at[name], data[name], name), data[name].dtype
        )
    index = np.column_stack([np.unique(values, return_inverse=True)[1] for values in data.values()])
    _, first, counts = np.unique(index, axis=0, return_index=True, return_counts=True)
    data = {name: values[first] for name, values in data.items()}
    designs = (
        design_matrix(
            model.formula, data | {"yspb": np.full(len(first), year)}, model.state, len(first)
        )[1]
        for year in years
    )
    return np.array([counts @ design for design in designs]) / counts.sum()


def cast_like(value: float | str, values: np.ndarray, name: str) -> float | str:
    """A value of --at, as text or a number to match its covariate."""
    try:
        return str(value) if values.dtype == object else float(value)
    except ValueError:
        raise InputError(f'--at {name} is "{value}", and {name} is a number.') from None
