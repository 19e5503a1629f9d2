"""The curve search and its bootstrap, from plain arrays."""

import copy
from functools import partial

import jax
import numpy as np
import pandas as pd
import pytest
from helpers import EXAMPLES
from scipy import optimize

import natality
from natality import InputError, Status
from natality.engine import replicate_key
from natality.fitting.curves import fit_curve, refit_curve
from natality.fitting.curves_search import Schedule
from natality.models import Curve
from natality.models.curves_catalogue import BRASS, starts_with_log_level

ZOO = pd.read_csv(EXAMPLES / "simulated_births_by_age.csv")
AGES, EXPOSURE = ZOO.age.to_numpy(float), ZOO.female_years.to_numpy(float)
SCHEDULE = Schedule(AGES - 0.5, AGES + 0.5, ZOO.births.to_numpy() / EXPOSURE, EXPOSURE)
FIT = partial(fit_curve, curve="brass", loss="poisson")
REFIT = partial(refit_curve, curve="brass", loss="poisson")
fit_one, fit_many = jax.jit(FIT), jax.jit(jax.vmap(FIT))


def changed(field, value, classes=5):
    values = getattr(SCHEDULE, field).copy()
    values[classes] = value
    return SCHEDULE._replace(**{field: values})


def stacked(schedules):
    return jax.tree.map(lambda *leaves: np.stack(leaves), *schedules)


def test_a_batch_is_a_loop_and_bad_schedules_stop_only_themselves(x64):
    ignored = changed("weight", 0)._replace(rate=changed("rate", np.nan).rate)
    good = [SCHEDULE, changed("rate", 0), changed("weight", 0), ignored]
    bad = [
        changed("rate", -0.1),
        changed("rate", np.nan),
        changed("weight", -1),
        changed("upper", 0),
        changed("rate", 0, np.arange(len(AGES)) != 9),
        changed("weight", 0, (AGES < 8) | (AGES >= 11)),
    ]
    batch = jax.device_get(fit_many(stacked(good + bad)))
    assert batch.status.tolist() == [Status.CONVERGED] * 4 + [Status.INVALID_DATA] * 6
    assert np.isnan(batch.parameters[4:]).all()
    loop = stacked([fit_one(schedule) for schedule in good])
    for together, alone in zip(jax.tree.leaves(batch), jax.tree.leaves(loop), strict=True):
        np.testing.assert_allclose(together[:4], alone, rtol=1e-6)
    np.testing.assert_array_equal(batch.parameters[2], batch.parameters[3])


def test_the_fit_and_its_refits_are_those_of_the_analysis(x64):
    with jax.numpy_rank_promotion("allow"):
        result = natality.fit_curves(ZOO, "brass", loss="poisson", draws=4, seed=3)
    solution, total = fit_one(SCHEDULE), result.models["brass"].total_fertility
    assert solution.figures.total_fertility == pytest.approx(total.estimate)
    assert solution.figure_se.total_fertility == pytest.approx(total.se)

    @jax.jit
    @partial(jax.vmap, in_axes=(0, None, 0))
    def refits(index, schedule, point):
        return REFIT(replicate_key(3, index), schedule, point)

    points = np.tile(solution.point, (4, 1))
    drawn = refits(np.arange(4), SCHEDULE, points)
    np.testing.assert_allclose(drawn.parameters, result.draws[["c", "d", "w"]], rtol=1e-6)
    for schedule, start in [(changed("rate", -1), points), (SCHEDULE, np.nan * points)]:
        assert refits(np.arange(4), schedule, start).status.tolist() == [Status.INVALID_DATA] * 4


def test_weighted_squares_match_scipy_and_have_implicit_derivatives(x64):
    line = Curve("line", lambda age, a, b: a + b * age, ("a", "b"), lambda _: [[0.0, 0.0]])

    def slope(rate):
        solution = fit_curve(SCHEDULE._replace(rate=rate), line)
        return solution.parameters[1], solution

    gradient, solution = jax.jit(jax.grad(slope, has_aux=True))(SCHEDULE.rate)
    peer, covariance = optimize.curve_fit(line.function, AGES, SCHEDULE.rate, sigma=EXPOSURE**-0.5)
    np.testing.assert_allclose(solution.parameters, peer, rtol=1e-4)
    np.testing.assert_allclose(solution.parameter_se, np.sqrt(np.diag(covariance)), rtol=1e-4)
    centred = AGES - np.average(AGES, weights=EXPOSURE)
    np.testing.assert_allclose(gradient, EXPOSURE * centred / (EXPOSURE @ centred**2), rtol=1e-6)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fit_curve(SCHEDULE, "Brass"), "gamma, hadwiger"),
        (lambda: fit_curve(SCHEDULE, "brass", loss="Poisson"), "squares, poisson"),
        (lambda: FIT(SCHEDULE._replace(weight=1.0)), "each age class"),
        (lambda: FIT(stacked([SCHEDULE, SCHEDULE])), "vmap"),
        (lambda: REFIT(jax.random.key(0), SCHEDULE, np.ones(4)), "point has the shape"),
        (lambda: fit_curve(SCHEDULE, Curve("flat", min, ["a"], lambda _: [1.0])), "list of"),
    ],
)
def test_bad_static_arguments_raise(x64, call, message):
    with pytest.raises(InputError, match=message):
        jax.eval_shape(call)


def test_single_precision_is_refused():
    with pytest.raises(TypeError, match="64-bit"):
        FIT(SCHEDULE)


def test_a_workers_copy_of_a_curve_gets_the_same_starts():
    assert starts_with_log_level(copy.deepcopy(BRASS))
