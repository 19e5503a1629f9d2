"""The mixed model on rows, with three groupings, against glmm, lme4 and glmmTMB."""

import tempfile
import warnings
from pathlib import Path

import jax
import numpy as np
import pandas as pd
from scipy.special import expit

from benchmarks.common import has_r, race, run_r
from natality.analyses.intervals.candidates import users_formula
from natality.analyses.intervals.mixed import plan
from natality.analyses.intervals.mixed import problems as padded
from natality.analyses.intervals.settings import Rules
from natality.analyses.intervals.studies import build_studies
from natality.analyses.reading import open_table
from natality.engine import Batcher
from natality.fitting.mixed import fit_problem
from natality.tables.groups import read_groups
from natality.tables.histories.layouts import settle_layout

FORMULA = "birth ~ yspb + I(yspb^2) + (1|female) + (1|year) + (1|pod)"
SIZES = {"small": (60, 24, 8, 128, 6), "large": (700, 50, 20, 12, 1)}
"""Females, years, pods, studies, and how many of them R fits."""


def simulate(random, females, years, pods):
    """The paper's hazard, for females that are each followed through some of the years."""
    pod, first = random.integers(pods, size=females), random.integers(years - 4, size=females)
    last = first + random.integers(4, years // 3 + 10, size=females)
    hers = random.normal(0, 0.7, females) + random.normal(0, 0.7, pods)[pod]
    wait, rows = np.ones(females), []
    for year, effect in enumerate(random.normal(0, 0.5, years)):
        birth = random.random(females) < expit(-7.7 + 2.67 * wait - 0.218 * wait**2 + hers + effect)
        followed = (first <= year) & (year < last)
        columns = {"female": np.arange(females), "pod": pod, "yspb": wait, "birth": 1 * birth}
        rows.append(pd.DataFrame(columns).assign(year=2000 + year)[followed])
        wait = np.where(birth | ~followed, 1, wait + 1)
    return pd.concat(rows)


def prepare(rows):
    table, rules = open_table(rows, {"by": "study"}), Rules("censor", 2)
    read, formula = settle_layout(table), users_formula(FORMULA, table)
    studies = read_groups(
        table, ["study"], lambda part: build_studies(read(part), rules, (formula,))
    ).records
    planned = plan(studies, np.arange(len(studies)), studies.width[:, 0], repeats=1000)
    return [
        (members, padded(studies, members, 0 * members, shape))
        for shape, members in planned.items()
    ]


def compare(name, folder):
    import glmm

    females, years, pods, count, for_r = SIZES[name]
    random = np.random.default_rng(0)
    studies = [simulate(random, females, years, pods).assign(study=i) for i in range(count)]
    batches = prepare(pd.concat(studies, ignore_index=True))
    for_glmm = [
        {"birth": 1.0 * rows.birth.values, "yspb": rows.yspb.values, "square": rows.yspb.values**2}
        | {name: rows[name].values.astype(str) for name in ("female", "year", "pod")}
        for rows in studies
    ]

    def ours(errors):
        values = np.empty(count)
        for members, problems in batches:
            fits = Batcher().map(fit_problem, (problems, 0.0 * problems.free), errors)
            values[members] = fits.log_likelihood
        return values

    def theirs(errors):
        formula = FORMULA.replace("I(yspb^2)", "square")
        options = {"wald_se": errors, "anova_test": "Wald", "satterthwaite": False}
        with warnings.catch_warnings(action="ignore"):
            return np.array(
                [glmm.fit(rows, formula, "binomial", **options).loglik for rows in for_glmm]
            )

    contestants = {
        "natality, estimates": lambda: ours(False),
        "glmm, estimates": lambda: theirs("rx"),
        "natality, with errors": lambda: ours(True),
        "glmm, with errors": lambda: theirs("hessian"),
    }
    jax.clear_caches()
    seconds, values, compiling = race(contestants, rounds=2)
    each = {who: total / count for who, total in seconds.items()}
    pd.concat(studies[:for_r]).to_csv(path := folder / "rows.csv")
    for package in filter(has_r, ("lme4", "glmmTMB")):
        times, values[f"{package}, estimates"] = np.loadtxt(
            run_r("peers.R", package, path).splitlines(), ndmin=2
        ).T
        each[f"{package}, estimates"] = times.mean()

    size = np.mean([len(rows) for rows in studies])
    print(
        f"{name}: {count} studies of {size:.0f} rows; compiling "
        f"{compiling['natality, estimates']:.1f} s"
    )
    for who, value in values.items():
        gap = np.abs(value - values["natality, estimates"][: len(value)]).max()
        ratio = each[who] / each[f"natality, {who.split(', ')[1]}"]
        print(f"  {who:26} {1e3 * each[who]:9.2f} ms {ratio:7.1f} x   within {gap:.0e}", flush=True)
        # lme4 stops its inner iteration early, and falls short by more on larger data.
        assert gap < (1e-4 * size if "lme4" in who else 1e-4), f"{who} disagrees"


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        for size in SIZES:
            compare(size, Path(temporary))
