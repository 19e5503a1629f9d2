"""The mixed model against glmm, lme4 and glmmTMB, on the same simulated studies."""

import tempfile
import warnings
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pandas as pd

import natality
from benchmarks.common import has_r, race, run_r
from natality.analyses.intervals.candidates import users_formula
from natality.analyses.intervals.mixed import plan
from natality.analyses.intervals.mixed import problems as padded
from natality.analyses.intervals.settings import Rules
from natality.analyses.intervals.studies import build_studies
from natality.analyses.reading import open_table
from natality.engine import Batcher, laplace_log_likelihood
from natality.engine.batch.batcher import unstack
from natality.fitting.mixed import fit_problem
from natality.tables.groups import read_groups
from natality.tables.histories.layouts import settle_layout

FORMULA = "birth ~ yspb + I(yspb^2) + (1|female) + (1|year)"
SIZES = {"small": (225, 24, 400, 6), "large": (1600, 50, 50, 1)}
"""Females in the pool, years, studies, and how many of them R and Optax fit."""
TARGETS = {"small": (12, 8), "large": (16, 8)}
"""Times as fast as glmm, for the estimates and from a table."""


def simulate(females, years, studies):
    """Studies in which both variances are estimated above zero."""
    table = natality.simulate_histories(
        females, years, female_sd=0.7, year_sd=0.5, studies=2 * studies
    )
    fits = natality.fit_intervals(table, FORMULA, by="study", draws=0, progress=False)
    chosen = [int(fit.group["study"]) for fit in fits if fit.status.label == "converged"]
    return table[table.study.isin(chosen[:studies])]


def prepare(sightings):
    """natality's studies and their padded shape, and the same rows for the peers."""
    table = open_table(sightings, {"by": "study"})
    read, formula = settle_layout(table), users_formula(FORMULA, table)
    studies = read_groups(
        table, ["study"], lambda part: build_studies(read(part), Rules("censor", 2), (formula,))
    ).records
    every = np.arange(len(studies))
    (shape,) = plan(studies, every, studies.width[:, 0], repeats=1)
    columns = {
        "birth": studies.rows.birth.astype(float),
        "yspb": studies.rows.variables["yspb"],
        "square": studies.rows.variables["yspb"] ** 2,
        "year": studies.years.place.astype(str),
        "female": studies.females.place.astype(str),
    }
    rows = [
        {name: values[studies.runs.slice(study)] for name, values in columns.items()}
        for study in every
    ]
    return studies, shape, rows


def glmm_fits(studies, errors):
    """`rx` and `Wald` skip glmm's Hessian and its refits, and are its cheapest setting."""
    import glmm

    formula = FORMULA.replace("I(yspb^2)", "square")
    with warnings.catch_warnings(action="ignore"):
        options = {"wald_se": errors, "anova_test": "Wald", "satterthwaite": False}
        return np.array([glmm.fit(rows, formula, "binomial", **options).loglik for rows in studies])


def glmm_from_table(path):
    """What a glmm user would write: pandas builds the rows of all studies at once."""
    table = pd.read_csv(path)
    female = (
        (table.study != table.study.shift()) | (table.female != table.female.shift())
    ).cumsum()
    length = (table.year.groupby(female).shift(-1) - table.year).fillna(1).astype(int)
    rows = table.assign(id=female).loc[table.index.repeat(length)]
    ahead = rows.groupby(level=0).cumcount()
    rows = rows.assign(year=rows.year + ahead, birth=rows.birth * (ahead == 0), seen=ahead == 0)
    interval = (rows.birth.shift(fill_value=0).astype(bool) | (rows.id != rows.id.shift())).cumsum()
    rows["yspb"] = rows.groupby(interval.to_numpy()).cumcount() + 1.0
    unknown = ~rows.seen & (rows.yspb > 1) & (rows.birth.shift(-1) != 1)
    started = rows.groupby("id").birth.cumsum() > rows.birth
    rows = rows[started & ~unknown.groupby(interval.to_numpy()).cummax()]
    rows = rows.assign(square=rows.yspb**2, year=rows.year.astype(str))
    return glmm_fits((study for _, study in rows.groupby("study")), "hessian")


