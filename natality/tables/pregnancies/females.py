"""The females in each row of a pregnancy table, by their state."""

from typing import NamedTuple

import numpy as np

from natality.errors import listed
from natality.tables import tallies
from natality.tables.cells import Parsed
from natality.tables.codings import IS_FEMALE
from natality.tables.names import several
from natality.tables.pregnancies.foetal_roles import DAYS_A_MONTH
from natality.tables.pregnancies.foetuses import FromWeight, foetal_days
from natality.tables.pregnancies.layout import Settled
from natality.tables.pregnancies.outcomes import PREGNANCY
from natality.tables.table import Table
from natality.tables.tallies import read_counts, warn_left_out


class Females(NamedTuple):
    """Numbers of females in each state: for each row, or for each subsample and month."""

    not_pregnant: np.ndarray
    staged: np.ndarray
    """The pregnant, with a last axis for the months of gestation."""
    unstaged: np.ndarray
    """The pregnant whose stage is not known."""

    @property
    def pregnant(self) -> np.ndarray:
        return self.staged.sum(axis=-1) + self.unstaged

    def times(self, factor: np.ndarray) -> "Females":
        """Each row so many times."""
        return Females(
            self.not_pregnant * factor, self.staged * factor[:, None], self.unstaged * factor
        )


def _stage_counts(table: Table, layout: Settled, kept: np.ndarray) -> np.ndarray:
    """By row: the not pregnant if they have a column, then the stages. A blank is no females."""
    columns = [table.roles["not_pregnant"]] if "not_pregnant" in table.roles else []
    counts, blanks = [], np.zeros(len(table))
    for column in (*columns, *layout.stages):
        blank = np.isin(column.levels, tallies.NOTHING)[table.codes(column)]
        count = read_counts(table, column, kept)
        blanks += blank & np.isnan(count) & kept
        counts.append(np.where(blank, 0, count))
    by_group = table.count_by_group(blanks)
    table.warn_groups(
        by_group > 0, lambda group: f"{by_group[group]:,} blank counts were read as no females."
    )
    return np.column_stack(counts)


def _read_stages(table: Table, layout: Settled, kept: np.ndarray) -> Females:
    counts = _stage_counts(table, layout, kept)
    # A sheet for several species may leave the stages past this one's term as NA.
    stages = counts[:, -len(layout.stages) :]
    for stage in range(layout.gestation, len(layout.stages)):
        table.refuse(
            (stages[:, stage] > 0) & kept,
            layout.stages[stage],
            f"counts females at a stage past the gestation of {layout.gestation} months. Check "
            f"--gestation, or give {table.instructions.column_option('stages', 'A,B,C')}",
            skippable=False,
        )
    staged = stages[:, : layout.gestation]
    unstaged = np.zeros(len(table))
    if "pregnant" in table.roles:
        excess = read_counts(table, "pregnant", kept) - staged.sum(axis=1)
        table.refuse((excess < 0) & kept, "pregnant", "is less than its stages. Correct one")
        unstaged = np.nan_to_num(excess)
    if "females" not in table.roles:
        return Females(counts[:, 0], staged, unstaged)
    rest = read_counts(table, "females", kept) - staged.sum(axis=1) - unstaged
    if "not_pregnant" in table.roles:
        wrong, rest = np.abs(rest - counts[:, 0]) > 0, counts[:, 0]
        table.refuse(wrong & kept, "females", "is not the sum of its row. Correct one")
    table.refuse((rest < 0) & kept, "females", "is less than its stages. Correct one")
    return Females(rest, staged, unstaged)


def _read_pregnancy(table: Table, layout: Settled, kept: np.ndarray) -> Females:
    has_total = "females" in table.roles
    other = read_counts(table, "females" if has_total else "not_pregnant", kept)
    # A month with no sample has no count of the pregnant to ask about.
    sampled = kept & (other > 0 if has_total else other >= 0)
    pregnant = read_counts(table, "pregnant", sampled, may_be_none=True)
    rest = other
    if has_total:
        pregnant = np.where(other == 0, np.nan_to_num(pregnant), pregnant)
        rest = other - pregnant
        table.refuse((rest < 0) & kept, "pregnant", "exceeds the number of females. Correct it")
    if has_total and "not_pregnant" in table.roles:
        wrong = np.abs(read_counts(table, "not_pregnant", kept) - rest) > 0
        problem = "is not the females less the pregnant. Correct one"
        table.refuse(wrong & kept, "not_pregnant", problem)
    return Females(rest, staged=np.zeros((len(table), layout.gestation)), unstaged=pregnant)


