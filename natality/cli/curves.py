"""`natality curves`."""

from typing import Annotated

import natality
from natality.cli import options
from natality.cli.options import option, pairs, reading
from natality.cli.running import batches, deliver


def curves(
    file: options.File,
    model: Annotated[
        list[str] | None, option("gamma, hadwiger, brass or plateau. Repeatable.")
    ] = None,
    loss: Annotated[
        str, option("squares; or with births and exposure, poisson or binomial.")
    ] = "squares",
    average: Annotated[
        bool, option("Fit each class's average, not its middle.", "--average")
    ] = False,
    draws: Annotated[
        int | None, option("Bootstrap refits: by default 1,000, or 0 for over 50 groups.")
    ] = None,
    seed: options.Seed = 0,
    by: options.By = None,
    ages: Annotated[str | None, reading("What bare ages are: midpoint or lower.")] = None,
    layout: Annotated[str | None, reading("long or wide, if it is not recognised.")] = None,
    column: options.Columns = None,
    sheet: options.Sheet = None,
    encoding: options.Encoding = None,
    decimal: options.Decimal = None,
    json: options.Json = False,
    out: options.Out = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Fit smooth curves to fecundity by age."""
    data = natality.read_table(file, sheet=sheet, encoding=encoding, decimal=decimal)
    with batches(out, scheduler) as running:
        result = natality.fit_curves(
            data,
            model,
            loss=loss,
            ages=ages,
            average=average,
            draws=draws,
            seed=seed,
            by=by,
            layout=layout,
            columns=pairs("--column", column),
            **running,
        )
    deliver(result, json, out, [file])
