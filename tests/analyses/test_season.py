import jax
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from helpers import EXAMPLES, says
from scipy import optimize, stats

from natality import InputError, compare_censuses, fit_season, read_table, simulate_pregnancies
from natality.analyses.season import kernels
from natality.models import season
from natality.tables.dates import MONTHS

TRUTH = 0.12 * np.array([0, 0, 0.3, 1, 1.5, 1.2, 0.6, 0.2, 0, 0, 0, 0.1])


def staged(conception=TRUTH, females=10_000, gestation=5):
    stages = np.round(females * conception[season.conception_months(gestation)])
    frame = pd.DataFrame(stages, columns=[f"m{k}" for k in range(gestation)])
    return frame.assign(month=range(1, 13), not_pregnant=females - stages.sum(axis=1))


def estimates(values):
    return np.array([own.estimate for own in values])


@pytest.mark.parametrize("gestation", [1, 5, 11])
def test_pi_satisfies_equation_4_and_its_matrix(x64, gestation):
    rates = np.random.default_rng(gestation).random(12)
    pi = np.asarray(
        season.not_pregnant_probability(season.conception_from_rates(rates, gestation), gestation)
    )
    np.testing.assert_allclose(np.roll(pi, -1), (1 - rates) * pi + np.roll(rates * pi, gestation))
    matrix = np.roll(np.diag(1 - rates), 1, axis=0) + np.roll(np.diag(rates), gestation + 1, axis=0)
    assert gestation != 5 or (matrix[0, 6], matrix[0, 11]) == (rates[6], 1 - rates[11])
    np.testing.assert_allclose(matrix @ pi, pi)


def test_nsfg_matches_the_reference(data_folder, reference, run):
    result, expected = (
        run("season", data_folder / "season/nsfg.csv", "--gestation", 9, "--json").json,
        reference["nsfg"],
    )
    for key in ("log_likelihood", "constant_log_likelihood"):
        assert result[key] == pytest.approx(expected[key], abs=1e-4)
    for key, shift in (("conception_probability", 0), ("birth_probability", 9)):
        np.testing.assert_allclose(
            [own["estimate"] for own in result[key]],
            np.roll(expected["conception_probability"], shift),
            atol=2e-6,
        )


def test_portal_runs_by_species(data_folder):
    table = read_table(data_folder / "season/portal.csv")
    fits = fit_season(table, 1, by="species", draws=0)
    assert all(own.status.usable for own in fits)
    np.testing.assert_allclose(
        1 - fits[0].not_pregnant_probability, fits[0].sampled_pregnant / fits[0].sampled, atol=1e-6
    )


def test_small_samples_reach_the_constrained_optimum(x64):
    random = np.random.default_rng(0)
    shares = np.array(
        [
            random.dirichlet(np.append(random.uniform(0.05, 3), np.full(6, 0.3)), 12)
            for _ in range(40)
        ]
    )
    samples = random.multinomial(random.integers(0, 9, (40, 12)), shares)[:, None].astype(float)
    found = jax.jit(jax.vmap(kernels.fit_months))(samples)
    matrix, offset = kernels.forms(5)
    assert not found.status.any()
    for counts, point, value in zip(
        samples, np.asarray(found.point), np.asarray(found.value), strict=True
    ):
        weights = kernels.form_weights(counts)
        slope = (weights / (matrix @ point + offset)) @ matrix
        # A concave function lies below its tangent, so this bounds any other point's gain.
        assert -optimize.linprog(-slope, -matrix, offset).fun - slope @ point < 1e-4
        assert float(season.season_log_likelihood(point, counts, 5)) == pytest.approx(
            value, abs=1e-6
        )


def test_exact_counts_give_back_the_truth_with_its_zeros():
    fit = fit_season(staged().assign(month=[name[:3].upper() for name in MONTHS]))
    np.testing.assert_allclose(estimates(fit.conception_probability), TRUTH, atol=1e-9)
    assert fit.conception_probability[0].estimate == 0 < fit.conception_probability[0].upper
    months = pd.DataFrame(
        {"birth": estimates(fit.birth_probability), "angle": 2 * np.pi * np.arange(1, 13) / 12}
    )
    peer = smf.ols("birth ~ np.cos(angle) + np.sin(angle)", months).fit()
    assert (fit.cosine_test.statistic, fit.cosine_test.p_value) == pytest.approx(
        (peer.fvalue, peer.f_pvalue)
    )
    assert fit.cosine_test.terms["cos"][1] == pytest.approx(peer.pvalues.iloc[1])


def test_months_that_no_sample_reaches_are_named():
    fit = fit_season(staged(TRUTH + 0.01).query("month <= 4"), draws=0)
    assert fit.undetermined_months == [4, 5, 6, 7]
    assert np.isnan(estimates(fit.birth_probability)).nonzero()[0].tolist() == [8, 9, 10, 11]


