"""The bias and coverage of `vitals`, choosing its own model, when calves go unrecorded."""

import sys

import numpy as np
from scipy.special import expit

import natality

STUDIES = int(sys.argv[1]) if sys.argv[1:] else 400
SURVIVAL, CALF_SURVIVAL, CALF_DETECTION, HAZARD = 0.96, (0.75, 0.9), (0.6, 0.8), (-2.0, 0.5)
MATURITY_AGE, JUVENILE_SURVIVAL = 8, 0.93


def next_birth():
    """The probability of each interval from one year, for a female that lives."""
    with_calf, alone, births = 1.0, 0.0, []
    for year in range(1, 60):
        kept = with_calf * (CALF_SURVIVAL[year - 1] if year <= len(CALF_SURVIVAL) else 0)
        ready, hazard = alone + with_calf - kept, expit(HAZARD[0] + HAZARD[1] * year)
        with_calf, alone = kept, ready * (1 - hazard)
        births.append(ready * hazard)
    return np.array(births)


def growth_rate(births):
    """Births come of a mother's earlier births, and of her own mother's."""
    later = births * SURVIVAL ** np.arange(1, len(births) + 1)
    weaned = np.prod(CALF_SURVIVAL) * SURVIVAL**2
    later[MATURITY_AGE - 1] += 0.5 * weaned * JUVENILE_SURVIVAL ** (MATURITY_AGE - 2)
    return np.abs(np.roots([1, *-later])).max()


births = next_birth()
truths = {
    "expected_interval": births @ np.arange(1, len(births) + 1),
    "adult_survival": SURVIVAL,
    "calf_survival_0": CALF_SURVIVAL[0],
    "calf_detection_0": CALF_DETECTION[0],
    "lambda": growth_rate(births),
}
sightings = natality.simulate_vitals(
    survival=SURVIVAL,
    calf_survival=CALF_SURVIVAL,
    calf_detection=CALF_DETECTION,
    coefficients=HAZARD,
    studies=STUDIES,
)
fits = natality.fit_vital_rates(
    sightings,
    weaning_age=2,
    maturity_age=MATURITY_AGE,
    juvenile_survival=JUVENILE_SURVIVAL,
    by="study",
    progress=False,
)
table = fits.to_frame()
print(fits.counts())
for name, truth in truths.items():
    lower, upper = (table[f"{name}_{end}"].astype(float) for end in ("lower", "upper"))
    print(
        f"{name:18} truth {truth:.4f}, bias {table[name].mean() / truth - 1:+.2%}, "
        f"coverage {np.mean((lower <= truth) & (truth <= upper)):.1%}"
    )
