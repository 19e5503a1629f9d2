"""The rows that the interval model is fitted to, and the advice that they call for."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from natality.analyses.intervals.covariates import covariate, is_blank, mother_born
from natality.errors import InputError, listed
from natality.models.histories import GapRule, interval_rows
from natality.tables.histories.records import MAX_SPAN, Cells, Histories

_SHORT_STUDY = 10
_LOW_CAPTURE = 0.3
_MANY_GAPS = 0.2


@dataclass(frozen=True)
class Rules:
    """Which female-years count."""

    gaps: GapRule
    min_interval: int
    from_year: int | None
    to_year: int | None
    max_age: float | None
    states: int | None = None


@dataclass
class Rows:
    """One entry for each female-year after her first known birth."""

    histories: Histories
    cells: Cells
    birth: np.ndarray
    variables: dict[str, np.ndarray]
    dropped: dict[str, int]
    """How many rows were left out, by reason."""
    capture_probability: float | None
    states: int | None = None
    """The missed-births model's last state, which absorbs longer waits."""

    def keep(self, kept: np.ndarray, reason: str) -> None:
        self.dropped[reason] = int((~kept).sum())
        self.cells, self.birth = tuple(index[kept] for index in self.cells), self.birth[kept]
        self.variables = {name: values[kept] for name, values in self.variables.items()}


def within_years(histories: Histories, rules: Rules) -> Histories:
    """Forget what happened outside the years asked for, after checking the mothers' ages."""
    year = histories.first_year + np.arange(len(histories.seen))[:, None]
    born = mother_born(histories) if "born" in histories.table.roles else None
    if born is not None and (early := histories.birth & (year < born)).any():
        marked = np.isin(np.arange(len(histories.table)), histories.source[early])
        histories.table.refuse(marked, "born", "is after she gave birth. Correct it")
    if rules.from_year is None and rules.to_year is None:
        return histories
    inside = year >= (-np.inf if rules.from_year is None else rules.from_year)
    inside &= year <= (np.inf if rules.to_year is None else rules.to_year)
    if not inside.any():
        raise InputError(
            f"{histories.table.source} covers {year.min()} to {year.max()}, and --from-year and "
            "--to-year leave none of it."
        )
    return replace(histories, seen=histories.seen & inside, birth=histories.birth & inside)


def _capture_probability(seen: np.ndarray) -> float | None:
    """The share of years seen between each female's first and last sightings."""
    seen = seen[:, seen.sum(axis=0) > 1]
    between = len(seen) - 2 - seen.argmax(axis=0) - seen[::-1].argmax(axis=0)
    return float((seen.sum() - 2 * seen.shape[1]) / between.sum()) if between.any() else None


def _prepared_rows(histories: Histories, variables: Sequence[str]) -> Rows:
    table = histories.table
    cells = np.nonzero(histories.seen)
    yspb = table.amounts("yspb", whole=True)
    table.refuse((yspb < 1) | (yspb > MAX_SPAN), "yspb", f"is not from 1 to {MAX_SPAN}. Correct it")
    values = {"yspb": yspb[histories.source[cells]]}
    if "parity" in variables and "parity" in table.roles:
        values["parity"] = table.amounts("parity", missing=True)[histories.source[cells]]
    elif "parity" in variables:
        values["parity"] = 1.0 + (histories.birth.cumsum(axis=0) - histories.birth)[cells]
        table.assumptions.append("Parity counts her first birth and those in her earlier rows.")
    return Rows(histories, cells, histories.birth[cells], values, {}, None)


def _derived_rows(histories: Histories, rules: Rules) -> Rows:
    grid = interval_rows(histories.seen, histories.birth, rules.gaps, rules.min_interval)
    cells = np.nonzero(grid.kept)
    yspb = np.minimum(grid.yspb[cells], rules.states or MAX_SPAN)
    values = {"yspb": yspb.astype(float), "parity": grid.parity[cells].astype(float)}
    dropped = {"gaps": int(grid.followed.sum()) - len(cells[0])}
    capture = None if "mother" in histories.table.roles else _capture_probability(histories.seen)
    return Rows(histories, cells, histories.birth[cells], values, dropped, capture, rules.states)


