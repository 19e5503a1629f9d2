"""The options of an analysis of vital rates, checked."""

from dataclasses import dataclass

from natality.analyses.formula.parse import Formula, parse_formula
from natality.errors import InputError
from natality.models.vitals import VitalRates

DEFAULT_DRAWS = {"coefficients": 4_000, "parametric": 1_000, "females": 1_000}
OPTIONS = VitalRates(*(f"--{name.replace('_', '-')}" for name in VitalRates._fields))


@dataclass(frozen=True)
class Settings:
    """What is fitted, and what is reported. None is worked out from each study's data."""

    formulas: VitalRates[Formula | None]
    weaning_age: int | None = None
    states: int | None = None
    horizon: int | None = None
    start: str | None = None
    detection_classes: int = 1
    occasion_length: float = 1.0
    maturity_age: float | None = None
    juvenile_survival: float | None = None
    female_share: float = 0.5
    limits: str = "coefficients"
    """How they are found: a key of `DEFAULT_DRAWS`."""
    draws: int = 0
    seed: int = 0
    grouped: bool = False
    """Whether --by was given. Then the draws are not kept, and the fit is not checked."""

    def __post_init__(self) -> None:
        if self.juvenile_survival is not None and self.maturity_age is None:
            raise InputError("--juvenile-survival is for the growth rate. Give --maturity-age too.")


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
