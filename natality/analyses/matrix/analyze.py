"""`analyze_matrix`: the steps from a matrix or a life table to a result."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd

from natality.analyses.check import TableCheck, Understood
from natality.analyses.fecundity import fitted_fecundity
from natality.analyses.matrix.dynamics import analyse_cycle
from natality.analyses.matrix.result import LifeExpectancy, Longevity, MatrixAnalysis
from natality.analyses.reading import By, as_names, asking, open_table
from natality.analyses.result import Groups, Result
from natality.analyses.run import running
from natality.errors import InputError, check_choice, check_range
from natality.models.matrix import leslie_matrix
from natality.tables.groups import each_group
from natality.tables.matrices.layouts import settle_cycle
from natality.tables.matrices.life_tables import LifeTable, read_life_table
from natality.tables.matrices.reproduction import Reproduction
from natality.tables.matrices.square import MAX_STAGES, LifeCycle, guess_births, read_square
from natality.tables.table import Table

# One compilation for each number of ages, rather than one for each operation.
_leslie_matrix = jax.jit(leslie_matrix)


class _Read(NamedTuple):
    """One group's matrix, and any life table that it was made from."""

    cycle: LifeCycle | None
    """None for a life table with no fecundity."""
    life: LifeTable | None


@asking
def analyze_matrix(
    data: pd.DataFrame | np.ndarray,
    *,
    census: str | None = None,
    female_share: float | None = None,
    fecundity: Result | None = None,
    fecundity_per: str | None = None,
    first_entry: str | None = None,
    reproduction: pd.DataFrame | np.ndarray | None = None,
    initial: Sequence[float] | None = None,
    by: By = None,
    layout: str | None = None,
    columns: Mapping[str, str | None] | None = None,
    codes: Mapping[str, str] | None = None,
    where: str | Sequence[str] | None = None,
    skip_invalid: bool = False,
    check: bool = False,
) -> MatrixAnalysis | LifeExpectancy | Groups | TableCheck:
    """Analyse a square projection matrix, or a life table of age, survival and fecundity.

    Args:
        data: The matrix, whose columns are the stages that animals come from; or a life table with
            a row for each age.
        census: For a life table, whether animals are counted just after the births ("post") or just
            before ("pre"). By default post, given age 0.
        female_share: What turns a life table's fecundity into daughters; 1, or 0.5 for a curve.
        fecundity: A result of `fit_curves`, in place of a life table's fecundity.
        fecundity_per: In classes of several years, whether fecundity is by the "class" or "year".
        first_entry: Whether a matrix's top left entry is "survival" or "reproduction".
        reproduction: How much of each of a matrix's entries is births. By default, the first row.
        initial: The number of animals in each stage, to give this population's own short-term
            growth.
        by: Columns that split the rows into several matrices or life tables.
        layout: matrix, life, or transposed if animals come from the rows.
        columns: Column names by role.
        codes: The meaning of your own codes for sex.
        where: Keep only the rows for which this holds, as in `"year > 1990"`.
        skip_invalid: Leave out the rows that have a bad cell, and list them.
        check: Only read the table, and return a `TableCheck` of how it was understood.

    Returns:
        A `MatrixAnalysis`, or a `LifeExpectancy` for a life table with no fecundity; with `by`,
        `Groups` of them; or with `check`, a `TableCheck`.
    """
    arguments = dict(locals())
    check_choice("--census", census or "pre", ("pre", "post"))
    check_choice("--first-entry", first_entry or "survival", ("survival", "reproduction"))
    check_range("--female-share", female_share, 0.001, 1)
    check_choice("--fecundity-per", fecundity_per or "class", ("class", "year"))
    table, by = open_table(_as_frame(data), arguments), as_names(by)
    block = settle_cycle(table, fecundity is None, knows_share=female_share is not None)
    if block and (census or female_share or fecundity or fecundity_per):
        raise InputError(
            "--census, --female-share, --fecundity and --fecundity-per are for a life table, not "
            "a matrix."
        )
    if first_entry and not block:
        table.warnings.append("--first-entry was not used: it is for a matrix, not a life table.")
    births = None
    if reproduction is not None:
        if not block or first_entry:
            raise InputError("--reproduction is for a matrix, and replaces --first-entry.")
        births = _open_reproduction(_as_frame(reproduction), table)

    def read(part: Table) -> _Read:
        life = None
        if block:
            square = read_square(part, block)
            cycle = births.divide(part, square) if births else guess_births(square, first_entry)
        else:
            life = read_life_table(part, has_curve=fecundity is not None)
            if life.fecundity is None and fecundity is None:
                return _without_fecundity(part, life, initial)
            cycle = _leslie_cycle(life, census, female_share, fecundity, fecundity_per, part.source)
        part.assumptions += cycle.notes
        if initial is not None:
            _check_initial(initial, len(cycle.stages))
        return _Read(cycle, life)

    def fit(groups: list[_Read]) -> list[Result]:
        return [_analyse(group, initial) for group in groups]

    with running(arguments, table) as run:
        # Matrices share no shape, and each needs its own eigenvalues, so nothing is batched.
        return run.analyse(table, by, partial(each_group, read=read), fit, _understand)


