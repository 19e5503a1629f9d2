"""`natality season`."""

from typing import Annotated

import natality
from natality.cli import options
from natality.cli.options import option, pairs, reading
from natality.cli.running import batches, deliver


def season(
    file: options.File,
    gestation: Annotated[int | None, option("From 1 to 11.", metavar="MONTHS")] = None,
    harmonics: Annotated[int, option("1 for one season a year, or up to 3.")] = 1,
    correct: Annotated[bool, option("Estimate and remove each method's bias.")] = True,
    reference: Annotated[
        str | None, option("The unbiased method. By default the most used.")
    ] = None,
    age_unit: Annotated[str, option("Of foetal ages: days, weeks or months.")] = "days",
    weighed: Annotated[str | None, option("For capybara weights: foetus or conceptus.")] = None,
    birth_weight: Annotated[
        float | None, option("Ages any species' weights by the cube-root law.")
    ] = None,
    gestation_days: Annotated[
        float | None, option("The gestation more exactly, for ageing.")
    ] = None,
    onset: Annotated[float | None, option("The day at which the cube-root law starts.")] = None,
    draws: Annotated[int, option("Bootstrap refits; 0 skips them.")] = 1000,
    seed: options.Seed = 0,
    by: options.By = None,
    layout: Annotated[
        str | None, reading("stages, pregnancy or records, if it is not recognised.")
    ] = None,
    column: options.Columns = None,
    date_order: options.DateOrder = None,
    sheet: options.Sheet = None,
    encoding: options.Encoding = None,
    decimal: options.Decimal = None,
    json: options.Json = False,
    out: options.Out = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Find the birth season from the pregnancies of sampled females."""
    data = natality.read_table(file, sheet=sheet, encoding=encoding, decimal=decimal)
    with batches(out, scheduler) as running:
        result = natality.fit_season(
            data,
            gestation,
            harmonics=harmonics,
            correct=correct,
            reference=reference,
            age_unit=age_unit,
            weighed=weighed,
            birth_weight=birth_weight,
            gestation_days=gestation_days,
            onset=onset,
            draws=draws,
            seed=seed,
            by=by,
            layout=layout,
            columns=pairs("--column", column),
            date_order=date_order,
            **running,
        )
    deliver(result, json, out, [file])