def build_rows(histories: Histories, rules: Rules, variables: Sequence[str]) -> Rows:
    """Apply the rules, attach the variables, and keep the rows that have them all."""
    histories = within_years(histories, rules)
    table = histories.table
    rows = (
        _prepared_rows(histories, variables)
        if "yspb" in table.roles
        else _derived_rows(histories, rules)
    )

    def attach(name: str) -> np.ndarray:
        return covariate(histories, name, rows.cells, rows.variables["yspb"].astype(int))

    if rules.max_age is not None:
        if mother_born(histories) is None:
            raise InputError(
                f"--max-age needs the mothers' ages, and {table.source} has no born or age column."
            )
        age = attach("age")
        rows.keep(~(age > rules.max_age), "max_age")
        if np.isnan(age).any():
            table.warnings.append(
                f"{np.isnan(age).sum():,} rows have no age and were kept despite --max-age."
            )
    rows.variables |= {name: attach(name) for name in variables if name not in rows.variables}
    blank = {name: mask for name in variables if (mask := is_blank(rows.variables[name])).any()}
    if blank:
        rows.keep(~np.any(list(blank.values()), axis=0), "missing_values")
        table.warnings.append(
            f"Dropped {rows.dropped['missing_values']:,} rows with no value for "
            f"{listed(list(blank))}. Every model uses the same rows."
        )
    _check_enough(rows)
    return rows


def _check_enough(rows: Rows) -> None:
    year, female = rows.cells
    if not rows.birth.any():
        cause = "no female has a second birth in the rows, so there is no interval to estimate"
    elif female.min() == female.max():
        cause = "only one female has years after a known birth, and at least two are needed"
    elif year.min() == year.max():
        cause = "all rows fall in one year, and at least two are needed"
    elif rows.birth.all():
        cause = (
            "every row is a birth, so the probability of birth cannot be modelled. Add the years "
            "without one"
        )
    else:
        return
    lost = ", ".join(
        f"{count:,} for {reason.replace('_', ' ')}"
        for reason, count in rows.dropped.items()
        if count
    )
    raise InputError(
        f"{rows.histories.table.source}: {cause}." + (f" Rows dropped: {lost}." if lost else "")
    )


def advice(rows: Rows, rules: Rules, gaps_modelled: bool = False) -> list[str]:
    """Warnings about the study itself, after Arso Civil et al. (2017)."""
    warnings = []
    surveyed = np.flatnonzero(rows.histories.seen.any(axis=1))
    if (length := surveyed[-1] - surveyed[0] + 1) < _SHORT_STUDY:
        warnings.append(
            f"The study covers {length} years. Under {_SHORT_STUDY}, long intervals go unseen and "
            "the estimate is too short."
        )
    capture = rows.capture_probability
    if capture is not None and capture < _LOW_CAPTURE and not gaps_modelled:
        warnings.append(
            f"The capture probability is about {capture:.2f}. Under {_LOW_CAPTURE}, the interval "
            "is underestimated."
        )
    close = int(np.sum(rows.birth & (rows.variables["yspb"] < rules.min_interval)))
    if close and not gaps_modelled:
        warnings.append(
            f"{close:,} births came sooner than --min-interval {rules.min_interval} and were "
            "kept. If that is normal for the species, use --min-interval 1."
        )
    dropped = rows.dropped.get("gaps", 0)
    if dropped > _MANY_GAPS * (dropped + len(rows.birth)):
        warnings.append(
            f"Unseen years cost {dropped:,} of {dropped + len(rows.birth):,} rows, which shortens "
            "the estimate. --gaps model uses them all."
        )
    if rules.gaps == "fill" and not gaps_modelled and capture is not None and capture < 1:
        warnings.append(
            "--gaps fill counts missed births as no birth, which lengthens the estimate."
        )
    return warnings