def _as_frame(data: pd.DataFrame | np.ndarray) -> pd.DataFrame:
    if isinstance(data, pd.DataFrame):
        return data
    return pd.DataFrame(np.asarray(data)).rename(columns=lambda index: str(index + 1))


def _open_reproduction(frame: pd.DataFrame, whole: Table) -> Reproduction:
    """It is read the same way round as the matrix, and in the same groups."""
    options = {"layout": whole.layout, "by": whole.instructions.by}
    # One square of births may go with a matrix that --where picked from several.
    if frame.shape[1] >= len(whole.columns):
        options["where"] = whole.instructions.where
    return Reproduction(open_table(frame, options))


def _without_fecundity(part: Table, life: LifeTable, initial: Sequence[float] | None) -> _Read:
    option = part.instructions.column_option("fecundity")
    advice = f"For λ and R0, give {option}, or a fitted curve with --fecundity."
    if initial is not None:
        raise InputError(f"--initial needs fecundity, and {part.source} has none. {advice}")
    notes = part.assumptions if "fecundity" in part.instructions.columns else part.warnings
    notes.append(f"With no column for fecundity, only life expectancy is found. {advice}")
    return _Read(None, life)


def _analyse(group: _Read, initial: Sequence[float] | None) -> Result:
    by_age = _longevity(group.life) if group.life else None
    if group.cycle is None:
        assert by_age is not None
        return LifeExpectancy(life_expectancy=by_age.first, life_table=by_age)
    result = analyse_cycle(group.cycle, initial)
    if by_age and isinstance(result, MatrixAnalysis):
        result.life_expectancy, result.life_table = by_age.first, by_age
    return result


def _understand(groups: list[_Read]) -> Understood:
    """The first group: its rates by age, or its matrix."""
    cycle, life = groups[0]
    if life is None:
        assert cycle is not None
        records = pd.DataFrame(cycle.matrix, columns=[f"from {stage}" for stage in cycle.stages])
        records.insert(0, "to", cycle.stages)
    else:
        records = pd.DataFrame({"age": life.ages, "survival": life.survival})
        if life.fecundity is not None:
            records["fecundity"] = life.fecundity
    stages = sum(len(group.cycle.stages) for group in groups if group.cycle)
    stages += sum(len(group.life.ages) for group in groups if group.life and not group.cycle)
    return Understood({"stages": stages}, records)


def _check_initial(initial: Sequence[float], stages: int) -> None:
    if np.shape(initial) != (stages,) or not (np.min(initial) >= 0 < np.sum(initial) < np.inf):
        raise InputError(
            f"--initial needs {stages} numbers, one a stage, none negative and not all zero."
        )


# The projection matrix of a life table. Births come in one pulse, on the mothers' birthdays.


