"""The default's bias and coverage in simulated studies: `default_coverage.py [STUDIES [SETTING]]`.

Each study has 150 females over 30 years. `gaps="auto"` with `by` gives each what the default gives
it alone. A study counts with the figure that its report leads with.
"""

import sys

import numpy as np
import pandas as pd
from scipy.special import expit, logit

import natality
from natality.models.simulation import quadratic_logits

STUDIES = int(sys.argv[1]) if sys.argv[1:] else 400
# At this rate of recruitment, all 150 females enter the study.
SIZE = {"females": 150, "years": 30, "recruitment": 0.2, "studies": STUDIES}
ANNUAL_FECUNDITY = 0.8


def dolphins_interval():
    hazard = expit(quadratic_logits())
    chance = hazard * np.cumprod(np.append(1, 1 - hazard[:-1]))
    return np.average(np.arange(1, len(chance) + 1), weights=chance)


def mothers_easier_to_see():
    lives = natality.simulate_histories(capture=1, seed=3, **SIZE)
    capture = expit(logit(0.5) + lives.birth)
    return lives[np.random.default_rng(3).random(len(lives)) < capture]


def annual_breeder():
    coefficients = [logit(ANNUAL_FECUNDITY)]
    return natality.simulate_histories(capture=0.5, coefficients=coefficients, seed=4, **SIZE)


SETTINGS = {
    "0.74": lambda: natality.simulate_histories(capture=0.74, seed=1, **SIZE),
    "0.4": lambda: natality.simulate_histories(capture=0.4, seed=5, **SIZE),
    "mothers": mothers_easier_to_see,
    "annual": annual_breeder,
}


def score(fits, truth):
    """A study with no limits counts as not covered."""
    intervals = pd.DataFrame([vars(fit.expected_interval) for fit in fits], dtype=float)
    errors = intervals.estimate / truth - 1
    covered = ((intervals.lower <= truth) & (truth <= intervals.upper)).mean()
    return errors.mean(), errors.sem(), covered


met = True
for name in sys.argv[2:] or SETTINGS:
    truth = 1 / ANNUAL_FECUNDITY if name == "annual" else dolphins_interval()
    groups = natality.fit_intervals(SETTINGS[name](), gaps="auto", by="study", progress=False)
    fits = [fit for fit in groups if fit.status.usable]
    leading = [fit.corrected or fit for fit in fits]
    print(
        f"{name}: {len(fits)} of {STUDIES} fitted, {sum(bool(f.corrected) for f in fits)} corrected"
    )
    for label, chosen in (("the paper's rule", fits), ("the default", leading)):
        bias, error, coverage = score(chosen, truth)
        print(f"  {label:18}bias {bias:+.2%} (SE {error:.2%}), coverage {coverage:.1%}")
    met &= abs(bias) < 0.02 and coverage * len(fits) >= 0.9 * STUDIES
    print(
        "  detection:",
        pd.Series([f.candidates[0].detection for f in leading]).value_counts().to_dict(),
    )
    alarms = sum(any("unlike those simulated" in note for note in fit.warnings) for fit in fits)
    print(f"  a check warned in {alarms}", flush=True)
sys.exit(not met)
