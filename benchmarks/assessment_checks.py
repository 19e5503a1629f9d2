"""Slow checks of assessments: an age-structured truth, Stock A's humpbacks and the right whale."""

import numpy as np
import pandas as pd

import natality
from benchmarks.common import data_file
from natality import models

PRIORS = {"max_pregnancy": {"uniform": [0.15, 0.7]}, "target": {"uniform": [500, 40_000]}}
KNOWN = {"max_age": 36, "calf_mortality": 0.2}

catches, years = np.where(np.arange(45) < 12, 750.0, 0), np.arange(14, 46, 2)
path = models.project_population(models.Demography(max_pregnancy=0.4, **KNOWN), 10_000.0, catches)
counts = np.asarray(path.abundance)[years - 1] * np.random.default_rng(0).lognormal(0, 0.08, 16)
scenario = {
    "model": "age",
    "catches": pd.DataFrame({"year": np.arange(1, 46), "catch": catches}),
    "abundance": pd.DataFrame({"year": years, "abundance": counts, "cv": 0.08}),
    "target_year": 30,
    "parameters": PRIORS | KNOWN,
}
result = natality.assess(scenario, "nuts", draws=2400, progress=False)
assert result.diagnostics.r_hat < 1.01
for name, truth in (("max_pregnancy", 0.4), ("carrying_capacity", 10_000)):
    print(f"{name}: truth {truth}, {result.posterior[name]}")
    assert result.posterior[name].lower < truth < result.posterior[name].upper

if stock_a := data_file("catches/stock_a.toml"):
    # The published posterior, by NUTS. The tests hold resampling and the default to it.
    result = natality.assess(stock_a, "nuts", progress=False)
    capacity, posterior = result.posterior["carrying_capacity"], result.posterior
    print(f"Stock A by NUTS: K {capacity}")
    np.testing.assert_allclose(capacity.estimate, 23_152, rtol=0.01)
    np.testing.assert_allclose([capacity.lower, capacity.upper], [22_246, 25_501], rtol=0.03)
    np.testing.assert_allclose(posterior["max_growth_rate"].estimate, 0.096, atol=0.003)
    np.testing.assert_allclose(posterior["minimum_abundance"].estimate, 358, rtol=0.1)
    np.testing.assert_allclose(result.depletion[result.years == 2019], 0.951, atol=0.01)

    changes = {"model": "age", "variant": "3a", "parameters": PRIORS}
    result = natality.assess(natality.read_scenario(stock_a) | changes, "sir", proposals=2000)
    (in_2008,) = result.abundance[result.years == 2008]
    print(f"Stock A: r {result.posterior['max_growth_rate']}; {in_2008:,.0f} whales in 2008")
    assert 0.05 < result.posterior["max_growth_rate"].estimate < 0.13
    assert abs(in_2008 / 14_264 - 1) < 0.15

if right_whale := data_file("catches/right_whale.toml"):
    # Published: K 62,661 (40,628 to 103,269), and a least abundance of 2,167.
    for method in ("auto", "sir", "nuts"):
        result = natality.assess(right_whale, method, progress=False)
        capacity, posterior = result.posterior["carrying_capacity"], result.posterior
        print(f"Right whale by {method}: K {capacity}, {result.diagnostics}")
        np.testing.assert_allclose(capacity.estimate, 62_661, rtol=0.03)
        np.testing.assert_allclose([capacity.lower, capacity.upper], [40_628, 103_269], rtol=0.07)
        np.testing.assert_allclose(posterior["minimum_abundance"].estimate, 2167, atol=150)
        np.testing.assert_allclose(posterior["max_growth_rate"].estimate, 0.010, atol=0.0015)