@jax.jit
def lbfgs(data):
    """The same likelihood under Optax's L-BFGS, to the same decrement by a gradient test."""
    solver = optax.lbfgs()

    def loss(x):
        return -laplace_log_likelihood(x.at[-2:].power(2), data)

    def step(state):
        value, gradient = optax.value_and_grad_from_state(loss)(state[0], state=state[1])
        update, inner = solver.update(
            gradient, state[1], state[0], value=value, grad=gradient, value_fn=loss
        )
        return state[0] + update, inner

    def running(state):
        count, gradient = (optax.tree.get(state[1], name) for name in ("count", "grad"))
        return (count == 0) | ((count < 200) & (jnp.linalg.norm(gradient) > 1e-3))

    start = jnp.array([-1, 0, 0, 0.45, 0.45])
    return optax.tree.get(
        jax.lax.while_loop(running, step, (start, solver.init(start)))[1], "value"
    )


def compare(name, folder):
    females, years, count, sampled = SIZES[name]
    sightings = simulate(females, years, count)
    studies, shape, rows = prepare(sightings)
    every, first = np.arange(len(rows)), np.zeros(len(rows), int)
    problems = padded(studies, every, first, shape)
    grids = padded(studies, every[:sampled], first[:sampled], shape._replace(cells=None))
    sightings.to_csv(path := folder / "sightings.csv", index=False)

    def ours(errors):
        return Batcher().map(fit_problem, (problems, 0.0 * problems.free), errors).log_likelihood

    def ours_from_table():
        fits = natality.fit_intervals(
            natality.read_table(path), FORMULA, by="study", draws=0, progress=False
        )
        return np.array([fit.log_likelihood for fit in fits])

    contestants = {
        "natality, estimates": lambda: ours(False),
        "glmm, estimates": lambda: glmm_fits(rows, "rx"),
        "natality, with errors": lambda: ours(True),
        "glmm, with errors": lambda: glmm_fits(rows, "hessian"),
        "natality, from a table": ours_from_table,
        "glmm, from a table": lambda: glmm_from_table(path),
        "Optax L-BFGS, estimates": lambda: -np.array([lbfgs(data) for data in unstack(grids.data)]),
    }
    if name == "large":  # One size is enough to show why the solver is our own.
        del contestants["Optax L-BFGS, estimates"]
    seconds, values, compiling = race(contestants, rounds=2)
    each = {who: total / len(values[who]) for who, total in seconds.items()}
    pd.concat(pd.DataFrame(study).assign(study=i) for i, study in enumerate(rows[:sampled])).to_csv(
        path
    )
    for package in filter(has_r, ("lme4", "glmmTMB")):
        times, values[f"{package}, estimates"] = np.loadtxt(
            run_r("peers.R", package, path).splitlines(), ndmin=2
        ).T
        each[f"{package}, estimates"] = times.mean()

    size = np.mean([len(study["birth"]) for study in rows])
    print(
        f"{name}: {len(rows)} studies of {size:.0f} rows in {shape.cells} cells; compiling "
        f"{compiling['natality, estimates']:.1f} s"
    )
    for who, value in values.items():
        gap = np.abs(value - values["natality, estimates"][: len(value)]).max()
        ratio = each[who] / each[f"natality, {who.split(', ')[1]}"]
        print(
            f"  {who:26} {1e3 * each[who]:9.2f} ms {ratio:7.1f} x   log-likelihoods within "
            f"{gap:.0e}"
        )
        # lme4 stops its inner iteration early, and falls short by more on larger data.
        assert gap < (1e-4 * size if "lme4" in who else 1e-4), f"{who} disagrees"
    for task, target in zip(("estimates", "from a table"), TARGETS[name], strict=True):
        ratio = each[f"glmm, {task}"] / each[f"natality, {task}"]
        print(f"  {task}: {ratio:.1f} x glmm (target {target})")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        for size in SIZES:
            compare(size, Path(temporary))
