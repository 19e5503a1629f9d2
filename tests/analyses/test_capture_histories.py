"""The standard tests of capture histories name a cause, and its remedy mends the estimate."""

import numpy as np
import pandas as pd
import pytest
from helpers import says
from scipy import stats

from natality import InputError, fit_vital_rates, load_result, read_table
from natality.analyses.vitals.goodness_of_fit import _independence, goodness_of_fit

CONSTANT = {"survival": "~ 1", "detection": "~ 1", "draws": 0}


def histories(after_a_sighting=0.5, otherwise=0.5, passing=0.0, animals=1500, occasions=8):
    """Animals whose yearly survival is 0.8, unless they are among those passing through."""
    random = np.random.default_rng(0)
    seen, first = np.zeros((occasions, animals), int), random.integers(0, occasions - 1, animals)
    alive = random.random(animals) > passing
    for now in range(occasions):
        alive &= (now <= first) | (random.random(animals) < 0.8)
        chance = np.where(seen[now - 1], after_a_sighting, otherwise)
        seen[now] = (now == first) | ((now > first) & alive & (random.random(animals) < chance))
    return pd.DataFrame({"ch": ["".join(map(str, history)) for history in seen.T]})


def test_the_female_dippers_give_the_figures_of_r2ucare(data_folder):
    dippers = read_table(data_folder / "encounters/dipper.csv").query("sex == 'female'")
    events = np.array([list(map(int, history)) for history in dippers.ch]).T
    tests = goodness_of_fit(events, dippers.freq.astype(float).to_numpy())
    found = [tests.transience, tests.trap_dependence, tests.overall]
    assert [test.df for test in found] == [5, 4, 12]
    # R2ucare adds up terms that it has rounded to three decimals.
    np.testing.assert_allclose([test.statistic for test in found], [4.985, 3.25, 10.276], atol=1e-3)


def test_a_table_gets_pearsons_test_or_if_it_is_sparse_fishers():
    full, sparse = np.array([[20.0, 11, 9], [7, 15, 12]]), np.array([[1.0, 6], [3, 0]])
    assert _independence(full) == (pytest.approx(stats.chi2_contingency(full).statistic), 2)
    statistic, _ = _independence(sparse)
    assert stats.chi2.sf(statistic, 1) == pytest.approx(stats.fisher_exact(sparse).pvalue)
    assert _independence(np.array([[4.0, 2], [0, 0]])) == (0, 0)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("truth", "rate", "term"),
    [
        ({"after_a_sighting": 0.8, "otherwise": 0.3}, "detection", "seen_before"),
        ({"passing": 0.35}, "survival", "first_year"),
    ],
)
def test_a_failure_names_the_remedy_that_recovers_survival(truth, rate, term, tmp_path):
    table = histories(**truth)
    plain = fit_vital_rates(table, **CONSTANT)
    assert plain.adult_survival.upper < 0.8
    assert [term in warning for warning in plain.warnings if "biases survival" in warning] == [True]
    mended = fit_vital_rates(table, **CONSTANT | {rate: f"~ {term}"})
    assert mended.adult_survival.lower < 0.8 < mended.adult_survival.upper
    assert not says(mended, "biases survival")
    mended.save(tmp_path)
    assert load_result(tmp_path).goodness_of_fit == mended.goodness_of_fit


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"survival": "~ seen_before"}, "which is for --detection"),
        ({"detection": "~ seen_before", "bootstrap": "parametric"}, "cannot be simulated"),
    ],
)
def test_a_term_of_her_history_is_refused_where_it_has_no_meaning(options, words):
    with pytest.raises(InputError, match=words):
        fit_vital_rates(histories(), check=True, **options)
