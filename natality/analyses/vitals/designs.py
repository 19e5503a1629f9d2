"""A formula's design for one rate, in every state and every combination of covariates."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from natality.analyses.formula.designs import (
    Design,
    Patterns,
    Variables,
    build_design,
    find_patterns,
    pattern_grid,
)
from natality.analyses.formula.parse import Formula
from natality.analyses.vitals.settings import OPTIONS
from natality.analyses.vitals.studies import STATE_VARIABLES, Study
from natality.engine.markov import NO_SURVEY
from natality.errors import InputError
from natality.tables.histories.covariates import is_blank
from natality.tables.runs import Runs

_OF_THE_OCCASION_LEFT = ("survival", "calf_survival")
# Roughly the share of females that wait one more occasion. It only scales the search.
_STILL_WAITING = 0.7
_MOST_ROWS = 1_000_000


@dataclass(frozen=True)
class RateTerms:
    """One formula on one study."""

    design: Design
    rows: Variables
    """The distinct values of the formula's variables, for which `design` has its rows."""
    row_of: np.ndarray
    """Profiles by living states. It is -1 in a state that has no use for the rate."""
    profile: np.ndarray
    share: np.ndarray
    """These two are as in `RateDesign`."""

    @property
    def names(self) -> list[str]:
        return self.design.names[0]

    @property
    def whitened(self) -> np.ndarray:
        """Profiles by living states by coefficients."""
        return np.where(self.row_of[..., None] >= 0, self.design.whitened[self.row_of], 0)

    def level(self, logit: float) -> np.ndarray:
        """The whitened coefficients that come closest to this logit in every row."""
        return np.linalg.lstsq(self.design.whitened, np.full(len(self.design.whitened), logit))[0]


class _StateRows(NamedTuple):
    states: np.ndarray
    variables: Variables


def _state_rows(study: Study, rate: str) -> _StateRows:
    """The living states in which a rate applies, and what each says of her."""
    with_calf, since = study.states.with_calf, study.states.since_birth
    applies = np.ones_like(with_calf)
    if rate == "calf_survival":
        applies = with_calf & (since < study.states.weaning_age)
    elif rate == "calf_detection":
        applies = with_calf
    elif not study.model.calves:
        applies = ~with_calf
    yspb = np.minimum(since + 1, study.states.longest_wait)
    variables = {"with_calf": with_calf, "had_calf": with_calf, "calf_age": since, "yspb": yspb}
    return _StateRows(np.flatnonzero(applies), {n: v[applies] * 1.0 for n, v in variables.items()})


def _cells(study: Study, rate: str) -> np.ndarray:
    """The occasions entered on which a rate bears on each history."""
    surveyed = study.events != NO_SURVEY
    later_survey = surveyed[::-1].cumsum(axis=0)[::-1] > 0
    sees_first_calf = rate == "calf_detection" and study.model.start == "sighting"
    followed = np.arange(len(surveyed))[:, None] >= study.first + (not sees_first_calf)
    return followed & (surveyed if rate.endswith("detection") else later_survey)


class _Profiles(NamedTuple):
    patterns: Patterns
    of_cell: np.ndarray
    share: np.ndarray


def _profiles(study: Study, rate: str, names: list[str]) -> _Profiles:
    occasion, history = np.nonzero(_cells(study, rate))
    source = occasion - (rate in _OF_THE_OCCASION_LEFT)
    variables = {name: study.covariates[name][source, history] for name in names}
    for name, values in variables.items():
        if (blank := is_blank(values)).any():
            at = blank.argmax()
            raise InputError(
                f"{getattr(OPTIONS, rate)} needs {name} in every year after an animal's entry, "
                f"seen or not, and {study.names[history[at]]} has none in "
                f"{study.years[source[at]]}. Use covariates of the animal, of the year, or age."
            )
    patterns = find_patterns(np.zeros(len(occasion), np.int32), variables)
    profile = pattern_grid(study.events.shape, occasion, history, patterns.of_row)
    # Long after her last sighting she is probably dead, and should not weigh in an average.
    last_seen = len(study.events) - 1 - (study.events > 0)[::-1].argmax(axis=0)
    weight = study.count[history] * np.where(occasion <= last_seen[history] + 1, 1, 1e-3)
    return _Profiles(patterns, profile, np.bincount(patterns.of_row, weight) / weight.sum())


def rate_terms(study: Study, formula: Formula) -> RateTerms:
    """The formula's response names the rate. Raises an `InputError` if it cannot be estimated."""
    rate, option = formula.response, getattr(OPTIONS, formula.response)
    of_state = [name for name in formula.variables if name in getattr(STATE_VARIABLES, rate)]
    profiles = _profiles(study, rate, [name for name in formula.variables if name not in of_state])
    states, by_state = _state_rows(study, rate)
    count = len(profiles.share)
    if count * study.states.living > _MOST_ROWS:
        raise InputError(f"{option} has too many distinct values. Round them, or lower --states.")

    variables = {
        name: each.repeat(len(states)) for name, each in profiles.patterns.variables.items()
    }
    variables |= {name: np.tile(by_state[name], count) for name in of_state}
    occupied = _STILL_WAITING ** study.states.since_birth[states] + 1e-4
    weight = np.outer(profiles.share, occupied / occupied.sum()).ravel()
    patterns = find_patterns(np.zeros(len(weight), np.int32), variables)
    patterns = patterns._replace(rows=len(weight) * np.bincount(patterns.of_row, weight))
    design = build_design(formula, variables, Runs(np.array([len(weight)])), patterns)
    if design.errors:
        raise InputError(f"in {option}, {design.errors[0]}")
    row_of = np.full((count, study.states.living), -1)
    row_of[:, states] = patterns.of_row.reshape(count, -1)
    return RateTerms(design, patterns.variables, row_of, profiles.of_cell, profiles.share)
