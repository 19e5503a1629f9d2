"""What a result says beside its estimates: warnings on the study and the fit, and assumptions."""

from typing import NamedTuple

import numpy as np

from natality.analyses.formula.parse import Formula
from natality.analyses.inference.fit_checks import FitCheck, disagreements
from natality.analyses.intervals.result import AGE_ADVANCES, IntervalFit
from natality.analyses.intervals.settings import Rules, Settings
from natality.analyses.intervals.studies import Studies
from natality.errors import listed
from natality.messages import message
from natality.tables.histories.records import Histories

# Arso Civil et al. (2017) found a bias below this many years, and this probability of capture.
_SHORT_STUDY = 10
_LOW_CAPTURE = 0.3
_COSTLY_GAPS = 0.05
"""The proportion of rows lost beyond which --gaps auto fits the missed-births model."""
_LOW_MASS = 0.95
_FLEXIBLE = "try a more flexible hazard, such as --formula 'birth ~ ns(yspb, 4)'."
_TAIL = (
    f"If old females stop breeding, give --max-age, or put age in --formula. Otherwise {_FLEXIBLE}"
)
_REMEDIES = {
    "short_intervals": "Try a hazard that can start near zero, as 'birth ~ ns(log(yspb), 3)'.",
    "long_intervals": _TAIL,
    "intervals": (
        "If a mother can be seen without her calf being recorded, use natality vitals. "
        f"Otherwise {_FLEXIBLE}"
    ),
    "times_seen": (
        "If some females are easier to see than others, use natality vitals --detection-classes 2."
    ),
}
_STEP_REMEDIES = {
    "long_intervals": _TAIL,
    "intervals": (
        "If births come in one season, give --step year. Otherwise try a more flexible hazard, "
        "such as --formula 'birth ~ spline(yspb, 9)'."
    ),
}


class Coverage(NamedTuple):
    """How well one study watched its females."""

    years: int
    """From the first sighting to the last."""
    capture_probability: float | None
    """The proportion of years seen between each female's first and last sightings."""
    close_births: int
    """Those that came sooner than the shortest interval that the gap rule assumes."""
    longest_wait: int
    annual: bool
    """Whether most of the females seen in the year after a birth had another."""
    followed: int
    """The female-years from each first known birth to her last sighting."""
    dropped: int
    """Those that the gap rule left out."""
    misfilled: int
    """The unseen years that it took to hold no birth, though births come in successive years."""

    @property
    def needs_correction(self) -> bool:
        return self.dropped + self.misfilled > _COSTLY_GAPS * self.followed


def coverages(studies: Studies, rules: Rules) -> list[Coverage]:
    if studies.rows.span is not None:
        return _span_coverages(studies)
    rows, wait = studies.rows, studies.rows.variables["yspb"]
    years, capture = _watch(rows.histories)
    close = rows.count(rows.birth & (wait < rules.min_interval))
    # In a pedigree no year is unseen, so the gap rule assumes nothing.
    close *= rows.histories.layout != "pedigree"
    # Among the seen alone, for missed births make an annual breeder's intervals look long.
    seen = rows.histories.seen[rows.cells]
    annual = 2 * rows.count(rows.birth & (wait == 1)) > rows.count(seen & (wait == 1))
    dropped = rows.dropped.get("gaps", np.zeros(len(studies), int))
    misfilled = rows.count(~seen) * annual * (not rules.models_gaps)
    counts = close, studies.longest_wait, annual, studies.runs.counts + dropped, dropped, misfilled
    return list(map(Coverage, years.tolist(), capture, *(count.tolist() for count in counts)))


def _span_coverages(studies: Studies) -> list[Coverage]:
    """Spans have no unseen years, and no gap rule."""
    longest = map(studies.rows.clock.whole_years, studies.longest_wait.tolist())
    return [
        Coverage(years, None, 0, wait, annual=False, followed=rows, dropped=0, misfilled=0)
        for years, wait, rows in zip(
            studies.years.runs.counts.tolist(), longest, studies.runs.counts.tolist(), strict=True
        )
    ]


def _watch(histories: Histories) -> tuple[np.ndarray, list[float | None]]:
    """Each study's length, and its capture probability if its layout tells of sightings."""
    seen, runs, span = histories.seen, histories.runs, len(histories.seen)
    # Years count from 1, so that a female who was never seen has 0 for her last.
    year = np.arange(1, span + 1, dtype=np.int16)[:, None]
    last = (seen * year).max(axis=0)
    first = span + 1 - (seen * year[::-1]).max(axis=0)
    length = runs.max(last) + runs.max(-first) + 1
    if histories.layout in ("pedigree", "rows"):
        return length, [None] * len(runs)
    # Her first and last years are seen by definition, and say nothing.
    chances = runs.sum(np.maximum(last - first - 1, 0))
    taken = runs.sum(np.maximum(seen.sum(axis=0, dtype=np.int16) - 2, 0))
    pairs = zip(taken.tolist(), chances.tolist(), strict=True)
    return length, [hits / trials if trials else None for hits, trials in pairs]


