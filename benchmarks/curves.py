"""The three curves on the UN's schedules, against SciPy and Optimistix from the same starts."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import optimistix
import pandas as pd
from scipy.optimize import least_squares
from scipy.special import gammaln

from benchmarks.common import data_file, race
from natality.analyses.curves.fit import LANES
from natality.engine import Batcher
from natality.fitting.curves_search import Schedule, best_search, class_rates, pose
from natality.models.curves import gamma_curve
from natality.models.curves_catalogue import CURVES

LOWER = np.arange(15.0, 50, 5)
AGES = LOWER + 2.5
EVERY = 55
"""The peers are slow, so they fit one schedule in this many."""
TOLERANCES = (1e-3, 1e-5, 1e-8)
"""Each peer gets the loosest at which its answers are `equal` to ours."""
OPTIMISTIX_LANES = 16


def numpy_gamma(point):
    log_total, mean, log_sd, skew = point
    shape, scale = 4 / skew**2, np.exp(log_sd) * skew / 2
    t = np.maximum((AGES - mean) / scale + shape, 1e-300)
    return np.exp(log_total + (shape - 1) * np.log(t) - t - gammaln(shape)) / scale


def numpy_hadwiger(point):
    log_total, mean, log_sd, skew = point
    lead = 3 * np.exp(log_sd) / skew
    t = np.maximum(1 + (AGES - mean) / lead, 1e-12)
    return np.exp(log_total - log_sd - 4.5 / skew**2 * (t - 1) ** 2 / t) / np.sqrt(2 * np.pi * t**3)


def numpy_brass(point):
    log_total, start, log_span = point
    t = np.clip((AGES - start) / np.exp(log_span), 0, 1)
    return 12 * np.exp(log_total - log_span) * t * (1 - t) ** 2


IN_NUMPY = {"gamma": numpy_gamma, "hadwiger": numpy_hadwiger, "brass": numpy_brass}


def schedules():
    if path := data_file("schedules/wpp.csv"):
        return pd.read_csv(path).iloc[:, -len(AGES) :].to_numpy()
    random = np.random.default_rng(0)
    parameters = random.uniform((1, 4, 1.5, 5), (7, 12, 2.5, 13), (3486, 4))
    rates = np.asarray(jax.vmap(lambda row: gamma_curve(AGES, *row))(parameters))
    return rates * random.lognormal(0, 0.1, rates.shape)


def posed(rate, curve):
    """Padded to eight classes, as `fit_curves` would."""
    fields = LOWER, LOWER + 5, rate, np.ones(len(AGES))
    return pose(Schedule(*(jnp.append(field, 0) for field in fields)), curve, "squares", False)


def starts_for(rate, *, curve):
    return jnp.array(curve.starts(posed(rate, curve).sketch))


def natality_best(rate, *, curve):
    return best_search(curve, posed(rate, curve), "squares").deviance


def scipy_best(curve, rate, starts, tolerance):
    def residuals(point):
        return IN_NUMPY[curve.name](point) - rate

    options = {"bounds": (curve.lower, curve.upper), "ftol": tolerance, "gtol": 1e-12}
    with np.errstate(all="ignore"):
        return min(2 * least_squares(residuals, x, **options).cost for x in starts)


def optimistix_best(rate, tolerance, *, curve):
    problem = posed(rate, curve)

    def residuals(point, _):
        point = jnp.clip(point, jnp.array(curve.lower), jnp.array(curve.upper))
        return problem.weight * (class_rates(curve, point, problem.ages) - problem.rate)

    def solve(start):
        solver = optimistix.LevenbergMarquardt(tolerance, tolerance / 100)
        found = optimistix.least_squares(residuals, solver, start, max_steps=200, throw=False)
        return jnp.sum(residuals(found.value, None) ** 2)

    return jnp.nanmin(jax.vmap(solve)(starts_for(rate, curve=curve)))


def as_low(one, other):
    """The share of schedules whose sum of squares is no more than 0.1% above the other's."""
    return np.mean(one <= 1.001 * other)


def equal(one, other):
    return as_low(one, other) > 0.98


def compare(name, rates):
    curve, sample = CURVES[name], rates[::EVERY]
    starts = Batcher().map(starts_for, sample, curve=curve)

    def ours():
        return Batcher().map(natality_best, rates, curve=curve, lanes=LANES)

    def in_scipy(tolerance):
        jobs = zip(sample, starts, strict=True)
        return np.array([scipy_best(curve, *job, tolerance) for job in jobs])

    def in_optimistix(tolerance):
        return Batcher().map(
            optimistix_best, sample, tolerance, curve=curve, lanes=OPTIMISTIX_LANES
        )

    peers, best = {"SciPy": in_scipy, "Optimistix": in_optimistix}, ours()[::EVERY]
    tolerances = {
        who: next((loose for loose in TOLERANCES[:-1] if equal(peer(loose), best)), TOLERANCES[-1])
        for who, peer in peers.items()
    }
    tuned = {who: partial(peer, tolerances[who]) for who, peer in peers.items()}
    seconds, sse, _ = race({"natality": ours, **tuned}, rounds=1)
    each = {who: 1e3 * seconds[who] / len(sse[who]) for who in sse}
    print(f"{name}: {each['natality']:.3f} ms a schedule")
    for who in peers:
        print(
            f"  {who:10} {each[who]:6.2f} ms {each[who] / each['natality']:5.1f} x at tolerance "
            f"{tolerances[who]:.0e}; as low as ours in {as_low(sse[who], best):.0%}, "
            f"and ours as low as its in {as_low(best, sse[who]):.0%}"
        )
        assert equal(best, sse[who]), f"{who} finds better fits"


if __name__ == "__main__":
    for name in ("gamma", "hadwiger", "brass"):
        compare(name, schedules())
