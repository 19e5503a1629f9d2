"""Every built-in model keeps the protocol, and is the one that its command fits."""

import warnings
from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import numpy as np
import pytest
from helpers import EXAMPLES

import natality
from natality import Status
from natality.engine import replicate_key
from natality.fitting import fit_model, profile_limits, refit_model


def example(name):
    return natality.read_table(EXAMPLES / f"simulated_{name}.csv")


class Case(NamedTuple):
    command: str
    table: Callable
    options: dict
    quantity: str
    reported: Callable
    """The command's own estimate of that quantity, from the table and the options."""
    varied: Callable
    """Picks an array of the data that can change smoothly."""
    methods: tuple[str, ...] = ("parametric", "units")


QUIET = {"draws": 0, "progress": False}
CONSTANT = dict.fromkeys(("survival", "calf_survival", "detection", "calf_detection"), "~ 1")
CASES = {
    "vitals": Case(
        "vitals",
        lambda: natality.simulate_vitals(60, 15, weaning_age=1),
        CONSTANT | {"birth": "~ yspb", "weaning_age": 1, "states": 4, "horizon": 20},
        "expected_interval",
        lambda *table, **options: (
            natality.fit_vital_rates(*table, **options, **QUIET).expected_interval
        ),
        lambda data: data.histories.count,
    ),
    "curves": Case(
        "curves",
        lambda: example("births_by_age"),
        {"models": "plateau", "loss": "poisson"},
        "total_fertility",
        lambda *table, **options: (
            natality.fit_curves(*table, **options, **QUIET).models["plateau"].total_fertility
        ),
        lambda data: data.rate,
        methods=("parametric",),
    ),
}
STEP = 1e-2


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_a_built_in_model_keeps_the_protocol(case, x64):
    table = case.table()
    with warnings.catch_warnings(action="ignore"):
        model, data = natality.build_model(case.command, table, **case.options)

    def quantity(fit):
        return model.quantities(fit.parameters, data)[case.quantity]

    values = case.varied(data)
    direction = values * np.random.default_rng(0).uniform(-1, 1, np.shape(values))

    def fitted(step):
        changed = eqx.tree_at(case.varied, data, values + step * direction)
        fit = fit_model(model, changed)
        return quantity(fit), (fit, model.log_likelihood(fit.parameters, changed))

    # One compilation tries jit, vmap and grad, and gives the finite differences too.
    everything = jax.jit(jax.vmap(jax.value_and_grad(fitted, has_aux=True)))
    (estimates, (fits, log_likelihoods)), slopes = everything(np.array([0, -STEP, STEP]))
    estimate, before, after = estimates
    assert all(Status(int(code)).usable for code in fits.status)
    assert estimate == pytest.approx(float(case.reported(table, **case.options)), rel=1e-4)
    np.testing.assert_allclose(log_likelihoods, fits.log_likelihood, rtol=1e-6)
    assert slopes[0] != 0
    np.testing.assert_allclose(slopes[0], (after - before) / (2 * STEP), rtol=0.01)

    fit = jax.tree.map(lambda leaf: leaf[0], fits)
    limits = profile_limits(model, data, fit, case.quantity)
    assert Status(int(limits.status)).usable
    assert limits.lower < estimate < limits.upper

    for method in case.methods:

        def refitted(index, method=method):
            refit = refit_model(replicate_key(0, index), model, data, fit, method)
            return quantity(refit), refit.status

        replicates, status = jax.jit(jax.vmap(refitted))(np.arange(16))
        good = np.array([Status(int(code)).usable for code in status])
        assert good.sum() >= 14
        # The profile's limits are about four standard errors apart, and 16 refits roughly show one.
        assert 2 < (limits.upper - limits.lower) / np.std(replicates[good], ddof=1) < 8, method


def test_only_one_groups_model_can_be_built():
    for command, options, words in [
        ("matrix", {}, "intervals, vitals"),
        ("curves", {"by": "age"}, 'An option is "by"'),
    ]:
        with pytest.raises(natality.InputError, match=words):
            natality.build_model(command, example("births_by_age"), **options)