def test_unstaged_data_fall_back_on_the_harmonic_model():
    truth = np.exp(-3 + 0.7 * np.cos(2 * np.pi * (np.arange(12) + 0.5 - 2) / 12))
    pregnant = np.round(1e6 * truth[season.conception_months(4)].sum(axis=1))
    fit = fit_season(
        pd.DataFrame({"month": range(1, 13), "females": 1e6, "pregnant": pregnant}), 4, draws=0
    )
    assert (fit.model, fit.peak_date) == ("harmonic", "2 July")
    np.testing.assert_allclose(estimates(fit.conception_probability), truth, rtol=1e-4)


def test_dated_records_recover_a_peak_at_new_year_with_circular_limits():
    fit = fit_season(simulate_pregnancies(20_000, peak_day=0), 5)
    assert min(fit.peak_day.estimate, 365 - fit.peak_day.estimate) < 5
    assert 0 < (fit.peak_day.upper - fit.peak_day.lower) % 365 < 12
    new_year = 0.06 * np.exp(np.cos(2 * np.pi * (np.arange(12) + 5.5) / 12))
    exact = fit_season(staged(new_year, 100)).peak_day
    assert exact.lower == pytest.approx(365 - exact.upper, abs=2)
    assert 0 < exact.upper < 20


def test_a_threefold_bias_distorts_the_plain_fit_and_is_removed():
    records = simulate_pregnancies(40_000, bias=3)
    plain = fit_season(records, 5, correct=False, draws=0)
    corrected = fit_season(records, 5, reference="stalked", draws=0)
    assert corrected.method_bias["chased"].estimate == pytest.approx(3, rel=0.06)
    assert (corrected.amplitude.estimate, corrected.peak_day.estimate) == (
        pytest.approx(0.8, abs=0.05),
        pytest.approx(15, abs=5),
    )
    assert abs(plain.amplitude.estimate - 0.8) > 0.1
    assert corrected.method_test.statistic == pytest.approx(
        stats.chi2_contingency(pd.crosstab(records.method, records.pregnant), False)[0]
    )


def test_confounded_methods_are_not_corrected():
    table = pd.DataFrame(
        {
            "month": range(1, 13),
            "females": 50,
            "pregnant": [9, 12, 15, 14, 11, 9] * 2,
            "method": np.repeat(["a", "b"], 6),
        }
    )
    fit = fit_season(table, 5, draws=0)
    assert (fit.method_bias, says(fit, "too confounded")) == ({}, True)


@pytest.mark.parametrize(
    ("weight", "options"),
    [
        (lambda t: (t - 30.4375) ** 3 / 121.75**3 * 900, {"birth_weight": 900}),
        (lambda t: -43.2513 + 4.41423e-4 * t**3, {"weighed": "foetus"}),
        (lambda t: (0.291778 + 5.45326e-5 * t**3) ** 2, {"weighed": "conceptus"}),
    ],
)
def test_weights_give_the_stages_of_their_ages(weight, options):
    records = simulate_pregnancies(900).astype({"age": float})
    records = records[
        ~(records.age > 59 if options.get("weighed") == "conceptus" else records.age < 47)
    ]
    weighed = records.assign(weight=weight(records.age)).drop(columns="age")
    assert (
        fit_season(weighed, 5, draws=0, **options).log_likelihood
        == fit_season(records, 5, draws=0).log_likelihood
    )
    with pytest.raises(InputError, match=r"row \d+: weight .* (term|day 60)"):
        fit_season(weighed.assign(weight=weighed.weight * 50), 5, **options)


def test_bad_rows_are_named():
    with pytest.raises(InputError, match=r"row \d+: m4 .* past the gestation"):
        fit_season(staged(), 4)
    with pytest.raises(InputError, match=r'row 3: month is "13"'):
        fit_season(staged().replace({"month": {3: 13}}))
    with pytest.raises(InputError, match=r"row 2: .* --date-order"):
        fit_season(pd.DataFrame({"date": ["01/01/2001", "03/04/2001"], "pregnant": [1, 0]}), 5)


def test_census_matches_statsmodels_and_scipy():
    table = pd.read_csv(EXAMPLES / "simulated_census.csv")
    shares = table.assign(share=table.young / (table.young + table.adults))
    peer = sm.stats.anova_lm(
        smf.ols("share ~ (period + transect + C(replicate)) ** 2", shares).fit(), typ=2
    )
    result = compare_censuses(table)
    np.testing.assert_allclose([own.sum_of_squares for own in result.anova], peer.sum_sq)
    np.testing.assert_allclose([own.p_value for own in result.anova[:-1]], peer["PR(>F)"][:-1])
    tukey = stats.tukey_hsd(*(own for _, own in shares[1:].groupby("period").share))
    ours = compare_censuses(table[["period", "young", "adults"]][1:]).tukey
    np.testing.assert_allclose(
        [own.p_value for own in ours], tukey.pvalue[np.triu_indices(4, 1)], atol=1e-9
    )
    assert ours[0].lower == pytest.approx(tukey.confidence_interval().low[1, 0])
