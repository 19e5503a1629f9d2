"""`natality project` and `natality calibrate`, which share every option."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import natality
from natality.cli import options
from natality.cli.options import option, pairs
from natality.cli.running import batches, deliver
from natality.errors import InputError


def _command(calibrating: bool) -> Callable[..., None]:
    def command(
        catches: options.File,
        carrying_capacity: Annotated[float | None, option("K, for project.")] = None,
        target: Annotated[float | None, option("An abundance of age 1+ to calibrate K to.")] = None,
        target_year: Annotated[int | None, option("The target's year.")] = None,
        variant: Annotated[
            list[str] | None, option("A variant of the paper, such as 3a, or all. Repeatable.")
        ] = None,
        params: Annotated[
            Path | None, option("Parameters that override the variant's.", metavar="FILE.toml")
        ] = None,
        settings: Annotated[
            list[str] | None, option("One parameter. Repeatable.", "--set", metavar="NAME=VALUE")
        ] = None,
        series: Annotated[
            list[str] | None, option("A column of catches. Repeatable.", metavar="COLUMN")
        ] = None,
        period: Annotated[
            list[str] | None, option("Years to give a growth rate for, as 1982-1994. Repeatable.")
        ] = None,
        observed_rate: Annotated[
            float | None, option("A rate of increase to judge against the model.")
        ] = None,
        until: Annotated[int | None, option("Project past the data to this year.")] = None,
        future_catch: Annotated[float, option("The yearly catch past the data.")] = 0.0,
        future_rate: Annotated[
            float, option("The share of the catchable taken past the data.")
        ] = 0.0,
        recovery_level: Annotated[
            float, option("The share of capacity that counts as recovered.")
        ] = 0.9,
        cv: Annotated[float, option("The target's CV, which gives limits.")] = 0.0,
        fecundity: options.Fecundity = None,
        survival: Annotated[float | None, option("Yearly survival from age 1.")] = None,
        survival_se: Annotated[float, option("Its standard error, which gives limits.")] = 0.0,
        draws: Annotated[int, option("Draws of the uncertain inputs; 0 skips them.")] = 1000,
        seed: options.Seed = 0,
        by: options.By = None,
        column: options.Columns = None,
        sheet: options.Sheet = None,
        encoding: options.Encoding = None,
        decimal: options.Decimal = None,
        json: options.Json = False,
        out: options.Out = None,
        scheduler: options.Scheduler = None,
    ) -> None:
        from natality.tables.settings import read_settings

        parameters = read_settings(params) if params else {}
        if isinstance(parameters.get("parameters"), dict):
            parameters |= parameters.pop("parameters")
        named = parameters.pop("variant", None)
        parameters |= pairs("--set", settings)
        capacity_given = carrying_capacity is not None or "carrying_capacity" in parameters
        if calibrating and capacity_given:
            raise InputError("calibrate finds the carrying capacity. To give one, use project.")
        if not (
            calibrating or capacity_given or target or variant or named or "target" in parameters
        ):
            raise InputError("project needs --carrying-capacity, or --target with --target-year.")
        data = natality.read_table(catches, sheet=sheet, encoding=encoding, decimal=decimal)
        with batches(out, scheduler) as running:
            result = natality.project(
                data,
                carrying_capacity,
                target=target,
                target_year=target_year,
                variant=variant or (named and str(named)),
                parameters=parameters,
                periods=period,
                observed_rate=observed_rate,
                until=until,
                future_catch=future_catch,
                future_rate=future_rate,
                recovery_level=recovery_level,
                cv=cv,
                fecundity=natality.load_result(fecundity) if fecundity else None,
                survival=survival,
                survival_se=survival_se,
                draws=draws,
                seed=seed,
                series=series,
                by=by,
                columns=pairs("--column", column),
                **running,
            )
        deliver(result, json, out, [catches, params, fecundity])

    return command


project, calibrate = _command(calibrating=False), _command(calibrating=True)
project.__name__, calibrate.__name__ = "project", "calibrate"
project.__doc__ = (
    "Project an age-structured population from a carrying capacity through its catches."
)
calibrate.__doc__ = (
    "Find the carrying capacity that gives an abundance estimate, given the catches."
)
