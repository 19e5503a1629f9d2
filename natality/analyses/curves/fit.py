"""`fit_curves`: the steps from a table of schedules to a result."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float

from natality.analyses.check import RECORDS_SHOWN, TableCheck, Understood
from natality.analyses.curves import assemble
from natality.analyses.curves.assemble import TriedCurve
from natality.analyses.curves.result import CurveFit, doubt_of_rates
from natality.analyses.inference.resampling import Draw, Resampled, refits
from natality.analyses.options import MAX_DRAWS, MAX_SEED, checked, choice, number, whole
from natality.analyses.reading import By, asking, open_table
from natality.analyses.result import Groups, Result
from natality.analyses.run import running
from natality.engine.batch import shapes
from natality.engine.batch.batcher import Batcher, Executor, compile_ahead, unstack
from natality.files import PathLike
from natality.fitting.curves import Curves, CurveSolution, fit_curve
from natality.fitting.curves_search import LOSSES, Point, Schedule
from natality.fitting.model import estimates_as_fit
from natality.models.curves import Curve
from natality.models.curves_catalogue import CURVES, PLATEAU, as_curve
from natality.tables.schedules.layouts import settle_schedules
from natality.tables.schedules.records import Reader, Schedules
from natality.tables.table import Table

_DRAWS = 1000
# With more groups than this, a bootstrap that nobody asked for would take minutes.
_MOST_GROUPS_DRAWN = 50
# Most schedules have fewer classes than this, and so share one compilation.
_SMALLEST_PADDING = 32
LANES = 32
"""A search is so small that a CPU gains from running this many side by side."""
# Enough single years for any mammal. Ages in months or days get longer steps.
_STEPS = 128
# Gauss-Legendre on (0, 1) with three nodes, which is exact for Brass's cubic.
_NODES = np.array([0.5 - 0.15**0.5, 0.5, 0.5 + 0.15**0.5])
_NODE_WEIGHTS = np.array([5, 8, 5]) / 18


@dataclass(frozen=True)
class _Settings:
    loss: str = choice(LOSSES, default="squares")
    ages: str | None = choice(("midpoint", "lower"))
    per: float | None = number(1, 10**6)
    average: bool = False
    draws: int = whole(0, MAX_DRAWS, default=_DRAWS)
    seed: int = whole(0, MAX_SEED, default=0)
    keep_draws: bool = True


class _Plan(NamedTuple):
    """The schedules, and for each curve a mark on the groups that it is fitted to."""

    schedules: Schedules
    wanted: dict[Curve, np.ndarray]


@asking
def fit_curves(
    data: pd.DataFrame,
    models: str | Curve | Sequence[str | Curve] | None = None,
    *,
    loss: str = "squares",
    ages: str | None = None,
    per: float | None = None,
    average: bool = False,
    draws: int | None = None,
    seed: int = 0,
    by: By = None,
    layout: str | None = None,
    columns: Mapping[str, str | None] | None = None,
    codes: Mapping[str, str] | None = None,
    where: str | Sequence[str] | None = None,
    skip_invalid: bool = False,
    check: bool = False,
    progress: bool = True,
    executor: Executor | None = None,
    checkpoint: PathLike | None = None,
    memory: int | str | None = None,
) -> CurveFit | Groups | TableCheck:
    """Fit smooth curves to fecundity by age (Gage 2001). No starting values are needed.

    Args:
        data: Age in years with a rate (births a female and year), or with births and exposure
            (female-years); or a row for each female, with her age and whether she bred; or a
            schedule a row, with ages as headers.
        models: gamma, hadwiger, brass, plateau or your own `natality.models.Curve`. By default the
            first three, and the plateau too for counts, or for rates that do not fall with age.
        loss: How closeness is judged: squares (least squares); or, given births and exposure, the
            likelihood poisson or binomial.
        ages: "lower" if bare numbers are the classes' lower bounds rather than midpoints.
        per: The females that each rate is for, such as 1000.
        average: Fit the curve's average over each class, not its value at the middle.
        draws: Bootstrap refits of each curve: by default 1,000, or none for over 50 groups.
        seed: The same seed gives the same draws.
        by: Columns that define groups, each analysed as if it were a table of its own.
        layout: long, wide or females, if it is not recognised.
        columns: Column names by role, where they are not recognised. "" gives a role to none.
        codes: The meaning of your own codes in the cells, as `--code` gives it.
        where: Keep only the rows for which this holds, as in `"year > 1990"`.
        skip_invalid: Leave out the rows that have a bad cell, and list them.
        check: Only read the table, and return a `TableCheck` of how it was understood.
        progress: Whether long work shows its progress on standard error.
        executor: A Dask client, or another executor, to run the batches.
        checkpoint: A folder in which finished chunks wait for an interrupted run to resume.
        memory: What one chunk of a batch may use, in bytes or as "16GB"; by default the device's.

    Returns:
        A `CurveFit`; for several schedules, `Groups` of them; or with `check`, a `TableCheck`.
    """
    arguments = dict(locals())
    settings = checked(_Settings, arguments, average=bool(average), ages=ages or None)
    named = [models] if isinstance(models, str | Curve) else list(models or ())
    chosen = [as_curve(model, "--model") for model in named]
    table = open_table(data, arguments)
    read, by = settle_schedules(table, ages, loss, per)

    def fit(plan: _Plan) -> list[Result]:
        _warn_of_high_rates(table, plan.schedules, per)
        count = _usual_draws(table, len(plan.schedules.sizes)) if draws is None else settings.draws
        return _fit(run.batcher, plan, replace(settings, draws=count, keep_draws=not by))

    with running(arguments, table) as run:
        plan = partial(_plan, read=read, chosen=chosen, per=per)
        return run.analyse(table, by, plan, fit, partial(_understand, table=table, per=per))


def _warn_of_high_rates(table: Table, schedules: Schedules, per: float | None) -> None:
    """For the table as a whole, since a group's own warning is easily missed among many."""
    if doubt := doubt_of_rates(schedules.rate.max(), per):
        table.warnings.append(doubt)


