"""The options of an analysis of birth intervals, checked."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Self, cast

from natality.errors import InputError, check_choice, check_range, whole_number
from natality.models.histories import GapRule
from natality.tables.histories.records import MAX_SPAN

STEPS = ("year", "month", "week")
GAP_RULES = ("censor", "strict", "fill")
DEFAULT_DRAWS = {"coefficients": 10_000, "parametric": 1_000, "females": 1_000, "posterior": 4_000}
_LARGEST_YEAR = 1_000_000


@dataclass(frozen=True)
class Rules:
    """Which female-years count."""

    gaps: str
    """One of the `GAP_RULES`, or "model" for the missed-births model."""
    min_interval: int
    from_year: int | None = None
    to_year: int | None = None
    max_age: float | None = None
    states: int | None = None
    """The missed-births model's last state, which absorbs longer waits."""
    corrects: bool = False
    """Whether the missed-births model is fitted as well, where unseen years are costly."""
    step: str | None = None
    """None leaves it to the layout."""

    @classmethod
    def checked(
        cls,
        gaps: str,
        min_interval: int,
        from_year: int | None,
        to_year: int | None,
        max_age: float | None = None,
        states: int | None = None,
        step: str | None = None,
    ) -> Self:
        check_choice("--step", "year" if step is None else step, STEPS)
        check_choice("--gaps", gaps, ("auto", *GAP_RULES, "model"))
        check_range("--from-year", from_year, -_LARGEST_YEAR, _LARGEST_YEAR)
        check_range("--to-year", to_year, -_LARGEST_YEAR, _LARGEST_YEAR)
        check_range("--max-age", max_age, 0, MAX_SPAN)
        if gaps == "model" and max_age is not None:
            raise InputError(
                "--gaps model follows every female to the end. Use age in --formula, not --max-age."
            )
        return cls(
            "censor" if gaps == "auto" else gaps,
            whole_number("--min-interval", min_interval, 1, MAX_SPAN),
            from_year,
            to_year,
            max_age,
            whole_number("--states", states, 1, MAX_SPAN),
            corrects=gaps == "auto",
            step=step,
        )

    @property
    def models_gaps(self) -> bool:
        return self.gaps == "model"

    @property
    def gap_rule(self) -> GapRule:
        """The missed-births model drops no year, so its rows are those of the fill rule."""
        return "fill" if self.models_gaps else cast("GapRule", self.gaps)


@dataclass(frozen=True)
class Settings:
    """What is fitted to the rows, and what is reported."""

    rules: Rules
    horizon: int | None = None
    normalize: bool = True
    at: Mapping[str, float | str] = field(default_factory=dict)
    limits: str = "coefficients"
    """How they are found: a key of `DEFAULT_DRAWS`."""
    draws: int = 0
    seed: int = 0
    single: bool = False
    """Whether refits are searched for in single precision."""
    influence: bool = False
    detection_by_year: bool = False
    birth_detection: bool = False
    grouped: bool = False
    """Whether --by was given. Then a bad group is no error, and the draws are not kept."""
    users_formula: bool = False

    @property
    def checks_fit(self) -> bool:
        """A batch that asks for no draws is spared the checks' simulations too."""
        return bool(self.draws) or not self.grouped

    def __post_init__(self) -> None:
        modelled = self.rules.models_gaps
        if not modelled and (self.detection_by_year or self.birth_detection or self.rules.states):
            raise InputError("--detection, --birth-detection and --states need --gaps model.")
        if sum([modelled, self.limits == "posterior", self.influence]) > 1:
            raise InputError(
                "--posterior and --influence go with neither --gaps model nor each other."
            )
