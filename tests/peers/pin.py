"""Write peers.json: the examples' answers by glmmTMB and SciPy, with no code of natality's.

Run `python tests/peers/pin.py`. It needs R with glmmTMB and jsonlite; the tests do not.
"""

import json
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import scipy
from scipy import optimize, stats

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[1]
GESTATION = 5


def example(name):
    return pd.read_csv(ROOT / "examples" / f"{name}.csv", comment="#")


def intervals():
    script = ["Rscript", HERE / "glmmtmb.R"]
    return json.loads(subprocess.run(script, cwd=ROOT, check=True, stdout=subprocess.PIPE).stdout)


def brass(age, total, start, width):
    inside = (age > start) & (age < start + width)
    return inside * 12 * total / width**4 * (age - start) * (start + width - age) ** 2


def gamma(age, total, start, shape, scale):
    return total * stats.gamma.pdf(age, shape, start, scale)


def curve(function, bounds):
    """A global search, since the likelihood has kinks where the curve's ends cross an age."""
    table = example("simulated_births_by_age")
    age, births, exposure = table[["age", "births", "female_years"]].to_numpy().T

    def loss(parameters):
        expected = np.maximum(exposure * function(age, *parameters), 1e-300)
        return -stats.poisson.logpmf(births, expected).sum()

    best = optimize.differential_evolution(loss, bounds, seed=0, tol=1e-13, maxiter=5000)
    assert best.success and all(
        low < x < high for x, (low, high) in zip(best.x, bounds, strict=True)
    )
    total, start, *_ = best.x
    return {
        "log_likelihood": -best.fun,
        "total_fertility": total,
        "age_at_maturity": start,
        "fitted": function(age, *best.x).tolist(),
    }


def season():
    """The monthly probabilities of conceiving, with the bias of chasing against stalking."""
    table = example("simulated_pregnancies")
    date = pd.to_datetime(table.date)
    # A record goes to the nearest first of a month, judged from the middle of its day.
    month = ((date.dt.month - 1 + (date.dt.day - 0.5 > date.dt.days_in_month / 2)) % 12).to_numpy()
    stage = np.ceil(table.age.fillna(0) / (365.25 / 12)).to_numpy(int)
    chased = (table.method == "chased").to_numpy()

    def loss(logs):
        conceiving, bias = np.exp(logs[:12]), np.where(chased, np.exp(logs[12]), 1)
        pregnant = sum(conceiving[(month - ago) % 12] for ago in range(1, GESTATION + 1))
        weight = np.where(stage > 0, bias * conceiving[(month - stage) % 12], 1 - pregnant)
        return -np.log(weight / (1 - pregnant + bias * pregnant)).sum()

    start = np.append(np.full(12, np.log(0.07)), 0)
    # Five months at the upper bound still leave some females not pregnant.
    bounds = [(-9, np.log(0.199))] * 12 + [(-3, 3)]
    best = optimize.minimize(loss, start, jac="3-point", bounds=bounds, tol=1e-14)
    assert np.abs(best.jac).max() < 1e-4
    return {
        "log_likelihood": -best.fun,
        "birth_probability": np.roll(np.exp(best.x[:12]), GESTATION).tolist(),
        "bias": np.exp(best.x[12]),
    }


def humpbacks(capacity, catches):
    """Variant 3a's abundance in each year, before its catch."""
    ages = np.arange(1, 101)

    def mature(crowding):
        return np.clip(ages + 1 - (5 + 5 * crowding), 0, 1)

    survivors = np.exp(-0.03 * (ages - 1))
    calf_survival = 1 / (0.5 * 0.1 * mature(1) @ survivors)
    animals, path = capacity * survivors / survivors.sum(), []
    for catch in catches:
        path.append(animals.sum())
        crowding = (animals.sum() / capacity) ** 3
        pregnancy = max(0, 0.5 - 0.4 * crowding)
        yearlings = 0.5 * pregnancy * calf_survival * mature(crowding) @ animals
        catchable = animals * (ages >= 2)
        if catch > catchable.sum():
            return np.zeros(len(catches))
        left = (animals - catch * catchable / catchable.sum()) * np.exp(-0.02 - 0.01 * crowding)
        animals = np.append(yearlings, left[:-1])
    return np.array(path)


def calibration(target=9000, year=1999):
    table = example("invented_catches")
    place = table.year.tolist().index(year)

    def excess(capacity):
        return humpbacks(capacity, table.catch)[place] - target

    capacity = optimize.brentq(excess, 1e3, 1e5, xtol=1e-10)
    assert abs(excess(capacity)) < 1e-5  # A bracket can close on the cliff instead of a root.
    return {"carrying_capacity": capacity, "abundance": humpbacks(capacity, table.catch).tolist()}


if __name__ == "__main__":
    by_r = intervals()
    peers = {
        "versions": by_r.pop("versions") | {"scipy": scipy.__version__, "numpy": np.__version__},
        "intervals": by_r,
        "curves": {
            "brass": curve(brass, [(1, 20), (0, 2.5), (10, 60)]),
            "gamma": curve(gamma, [(1, 20), (-10, 2.5), (1, 30), (0.2, 20)]),
        },
        "season": season(),
        "calibration": calibration(),
    }
    (HERE / "peers.json").write_text(json.dumps(peers, indent=1) + "\n")
