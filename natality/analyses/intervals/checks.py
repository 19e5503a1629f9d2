"""The checks of a fit of intervals, and the remedy for each."""

import numpy as np
from scipy.special import expit

from natality.analyses.inference.fit_checks import SIMULATIONS, FitCheck, compare, disagreements
from natality.analyses.intervals.estimator import HazardFits
from natality.analyses.intervals.result import IntervalFit
from natality.fitting.checks import Tallies

_FLEXIBLE = "try a more flexible hazard, such as --formula 'birth ~ ns(yspb, 4)'."
_REMEDIES = {
    "intervals": (
        "If a mother can be seen without her calf being recorded, use natality vitals. "
        f"Otherwise {_FLEXIBLE}"
    ),
    "times_seen": (
        "If some females are easier to see than others, use natality vitals --detection-classes 2."
    ),
}
_STEP_REMEDIES = {
    "intervals": (
        "If births come in one season, give --step year. Otherwise try a more flexible hazard, "
        "such as --formula 'birth ~ spline(yspb, 9)'."
    )
}


def check_rows(fits: HazardFits, study: int, seed: int) -> dict[str, FitCheck]:
    """The births at each wait, against births drawn on the same rows with the fitted effects.

    A gap rule has no model of who is seen, so the times seen are not checked.
    """
    studies, width = fits.studies, fits.width(study)
    rows, design = studies.runs.slice(study), studies.designs[fits.candidate[study]]
    logit = (
        design.whitened[studies.patterns.of_row[rows], :width] @ fits.coefficients[study, :width]
    )
    for name, levels in studies.groupings.items():
        logit += fits.effects[name].effect[levels.runs.slice(study)][levels.place[rows]]
    wait = studies.wait[rows]
    trials, expected = np.bincount(wait), np.bincount(wait, expit(logit))
    # One binomial for each wait, at its rows' mean probability. That has their mean, a little more
    # than their variance, and a cost that does not grow with the study.
    chance = (expected / np.maximum(trials, 1)).clip(0, 1)
    drawn = np.random.default_rng(seed).binomial(trials, chance, (SIMULATIONS, len(trials)))
    observed = np.bincount(wait, studies.rows.birth[rows])
    return compare(Tallies(np.vstack([observed, drawn]), times_seen=np.zeros((1, 1))))


def add_checks(result: IntervalFit, checks: dict[str, FitCheck]) -> None:
    result.fit_checks = checks
    result.warnings += disagreements(checks, _STEP_REMEDIES if result.waiting else _REMEDIES)
