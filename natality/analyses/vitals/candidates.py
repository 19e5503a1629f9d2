"""The models to fit: the user's formulas, with the usual alternatives for the rates left open.

Each formula gets a design in every state and every combination of covariates. A formula for each
rate is then laid out as the arrays of one `VitalsData`.
"""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import logit

from natality.analyses.formula.designs import (
    Design,
    Patterns,
    Variables,
    build_design,
    find_patterns,
    pattern_grid,
)
from natality.analyses.formula.parse import Formula
from natality.analyses.vitals.settings import OPTIONS, Settings, rate_formula
from natality.analyses.vitals.studies import STATE_VARIABLES, Study
from natality.engine.batch import shapes
from natality.engine.markov import NO_SURVEY, EventHistories
from natality.errors import InputError
from natality.fitting.vitals_likelihood import RateDesign, VitalsData, VitalsModel, can_pool
from natality.models.vitals import States, VitalRates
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
    design = build_design(formula, variables, Runs(np.array([len(weight)])), patterns, study.orders)
    if design.errors:
        raise InputError(f"in {option}, {design.errors[0]}")
    row_of = np.full((count, study.states.living), -1)
    row_of[:, states] = patterns.of_row.reshape(count, -1)
    share = profiles.share
    if "first_year" in study.from_history and "first_year" in formula.variables:
        # Her first year's survival includes passing through, so only the later years are reported.
        share = share * (profiles.patterns.variables["first_year"] == 0)
        share /= share.sum()
    return RateTerms(design, patterns.variables, row_of, profiles.of_cell, share)


Choices = dict[str, list[RateTerms]]
"""For each rate that a study has, its formulas. The search begins with the first of each."""

_START = VitalRates(survival=0.9, calf_survival=0.7, birth=0.4, detection=0.6, calf_detection=0.7)
# Equal classes are a saddle of the likelihood, so the search starts with them apart.
_START_CLASS_SHIFT = 1.5
_HISTORIES_A_STEP = 16
_USUAL_HISTORIES = 512


def _by_calf_age(ages: int) -> tuple[str, ...]:
    """Newborns always have a rate of their own.

    They nearly always differ from older calves, but AIC often cannot show it, and to pool them then
    biases the interval and narrows its limits.
    """
    if ages < 2:
        return ("~ 1",) * ages
    return ("~ I(calf_age > 0)", *["~ factor(calf_age)"] * (ages > 2))


def _usual_formulas(study: Study) -> VitalRates[tuple[str, ...]]:
    """Where the calves are only newborns, being seen with one cannot be told from having one."""
    by_year, older_calves = ("~ 1", "~ factor(year)"), study.model.weaning_age > 0
    if not study.model.calves:
        return VitalRates(by_year, calf_survival=(), birth=(), detection=by_year, calf_detection=())
    return VitalRates(
        survival=("~ 1",),
        calf_survival=_by_calf_age(study.model.weaning_age),
        birth=("~ yspb + I(yspb^2)", "~ yspb", "~ 1", *["~ yspb + had_calf"] * older_calves),
        detection=(*by_year, *["~ with_calf"] * older_calves),
        calf_detection=_by_calf_age(study.model.weaning_age + 1),
    )


def choices(study: Study, settings: Settings) -> Choices:
    """The user's formula must be estimable. A usual one that is not is left out."""
    found: Choices = {}
    for rate, given, usual in zip(
        VitalRates._fields, settings.formulas, _usual_formulas(study), strict=True
    ):
        if given and not usual:
            raise InputError("no older calf is recorded, so --calf-survival cannot be estimated.")
        if given:
            found[rate] = [rate_terms(study, given)]
            continue
        for text in usual:
            with suppress(InputError):
                terms = rate_terms(study, rate_formula(rate, text))
                found.setdefault(rate, []).append(terms)
    return found


class Shape(NamedTuple):
    """The sizes to which a study's candidates are padded."""

    occasions: int
    histories: int
    longest_wait: int
    profiles: VitalRates[int]
    coefficients: int
    by_animal: VitalRates[bool]
    """Whether a rate's profiles differ between histories."""
    detection_by_wait: bool
    """Whether detection may differ among the states in which she is alone."""


