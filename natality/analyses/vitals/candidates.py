"""The models to fit: the user's formulas, with the usual alternatives for the rates left open."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import logit

from natality.analyses.vitals.designs import RateTerms, rate_terms
from natality.analyses.vitals.settings import Settings, rate_formula
from natality.analyses.vitals.studies import Study
from natality.engine.batch import shapes
from natality.engine.markov import NO_SURVEY, EventHistories
from natality.errors import InputError
from natality.fitting.vitals_likelihood import RateDesign, VitalsData
from natality.models.vitals import VitalRates

Choices = dict[str, list[RateTerms]]
"""For each rate that a study has, its formulas. The search begins with the first of each."""

_START = VitalRates(survival=0.9, calf_survival=0.7, birth=0.4, detection=0.6, calf_detection=0.7)
# Equal classes are a saddle of the likelihood, so the search starts with them apart.
_START_CLASS_SHIFT = 1.5
_HISTORIES_A_STEP = 16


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
class Candidate:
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
        coefficients=Candidate(study, widest).width,
        by_animal=VitalRates(*(any(t.profile.shape[1] > 1 for t in each) for each in by_rate)),
        detection_by_wait=any("calf_age" in terms.rows for terms in options["detection"]),
    )


def rounded(shape: Shape) -> Shape:
    """So that similar studies share a compilation."""

    def up(size: int, step: int) -> int:
        return -(-size // step) * step

    return shape._replace(
        occasions=up(shape.occasions, 5),
        histories=up(shape.histories, max(_HISTORIES_A_STEP, shapes.coarse(shape.histories) // 8)),
        longest_wait=up(shape.longest_wait, 4) if shape.longest_wait > 1 else 1,
        profiles=VitalRates(*map(shapes.coarse, shape.profiles)),
        coefficients=shapes.coarse(shape.coefficients, 16),
    )
