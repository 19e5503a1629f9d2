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
    varied: Callable
    """Picks an array of the data that can change smoothly."""
    reported: Callable | None = None
    """Finds that quantity in the command's result, where it has another name."""
    methods: tuple[str, ...] = ("parametric", "units")
    place: int = 0
    """The element that is followed, in a quantity with several."""


def sightings():
    return natality.simulate_histories(60, 15, capture=0.85, female_sd=0.8, year_sd=0.7, seed=3)


def intervals(formula, gaps):
    options = {"formula": formula, "gaps": gaps}
    return Case("intervals", sightings, options, "expected_interval", lambda data: data.weight)


ANALYSES = {
    "intervals": lambda *table, **options: natality.fit_intervals(*table, **options, draws=0),
    "vitals": lambda *table, **options: natality.fit_vital_rates(*table, **options, draws=0),
    "curves": lambda *table, **options: natality.fit_curves(*table, **options, draws=0),
    "season": lambda *table, **options: natality.fit_season(*table, **options, draws=0),
    "census": natality.compare_censuses,
    "assess": lambda scenario: natality.assess(scenario, method="ml"),
}
CONSTANT = dict.fromkeys(("survival", "calf_survival", "detection", "calf_detection"), "~ 1")
CASES = {
    "mixed": intervals("birth ~ log(yspb) + (1|female) + (1|year)", "censor"),
    "mixed on rows": Case(
        "intervals",
        lambda: example("studbook"),
        {"formula": "birth ~ log(yspb) + (1|female)", "step": "month"},
        "expected_interval",
        lambda data: data.weight,
    ),
    "missed births": intervals("birth ~ log(yspb)", "model"),
    "missed births by year": intervals("birth ~ log(yspb) + (1|year)", "model"),
    "vitals": Case(
        "vitals",
        lambda: natality.simulate_vitals(60, 15, weaning_age=1),
        CONSTANT | {"birth": "~ yspb", "weaning_age": 1, "states": 4, "horizon": 20},
        "expected_interval",
        lambda data: data.histories.count,
    ),
    "curves": Case(
        "curves",
        lambda: example("births_by_age"),
        {"models": "plateau", "loss": "poisson"},
        "total_fertility",
        lambda data: data.rate,
        lambda result: result.models["plateau"].total_fertility,
        methods=("parametric",),
    ),
    "season": Case(
        "season",
        lambda: example("pregnancies"),
        {"gestation": 5, "reference": "stalked"},
        "birth_probability",
        lambda data: data.not_pregnant,
        lambda result: result.birth_probability[4],
        place=4,
    ),
    "recorded births": Case(
        "season",
        lambda: example("birth_dates"),
        {},
        "peak_day",
        lambda data: data.dated,
        methods=("parametric",),
    ),
    "census": Case(
        "census",
        lambda: example("census"),
        {},
        "proportion_young",
        lambda data: data.young,
        lambda result: next(iter(result.weighted.proportion_young.values())),
        methods=("parametric",),
    ),
    "assess": Case(
        "assess",
        lambda: EXAMPLES / "simulated_scenario.toml",
        {},
        "carrying_capacity",
        lambda data: data.abundance.value,
        lambda result: result.posterior["carrying_capacity"],
        methods=("parametric",),
    ),
}
STEP = 1e-2


# Its model is tested without year effects too, in a quarter of the time.
MARKS = {"missed births by year": pytest.mark.long}


@pytest.mark.parametrize(
    "case",
    [
        pytest.param(case, id=name, marks=MARKS.get(name, pytest.mark.slow))
        for name, case in CASES.items()
    ],
)
def test_a_built_in_model_keeps_the_protocol(case):
    table = case.table()
    with warnings.catch_warnings(action="ignore"):
        model, data = natality.build_model(case.command, table, **case.options)
    result = ANALYSES[case.command](table, **case.options)
    reported = case.reported(result) if case.reported else getattr(result, case.quantity)
    with jax.enable_x64(True):
        check_protocol(case, model, data, float(reported))


def check_protocol(case, model, data, reported):
    def quantity(fit):
        return model.quantities(fit.parameters, data)[case.quantity].ravel()[case.place]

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
    assert estimate == pytest.approx(reported, rel=1e-4)
    np.testing.assert_allclose(log_likelihoods, fits.log_likelihood, rtol=1e-6)
    assert slopes[0] != 0
    np.testing.assert_allclose(slopes[0], (after - before) / (2 * STEP), rtol=0.01)

    fit = jax.tree.map(lambda leaf: leaf[0], fits)
    limits = profile_limits(model, data, fit, case.quantity)
    lower, upper, status = (
        np.ravel(each)[case.place] for each in (limits.lower, limits.upper, limits.status)
    )
    assert Status(int(status)).usable
    assert lower < estimate < upper

    for method in case.methods:

        def refitted(index, method=method):
            refit = refit_model(replicate_key(0, index), model, data, fit, method)
            return quantity(refit), refit.status

        replicates, status = jax.jit(jax.vmap(refitted))(np.arange(16))
        good = np.array([Status(int(code)).usable for code in status])
        assert good.sum() >= 14
        # The profile's limits are about four standard errors apart, and 16 refits roughly show one.
        assert 2 < (upper - lower) / np.std(replicates[good], ddof=1) < 8, method


def test_only_one_groups_model_can_be_built():
    for command, options, words in [
        ("matrix", {}, "intervals, vitals"),
        ("curves", {"by": "age"}, 'An option is "by"'),
    ]:
        with pytest.raises(natality.InputError, match=words):
            natality.build_model(command, example("births_by_age"), **options)