def _understand(plan: _Plan, table: Table, per: float | None) -> Understood:
    schedules = plan.schedules
    _warn_of_high_rates(table, schedules, per)
    table.assumptions += dict.fromkeys(schedules.notes)
    records = {
        "from_age": schedules.lower,
        "to_age": schedules.upper,
        "fitted_at": schedules.middle,
        "rate": schedules.rate,
    }
    counts: dict[str, int | float] = {"age_classes": len(schedules.rate)}
    if schedules.exposure is not None:
        records["exposure"] = schedules.exposure
        counts["births"] = round(float(schedules.rate @ schedules.exposure))
        counts["female_years"] = round(float(schedules.exposure.sum()))
    first = {name: values[:RECORDS_SHOWN] for name, values in records.items()}
    return Understood(counts, pd.DataFrame(first))


def _usual_draws(table: Table, groups: int) -> int:
    if groups <= _MOST_GROUPS_DRAWN:
        return _DRAWS
    table.assumptions.append(
        f"Over {_MOST_GROUPS_DRAWN} groups get standard errors only. For limits, give --draws."
    )
    return 0


def _stays_high(schedules: Schedules) -> np.ndarray:
    """Whether each group's oldest fifth of classes breeds at over half of its highest rates."""
    stays_high = np.zeros(len(schedules.sizes), bool)
    for size in np.unique(schedules.sizes).tolist():
        alike = schedules.sizes == size
        rates = schedules.rate[schedules.starts[alike, None] + np.arange(size)]
        oldest = rates[:, -max(1, size // 5) :].mean(axis=1)
        # A high quantile, because the maximum is often a fluke of a class with few females.
        stays_high[alike] = oldest > 0.5 * np.quantile(rates, 0.9, axis=1)
    return stays_high


def _plan(table: Table, read: Reader, chosen: list[Curve], per: float | None) -> _Plan:
    """Read the schedules, and stop those that can determine none of the curves."""
    schedules = read(table)
    wanted = dict.fromkeys(chosen or CURVES.values(), np.ones(table.group_count, bool))
    if table.group_count > 1:
        highest = np.maximum.reduceat(schedules.rate, schedules.starts)
        doubts = [doubt_of_rates(rate, per) or "" for rate in highest.tolist()]
        table.warn_groups(np.array(doubts) != "", doubts.__getitem__)
    # Among counts a few old females can look like senescence, so only the fit can tell.
    if not chosen and schedules.exposure is None:
        wanted[PLATEAU] = _stays_high(schedules)
    needed = min(len(curve.parameters) for curve in wanted) + 1
    table.refuse_groups(
        schedules.sizes < needed,
        lambda group: (
            f"{table.source}: {schedules.sizes[group]} age classes are too few; at least {needed} "
            "are needed."
        ),
    )
    table.refuse_groups(
        np.add.reduceat(schedules.rate > 0, schedules.starts) < 2,
        lambda _: f"{table.source}: only one age class has births, so no curve is determined.",
    )
    return _Plan(schedules, wanted)


def _steps(youngest: Any, oldest: Any) -> tuple[Any, Any]:
    """The first age, and the length, of the even steps that a curve is averaged over."""
    first = (youngest // 1).clip(0)
    return first, -((first - oldest) // _STEPS)


def _graduate(curve: Curve, parameters: Array, schedule: Schedule) -> Float[Array, " steps"]:
    first, step = _steps(jnp.min(schedule.lower), jnp.max(schedule.upper))
    ages = first + step * (jnp.arange(_STEPS)[:, None] + _NODES[None, :])
    return curve.function(ages, *parameters) @ _NODE_WEIGHTS


def _solve(schedule: Schedule, model: Curves) -> tuple[CurveSolution, Array]:
    solution = fit_curve(schedule, model.curve, loss=model.loss, average=model.average)
    return solution, _graduate(model.curve, solution.parameters, schedule)


class _Graduated(Curves):
    """Its quantities are what a result keeps of each refit."""

    def quantities(self, parameters: Point, data: Schedule) -> dict[str, Array]:
        named, figures = self.estimates(parameters, self.pose(data))
        # Graduations are most of a bootstrap's memory, and percentiles need no more digits.
        graduated = _graduate(self.curve, named, data).astype(jnp.float32)
        return figures._asdict() | {"parameters": named, "graduated": graduated}


def _padded(schedules: Schedules, groups: np.ndarray, size: int, loss: str) -> Schedule:
    """Some groups, each padded to `size` classes by repeating its oldest with no weight."""
    starts, sizes = schedules.starts[groups], schedules.sizes[groups]
    position = np.arange(size)
    classes = starts[:, None] + np.minimum(position, sizes[:, None] - 1)
    weight = (position < sizes[:, None]).astype(float)
    if loss != "squares" and schedules.exposure is not None:
        weight *= schedules.exposure[classes]
    lower, upper = schedules.lower[classes], schedules.upper[classes]
    return Schedule(lower, upper, schedules.rate[classes], weight)


def _fit(batcher: Batcher, plan: _Plan, settings: _Settings) -> list[Result]:
    schedules, loss, sizes = plan.schedules, settings.loss, plan.schedules.sizes.tolist()
    oldest = np.maximum.reduceat(schedules.upper, schedules.starts)
    first, step = _steps(schedules.lower[schedules.starts], oldest)
    ages = list(map(np.arange, first, oldest, step))
    tried: list[list[TriedCurve]] = [[] for _ in sizes]
    for (size,), members in shapes.plan([(n,) for n in sizes], (_SMALLEST_PADDING,)).items():
        if len(sizes) == 1:
            compile_ahead(batcher, partial(_rehearse, plan, size, settings))
        for curve, wanted in plan.wanted.items():
            if not len(groups := np.compress(wanted[members], members)):
                continue
            model = _Graduated(curve, loss, settings.average)
            padded = _padded(schedules, groups, size, loss)
            batch = batcher.map(_solve, padded, model, label=f"Fitting {curve.name}", lanes=LANES)
            for group, schedule, solved in zip(
                groups, unstack(padded), unstack(batch), strict=True
            ):
                solution, graduated = solved
                rates = schedules.rate[schedules.classes_of(group)]
                fit = assemble.tried_curve(
                    curve, solution, graduated[: len(ages[group])], rates, loss
                )
                if settings.draws and fit.fit.status.usable:
                    drawn = _bootstrap(batcher, model, schedule, solution.point, settings)
                    assemble.add_bootstrap(fit, drawn, settings.keep_draws)
                tried[group].append(fit)
    results = [
        assemble.curve_fit(schedules, group, curves, ages[group], loss)
        for group, curves in enumerate(tried)
    ]
    assemble.adjust_tests(results)
    if isinstance(only := results[0], CurveFit) and len(results) == 1:
        (schedule,) = unstack(_padded(schedules, np.arange(1), sizes[0], loss))
        only._model_and_data = Curves(only.curves[only.best], loss, settings.average), schedule
    return results


def _rehearse(plan: _Plan, size: int, settings: _Settings, ahead: Batcher) -> None:
    """The batches of one schedule, last first, so that other cores work towards this one."""
    padded = _padded(plan.schedules, np.arange(1), size, settings.loss)
    for curve in reversed([curve for curve, wanted in plan.wanted.items() if wanted.any()][1:]):
        model = _Graduated(curve, settings.loss, settings.average)
        ((schedule, (solution, _)),) = unstack((padded, ahead.map(_solve, padded, model)))
        if settings.draws:
            _bootstrap(ahead, model, schedule, solution.point, settings)


def _bootstrap(
    batcher: Batcher, model: Curves, schedule: Schedule, point: Point, settings: _Settings
) -> Resampled[Draw]:
    return refits(
        batcher,
        model,
        schedule,
        estimates_as_fit(point),
        "wild" if model.loss == "squares" else "parametric",
        draws=settings.draws,
        seed=settings.seed,
        noun=f"{model.curve.name} refits",
        label=f"Refitting {model.curve.name}",
        lanes=LANES,
    )
