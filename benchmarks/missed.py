"""The paper's study against lme4, and one missed-births fit against SciPy on a forward pass."""

import tempfile

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from scipy.optimize import minimize

import natality
from benchmarks.common import has_r, peak_gigabytes, race, run_r, timed
from natality.engine.batch import shapes
from natality.fitting.missed import MissedBirthsData, MissedBirthsModel, fit_missed_births
from natality.fitting.study import Conditions, Population, Replicate, quadratic_design, survey
from natality.models import Breeding, interval_rows

DESIGN = quadratic_design(50)


def sample(capture, length):
    """The sightings of a scenario's first replicate in the paper's study."""
    conditions = Conditions(seed=0, breeding=Breeding())
    return survey(Replicate(0, capture, length), conditions, Population(females=1000, years=50))


@jax.jit
@jax.value_and_grad
def forward_pass(x, seen, birth):
    hazard, (survival, detection) = jax.nn.sigmoid(DESIGN @ x[:3]), jax.nn.sigmoid(x[3:])

    def advance(state, year):
        (alive, dead), (sighted, calved, enters, surveyed) = state, year
        p = detection * surveyed
        waited = survival * alive * (1 - hazard) * jnp.where(sighted, p * ~calved, 1 - p)[:, None]
        born = survival * (alive @ hazard) * jnp.where(sighted, p * calved, 1 - p) + enters
        dead = (dead + (1 - survival) * alive.sum(axis=1)) * ~sighted
        return (jnp.column_stack([born, waited[:, :-1]]), dead), None

    start = jnp.zeros((seen.shape[1], 50)), jnp.zeros(seen.shape[1])
    alive, dead = jax.lax.scan(
        advance, start, (seen, birth, birth & (birth.cumsum(axis=0) == 1), seen.any(axis=1))
    )[0]
    return -jnp.log(alive.sum(axis=1) + dead).sum()


def one_fit(capture):
    seen, birth = map(np.asarray, sample(capture, 50))
    seen, birth = seen[:, birth.any(axis=0)], birth[:, birth.any(axis=0)]
    data = MissedBirthsData(DESIGN, seen, birth)
    model = MissedBirthsModel(max_births=shapes.fine(birth.sum()))

    @jax.jit
    def ours(data):
        return fit_missed_births(data, model, standard_errors=False).hazard.log_likelihood

    seconds, values, compiling = race(
        {
            "ours": lambda: float(ours(data)),
            "SciPy": lambda: (
                -minimize(forward_pass, [-1, 0, 0, 2.5, 0], (seen, birth), "L-BFGS-B", jac=True).fun
            ),
        }
    )
    assert abs(values["ours"] - values["SciPy"]) < 1e-3
    print(
        f"one fit at capture {capture}: {1e3 * seconds['ours']:.0f} ms, SciPy "
        f"{1e3 * seconds['SciPy']:.0f} ms, {seconds['SciPy'] / seconds['ours']:.0f} x; compiling "
        f"{compiling['ours']:.1f} s"
    )


def lme4_on(scenarios):
    """Seconds and log-likelihoods on the finished rows of each scenario's first replicate."""
    frames = []
    for index, scenario in enumerate(scenarios):
        seen, birth = map(np.asarray, sample(scenario.capture, scenario.length))
        rows = interval_rows(seen, birth)
        year, female = cells = np.nonzero(rows.kept)
        columns = {"yspb": rows.yspb[cells], "birth": 1 * birth[cells]}
        frames.append(pd.DataFrame({"study": index, "year": year, "female": female} | columns))
    with tempfile.TemporaryDirectory() as folder:
        pd.concat(frames).to_csv(f"{folder}/rows.csv")
        return np.loadtxt(run_r("peers.R", "lme4", f"{folder}/rows.csv", "errors").splitlines()).T


def whole_study():
    def study():
        return natality.run_study(estimators="censor", progress=False)

    first, result = timed(study)
    ours, peers, with_r = [], [], has_r("lme4")
    for _ in range(3):
        ours.append(timed(study)[0])
        if with_r:
            times, values = lme4_on(result.scenarios)
            peers.append(times.mean())
    each = min(ours) / len(result.estimates)
    print(
        f"the study: {len(result.estimates):,} fits, {1e3 * each:.1f} ms each with simulation and "
        f"limits; peak {peak_gigabytes():.2f} GB; compiling {first - min(ours):.0f} s"
    )
    if with_r:
        print(f"lme4 failed on {np.isnan(values).sum()} of {len(values)}; their time counts")
        print(
            f"lme4, on the first replicate of each scenario: {1e3 * min(peers):.0f} ms a fit, "
            f"{min(peers) / each:.0f} x"
        )


if __name__ == "__main__":
    whole_study()
    for capture in (0.74, 0.3):
        one_fit(capture)