def fit_warnings(result: IntervalFit, coverage: Coverage) -> list[str]:
    warnings = []
    if result.separated_terms:
        warnings.append(
            f"Births are separated perfectly by {listed(result.separated_terms)}: its effect "
            "is infinite, and has no limits. Drop the term, merge levels, or use "
            "--bootstrap parametric."
        )
    if zero := [name for name, sd in result.random_sd_limits.items() if sd.estimate == 0]:
        warnings.append(
            f"The fit is singular, and valid: the {' and '.join(zero)} SD is estimated at zero."
        )
    if result.interval_mass < _LOW_MASS:
        warnings.append(
            f"Only {result.interval_mass:.0%} of intervals end within {result.horizon} years. "
            "The fecundity holds only for females that breed again."
        )
    if result.waiting:
        beyond = result.interval_probability[np.isnan(result.waiting.kaplan_meier)].sum()
        if beyond > 1 - _LOW_MASS:
            warnings.append(
                f"{beyond:.0%} of the fitted intervals are longer than any wait in the rows, so "
                "the estimate rests on extrapolating the hazard."
            )
    elif result.horizon > coverage.longest_wait:
        warnings.append(
            f"The hazard is extrapolated beyond {coverage.longest_wait} years, the longest wait "
            "in the rows."
        )
    # A model of detection that the data cannot identify is a usual finding, and no failure.
    plain = (line for line in result.candidates if line.detection in (None, "constant"))
    if failed := sum(not line.status.usable for line in plain):
        warnings.append(
            f"{failed} of {len(result.candidates)} candidates have no valid fit; the ranking "
            "gives their status."
        )
    return warnings


def study_warnings(result: IntervalFit, coverage: Coverage, rules: Rules) -> list[str]:
    warnings = []
    if result.waiting:
        # What matters is the study's length in intervals, about two for a dolphin's ten years.
        if result.years and coverage.years < 2 * result.normalized_interval:
            warnings.append(
                f"The study covers {coverage.years} years, under two intervals. Long ones go "
                "unseen, and the estimate is too short."
            )
        return warnings
    if coverage.years < _SHORT_STUDY and not coverage.annual:
        warnings.append(
            f"The study covers {coverage.years} years. Under {_SHORT_STUDY}, long intervals go "
            "unseen and the estimate is too short."
        )
    # The rest concern the gap rules. That model does without them, and a correction has its say.
    if rules.models_gaps or (rules.corrects and coverage.needs_correction):
        return warnings
    capture = 1.0 if coverage.capture_probability is None else coverage.capture_probability
    if capture < _LOW_CAPTURE and not coverage.annual:
        warnings.append(
            f"The capture probability is about {capture:.2f}. Under {_LOW_CAPTURE}, the interval "
            "is underestimated."
        )
    if coverage.close_births:
        warnings.append(
            f"{coverage.close_births:,} births came sooner than --min-interval "
            f"{rules.min_interval} and were kept. If that is normal for the species, use "
            "--min-interval 1."
        )
    if rules.gaps == "fill":
        if capture < 1:
            warnings.append(
                "--gaps fill counts missed births as no birth, which lengthens the estimate."
            )
    elif coverage.needs_correction:
        warnings.append(f"{_cost(coverage)} To allow for that, give --gaps auto or --gaps model.")
    return warnings


def add_checks(result: IntervalFit, checks: dict[str, FitCheck]) -> None:
    result.fit_checks = checks
    result.warnings += disagreements(checks, _STEP_REMEDIES if result.waiting else _REMEDIES)


def _cost(coverage: Coverage) -> str:
    """What the gap rule did with the unseen years, and which way that moves its estimate."""
    if coverage.misfilled:
        return (
            f"Most intervals are one year, yet the uncorrected fit counts {coverage.misfilled:,} "
            "unseen years beside a birth as having none, which lengthens its estimate."
        )
    effect = "" if coverage.annual else ", which shortens its estimate"
    return (
        f"The uncorrected fit leaves out {coverage.dropped:,} of {coverage.followed:,} "
        f"female-years because the female was not seen in, or before, them{effect}."
    )


def corrected(coverage: Coverage) -> str:
    return f"{_cost(coverage)} So the missed-births model leads (--gaps auto)."


def uncorrected(coverage: Coverage, cause: str) -> str:
    return (
        f"These figures are not corrected for unseen years. {_cost(coverage)} The missed-births "
        f"model could not be fitted. {cause}"
    )


def arrays_uncorrected(coverage: Coverage) -> str:
    return (
        f"These arrays are not corrected for unseen years. {_cost(coverage)} Their horizon may be "
        "too short for the missed-births likelihood: natality.build_model gives that model with "
        "its own."
    )


def assumptions(
    result: IntervalFit, studies: Studies, formula: Formula, settings: Settings
) -> list[str]:
    rules, layout, notes = settings.rules, studies.rows.histories.layout, []
    if result.waiting:
        notes.append(f"Waits are cut into steps of a {result.step}, in which no birth is missed.")
    elif layout == "pedigree":
        notes.append("Every year of a mother's life after her first birth counts as seen.")
    elif rules.models_gaps:
        notes.append("In a year when a female was unseen, she may have given birth or died.")
    elif layout != "rows":
        notes.append(message("unseen_years", rule=rules.gaps, shortest=rules.min_interval))
    if count := result.dropped_rows.get("gaps"):
        notes.append(message("dropped_for_gaps", count=count))
    if count := result.dropped_rows.get("max_age"):
        notes.append(f"Dropped {count:,} rows for --max-age.")
    for name in formula.variables:
        if name == "age" and studies.age_advances:
            notes.append(AGE_ADVANCES)
        if name in settings.at:
            notes.append(f"The hazard is at {name} = {settings.at[name]}.")
        elif name != "yspb":
            notes.append(f"The hazard's logit averages {name} over the rows.")
    return notes
