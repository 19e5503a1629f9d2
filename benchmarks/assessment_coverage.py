"""Bias and coverage of an assessment's limits, with truths drawn from the prior.

python -m benchmarks.assessment_coverage [STUDIES] [sir|nuts|ml|calibrate]

The truths come from a plain loop. They have process error, except for ml and calibrate.
"""

import sys

import numpy as np
import pandas as pd
from scipy import optimize

import natality

STUDIES = int(sys.argv[1]) if sys.argv[1:] else 1000
METHOD = sys.argv[2] if sys.argv[2:] else "sir"
YEARS, CATCHES = np.arange(1971, 2011), np.repeat([900.0, 150.0, 5.0], [6, 4, 30])
SURVEYED, INDEXED, CV = np.array([25, 39]), np.arange(12, 40, 3), 0.2
PRIORS = {"max_growth_rate": (0.01, 0.12), "target": (1000, 6000)}
if METHOD in ("sir", "nuts"):
    PRIORS["process_variance"] = (0.0002, 0.002)


def path(capacity, rate, shocks):
    animals = [capacity]
    for catch, shock in zip(CATCHES[:-1], shocks, strict=True):
        now = animals[-1]
        animals.append(max(1, (now + rate * now * (1 - (now / capacity) ** 2.39) - catch) * shock))
    return np.array(animals)


def study(seed):
    random = np.random.default_rng([17, seed])
    truth = {name: random.uniform(*limits) for name, limits in PRIORS.items()}
    rate, target = truth["max_growth_rate"], truth["target"]
    shocks = random.lognormal(0, np.sqrt(truth.get("process_variance", 0)), len(YEARS) - 1)
    capacity = optimize.brentq(lambda k: path(k, rate, shocks)[-1] - target, 500, 1e5, xtol=1e-8)
    animals = path(capacity, rate, shocks)
    truths = {
        "carrying_capacity": capacity,
        "max_growth_rate": rate,
        "depletion": target / capacity,
    }

    def surveys(places, name, scale):
        seen = scale * animals[places] * random.lognormal(0, np.sqrt(np.log1p(CV**2)), len(places))
        return pd.DataFrame({"year": YEARS[places], name: seen, "cv": CV})

    catches = pd.DataFrame({"year": YEARS, "catch": CATCHES})
    abundance = surveys(SURVEYED, "abundance", 1)
    if METHOD == "calibrate":
        del truths["max_growth_rate"]  # It is given.
        options = {"model": "logistic", "parameters": {"max_growth_rate": rate}, "cv": CV}
        estimate = abundance.abundance.iloc[-1]
        fit = natality.calibrate(catches, estimate, 2010, seed=seed, progress=False, **options)
        return truths, fit.limits
    scenario = {
        "catches": catches,
        "abundance": abundance,
        "indices": surveys(INDEXED, "index", 0.1),
        "target_year": 2010,
        "parameters": {name: {"uniform": limits} for name, limits in PRIORS.items()},
    }
    fit = natality.assess(scenario, METHOD, draws=2000, proposals=6000, seed=seed, progress=False)
    return truths, fit.posterior


rows = [
    {
        "figure": name,
        "error": found[name].estimate - truth,
        "truth": truth,
        "covered": found[name].lower <= truth <= found[name].upper,
    }
    for truths, found in map(study, range(STUDIES))
    for name, truth in truths.items()
]
for name, mean in pd.DataFrame(rows).groupby("figure").mean().iterrows():
    print(f"{METHOD}, {name}: bias {mean.error / mean.truth:+.1%}, coverage {mean.covered:.1%}")
print(f"{STUDIES} studies; a coverage's standard error is {np.sqrt(0.95 * 0.05 / STUDIES):.1%}.")
