"""`natality project` and `natality calibrate`, which share every option."""

from pathlib import Path
from typing import Any

import natality
from natality.cli.command import Call, command
from natality.cli.options import (
    BATCHING,
    DATED_READING,
    FECUNDITY,
    FILE,
    MATURITY_AGE,
    OUTPUT,
    Option,
    pairs,
)
from natality.errors import InputError

_OPTIONS = (
    FILE._replace(flag="catches"),
    Option("--carrying-capacity", float, "For project: the animals of age 1+ before any catch."),
    Option(
        "--target", float, "An estimate of the animals of age 1+, which the projection must meet."
    ),
    Option("--target-year", int, "The target's year."),
    Option("--model", str, "age (the default), or logistic, which has no ages."),
    Option(
        "--variant",
        list[str],
        "Published rates of humpback whales to start from: 1 (the default), 3a and so on, or "
        "all. Repeatable.",
    ),
    Option(
        "--params",
        Path,
        "Parameters that override the variant's.",
        metavar="FILE.toml",
        passed=False,
    ),
    Option(
        "--set",
        list[str],
        "One parameter, as first_capture_age=1. Repeatable.",
        metavar="NAME=VALUE",
        keyword="parameters",
        convert=pairs,
    ),
    Option(
        "--series", list[str], "A column of catches, or a sum as a+b. Repeatable.", metavar="COLUMN"
    ),
    Option(
        "--period",
        list[str],
        "Years to give a growth rate for, as 1982-1994. Repeatable.",
        keyword="periods",
    ),
    Option(
        "--observed-rate",
        float,
        "A yearly rate of increase, as 0.1, to compare with what the model allows.",
    ),
    Option("--until", int, "Project past the data to this year."),
    Option("--future-catch", float, "The yearly catch past the data.", default=0.0),
    Option(
        "--future-rate",
        float,
        "The share of the catchable animals taken each year past the data.",
        default=0.0,
    ),
    Option(
        "--recovery-level", float, "The share of capacity that counts as recovered.", default=0.9
    ),
    Option(
        "--cv", float, "The target's CV (standard error over estimate), for limits.", default=0.0
    ),
    FECUNDITY,
    MATURITY_AGE,
    Option("--survival", float, "Yearly survival from age 1."),
    Option("--survival-se", float, "The standard error of --survival, for limits.", default=0.0),
    Option("--draws", int, "Draws of the uncertain inputs; 0 skips them.", default=1000),
    *DATED_READING,
    *OUTPUT,
    *BATCHING,
)


@command(*_OPTIONS)
def project(call: Call) -> None:
    """Project a population from a carrying capacity through its catches."""
    asked = _with_params(call)
    # A variant brings its own target with it.
    has_target = asked["target"] or "target" in asked["parameters"] or asked["variant"]
    if not (_has_capacity(asked) or has_target or asked["check"]):
        raise InputError("project needs --carrying-capacity, or --target with --target-year.")
    call.analyse(natality.project, call.table("catches"), **asked)


@command(*_OPTIONS)
def calibrate(call: Call) -> None:
    """Find the carrying capacity that gives an abundance estimate, given the catches."""
    asked = _with_params(call)
    if _has_capacity(asked):
        raise InputError("calibrate finds the carrying capacity. To give one, use project.")
    call.analyse(natality.project, call.table("catches"), **asked)


def _with_params(call: Call) -> dict[str, Any]:
    """The keywords, with what the file of --params says wherever no option overrides it."""
    from natality.tables.settings import read_settings

    asked, file = call.keywords, call.given["params"]
    parameters = read_settings(file) if file else {}
    # The file may list its parameters at the top, or under [parameters].
    if isinstance(parameters.get("parameters"), dict):
        parameters |= parameters.pop("parameters")
    variant = parameters.pop("variant", None)
    model = parameters.pop("model", "age")
    return asked | {
        "model": asked["model"] or model,
        # TOML reads `variant = 1` as a number.
        "variant": asked["variant"] or (variant and str(variant)),
        "parameters": parameters | asked["parameters"],
    }


def _has_capacity(asked: dict[str, Any]) -> bool:
    return asked["carrying_capacity"] is not None or "carrying_capacity" in asked["parameters"]
