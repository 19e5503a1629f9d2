import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from helpers import EXAMPLES
from scipy import stats

from natality import compare_censuses


def test_census_matches_statsmodels_and_scipy():
    table = pd.read_csv(EXAMPLES / "simulated_census.csv")
    shares = table.assign(share=table.young / (table.young + table.adults))
    peer = sm.stats.anova_lm(
        smf.ols("share ~ (period + transect + C(replicate)) ** 2", shares).fit(), typ=2
    )
    result = compare_censuses(table)
    np.testing.assert_allclose([effect.sum_of_squares for effect in result.anova], peer.sum_sq)
    np.testing.assert_allclose(
        [effect.p_value for effect in result.anova[:-1]], peer["PR(>F)"][:-1]
    )
    tukey = stats.tukey_hsd(*(period for _, period in shares[1:].groupby("period").share))
    ours = compare_censuses(table[["period", "young", "adults"]][1:]).tukey
    np.testing.assert_allclose(
        [pair.p_value for pair in ours], tukey.pvalue[np.triu_indices(4, 1)], atol=1e-9
    )
    assert ours[0].lower == pytest.approx(tukey.confidence_interval().low[1, 0])


def test_a_confounded_group_does_not_stop_the_others():
    table = pd.read_csv(EXAMPLES / "simulated_census.csv")
    sites = pd.concat([table.assign(site="a", transect=table.period), table.assign(site="b")])
    confounded, sound = compare_censuses(sites, "transect", interactions=1.0, by="site")
    assert "period is confounded" in confounded.error
    assert sound.anova == compare_censuses(table, "transect", interactions=1).anova