def _curve_fecundity(curve: Result, ages: np.ndarray) -> np.ndarray:
    fitted = fitted_fecundity(curve, ages)
    if fitted.parameter != "fecundity_by_age":
        raise InputError(
            "--fecundity must be a result of curves: a life table needs fecundity by age."
        )
    rates = np.asarray(fitted.estimate)
    if (impossible := ~(rates >= 0)).any():
        raise InputError(
            f"The curve of --fecundity is negative or undefined at age {ages[impossible].min():g}. "
            "Fit another curve."
        )
    return rates


def _births_a_class(
    life: LifeTable, curve: Result | None, per: str | None, source: str
) -> np.ndarray:
    width = life.widths[0]
    if curve is not None:
        if width != 1:
            raise InputError(
                f"--fecundity needs a row for every year of age, and {source} has classes of "
                f"{width:g} years."
            )
        return _curve_fecundity(curve, life.ages)
    assert life.fecundity is not None
    if width != 1 and per is None:
        raise InputError(
            f"{source} has classes of {width:g} years. Give the first option if its fecundity is "
            "a female's births over a whole class, and the second if it is those of one year:\n"
            "  --fecundity-per class\n  --fecundity-per year"
        )
    return life.fecundity * (width if per == "year" else 1)


def _leslie_cycle(
    life: LifeTable,
    census: str | None,
    female_share: float | None,
    curve: Result | None,
    fecundity_per: str | None,
    source: str,
) -> LifeCycle:
    """With survival p(x) and daughters m(x), each animal of age x recruits

    p(0) m(x)       to age 1, if counted just before the pulse ("pre");
    p(x) m(x + 1)   to age 0, if counted just after it ("post").
    """
    ages, survival, width = life.ages, life.survival, float(life.widths[0])
    fecundity = _births_a_class(life, curve, fecundity_per, source)
    # A life table counts daughters by convention, and a curve counts births of both sexes.
    female = female_share or (1.0 if curve is None else 0.5)
    daughters = female * fecundity
    notes = [f"Fecundity is multiplied by {female:g} to count daughters (--female-share)."]
    if width != 1:
        notes.append(
            f"Classes last {width:g} years. Fecundity is by the {fecundity_per}, and each class's "
            "births fall at its first age."
        )
    if survival[-1]:
        notes.append(f"Age {ages[-1]:g} is open-ended, because its survival is above zero.")

    census = census or ("pre" if ages[0] else "post")
    if ages[0] == 1:
        if census == "post":
            raise InputError(
                f"--census post needs the survival of age 0, and {source} starts at age 1."
            )
        recruitment = daughters * life.reaching_first_age
        notes.append(
            f"With no age 0, {life.reaching_first_age:g} of the daughters are taken to reach age 1."
        )
    elif census == "pre":
        recruitment = survival[0] * daughters[1:]
        ages, survival = ages[1:], survival[1:]
    else:
        # The oldest age's survivors stay in it, and so breed at its rate.
        recruitment = survival * np.append(daughters[1:], daughters[-1])
    if not 2 <= len(ages) <= MAX_STAGES:
        raise InputError(f"{source} gives {len(ages)} age classes; 2 to {MAX_STAGES} are needed.")
    births = np.zeros((len(ages), len(ages)))
    births[0] = recruitment
    return LifeCycle(
        stages=[f"{age:g}" for age in ages],
        matrix=np.asarray(_leslie_matrix(survival, recruitment)),
        births=births,
        census=f"{census}-breeding",
        notes=notes,
        step=width,
    )


def _longevity(life: LifeTable) -> Longevity:
    """Those that die in a class of width w live half of it, so with survival p

        e(x) = w (1 + p) / 2 + p e(x + w).

    The survivors of the last class stay in it, which makes e(x + w) = e(x) there.
    """
    lived, last = life.widths * (1 + life.survival) / 2, life.survival[-1]
    expectancy = np.full(len(lived), lived[-1] / (1 - last) if last < 1 else np.nan)
    for place in reversed(range(len(lived) - 1)):
        later = life.survival[place] * expectancy[place + 1] if life.survival[place] else 0
        expectancy[place] = lived[place] + later
    survivorship = life.reaching_first_age * np.append(1, np.cumprod(life.survival[:-1]))
    return Longevity(life.ages, survivorship, np.where(survivorship > 0, expectancy, np.nan))