def _said_pregnant(table: Table, kept: np.ndarray) -> np.ndarray:
    """1, 0 or NaN."""
    column = table.roles["pregnant"]
    values, problems = table.parse_coded(column, PREGNANCY)
    option = table.instructions.column_option
    as_number = (
        f"{PREGNANCY.problem}. If it counts embryos, give {option('embryos', column.name)}; if it "
        f"counts females, give the number examined with {option('females')}"
    )
    unknown = [column.levels[at] for at in problems]
    as_code = PREGNANCY.problem
    if len(unknown) > 1:
        as_code += f". The unknown codes are {listed(unknown, 12)}"
    problems = {at: as_number if column.levels[at].isdigit() else as_code for at in problems}
    parsed = tallies.ask_about_blanks(table, column, Parsed(values, problems), PREGNANCY)
    return table.values(column, parsed, missing=True, needed=kept)


def _is_pregnant(table: Table, aged: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """1, 0 or NaN. A foetus that was measured settles a missing outcome."""
    if "embryos" in table.roles:
        table.assumptions.append("A female with any embryos counts as pregnant.")
        role = "embryos"
        embryos = read_counts(table, role, kept, may_be_none=True, unknown_too=True)
        pregnant = np.minimum(embryos, 1)
    elif "pregnant" in table.roles:
        role, pregnant = "pregnant", _said_pregnant(table, kept)
    else:
        table.assumptions.append("A female with no foetal age or weight counts as not pregnant.")
        return aged * 1.0
    table.refuse(aged & (pregnant == 0), role, "contradicts the foetus in its row. Correct one")
    return np.where(aged, 1, pregnant)


def _read_records(
    table: Table, layout: Settled, from_weight: FromWeight, kept: np.ndarray
) -> Females:
    days = foetal_days(table, layout, from_weight, kept)
    aged = ~np.isnan(days)
    pregnant = _is_pregnant(table, aged, kept)
    unstaged = (pregnant == 1) & ~aged
    unstaged_count = table.count_by_group(unstaged & kept)
    table.assume_groups(
        (unstaged_count > 0) & (table.count_by_group(aged) > 0),
        lambda group: (
            f"{unstaged_count[group]:,} pregnant females have no stage, and count only as pregnant."
        ),
    )
    # The last stage runs to birth. With no age the stage is NaN, which matches none.
    stage = np.clip(np.ceil(days / DAYS_A_MONTH), 1, layout.gestation)
    females = Females(1 - pregnant, stage[:, None] == np.arange(1, layout.gestation + 1), unstaged)
    if "count" in table.roles:
        return females.times(read_counts(table, "count", kept))
    return females


def _sexes(table: Table) -> np.ndarray:
    """1 for a female, 0 for a male, or NaN."""
    if "sex" not in table.roles:
        return np.ones(len(table))
    sex = table.coded("sex", IS_FEMALE, missing=True)
    table.assume(sex == 0, lambda rows: f"Left out {several(len(rows), 'row')} of males.")
    return sex


def read_females(
    table: Table, layout: Settled, from_weight: FromWeight
) -> tuple[Females, np.ndarray]:
    """Each row's females, and whether the row is kept. The others hold none."""
    sex = _sexes(table)
    kept = sex != 0
    table.leave_out(~kept, "males")
    if layout.name == "stages":
        females = _read_stages(table, layout, kept)
    elif layout.name == "pregnancy":
        females = _read_pregnancy(table, layout, kept)
    else:
        females = _read_records(table, layout, from_weight, kept)

    if "sex" in table.roles:
        option = table.instructions.column_option("sex", "")
        problem = f"is male, but pregnant. Correct one, or if it is the foetus's give {option}"
        table.refuse((sex == 0) & (females.pregnant > 0), "sex", problem)
    unknown = np.isnan(females.not_pregnant + females.pregnant)
    warn_left_out(table, kept & unknown, "the outcome is missing")
    unsexed = kept & ~unknown & np.isnan(sex) & (females.pregnant == 0)
    warn_left_out(table, unsexed, "not pregnant, and not known to be female")
    kept &= ~unknown & ~unsexed
    return Females(*(np.nan_to_num(counts * 1.0) for counts in females)).times(kept), kept
