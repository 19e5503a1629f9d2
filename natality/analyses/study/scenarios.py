"""Which estimators a study tries, and on which designs of survey."""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from natality.analyses.intervals.result import IntervalFit
from natality.errors import check_choice, check_range, whole_number

ESTIMATORS = ("censor", "strict", "fill", "model")
SHORTEST_STUDY = 3
"""Years. A shorter study holds no more than one length of wait."""
# The designs of Arso Civil et al. (2017).
_CAPTURE = 0.74
_CAPTURES = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.99)
_LENGTHS = (5, 10, 15, 20, 25)


class Scenario(NamedTuple):
    estimator: str
    capture: float
    length: int


def _as_list(values: float | Sequence[float] | None) -> list[float]:
    return [] if values is None else np.ravel(values).tolist()


def _usual_capture(fit: IntervalFit | None) -> float:
    if fit is None:
        return _CAPTURE
    # A pedigree has neither figure, for every year counts as seen.
    return round(float(fit.detection or fit.capture_probability or 1), 3)


def _published_scenarios(years: int, estimators: list[str]) -> list[Scenario]:
    """Arso Civil et al. vary capture and length in turn, and fill gaps only in one setting."""
    designs = [(_CAPTURE, years)]
    designs += [(capture, years) for capture in _CAPTURES]
    designs += [(_CAPTURE, length) for length in _LENGTHS if length < years]
    scenarios = [] if estimators else [Scenario("fill", _CAPTURE, years)]
    for estimator in dict.fromkeys(estimators or ("censor", "model")):
        scenarios += [Scenario(estimator, capture, length) for capture, length in designs]
    return scenarios


def _captures(given: float | Sequence[float] | None) -> list[float]:
    for value in _as_list(given):
        check_range("--capture", value, 0.01, 1)
    return _as_list(given)


def _lengths(given: int | Sequence[int] | None, years: int) -> list[int]:
    return [whole_number("--length", value, SHORTEST_STUDY, years) for value in _as_list(given)]


def vitals_scenarios(
    detection: float,
    years: int,
    capture: float | Sequence[float] | None,
    length: int | Sequence[int] | None,
) -> list[Scenario]:
    """Every combination of what was asked for; by default the fit's `detection`, in every year."""
    designs = product(
        _captures(capture) or [round(detection, 3)], _lengths(length, years) or [years]
    )
    return [Scenario("vitals", *design) for design in dict.fromkeys(designs)]


def choose_scenarios(
    fit: IntervalFit | None,
    years: int,
    capture: float | Sequence[float] | None,
    length: int | Sequence[int] | None,
    estimators: list[str],
) -> list[Scenario]:
    """Every combination of what was asked for; or, with no fit or design, the published."""
    for estimator in estimators:
        check_choice("--estimator", estimator, ESTIMATORS)
    captures, lengths = _captures(capture), _lengths(length, years)
    if not (fit or captures or lengths):
        return _published_scenarios(years, estimators)
    combinations = product(
        estimators or ("censor", "fill", "model"),
        captures or [_usual_capture(fit)],
        lengths or [years],
    )
    return [Scenario(*combination) for combination in dict.fromkeys(combinations)]
