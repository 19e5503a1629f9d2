"""`natality intervals`."""

from typing import Annotated

import natality
from natality.cli.options import File, option, pairs, reading_option
from natality.cli.shared import Batching, DatedReading, Output


def intervals(
    file: File,
    formula: Annotated[
        str | None, option("A model in R's spelling. By default the paper's candidates are ranked.")
    ] = None,
    gaps: Annotated[
        str | None,
        option("auto, censor, strict, fill or model. By default auto; with --by, censor."),
    ] = None,
    min_interval: Annotated[int, option("The shortest possible interval, in years.")] = 2,
    step: Annotated[
        str | None,
        option("year, month or week, for spans and dated births. By default month for spans."),
    ] = None,
    first_birth: Annotated[
        bool, option("Also estimate the age at first birth.", "--first-birth")
    ] = False,
    detection: Annotated[str, option("For --gaps model: constant, or by year.")] = "constant",
    birth_detection: Annotated[
        bool, option("For --gaps model: its own in birth years.", "--birth-detection")
    ] = False,
    states: Annotated[
        int | None, option("For --gaps model: the wait after which the hazard is level.")
    ] = None,
    from_year: Annotated[int | None, option("Drop earlier births.")] = None,
    to_year: Annotated[int | None, option("End the study here.")] = None,
    max_age: Annotated[float | None, option("Drop rows in which the mother is older.")] = None,
    horizon: Annotated[
        int | None, option("The longest interval. By default the longest wait seen.")
    ] = None,
    normalize: Annotated[bool, option("--no-normalize leads with the paper's Eq. 3.")] = True,
    at: Annotated[
        list[str] | None,
        option("Report the hazard at this covariate value. Repeatable.", metavar="NAME=VALUE"),
    ] = None,
    bootstrap: Annotated[str, option("coefficients, parametric or females.")] = "coefficients",
    posterior: Annotated[
        bool, option("Sample the posterior by NUTS instead.", "--posterior")
    ] = False,
    influence: Annotated[
        bool, option("Give each female's influence on the interval.", "--influence")
    ] = False,
    draws: Annotated[
        int | None, option("By default 10,000 draws or 1,000 refits; 0 skips them.")
    ] = None,
    layout: Annotated[
        str | None,
        reading_option("long, wide, encounters, pedigree, rows or spans, if not recognised."),
    ] = None,
    duration_unit: Annotated[
        str | None, reading_option("days, weeks, months or years, for spans.")
    ] = None,
    first_year: Annotated[
        int | None, reading_option("The year of an encounter history's first occasion.")
    ] = None,
    first_month: Annotated[
        int, reading_option("The month in which the birth year starts, for dates.")
    ] = 1,
    *,
    reading: DatedReading,
    output: Output,
    batching: Batching,
) -> None:
    """Estimate the birth interval and fecundity from birth histories."""
    data = reading.table(file)
    with batching.connected(output) as running:
        result = natality.fit_intervals(
            data,
            formula,
            gaps=gaps,
            min_interval=min_interval,
            step=step,
            first_birth=first_birth,
            detection=detection,
            birth_detection=birth_detection,
            states=states,
            from_year=from_year,
            to_year=to_year,
            max_age=max_age,
            horizon=horizon,
            normalize=normalize,
            at=pairs("--at", at),
            bootstrap=bootstrap,
            posterior=posterior,
            influence=influence,
            draws=draws,
            layout=layout,
            duration_unit=duration_unit,
            first_year=first_year,
            date_order=reading.date_order,
            first_month=first_month,
            **reading.keywords(),
            **running,
        )
    output.deliver(result, file)
