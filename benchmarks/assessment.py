"""Effective samples a second, against resampling with a scalar bisection a draw in plain Python."""

import math
import random

import numpy as np

import natality
from benchmarks.common import HERE, data_file, race
from natality.analyses.assessment.scenario import read_setup

SCENARIO = natality.read_scenario(
    data_file("catches/stock_a.toml") or HERE.parent / "examples/simulated_scenario.toml"
)
PROBLEM = read_setup(SCENARIO).problem
CATCHES, FIRST_YEAR = PROBLEM.scenario.catches.tolist(), PROBLEM.scenario.first_year


def path(capacity, rate, years):
    animals = [capacity]
    for catch in CATCHES[:years]:
        now = animals[-1]
        animals.append(max(1.0, now + rate * now * (1 - (now / capacity) ** 2.39) - catch))
    return animals


def plain_draw(rate, target):
    years, low, high = PROBLEM.scenario.target_year - FIRST_YEAR, target, target + sum(CATCHES)
    while high - low > 1e-3:
        middle = (low + high) / 2
        low, high = (middle, high) if path(middle, rate, years)[-1] < target else (low, middle)
    animals, value = path(high, rate, len(CATCHES)), 0.0
    for series in (PROBLEM.abundance, *PROBLEM.indices):
        errors = [
            (math.log(seen / animals[year - FIRST_YEAR]), 1 / math.log1p(cv**2))
            for year, seen, cv in zip(series.year, series.value, series.cv, strict=True)
        ]
        log_q = 0
        if series is not PROBLEM.abundance:
            log_q = sum(e * w for e, w in errors) / sum(w for _, w in errors)
        value -= sum(w * (e - log_q) ** 2 for e, w in errors) / 2
    return high, math.exp(value) * (min(animals) > 1)


def plain():
    random.seed(0)
    capacity, weight = np.array(
        [
            plain_draw(*(random.uniform(p.first, p.second) for p in PROBLEM.priors))
            for _ in range(6000)
        ]
    ).T
    return weight.sum() ** 2 / (weight @ weight), np.quantile(
        capacity, 0.5, weights=weight, method="inverted_cdf"
    )


def ours(method):
    result = natality.assess(SCENARIO, method, progress=False)
    return result.diagnostics.effective_sample_size, result.posterior["carrying_capacity"].estimate


seconds, results, compiling = race(
    {"Python": plain, "sir": lambda: ours("sir"), "nuts": lambda: ours("nuts")}, rounds=1
)
rates = {name: results[name][0] / seconds[name] for name in results}
for name, rate in rates.items():
    print(
        f"{name}: {rate:.0f} effective samples a second, {rate / rates['Python']:.0f} x; median K "
        f"{results[name][1]:,.0f}; compiling {compiling[name]:.0f} s"
    )
    assert abs(results[name][1] / results["Python"][1] - 1) < 0.01
