"""The best harmonic season among those that peak at a given time: a point of the peak's profile.

Measured from that time x, the log of the curve is level + sum over h of

    even[h] cos(h x) + odd[h] sin(h x).

Its slope there is the sum of h odd[h], which fixes the first odd term, and even[1] is not negative.
With one harmonic that makes the time the peak. With more, the caller must see that it is.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from natality.fitting.season import LEAST_LEVEL, LEAST_LOG_BIAS, MOST_LOG, flat_start
from natality.fitting.season_parameters import HarmonicParameters
from natality.fitting.season_scoring import score
from natality.models.season import SeasonCounts, Values
from natality.models.season_days import SeasonTiming

# The peak has most freedom in the sharpest seasons, so the bound on amplitude must not decide it.
_MOST_AMPLITUDE = 150.0


class Trial(NamedTuple):
    month: Float[Values, "*trials"]
    """Of most conceptions, since New Year."""
    amplitude: Float[Values, "*trials"]
    """Where the search starts."""


class Profiled(NamedTuple):
    curve: HarmonicParameters
    log_likelihood: Float[Array, ""]
    """A search that stopped short still gives a curve that is this likely."""


class _Centred(NamedTuple):
    level: Float[Values, ""]
    even: Float[Values, " harmonics"]
    later_odd: Float[Values, " harmonics-1"]
    log_bias: Float[Values, " methods-1"]


def profile_peak(
    trial: Trial, counts: SeasonCounts, timing: SeasonTiming | None, *, harmonics: int
) -> Profiled:
    waves, biases = np.arange(1, harmonics + 1), counts.methods - 1
    turn = 2 * np.pi / 12 * waves * trial.month

    def as_season(centred: _Centred) -> HarmonicParameters:
        odd = jnp.append(-waves[1:] @ centred.later_odd, centred.later_odd)
        cosine = centred.even * jnp.cos(turn) - odd * jnp.sin(turn)
        sine = centred.even * jnp.sin(turn) + odd * jnp.cos(turn)
        return HarmonicParameters(centred.level, cosine, sine, centred.log_bias)

    start = _Centred(
        level=jnp.log(flat_start(counts, timing)) - trial.amplitude,
        even=trial.amplitude * (waves == 1),
        later_odd=jnp.zeros(harmonics - 1),
        log_bias=jnp.zeros(biases),
    )
    lower = _Centred(
        level=np.array(LEAST_LEVEL - _MOST_AMPLITUDE),
        even=np.where(waves == 1, 0, -MOST_LOG),
        later_odd=np.full(harmonics - 1, -MOST_LOG),
        log_bias=np.full(biases, LEAST_LOG_BIAS),
    )
    best = score(counts, timing, start, lower, _MOST_AMPLITUDE, as_season)
    return Profiled(as_season(best.parameters), best.log_likelihood)
