"""Effective samples a second on the right whale, against resampling in vectorised NumPy.

The peer weighs draws from the prior, as published assessments do. It calibrates a block of draws at
once, by the same Newton steps as natality, and drops each as it converges. It is timed a second
time with natality's own fitted proposals, which leaves only the kernels to differ.
"""

from types import SimpleNamespace

import numpy as np
from scipy import special

import natality
from benchmarks.common import HERE, data_file, race
from natality.analyses.assessment import importance
from natality.analyses.assessment.scenario import read_setup

FILE = data_file("catches/right_whale.toml") or HERE.parent / "examples/simulated_uncertain.toml"
SETUP = read_setup(natality.read_scenario(FILE))
PROBLEM, YEARS = SETUP.problem, SETUP.years
PLACE = PROBLEM.scenario.target_year - YEARS[0]
BLOCK = 4096  # Long enough to repay each call of NumPy, and short enough for the cache.
PROPOSALS = 50_000
SHAPES = np.geomspace(0.01, 100, 20_000)
LEVELS = (1 + SHAPES) ** (-1 / SHAPES)


def quantile(prior, unit):
    if prior.kind == "normal":
        return prior.first + prior.second * special.ndtri(unit)
    return prior.first + unit * (prior.second - prior.first)


def calibrate(rate, shape, target, catches, shocks):
    caught = catches.sum(axis=0)
    capacity, active = target + 0.1 * caught, np.arange(len(rate))
    for _ in range(30):
        animals, slope = capacity[active], np.ones(len(active))
        inverse, growth, steepness = 1 / animals, 1 + rate, rate * shape
        for catch, shock in zip(catches[:PLACE], shocks[:PLACE], strict=True):
            share = np.maximum(animals * inverse, 1e-12)
            crowding = np.exp(shape * np.log(share))
            kept = growth - rate * crowding
            slope = (slope * kept + steepness * crowding * (share - slope)) * shock
            animals = (animals * kept - catch) * shock
        step = (target - animals) / slope
        capacity[active] = np.maximum(capacity[active] + step, capacity[active] / 2)
        going = np.abs(step * inverse) > 1e-7
        if not going.any():
            break
        if not going.all():
            active, rate, shape, target = active[going], rate[going], shape[going], target[going]
            catches, shocks = catches.compress(going, axis=1), shocks.compress(going, axis=1)
    return capacity


def log_likelihood(path):
    total = 0
    for series in SETUP.series:
        surveys = series.surveys
        error = np.log(surveys.value[:, None] / path[surveys.year - YEARS[0]])
        covariance = surveys.log_covariance
        precision = np.linalg.inv(
            np.diag(np.log1p(surveys.cv**2)) if covariance is None else covariance
        )
        if series.is_index:
            error -= precision.sum(axis=0) @ error / precision.sum()
        if covariance is not None:
            error += np.diag(covariance)[:, None] / 2
        total -= np.sum(error * (precision @ error), axis=0) / 2
    return total


def weigh_block(units, random, noise_mean):
    drawn = {p.name: quantile(p, unit) for p, unit in zip(PROBLEM.priors, units.T, strict=True)}
    low, high = PROBLEM.scenario.catches[:, None], PROBLEM.high_catches[:, None]
    catches = low + drawn["catch_position"] * (high - low)
    for name, years in PROBLEM.catch_multipliers.items():
        catches[years] *= drawn[name]
    noise = noise_mean[:, None] + random.standard_normal(catches.shape)
    shocks = np.exp(np.sqrt(drawn["process_variance"]) * noise)
    rate, shape = drawn["max_growth_rate"], np.interp(drawn["msy_level"], LEVELS, SHAPES)
    capacity = calibrate(rate, shape, drawn["target"], catches, shocks)
    path = np.empty_like(catches)
    path[0] = capacity
    for year in range(len(YEARS) - 1):
        crowding = np.exp(shape * np.log(path[year] / capacity))
        left = path[year] * (1 + rate * (1 - crowding)) - catches[year]
        np.maximum(left * shocks[year], 1, out=path[year + 1])
    lowest = path[: PROBLEM.last_data_year - YEARS[0] + 1].min(axis=0)
    feasible = lowest > max(PROBLEM.minimum_abundance, 1)
    return np.where(feasible, log_likelihood(path), -np.inf), capacity, noise.T


def weigh(units, random, noise_mean):
    """Also the first block's noise, which is all of a pilot's."""
    values, capacities, log_ratios, first_noise = [], [], [], None
    for start in range(0, len(units), BLOCK):
        value, capacity, noise = weigh_block(units[start : start + BLOCK], random, noise_mean)
        values.append(value)
        capacities.append(capacity)
        log_ratios.append(noise_mean @ noise_mean / 2 - noise @ noise_mean)
        first_noise = noise if first_noise is None else first_noise
    return *map(np.concatenate, (values, capacities, log_ratios)), first_noise


def summary(log_weight, capacity):
    weight = special.softmax(log_weight)
    return 1 / (weight @ weight), np.quantile(capacity, 0.5, weights=weight, method="inverted_cdf")


def from_the_prior():
    random = np.random.default_rng(0)
    units = random.random((2 * PROPOSALS, len(PROBLEM.priors)))
    values, capacities, _, _ = weigh(units, random, np.zeros(len(YEARS)))
    return summary(values, capacities)


def with_our_proposals():
    def score(proposals):
        values, explorer.capacity, log_ratios, explorer.noise = weigh(
            proposals.units, explorer.random, proposals.noise_mean
        )
        return values, np.isinf(values).astype(int), log_ratios

    explorer = SimpleNamespace(
        problem=PROBLEM, random=np.random.default_rng(0), score=score, points=lambda *_: explorer
    )
    weighted = importance.importance_sample(explorer, importance.draw_prior(explorer), PROPOSALS)
    return summary(weighted.log_weight, explorer.capacity)


def ours():
    result = natality.assess(FILE, "sir", proposals=PROPOSALS, progress=False)
    return result.diagnostics.effective_sample_size, result.posterior["carrying_capacity"].estimate


seconds, results, compiling = race(
    {"NumPy": from_the_prior, "NumPy with our proposals": with_our_proposals, "natality": ours},
    rounds=1,
)
rates = {name: effective / seconds[name] for name, (effective, _) in results.items()}
for name, (effective, capacity) in results.items():
    print(
        f"{name}: {effective:,.0f} effective samples in {seconds[name]:.1f} s, "
        f"{rates[name]:,.0f} a second (natality is {rates['natality'] / rates[name]:.1f} x); "
        f"median K {capacity:,.0f}"
    )
    assert abs(capacity / results["natality"][1] - 1) < 0.04
print(f"natality's time runs from files to result. Compiling: {compiling['natality']:.0f} s")
