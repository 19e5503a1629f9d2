"""The three curves on the UN's schedules, against SciPy and Optimistix from the same starts."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import optimistix
import pandas as pd
from scipy.optimize import least_squares
from scipy.special import gammaln

from benchmarks.common import data_file, race, timed
from natality.analyses.curves.fit import LANES
from natality.engine import Batcher
from natality.fitting.curves_search import Schedule, best_search, class_rates, pose
from natality.models.curves import gamma_curve
from natality.models.curves_catalogue import CURVES

LOWER = np.arange(15.0, 50, 5)
AGES = LOWER + 2.5
EVERY = 55
"""SciPy is slow, so it fits one schedule in this many."""
TOLERANCES = (1e-3, 1e-5, 1e-8)
"""SciPy gets the loosest at which its answers are `equal` to ours."""
CAPS = (*range(10, 25), 30, 40, 50, 100, 200)
"""Under `vmap` all wait for the slowest search, so Optimistix's cap on steps rules its time. It
gets the quickest pair of a tolerance and a cap at which its answers are `equal` to ours."""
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


class Capped(optimistix.LevenbergMarquardt):
    """With `max_steps`, each cap would be compiled anew."""

    cap: jax.Array

    def __init__(self, tolerance, cap):
        super().__init__(tolerance, tolerance / 100)
        self.cap = cap

    def terminate(self, fn, y, args, options, state, tags):
        done, result = super().terminate(fn, y, args, options, state, tags)
        return done | (state.num_steps >= self.cap), result


def optimistix_best(rate, tolerance, cap, *, curve):
    problem = posed(rate, curve)

    def residuals(point, _):
        point = jnp.clip(point, jnp.array(curve.lower), jnp.array(curve.upper))
        return problem.weight * (class_rates(curve, point, problem.ages) - problem.rate)

    def solve(start):
        solver = Capped(tolerance, cap)
        found = optimistix.least_squares(residuals, solver, start, max_steps=None, throw=False)
        return jnp.sum(residuals(found.value, None) ** 2)

    return jnp.nanmin(jax.vmap(solve)(starts_for(rate, curve=curve)))


def as_low(one, other):
    """The share of schedules whose sum of squares is no more than 0.1% above the other's."""
    return np.mean(one <= 1.001 * other)


def equal(one, other):
    return as_low(one, other) > 0.98


def quickest_settings(peer, best):
    """Of each tolerance's lowest cap that equals `best`; or, if there is none, the most careful."""
    peer(TOLERANCES[0], 1)  # Compiles it.
    times = {}
    for tolerance in TOLERANCES:
        for cap in CAPS:
            seconds, sse = timed(partial(peer, tolerance, cap))
            if equal(sse, best):
                times[tolerance, cap] = seconds
            if equal(sse, best) or seconds > min(times.values(), default=np.inf):
                break
    tolerance, cap = min(times, key=times.get, default=(TOLERANCES[-1], CAPS[-1]))
    return {"tolerance": tolerance, "cap": cap}


def compare(name, rates):
    curve, sample = CURVES[name], rates[::EVERY]
    starts = Batcher().map(starts_for, sample, curve=curve)

    def ours():
        return Batcher().map(natality_best, rates, curve=curve, lanes=LANES)

    def in_scipy(tolerance):
        jobs = zip(sample, starts, strict=True)
        return np.array([scipy_best(curve, *job, tolerance) for job in jobs])

    def in_optimistix(tolerance, cap):
        return Batcher().map(
            optimistix_best, rates, tolerance, cap, curve=curve, lanes=OPTIMISTIX_LANES
        )

    best = {"Optimistix": ours()}
    best["SciPy"] = best["Optimistix"][::EVERY]
    loosest = (loose for loose in TOLERANCES[:-1] if equal(in_scipy(loose), best["SciPy"]))
    settings = {
        "SciPy": {"tolerance": next(loosest, TOLERANCES[-1])},
        "Optimistix": quickest_settings(in_optimistix, best["Optimistix"]),
    }
    peers = {"SciPy": in_scipy, "Optimistix": in_optimistix}
    tuned = {who: partial(peer, **settings[who]) for who, peer in peers.items()}
    seconds, sse, _ = race({"natality": ours, **tuned}, rounds=1)
    each = {who: 1e3 * seconds[who] / len(sse[who]) for who in sse}
    print(f"{name}: {each['natality']:.3f} ms a schedule")
    for who in peers:
        print(
            f"  {who:10} {each[who]:6.2f} ms {each[who] / each['natality']:5.1f} x at "
            f"{settings[who]}; as low as ours in {as_low(sse[who], best[who]):.1%}, "
            f"and ours as low as its in {as_low(best[who], sse[who]):.1%}"
        )
        assert equal(best[who], sse[who]), f"{who} finds better fits"


if __name__ == "__main__":
    for name in ("gamma", "hadwiger", "brass"):
        compare(name, schedules())
