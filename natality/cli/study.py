"""`natality study`."""

from pathlib import Path

import natality
from natality.cli.command import Call, command
from natality.cli.options import BATCHING, OUTPUT, POOL, RECRUITMENT, Option, saved_result


@command(
    Option(
        "--fit",
        Path,
        "A saved result of intervals or vitals, to take as the truth.",
        convert=saved_result,
    ),
    Option("--replicates", int, "How many populations are simulated for each design.", default=100),
    POOL,
    Option("--years", int, "How many years each population is simulated.", default=50),
    Option("--capture", list[float], "A mean yearly chance of being seen. Repeatable."),
    Option(
        "--length", list[int], "A study of this many recent years. Repeatable.", keyword="lengths"
    ),
    Option(
        "--estimator",
        list[str],
        "A choice of intervals --gaps to test: censor, strict, fill or model. Repeatable.",
        keyword="estimators",
    ),
    Option("--female-sd", float, "The true SD between females of the log odds of a birth."),
    Option("--year-sd", float, "The same between years."),
    Option("--survival", float, "The true yearly survival."),
    RECRUITMENT,
    Option(
        "--effects",
        str,
        "Random effects for censor, strict and fill: both, female, year or none.",
        default="both",
    ),
    Option("--model-effects", str, "The same for the missed-births model.", default="none"),
    Option("--horizon", int, "The longest interval counted. By default each fit's own."),
    Option(
        "--normalize/--no-normalize",
        bool,
        "Leave out intervals past the horizon, as intervals does. By default they count as 0.",
        default=False,
    ),
    *OUTPUT,
    *BATCHING,
)
def study(call: Call) -> None:
    """Test a study design by simulation. By default, that of Arso Civil et al. (2017)."""
    call.analyse(natality.run_study)
