import pytest
from helpers import FULL

import natality


@pytest.mark.long
def test_the_interval_posterior_agrees_with_the_likelihood_and_never_sticks_at_zero(sightings):
    fit, posterior = (
        natality.fit_intervals(sightings, FULL, gaps="censor", posterior=sampled)
        for sampled in (False, True)
    )
    assert posterior.diagnostics.r_hat < 1.01
    assert posterior.expected_interval.estimate == pytest.approx(
        fit.expected_interval.estimate, abs=fit.expected_interval.se / 2
    )
    for name, limits in posterior.random_sd_limits.items():
        assert 0 < limits.lower < fit.random_sd[name] < limits.upper
