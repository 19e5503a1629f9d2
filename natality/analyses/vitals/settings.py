"""The options of an analysis of vital rates, checked."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from natality.analyses.formula.parse import Formula, parse_formula
from natality.analyses.options import MAX_DRAWS, MAX_SEED, choice, number, whole
from natality.errors import InputError, check_range
from natality.fitting.vitals_likelihood import STARTS
from natality.models.vitals import VitalRates
from natality.tables.histories.records import MAX_SPAN

_LENGTHS = 0.001, 100
DEFAULT_DRAWS = {"coefficients": 4_000, "parametric": 1_000, "females": 1_000}
OPTIONS = VitalRates(*(f"--{name.replace('_', '-')}" for name in VitalRates._fields))


@dataclass(frozen=True)
class Settings:
    """What is fitted, and what is reported. None is worked out from each study's data."""

    formulas: VitalRates[Formula | None]
    weaning_age: int | None = whole(0, MAX_SPAN)
    states: int | None = whole(1, MAX_SPAN)
    horizon: int | None = whole(1, MAX_SPAN)
    start: str | None = choice(STARTS)
    detection_classes: int = whole(1, 2, default=1)
    occasion_length: float = number(*_LENGTHS, default=1.0)
    occasion_lengths: tuple[float, ...] = ()
    """The years from each occasion to the next, if the user gave a list."""
    maturity_age: float | None = None
    juvenile_survival: float | None = number(0.001, 1)
    female_share: float = number(0.001, 1, default=0.5)
    bootstrap: str = choice(DEFAULT_DRAWS, default="coefficients")
    draws: int = whole(0, MAX_DRAWS, default=0)
    seed: int = whole(0, MAX_SEED, default=0)
    first_month: int = whole(1, 12, default=1)
    first_year: int | None = whole(0, 9999)
    grouped: bool = False
    """Whether --by was given. Then the draws are not kept, and the fit is not checked."""

    def __post_init__(self) -> None:
        if self.juvenile_survival is not None and self.maturity_age is None:
            raise InputError("--juvenile-survival is for the growth rate. Give --maturity-age too.")


def occasion_lengths(given: float | Sequence[float]) -> dict[str, Any]:
    """The two fields of `Settings` that --occasion-length fills. One number serves every gap."""
    lengths = np.ravel(np.array(given, object)).tolist()
    if len(lengths) == 1:
        return {"occasion_length": lengths[0]}
    for length in lengths or [math.nan]:
        check_range("--occasion-length", math.nan if length is None else length, *_LENGTHS)
    return {"occasion_length": 1.0, "occasion_lengths": tuple(map(float, lengths))}


def rate_formula(name: str, text: str) -> Formula:
    """A formula with no response, such as ~ yspb."""
    option = getattr(OPTIONS, name)
    if "~" not in text:
        raise InputError(
            f'{option} is "{text}". Give a formula, such as "~ 1" or "~ factor(year)".'
        )
    if "|" in text:
        raise InputError(f"{option} cannot have random effects. See --detection-classes.")
    return Formula(parse_formula(text).terms, response=name)
