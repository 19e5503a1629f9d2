import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from helpers import EXAMPLES, ROOT, says
from scipy import stats

from natality import InputError, compare_censuses, read_table
from natality.fitting.model import fit_model
from natality.fitting.packing import delta_method

CASES = ROOT / "tests/tables/cases/census"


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


def test_a_count_of_two_does_not_outweigh_one_of_a_thousand():
    result = compare_censuses(read_table(CASES / "unequal_counts.csv"))
    shares = {name: share.estimate for name, share in result.weighted.proportion_young.items()}
    assert shares == pytest.approx({"wet": 900 / 3002, "dry": 306 / 3001})
    assert result.headline()["highest"] == "dry"
    assert "Most young: wet" in result.summary()


def test_years_with_a_gap_are_a_factor():
    result = compare_censuses(read_table(CASES / "year_gap.csv"))
    assert result.anova[0].p_value < 0.001
    assert [test.term for test in result.weighted.tests] == ["period", "year"]


def test_the_weighted_analysis_matches_a_regression_on_contrasts():
    table = pd.read_csv(EXAMPLES / "simulated_census.csv")[3:].drop(columns="replicate")
    table["young"] *= np.resize([1, 3, 2], len(table))
    table["animals"] = table.young + table.adults

    def peer(terms):
        formula = f"I(young / animals) ~ {terms}"
        model = smf.glm(formula, table, family=sm.families.Binomial(), var_weights=table.animals)
        return model.fit(scale="X2")

    full = peer("period + transect")
    ours = compare_censuses(table.drop(columns="animals"), interactions=1).weighted
    assert (ours.dispersion, ours.residual_df) == pytest.approx((full.scale, full.df_resid))
    ratio = (peer("transect").deviance - full.deviance) / 3 / full.scale
    assert ours.tests[0].p_value == pytest.approx(stats.f.sf(ratio, 3, full.df_resid))
    for period, share in ours.proportion_young.items():
        predicted = full.predict(
            table.assign(period=table.period[table.period.astype(str) == period].iloc[0])
        )
        assert share.estimate == pytest.approx(np.average(predicted, weights=table.animals))

    alone = compare_censuses(table[["period", "young", "adults"]]).weighted
    errors = peer("period").get_prediction(table.drop_duplicates("period").sort_values("period")).se
    np.testing.assert_allclose(
        [share.se for share in alone.proportion_young.values()], errors, 1e-5
    )


def test_the_model_has_the_commands_dispersion(x64):
    table = pd.read_csv(EXAMPLES / "simulated_census.csv")[3:]
    result = compare_censuses(table.assign(young=table.young * np.resize([1, 3, 2, 1, 1], 21)))
    model, data = result._model_and_data
    fit = fit_model(model, data)

    def proportions(parameters):
        return model.quantities(parameters, data)["proportion_young"]

    errors = delta_method(proportions, fit.parameters, fit.covariance)
    expected = [
        (period.estimate, period.se) for period in result.weighted.proportion_young.values()
    ]
    assert result.weighted.dispersion > 2
    np.testing.assert_allclose(np.c_[proportions(fit.parameters), errors], expected, rtol=1e-6)


def test_one_count_a_period_is_a_test_of_a_contingency_table():
    table = pd.DataFrame({"period": list("abc"), "young": [30, 12, 0], "adults": [70, 88, 40]})
    result = compare_censuses(table)
    peer = stats.chi2_contingency(table[["young", "adults"]], lambda_="log-likelihood")
    assert result.weighted.tests[0].p_value == pytest.approx(peer.pvalue, rel=1e-5)
    for share, row in zip(
        result.weighted.proportion_young.values(), table.itertuples(), strict=True
    ):
        limits = stats.binomtest(row.young, row.young + row.adults).proportion_ci(method="wilson")
        assert (share.lower, share.upper) == pytest.approx(tuple(limits), abs=1e-6)
    assert result.anova == []
    assert says(result, "taken as independent")
    assert "chi-squared" in result.summary()
    with pytest.raises(InputError, match="not whole"):
        compare_censuses(table.assign(young=table.young + 0.5))
