"""`analyze_matrix`: the steps from a matrix or a life table to a result."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from natality.analyses.check import TableCheck, Understood
from natality.analyses.matrix.dynamics import analyse_cycle
from natality.analyses.matrix.leslie import leslie_cycle
from natality.analyses.matrix.result import MatrixAnalysis
from natality.analyses.reading import By, as_names, open_table
from natality.analyses.result import Groups, Result
from natality.analyses.run import running
from natality.errors import InputError, check_choice, check_range
from natality.tables.groups import each_group
from natality.tables.matrices.layouts import settle_cycle
from natality.tables.matrices.life_tables import LifeTable, read_life_table
from natality.tables.matrices.square import LifeCycle, read_square
from natality.tables.table import Table


class _Read(NamedTuple):
    """One group's matrix, and any life table that it was made from."""

    cycle: LifeCycle
    life: LifeTable | None


def analyze_matrix(
    data: pd.DataFrame | np.ndarray,
    *,
    census: str | None = None,
    female_share: float | None = None,
    fecundity: Result | None = None,
    first_entry: str | None = None,
    initial: Sequence[float] | None = None,
    by: By = None,
    layout: str | None = None,
    columns: Mapping[str, str | None] | None = None,
    codes: Mapping[str, str] | None = None,
    where: str | None = None,
    skip_invalid: bool = False,
    check: bool = False,
) -> MatrixAnalysis | Groups | TableCheck:
    """Analyse a square projection matrix, or a life table of age, survival and fecundity.

    Args:
        data: Columns of a matrix are the stages that animals come from.
        census: For a life table, "post" or "pre" the birth pulse. By default post, given age 0.
        female_share: What turns a life table's fecundity into daughters; 1, or 0.5 for a curve.
        fecundity: A result of `fit_curves`, in place of a life table's fecundity.
        first_entry: Whether a matrix's top left entry is "survival" or "reproduction".
        initial: Numbers by stage, to give this population's own transient indices.
        by: Columns that split the rows into several matrices or life tables.
        layout: matrix, life, or transposed if animals come from the rows.
        columns: Column names by role.
        codes: The meaning of your own codes for sex.
        where: As in `fit_intervals`, like `skip_invalid` and `check`.
    """
    arguments = dict(locals())
    check_choice("--census", census or "pre", ("pre", "post"))
    check_choice("--first-entry", first_entry or "survival", ("survival", "reproduction"))
    check_range("--female-share", female_share, 0.001, 1)
    if not isinstance(data, pd.DataFrame):
        data = pd.DataFrame(np.asarray(data)).rename(columns=lambda index: str(index + 1))
    table, by = open_table(data, arguments), as_names(by)
    block = settle_cycle(table, fecundity is None, knows_share=female_share is not None)
    if block and (census or female_share or fecundity):
        raise InputError(
            "--census, --female-share and --fecundity are for a life table, not a matrix."
        )

    def read(part: Table) -> _Read:
        if block:
            cycle, life = read_square(part, block, first_entry), None
        else:
            life = read_life_table(part, with_fecundity=fecundity is None)
            cycle = leslie_cycle(life, census, female_share, fecundity, part.source)
        part.assumptions += cycle.notes
        if initial is not None:
            _check_initial(initial, len(cycle.stages))
        return _Read(cycle, life)

    def fit(groups: list[_Read]) -> list[Result]:
        return [analyse_cycle(group.cycle, initial) for group in groups]

    with running(arguments, table) as run:
        # Matrices share no shape, and each needs its own eigenvalues, so nothing is batched.
        return run.analyse(table, by, partial(each_group, read=read), fit, _understand)


def _understand(groups: list[_Read]) -> Understood:
    """The first group: its rates by age, or its matrix."""
    cycle, life = groups[0]
    if life is None:
        records = pd.DataFrame(cycle.matrix, columns=[f"from {stage}" for stage in cycle.stages])
        records.insert(0, "to", cycle.stages)
    else:
        records = pd.DataFrame({"age": life.ages, "survival": life.survival})
        if life.fecundity is not None:
            records["fecundity"] = life.fecundity
    return Understood({"stages": sum(len(group.cycle.stages) for group in groups)}, records)


def _check_initial(initial: Sequence[float], stages: int) -> None:
    if np.shape(initial) != (stages,) or not (np.min(initial) >= 0 < np.sum(initial) < np.inf):
        raise InputError(
            f"--initial needs {stages} numbers, one a stage, none negative and not all zero."
        )
