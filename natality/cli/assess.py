"""`natality assess`."""

from pathlib import Path
from typing import Annotated

import typer

import natality
from natality.cli import options
from natality.cli.options import option
from natality.cli.running import batches, deliver


def assess(
    scenario: Annotated[
        Path, typer.Argument(help="A TOML file of the model, its data and its priors.")
    ],
    method: Annotated[str, option("nuts, sir (resampling) or ml (maximum likelihood).")] = "nuts",
    draws: Annotated[int, option("Draws from the posterior.")] = 4000,
    proposals: Annotated[int, option("How many points sir weighs.")] = 50_000,
    seed: options.Seed = 0,
    json: options.Json = False,
    out: options.Out = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Assess a population from its catches and surveys."""
    read = natality.read_scenario(scenario)
    with batches(out, scheduler) as running:
        result = natality.assess(
            read, method, draws=draws, proposals=proposals, seed=seed, **running
        )
    deliver(
        result,
        json,
        out,
        [scenario, *(entry.get("file") for entry in read.values() if isinstance(entry, dict))],
    )
