"""How often each check of a fit fails when the model is true, over 400 studies."""

import numpy as np

import natality
from natality.analyses.inference.fit_checks import DISAGREES
from natality.analyses.vitals.goodness_of_fit import goodness_of_fit

STUDIES, SEED = 400, 2024


def report(name, p_values):
    print(f"{name}: {np.mean(np.array(p_values) < DISAGREES):.1%} of {len(p_values)}", flush=True)


def intervals():
    """100 dolphins over 25 years, always seen."""
    tables = natality.simulate_histories(
        100, 25, capture=1, recruitment=0.3, studies=STUDIES, seed=SEED
    )
    formula = "birth ~ yspb + I(yspb^2)"
    checks = [
        natality.fit_intervals(table, formula, draws=10, progress=False).fit_checks
        for _, table in tables.groupby("study")
    ]
    for name in checks[0]:
        report(name, [check[name].p_value for check in checks])


def capture_histories(animals=300, occasions=8):
    """Survival is 0.8, and detection between 0.3 and 0.7 by occasion."""
    random, tests = np.random.default_rng(SEED), []
    for _ in range(STUDIES):
        age = np.arange(occasions)[:, None] - random.integers(0, occasions - 1, animals)
        is_alive = (age >= 0) & (age < random.geometric(0.2, animals))
        is_found = random.random(age.shape) < random.uniform(0.3, 0.7, (occasions, 1))
        tests.append(goodness_of_fit(1 * (is_alive & (is_found | (age == 0))), np.ones(animals)))
    for name in ("transience", "trap_dependence", "overall"):
        report(name, [getattr(each, name).p_value for each in tests])


if __name__ == "__main__":
    capture_histories()
    intervals()
