"""The diagnostics of chains, against ArviZ."""

import arviz
import numpy as np
import pandas as pd
import pytest
from scipy import signal

from natality.analyses.inference.posterior import diagnose, doubts, to_arviz

NOISE = np.random.default_rng(0).normal(size=(4, 1001))
CHAINS = {
    "independent": NOISE,
    "sticky": signal.lfilter([1], [1, -0.9], NOISE),
    "antithetic": signal.lfilter([1], [1, 0.5], NOISE),
    "one too narrow": NOISE * [[1], [1], [1], [0.2]],
    "one elsewhere": NOISE + np.array([[0], [0], [0], [6]]),
    "tied": np.round(NOISE, 1),
}


def diagnosed(chains):
    return diagnose(chains[..., None], np.zeros(chains.shape, bool))


@pytest.mark.parametrize("name", CHAINS)
def test_r_hat_and_effective_sizes_match_arviz(name):
    chains, ours = CHAINS[name], diagnosed(CHAINS[name])
    assert ours.r_hat == pytest.approx(float(arviz.rhat(chains)), rel=1e-6)
    assert ours.effective_sample_size == pytest.approx(float(arviz.ess(chains)), rel=0.01)
    tail = arviz.ess(chains, method="tail", prob=(0.05, 0.95))
    assert ours.tail_effective_sample_size == pytest.approx(float(tail), rel=0.01)


def test_chains_that_settle_apart_are_not_told_to_draw_more():
    assert doubts(diagnosed(NOISE)) == []
    [warning] = doubts(diagnosed(CHAINS["one elsewhere"]), "Use --method sir.")
    assert warning.endswith("More draws will not help. Use --method sir.")
    assert "different places" in doubts(diagnosed(np.ones((4, 1001))))[0]


def test_a_name_with_a_slash_goes_to_arviz():
    draws = pd.DataFrame({"chain": [0, 0, 1, 1], "I(a/b)": [1.0, 2, 3, 4]})
    np.testing.assert_array_equal(to_arviz(draws).posterior["I(a_over_b)"], [[1, 2], [3, 4]])
