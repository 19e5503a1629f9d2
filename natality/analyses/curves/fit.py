"""`fit_curves`: the steps from a table of schedules to a result."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from natality.analyses.curves import assemble, kernels
from natality.analyses.curves.result import CurveFit, FittedCurve
from natality.analyses.result import Groups, Result, describe_failures, usable
from natality.analyses.run import By, as_names, running
from natality.engine import shapes
from natality.engine.batch import Batcher, Executor, unstack
from natality.engine.status import Status
from natality.errors import InputError, check_choice
from natality.files import PathLike
from natality.models.curves import CURVES, Curve
from natality.tables.groups import each_group
from natality.tables.schedules import Schedule, settle_schedules
from natality.tables.table import Table

_DRAWS = 1000
_MOST_GROUPS_DRAWN = 50


@dataclass(frozen=True)
class _Settings:
    loss: str
    average: bool
    draws: int | None
    seed: int


def fit_curves(
    data: pd.DataFrame,
    models: str | Curve | Sequence[str | Curve] | None = None,
    *,
    loss: str = "squares",
    ages: str | None = None,
    average: bool = False,
    draws: int | None = None,
    seed: int = 0,
    by: By = None,
    layout: str | None = None,
    columns: Mapping[str, str] | None = None,
    progress: bool = True,
    executor: Executor | None = None,
    checkpoint: PathLike | None = None,
) -> CurveFit | Groups:
    """Fit smooth curves to fecundity by age. No starting values are needed.

    Args:
        data: Age with a rate, or with births and exposure; or a schedule a row, ages as headers.
        models: gamma, hadwiger, brass, plateau or your own `natality.models.Curve`. By default
            the first three, and the plateau too if the rates do not fall with age.
        loss: squares, or with births and exposure, poisson or binomial.
        ages: "lower" if bare numbers are the classes' lower bounds rather than midpoints.
        average: Fit the curve's average over each class, not its value at the middle.
        draws: Bootstrap refits of each curve: by default 1,000, or none for over 50 groups.
        layout: long or wide, if it is not recognised.
        seed: As in `fit_intervals`, like `by`, `columns`, `progress`, `executor` and `checkpoint`.
    """
    arguments = dict(locals())
    check_choice("--loss", loss, ("squares", "poisson", "binomial"))
    check_choice("--ages", ages or "midpoint", ("midpoint", "lower"))
    named = [models] if isinstance(models, str | Curve) else list(models or ())
    for name in named:
        if not isinstance(name, Curve):
            check_choice("--model", name, list(CURVES))
    chosen = list(dict.fromkeys(own if isinstance(own, Curve) else CURVES[own] for own in named))
    table = Table(data)
    read, by = settle_schedules(table, layout, columns or {}, as_names(by), ages, loss)
    settings = _Settings(loss, average, draws, seed)

    def prepare(part: Table) -> tuple[Schedule, list[Curve]]:
        schedule = read(part)
        curves = chosen or _usual_curves(schedule)
        needed = min(len(curve.parameters) for curve in curves) + 1
        if len(schedule.rate) < needed:
            raise InputError(
                f"{table.source}: {len(schedule.rate)} age classes are too few; at least {needed} "
                "are needed."
            )
        if (schedule.rate > 0).sum() < 2:
            raise InputError(
                f"{table.source}: only one age class has births, so no curve is determined."
            )
        return schedule, curves

    def fit(jobs: list[tuple[Schedule, list[Curve]]]) -> list[Result]:
        if draws is None and len(jobs) > _MOST_GROUPS_DRAWN:
            table.assumptions.append(
                f"Over {_MOST_GROUPS_DRAWN} groups get standard errors only. For limits, give "
                "--draws."
            )
        return _fit(run.batcher, jobs, settings, keep_draws=not by)

    with running(arguments, table) as run:
        return run.analyse(table, by, lambda rows: each_group(rows, prepare), fit)


def _usual_curves(schedule: Schedule) -> list[Curve]:
    oldest = schedule.rate[-max(1, len(schedule.rate) // 5) :].mean()
    level = oldest > 0.5 * np.quantile(schedule.rate, 0.9)
    return [curve for name, curve in CURVES.items() if level or name != "plateau"]


def _fit(
    batcher: Batcher,
    jobs: list[tuple[Schedule, list[Curve]]],
    settings: _Settings,
    keep_draws: bool,
) -> list[Result]:
    loss = settings.loss
    draws = _DRAWS * (len(jobs) <= _MOST_GROUPS_DRAWN) if settings.draws is None else settings.draws
    models = [
        {curve.name: FittedCurve(status=Status.INVALID_DATA) for curve in curves}
        for _, curves in jobs
    ]
    shares: list[dict[str, float]] = [{} for _ in jobs]
    drawn: list[dict[str, Any]] = [{} for _ in jobs]
    notes: list[list[str]] = [[] for _ in jobs]
    for (size,), members in shapes.plan(
        [(len(schedule.rate),) for schedule, _ in jobs], (32,)
    ).items():
        padded = {
            i: kernels.pad_schedule(jobs[i][0], size, loss, settings.average) for i in members
        }
        for curve in dict.fromkeys(curve for i in members for curve in jobs[i][1]):
            wanted = [
                i
                for i in members
                if curve in jobs[i][1] and len(jobs[i][0].rate) > len(curve.parameters)
            ]
            if not wanted:
                continue
            options: dict[str, Any] = {
                "curve": curve,
                "loss": loss,
                "lanes": kernels.LANES,
                "footprint": 2000 * size,
            }
            solutions = batcher.map(
                kernels.solve, [padded[i] for i in wanted], label=f"Fitting {curve.name}", **options
            )
            for index, solved in zip(wanted, unstack(solutions), strict=True):
                own = models[index][curve.name] = assemble.fitted_curve(
                    curve, solved, jobs[index][0], loss
                )
                shares[index][curve.name] = float(solved.observed_share)
                if draws and own.status.usable:
                    values, graduated, status = batcher.map(
                        kernels.refit,
                        np.arange(draws),
                        settings.seed,
                        padded[index],
                        solved.search,
                        label=f"Refitting {curve.name}",
                        **options,
                    )
                    assemble.add_limits(own, values, graduated, status, loss)
                    notes[index] += describe_failures(status, f"{curve.name} refits")
                    if keep_draws:
                        names = [*curve.parameters, *kernels.FIGURES]
                        drawn[index][curve.name] = pd.DataFrame(
                            np.where(usable(status)[:, None], values, np.nan), columns=names
                        )

    results = [
        assemble.assemble(job[0], own, share, loss)
        for job, own, share in zip(jobs, models, shares, strict=True)
    ]
    for result, (_, curves), own_draws, own_notes in zip(results, jobs, drawn, notes, strict=True):
        result.warnings += own_notes
        if isinstance(result, CurveFit):
            result.draws, result.curves = (
                own_draws.get(result.best),
                {curve.name: curve for curve in curves},
            )
    assemble.adjust_tests(results)
    return results