@dataclass(frozen=True, eq=False)
class RateFormulas:
    """A formula for each rate. This is the one place that lays out the vector of coefficients."""

    study: Study
    terms: Mapping[str, RateTerms]

    @cached_property
    def places(self) -> dict[str, slice]:
        """Of each rate's coefficients, then the shares at entry, then the classes'."""
        model = self.study.model
        widths = {rate: len(terms.names) for rate, terms in self.terms.items()}
        widths["entry"] = (model.weaning_age + 1) * (model.calves and model.start == "sighting")
        widths["classes"] = 2 * (model.detection_classes - 1)
        ends = np.cumsum(list(widths.values())).tolist()
        return {
            name: slice(end - widths[name], end) for name, end in zip(widths, ends, strict=True)
        }

    @property
    def width(self) -> int:
        return self.places["classes"].stop

    @property
    def formulas(self) -> dict[str, str]:
        texts = {rate: str(terms.design.formula) for rate, terms in self.terms.items()}
        return {rate: text.removeprefix(f"{rate} ") for rate, text in texts.items()}

    def start(self, size: int) -> np.ndarray:
        start = np.zeros(size)
        for rate, terms in self.terms.items():
            start[self.places[rate]] = terms.level(logit(getattr(_START, rate)))
        start[self.places["entry"]] = -1
        if self.study.model.detection_classes == 2:
            start[self.places["classes"]] = 0, _START_CLASS_SHIFT
        return start

    def _padded_rate(self, rate: str, shape: Shape) -> RateDesign:
        profiles, states = getattr(shape.profiles, rate), self.study.states
        living = states.living + shape.longest_wait - states.longest_wait
        if rate == "detection" and not shape.detection_by_wait:
            living = states.weaning_age + 2
        columns = shape.histories if getattr(shape.by_animal, rate) else 1
        design = np.zeros((profiles, living, shape.coefficients))
        profile, share = np.zeros((shape.occasions, columns), np.int32), np.eye(profiles)[0]
        if terms := self.terms.get(rate):
            # The last state absorbs, so repeating it pads.
            whitened = terms.whitened[:, np.minimum(np.arange(living), states.living - 1)]
            design[: len(whitened), :, self.places[rate]] = whitened
            histories = len(self.study.first) if columns > 1 else 1
            profile[: len(terms.profile), :histories] = terms.profile
            share = shapes.pad(terms.share, (profiles,))
        return RateDesign(design, profile, share)

    def padded(self, shape: Shape) -> VitalsData:
        study, unit = self.study, np.eye(shape.coefficients)
        histories = EventHistories(
            events=shapes.pad(study.events, (shape.occasions, shape.histories), NO_SURVEY),
            first=shapes.pad(study.first.astype(np.int32), (shape.histories,)),
            count=shapes.pad(study.count.astype(float), (shape.histories,)),
        )
        return VitalsData(
            histories=histories,
            rates=VitalRates(*(self._padded_rate(rate, shape) for rate in VitalRates._fields)),
            free=np.arange(shape.coefficients) < self.width,
            entry_design=unit[self.places["entry"]],
            class_design=unit[self.places["classes"]],
        )


def exact_shape(study: Study, options: Choices) -> Shape:
    """The least that holds any combination of these formulas."""
    widest = {rate: max(each, key=lambda terms: len(terms.names)) for rate, each in options.items()}
    by_rate = [options.get(rate, []) for rate in VitalRates._fields]
    return Shape(
        occasions=len(study.events),
        histories=len(study.first),
        longest_wait=study.states.longest_wait,
        profiles=VitalRates(*(max((len(t.share) for t in each), default=1) for each in by_rate)),
        coefficients=RateFormulas(study, widest).width,
        by_animal=VitalRates(*(any(t.profile.shape[1] > 1 for t in each) for each in by_rate)),
        detection_by_wait=any("calf_age" in terms.rows for terms in options["detection"]),
    )


def _up(size: int, step: int) -> int:
    return -(-size // step) * step


def rounded(shape: Shape) -> Shape:
    """So that similar studies share a compilation. It is tight enough for many fits."""
    return shape._replace(
        occasions=_up(shape.occasions, 5),
        histories=_up(shape.histories, max(_HISTORIES_A_STEP, shapes.coarse(shape.histories) // 8)),
        longest_wait=_up(shape.longest_wait, 4) if shape.longest_wait > 1 else 1,
        profiles=VitalRates(*map(shapes.coarse, shape.profiles)),
        coefficients=shapes.coarse(shape.coefficients, 16),
    )


def bucketed(shape: Shape, model: VitalsModel) -> Shape:
    """One of a few shapes, for so few fits that compiling would cost more than padding."""
    wait = _up(shape.longest_wait, 16) if shape.longest_wait > 8 else shape.longest_wait
    wide = shape._replace(occasions=_up(shape.occasions, 10), longest_wait=wait)
    if can_pool(model, wide.occasions, States(model.weaning_age, wait), any(shape.by_animal)):
        return wide._replace(histories=shapes.coarse(shape.histories, _USUAL_HISTORIES))
    # The plain recursion pays for all its padding.
    return shape._replace(histories=shapes.coarse(shape.histories))
