"""The reported hazard: its design at each year since a birth, and the curves that follow."""

from typing import NamedTuple

import numpy as np

from natality.analyses.formula.designs import Design, Patterns, Variables, find_patterns
from natality.analyses.intervals.estimator import Estimator
from natality.analyses.intervals.settings import Settings
from natality.analyses.intervals.studies import Studies
from natality.engine.batch import shapes
from natality.engine.batch.batcher import Batcher
from natality.errors import InputError
from natality.fitting.intervals import (
    NEVER,
    HazardDesign,
    IntervalCurves,
    Logits,
    PointCurves,
    drawn_curves,
    point_curves,
)
from natality.tables.runs import Runs

# Horizons up to these share one compilation.
USUAL_HORIZON = 64
_USUAL_DRAWN_HORIZON = 32
_TAIL = 3
"""Times the distance from the median to the 95th percentile. An exponential tail keeps 1 in 2,000
beyond that."""
_ROWS_A_CALL = 1_000_000
"""Bounds the memory that averaging a continuous covariate takes."""


class HazardDesigns(NamedTuple):
    """For each study, the rows whose products with its coefficients are its logits."""

    whitened: np.ndarray
    """Studies by steps since a birth by coefficients."""
    horizon: np.ndarray
    """In steps."""
    errors: dict[int, str]

    def of(self, study: int, width: int) -> np.ndarray:
        return self.whitened[study, : self.horizon[study], :width]

    def padded(self, chosen: np.ndarray, horizon: int, width: int) -> HazardDesign:
        design = shapes.pad(self.whitened[chosen, :horizon, :width], (len(chosen), horizon, width))
        return HazardDesign(design, np.arange(horizon) < self.horizon[chosen, None])


