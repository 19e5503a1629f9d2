"""Refits of the model of mothers and calves, with Hessians, against a TMB template of it."""

import json
import shutil
import tempfile
import time
import timeit
from pathlib import Path

import jax
import numpy as np

import natality
from benchmarks.common import HERE, has_r, run_r
from natality.analyses.inference.resampling import resample
from natality.analyses.reading import open_table
from natality.analyses.vitals.candidates import choices
from natality.analyses.vitals.search import Search, fit_all
from natality.analyses.vitals.settings import Settings, rate_formula
from natality.analyses.vitals.studies import build_study
from natality.engine import Batcher, replicate_key
from natality.fitting import VitalRates, refit_model
from natality.fitting.vitals import Vitals
from natality.tables.groups import read_groups
from natality.tables.histories.layouts import settle_layout

FORMULAS = VitalRates("~ 1", "~ I(calf_age > 0)", "~ yspb", "~ 1", "~ I(calf_age > 0)")
SIZES = {"small": (150, 200), "large": (1000, 50)}
"""Females in the pool, and refits."""


def fitted(females):
    table = open_table(natality.simulate_vitals(females), {})
    settings = Settings(VitalRates(*map(rate_formula, VitalRates._fields, FORMULAS)), weaning_age=2)
    histories = read_groups(table, [], settle_layout(table, with_calves=True)).records
    study = build_study(histories, 0, settings)
    search = Search(study, choices(study, settings))
    fit_all(Batcher(), [search])
    return search


def by_tmb(search, counts, folder):
    """TMB gets the study without padding."""
    study, fit, width = search.study, search.best.optimum, search.best.candidate.width
    rates = search.best.candidate.padded(search.shape).rates._asdict()
    states = np.arange(study.states.living)
    data = {
        f"{name}_design": rate.design[0, :, :width].take(states, axis=0, mode="clip")
        for name, rate in rates.items()
    }
    data |= {"events": study.events, "first": study.first, "count": study.count}
    problem = {
        "data": data | {"weaning_age": study.model.weaning_age},
        "start": fit.parameters[:width],
        "covariance": fit.covariance[:width, :width],
        "counts": counts[:, : len(study.count)],
    }
    (folder / "problem.json").write_text(json.dumps(problem, default=lambda array: array.tolist()))
    run_r("vitals.R", folder)
    return json.loads((folder / "results.json").read_text())


def compare(name, folder):
    females, refits = SIZES[name]
    search = fitted(females)
    study, fit = search.study, search.best.optimum
    data = search.best.candidate.padded(search.shape)
    model = Vitals(study.model, animals=int(study.count.sum()))

    def ours():
        drawing = {"draws": refits, "seed": 0, "reported_as": "females", "method": "units"}
        return resample(Batcher(), refit_model, model, data, fit, **drawing).replicates

    def counts(index):
        return model.resample(replicate_key(0, index), data).histories.count

    # In processor time, as TMB's is, since the two cannot take turns on a busy machine.
    first, *later = timeit.repeat(ours, timer=time.process_time, repeat=3, number=1)
    each, found = min(later) / refits, ours()
    print(
        f"{name}: {study.count.sum()} females, {study.states.living + 1} states, {refits} refits; "
        f"compiling {first - min(later):.1f} s\n  {'natality':28} {1e3 * each:7.2f} ms"
    )
    if not has_r("TMB"):
        return
    inside = found.status == natality.Status.CONVERGED
    for setting, theirs in by_tmb(search, jax.vmap(counts)(np.arange(refits)), folder).items():
        log_likelihood, *errors = np.array(theirs["results"], float).T
        gap = np.abs(log_likelihood - found.log_likelihood).max()
        variances = found.covariance.diagonal(0, 1, 2)[inside, : len(errors)]
        apart = np.abs(np.transpose(errors)[inside] / np.sqrt(variances) - 1).max()
        print(
            f"  {'TMB: ' + setting:28} {1e3 * theirs['seconds']:7.2f} ms "
            f"{theirs['seconds'] / each:5.1f} x   log-likelihoods within {gap:.0e}, standard "
            f"errors within {apart:.1%}"
        )
        assert gap < 1e-2 and apart < 0.05, "TMB disagrees"


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        shutil.copy(HERE / "vitals.cpp", temporary)
        for size in SIZES:
            compare(size, Path(temporary))
