"""The peak and the amplitude of harmonic seasons."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from natality.analyses.season.days import NOONS
from natality.fitting.season_likelihood import HarmonicParameters
from natality.models.season import harmonic_curve

# A million curves, day by day, would take 3 GB at once.
_CURVES_AT_ONCE = 10_000


class Peaks(NamedTuple):
    day: Float[np.ndarray, " curves"]
    """Of most births, since New Year."""
    amplitude: Float[np.ndarray, " curves"]
    """Half the range of the log of the curve."""


def find_peaks(curves: HarmonicParameters, gestation: float) -> Peaks:
    """Of one curve, or of a stack of them. Births come `gestation` months after conceptions."""
    cosine, sine = np.atleast_2d(curves.cosine, curves.sine)
    if cosine.shape[1] == 1:
        # a cos(x) + b sin(x) = hypot(a, b) cos(x - atan2(b, a)), and x is 2 pi in 12 months.
        month = np.arctan2(sine, cosine).ravel() * 6 / np.pi
        return Peaks((month + gestation) % 12 * 365 / 12, np.hypot(cosine, sine).ravel())

    conceived = NOONS * 12 / 365 - gestation
    peaks = Peaks(np.empty(len(cosine)), np.empty(len(cosine)))
    for start in range(0, len(cosine), _CURVES_AT_ONCE):
        block = slice(start, start + _CURVES_AT_ONCE)
        # The level moves neither the peak nor the range.
        daily = harmonic_curve(np.zeros(()), cosine[block], sine[block], conceived)
        peaks.day[block] = NOONS[daily.argmax(axis=1)]
        peaks.amplitude[block] = np.ptp(daily, axis=1) / 2
    return peaks