def hazard_designs(
    studies: Studies, chosen: np.ndarray, candidate: np.ndarray, settings: Settings
) -> HazardDesigns:
    """For the `chosen` studies, under each one's `candidate`. The others' rows are zero."""
    clock, horizon = studies.rows.clock, _default_horizon(studies)
    if settings.horizon:
        horizon = np.full(len(studies), int(settings.horizon / clock.length + 1e-6))
    whitened = np.zeros((len(studies), horizon.max(), studies.width.max()))
    errors: dict[int, str] = {}
    # A study repeats its last year to fill the array. A later one might be no valid value.
    last = np.minimum(horizon, settings.rules.states or horizon)
    steps = np.arange(1, horizon.max() + 1)
    yspb, waited = (clock.years(np.minimum(steps, end[:, None])) for end in (last, horizon))
    for index in np.unique(candidate):
        members, design = chosen[candidate == index], studies.designs[index]
        ageing = "age" in design.formula.variables and studies.age_advances
        others = _other_covariates(studies, members, design, settings)
        years_a_call = max(1, _ROWS_A_CALL // len(others.rows))
        for start in range(0, horizon.max(), years_a_call):
            years = slice(start, start + years_a_call)
            averaged, failed = _average(
                design, members, others, yspb[members, years], ageing * waited[members, years]
            )
            whitened[members, years, : averaged.shape[-1]] = averaged
            errors |= failed
    return HazardDesigns(whitened, horizon, errors)


def _default_horizon(studies: Studies) -> np.ndarray:
    """The longest wait in the rows; for spans, further if the closed ones could well be longer.

    A smooth fit to n intervals leaves about 1/n of them beyond the longest, and leaving those out
    would shorten the mean. Where females stop breeding, the longest wait is already far beyond.
    """
    if studies.rows.span is None:
        return studies.longest_wait
    births = Runs(studies.rows.count(studies.rows.birth))
    closed = births.split(studies.wait[studies.rows.birth])
    median, high = np.array([np.quantile(waits, [0.5, 0.95]) for waits in closed]).T
    return np.maximum(studies.longest_wait, (median + _TAIL * (high - median)).astype(int))


def _other_covariates(
    studies: Studies, members: np.ndarray, design: Design, settings: Settings
) -> Patterns:
    """The distinct values of all but `yspb` in each of these studies, and their rows.

    An age that advances is taken back to her previous birth.
    """
    runs, places = studies.patterns.runs.select(members)
    variables: Variables = {}
    for name in design.formula.variables:
        if name != "yspb":
            variables[name] = studies.patterns.variables[name][places]
            if name == "age" and studies.age_advances:
                waited = np.bincount(studies.patterns.of_row, studies.rows.variables["yspb"])
                variables[name] -= (waited / studies.patterns.rows)[places]
            if name in settings.at:
                variables[name][:] = _cast_like(settings.at[name], variables[name], name)
    others = find_patterns(runs.group, variables)
    return others._replace(rows=np.bincount(others.of_row, studies.patterns.rows[places]))


def _cast_like(value: float | str, values: np.ndarray, name: str) -> float | str:
    """A value of --at, as text or a number to match its covariate."""
    try:
        return str(value) if values.dtype == object else float(value)
    except (TypeError, ValueError):
        raise InputError(f'--at {name} is "{value}", and {name} is a number.') from None


def _average(
    design: Design, members: np.ndarray, others: Patterns, yspb: np.ndarray, aged: np.ndarray
) -> tuple[np.ndarray, dict[int, str]]:
    """The mean over each study's rows of the design, with `yspb` set to each of its values.

    `aged` is how much older she is by then.
    """
    years = yspb.shape[1]
    variables = {name: np.repeat(values, years) for name, values in others.variables.items()}
    variables["yspb"] = others.runs.spread(yspb).ravel()
    if aged.any():
        variables["age"] = variables["age"] + others.runs.spread(aged).ravel()
    columns = design.whitened_at(variables, Runs(others.runs.counts * years), members)
    proportion = others.rows / others.runs.spread(others.runs.sum(others.rows))
    weighted = columns.values.reshape(len(proportion), years, -1) * proportion[:, None, None]
    errors = {int(members[place]): error for place, error in columns.errors.items()}
    return others.runs.sum(weighted), errors


def estimated_curves(fits: Estimator, designs: HazardDesigns, chosen: np.ndarray) -> PointCurves:
    """The curves at the chosen studies' estimates, stacked and padded at the end."""
    sizes = [(int(designs.horizon[chosen].max()),)]
    ((horizon,),) = shapes.plan(sizes, (USUAL_HORIZON,), repeats=len(chosen))
    design, within_horizon = designs.padded(chosen, horizon, fits.coefficients.shape[1])
    logits = np.einsum("sij,sj->si", design, fits.coefficients[chosen])
    logits, sd = np.where(within_horizon, logits, NEVER), np.sqrt(fits.variances[chosen])
    return _point_curves(fits, chosen, logits, sd, "Intervals")


def _point_curves(
    fits: Estimator, study: np.ndarray | int, logits: np.ndarray, sd: np.ndarray, label: str
) -> PointCurves:
    clock, lasting = fits.studies.rows.clock, fits.studies.lasting[study]
    # Of the sum of the effects that last through an interval, and of those that do not.
    variances = np.stack([(sd**2 * part).sum(axis=-1) for part in (lasting, ~lasting)], axis=-1)
    items = Logits(logits, np.sqrt(variances))
    curves = fits.batcher.map(
        point_curves, items, steps_a_year=clock.per_year, label=label, lanes=8
    )
    return PointCurves(*map(clock.in_years, curves))


def curves_of_draws(batcher: Batcher, design: np.ndarray, draws: np.ndarray) -> IntervalCurves:
    """The typical female's curves under each draw of the coefficients."""
    horizon, width = design.shape
    padded_horizon = shapes.coarse(horizon, _USUAL_DRAWN_HORIZON)
    padded_width = shapes.coarse(width, 4)
    curves = batcher.map(
        drawn_curves,
        shapes.pad(draws, (len(draws), padded_width)),
        HazardDesign(
            shapes.pad(design, (padded_horizon, padded_width)), np.arange(padded_horizon) < horizon
        ),
        label="Limits",
        lanes=2048,
    )
    return curves._replace(
        hazard=curves.hazard[:, :horizon], probability=curves.probability[:, :horizon]
    )


def averages_of_draws(
    fits: Estimator, study: int, logits: np.ndarray, sd: np.ndarray
) -> IntervalCurves:
    """The population average under each draw, from the kernel that gave the estimate's."""
    draws, horizon = logits.shape
    logits = shapes.pad(logits, (draws, shapes.coarse(horizon, USUAL_HORIZON)), NEVER)
    return _point_curves(fits, study, logits, sd, "Limits").average
