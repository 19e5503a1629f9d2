"""The two forms of a season, and the stages of pregnancy that each implies."""

from typing import NamedTuple

from jaxtyping import Float

from natality.models.season import (
    MID_MONTHS,
    Monthly,
    Stages,
    Values,
    harmonic_curve,
    stage_probability,
)
from natality.models.season_days import SeasonTiming, harmonic_stages, monthly_stages


class MonthlyParameters(NamedTuple):
    """A season of twelve free months."""

    conception: Monthly
    """Each month's probability that a female conceives, from January."""
    log_bias: Float[Values, " methods-1"]
    """For each method after the first, the log of its factor on the odds of a pregnant female."""


class HarmonicParameters(NamedTuple):
    """A season whose log probability of conceiving, t months after New Year, is

    level + sum over h = 1, 2, ... of cosine[h] cos(2 pi h t / 12) + sine[h] sin(2 pi h t / 12).
    """

    level: Float[Values, ""]
    """The mean over the year of that log probability."""
    cosine: Float[Values, " harmonics"]
    """The coefficient of each harmonic's cosine, of shape (harmonics,)."""
    sine: Float[Values, " harmonics"]
    """The coefficient of each harmonic's sine."""
    log_bias: Float[Values, " methods-1"]
    """For each method after the first, the log of its factor on the odds of a pregnant female."""

    @property
    def conception(self) -> Monthly:
        """The curve in the middle of each month. Stacked parameters give a row each."""
        curve = harmonic_curve(self.level, self.cosine, self.sine, MID_MONTHS)
        return curve.__array_namespace__().exp(curve)


Season = MonthlyParameters | HarmonicParameters


def stages_of(season: Season, gestation: int, timing: SeasonTiming | None) -> Stages:
    if timing is None:
        return stage_probability(season.conception, gestation)
    if isinstance(season, MonthlyParameters):
        return monthly_stages(season.conception, gestation, timing)
    return harmonic_stages(season.level, season.cosine, season.sine, gestation, timing)
