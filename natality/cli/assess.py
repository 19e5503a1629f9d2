"""`natality assess`."""

from pathlib import Path

import natality
from natality.cli.command import Call, command
from natality.cli.options import BATCHING, CHECKING, OUTPUT, Option


@command(
    Option("scenario", Path, "A TOML file of the model, its data and its priors."),
    Option(
        "--method",
        str,
        "nuts (Markov chains), sir (resampling), ml (maximum likelihood), or auto: resampling "
        "where it is reliable, and else nuts.",
        default="auto",
    ),
    Option("--draws", int, "Draws from the posterior.", default=4000),
    Option("--proposals", int, "Sets of parameters that auto, sir and ml try.", default=50_000),
    *CHECKING,
    *OUTPUT,
    *BATCHING,
)
def assess(call: Call) -> None:
    """Assess a population from its catches and surveys."""
    from natality.tables.scenario import named_files

    scenario = natality.read_scenario(call.given["scenario"])
    call.inputs += named_files(scenario)
    call.analyse(natality.assess, scenario)
