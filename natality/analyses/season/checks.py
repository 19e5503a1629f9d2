"""What a sample can determine: its months, its harmonic curve, and its methods' biases."""

import numpy as np

from natality.analyses.season.samples import Fits, Sample
from natality.engine.status import Status
from natality.fitting.season import MonthlySeason
from natality.fitting.season_likelihood import linear_forms
from natality.models.season import SeasonCounts, conception_months

# The forms' coefficients are about one, so what is under this is rounding.
_ROUNDING = 1e-9
# A month that can move by less than this is as good as fixed.
_LEAST_RANGE = 1e-6
# With this standard error the 95% limits of a bias are exp(1.96), or seven, times apart from it.
_VAGUE_LOG_BIAS = 1.0
# On the log scale. Only a parameter that the likelihood ignores has a larger standard error.
_VAGUE_HARMONIC = 1e3


def _methods_overlap(counts: SeasonCounts) -> bool:
    """Whether shared months link every method to the first, directly or through others."""
    used = counts.females > 0
    return bool(np.linalg.matrix_power(used @ used.T, counts.methods)[0].all())


def bias_problem(counts: SeasonCounts, fit: MonthlySeason) -> str | None:
    """Why the methods' biases cannot be estimated, if there are any and they cannot."""
    if counts.methods == 1:
        return None
    if not counts.staged.any() and not _methods_overlap(counts):
        return "the methods share no month and no stages of pregnancy are given"
    if not Status(int(fit.status)).usable:
        return "the fit did not converge"
    if fit.standard_errors.log_bias.max() > _VAGUE_LOG_BIAS:
        return "the bias is not known to within a factor of seven"
    return None


def undetermined_months(sample: Sample, conception: np.ndarray) -> np.ndarray:
    """Mark the months whose conception probability can move without lowering the likelihood.

    The likelihood is level along the null space of the forms that have weight. A month that this
    space moves may still be pinned, because no form can turn negative. So its range is found by
    two linear programmes.
    """
    forms = linear_forms(sample.counts, sample.timing)
    _, sizes, directions = np.linalg.svd(forms.matrix[forms.weights > 0])
    level = directions[np.sum(sizes > _ROUNDING) :].T
    loose = np.abs(level).max(axis=1, initial=0) > _ROUNDING
    if not loose.any():
        return loose

    # It is slow to import, and most samples never come this far.
    from scipy.optimize import linprog

    shrinkage, room = -forms.matrix @ level, np.maximum(forms.at(conception), 0)
    for month in np.flatnonzero(loose):
        lowest = linprog(level[month], shrinkage, room, bounds=(None, None)).fun
        minus_highest = linprog(-level[month], shrinkage, room, bounds=(None, None)).fun
        unsolved = lowest is None or minus_highest is None
        loose[month] = unsolved or -minus_highest - lowest > _LEAST_RANGE
    return loose


def _months_seen(counts: SeasonCounts) -> int:
    """How many separate figures the sample gives on the season."""
    sampled = counts.females.sum(axis=0) > 0
    if counts.staged.any():
        return len(np.unique(conception_months(counts.gestation)[sampled]))
    return int(sampled.sum())


def harmonic_is_valid(counts: SeasonCounts, fits: Fits) -> bool:
    """Whether the harmonic model can give a test and a peak."""
    harmonic, constant = fits.harmonic, fits.constant
    converged = Status(int(harmonic.status)).usable and Status(int(constant.status)).usable
    enough_months = _months_seen(counts) > 2 * len(harmonic.parameters.cosine)
    determined = np.hstack(harmonic.standard_errors).max() < _VAGUE_HARMONIC
    # Births in a single month leave the amplitude unbounded, and yet there plainly is a season.
    seasonal = harmonic.log_likelihood > constant.log_likelihood + 1
    return bool(converged and enough_months and (determined or seasonal))
