import itertools

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from helpers import EXAMPLES, ROOT, says
from scipy import integrate, optimize, stats

import natality
from natality import InputError, Status, fit_curves, read_table
from natality.analyses.curves.assemble import f_test
from natality.models import Curve

CASES = ROOT / "tests/tables/cases/curves"
ZOO = pd.read_csv(EXAMPLES / "simulated_births_by_age.csv")
# Gage's Tables 2 and 3, in our order of parameters, and each population's span from his Table 4.
GAMMA = [
    (7.367, 2.340, 2.755, 1.225),
    (7.206, 3.007, 4.612, 1.478),
    (6.760, 1.592, 10.214, 12.612),
    (6.704, 6.094, 3.538, 8.651),
    (2.298, 12.918, 1.708, 4.927),
    (9.653, 2.508, 5.211, 1.074),
    (1.115, 3.214, 5.560, 2.437),
]
HADWIGER = [
    (7.591, -0.498, 1.233, 8.579),
    (7.229, -5.182, 1.789, 20.429),
    (7.185, 6.972, 1.002, 22.779),
    (6.726, -2.132, 2.587, 32.307),
    (2.302, -5.673, 3.738, 32.678),
    (9.716, -4.337, 1.535, 18.482),
    (0.963, 10.0, 0.751, 17.557),
]
SPANS = [(1, 16), (2, 31), (12, 53), (14, 50), (14, 47), (1, 29), (8, 42)]


def scipy_rates(name, ages, c, *shape):
    if name == "gamma":
        return c * stats.gamma.pdf(ages, shape[0], shape[2], shape[1])
    b1, b2, b3 = shape
    return c * stats.invgauss.pdf(ages, 1 / (2 * b2**2), b1, 2 * b2**2 * b3)


@pytest.mark.parametrize(("name", "published"), [("gamma", GAMMA), ("hadwiger", HADWIGER)])
def test_exact_curves_give_back_gages_parameters(name, published):
    tables = {
        index: pd.DataFrame(
            {"age": np.arange(*span), "rate": scipy_rates(name, np.arange(*span), *row)}
        )
        for index, (row, span) in enumerate(zip(published, SPANS, strict=True))
    }
    fits = fit_curves(pd.concat(tables, names=["population", None]), name, by="population", draws=0)
    np.testing.assert_allclose(
        [list(fit.models[name].parameters.values()) for fit in fits], published, atol=1e-4
    )
    ages, model = np.linspace(0, 400, 400_001), fits[4].models[name]
    rates = scipy_rates(name, ages, *published[4])
    assert (model.peak_age.estimate, model.mean_age.estimate) == pytest.approx(
        (ages[rates.argmax()], rates @ ages / rates.sum()), abs=1e-3
    )


def test_the_corrected_f_tests():
    assert f_test(0.00214561, 0.00002265, 9)[0] == pytest.approx(468.6, abs=0.1)
    assert f_test(0.12129878, 0.07706575, 14) == pytest.approx((5.74, 0.038), abs=0.001)
    assert f_test(0.00186213, 0.00433433, 8)[1] == 1


@pytest.mark.long
def test_every_un_schedule_is_fitted_as_well_as_scipy_fits_it(data_folder, run):
    groups = run(
        "curves",
        data_folder / "schedules/wpp.csv",
        "--by",
        "country_code",
        "--by",
        "period",
        "--json",
    ).json["groups"]
    assert len(groups) == 3486
    fits = {(int(fit["group"]["country_code"]), fit["group"]["period"]): fit for fit in groups}
    best = pd.read_csv(data_folder / "schedules/wpp_best_sse.csv", index_col=[0, 1])
    for name in best:
        assert (
            np.mean(
                [fits[key]["models"][name]["sse"] <= 1.001 * sse for key, sse in best[name].items()]
            )
            >= 0.99
        )
    test = groups[0]["tests"][0]
    assert test["p_bonferroni"] == min(1, 3486 * test["p_value"])


def test_orca_births_reach_the_reference(data_folder, reference):
    fit = fit_curves(read_table(data_folder / "schedules/orca_births.csv"), draws=0)
    for name, sse in reference["orca_births_best_sse"].items():
        assert fit.models[name].sse <= 1.001 * sse
    assert says(fit, "--loss poisson")


@pytest.mark.parametrize("loss", ["poisson", "binomial"])
def test_likelihoods_reach_scipys_optimum(loss):
    def negative(x):
        t = np.clip((ZOO.age - x[1]) / x[2], 0, 1)
        rate = 12 * x[0] / x[2] * t * (1 - t) ** 2
        if loss == "poisson":
            return -stats.poisson.logpmf(ZOO.births, rate * ZOO.female_years).sum()
        return -stats.binom.logpmf(ZOO.births, ZOO.female_years, rate).sum()

    peer = optimize.minimize(negative, [8, 1, 30], method="Nelder-Mead", tol=1e-10)
    fit = fit_curves(ZOO, "brass", loss=loss).models["brass"]
    assert fit.log_likelihood == pytest.approx(-peer.fun, abs=1e-6)
    total = fit.total_fertility
    assert total.estimate == pytest.approx(peer.x[0], rel=1e-4)
    assert total.upper - total.lower == pytest.approx(3.92 * total.se, rel=0.15)


def test_class_averages_recover_a_curve_from_unequal_classes():
    labels, edges = (
        ["12-", "15-19", "20-24", "25-29", "30-39", "40-44", "45+"],
        [12, 15, 20, 25, 30, 40, 45, 50],
    )
    rates = [
        integrate.quad(lambda x: scipy_rates("gamma", x, *GAMMA[3]), a, b)[0] / (b - a)
        for a, b in itertools.pairwise(edges)
    ]
    fit = fit_curves(pd.DataFrame([rates], columns=labels), "gamma", average=True, draws=0)
    np.testing.assert_allclose(list(fit.models["gamma"].parameters.values()), GAMMA[3], rtol=1e-5)
    assert fit.models["gamma"].graduated[3:8].mean() == pytest.approx(rates[1], rel=1e-5)


def test_a_symmetric_schedule_is_a_good_curve_without_a_shape():
    ages = np.arange(10, 45)
    fit = fit_curves(
        pd.DataFrame({"age": ages, "rate": 3 * stats.skewnorm.pdf(ages, -1, 30, 6)}),
        "gamma",
        draws=0,
    )
    model = fit.models["gamma"]
    assert (model.status, model.age_at_maturity) == (Status.SINGULAR, None)
    assert model.not_meaningful.keys() >= {"b1", "b2", "d"}
    assert model.total_fertility.estimate == pytest.approx(3, rel=0.01)


@pytest.mark.slow
def test_a_species_without_senescence_gets_the_plateau_and_a_users_curve_fits():
    ages = np.arange(1, 40)  # Padded to 64 like the other long schedules, to share their kernels.
    table = pd.DataFrame(
        {
            "age": ages,
            "rate": 0.4 / (1 + np.exp(6 - ages)) * np.random.default_rng(0).lognormal(0, 0.03, 39),
        }
    )
    fit = fit_curves(table, draws=0)
    assert fit.best == "plateau"
    mine = Curve(
        "mine",
        lambda age, top, half, scale: top * (1 + jnp.tanh((age - half) / scale)) / 2,
        ("top", "half", "scale"),
        lambda s: [[s.peak_rate, s.mean / 2, s.sd]],
    )
    assert fit_curves(table, mine, draws=64).models["mine"].sse == pytest.approx(
        fit.models["plateau"].sse
    )


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (ZOO[3:6], "too few"),
        (ZOO.assign(births=0), "every rate is zero"),
        (ZOO.assign(births=ZOO.births - 1), "row 1: .* negative"),
        (
            ZOO.assign(female_years=ZOO.female_years.mask(ZOO.index == 8, 0)),
            "row 9: .* no exposure",
        ),
        (ZOO.assign(age=[f"{age}-{age + 2}" for age in range(len(ZOO))]), "overlaps"),
    ],
)
def test_bad_schedules_are_named_or_get_a_status(table, message):
    with pytest.raises(InputError, match=message):
        fit_curves(table)
    both = fit_curves(
        pd.concat({"a": ZOO, "b": table}, names=["zoo", None]), "brass", by="zoo", draws=0
    )
    assert [fit.status for fit in both] == [Status.CONVERGED, Status.INVALID_DATA]


def test_whole_numbers_may_come_as_floats():
    as_floats = fit_curves(ZOO, "brass", loss="poisson", draws=30.0, seed=2.0)
    assert as_floats.draws.equals(fit_curves(ZOO, "brass", loss="poisson", draws=30, seed=2).draws)
    with pytest.raises(InputError, match="--draws"):
        fit_curves(ZOO, draws=2.5)


def test_a_curve_with_too_few_classes_is_named_and_the_others_are_fitted():
    ages = np.arange(14, 50)
    tables = {
        "few": pd.DataFrame({"age": [3, 6, 9, 12], "rate": [0.2, 0.5, 0.4, 0.1]}),
        "many": pd.DataFrame({"age": ages, "rate": scipy_rates("gamma", ages, *GAMMA[3])}),
    }
    both = pd.concat(tables, names=["zoo", None])
    fit, other = fit_curves(both, ["gamma", "brass"], by="zoo", draws=0)
    assert other.best == "gamma"
    assert (fit.best, fit.models["gamma"].status) == ("brass", Status.INVALID_DATA)
    assert says(fit, "too few age classes for the gamma")


def test_rates_per_thousand_are_divided_or_go_no_further():
    table, life = read_table(CASES / "per_1000.csv"), pd.DataFrame({"age": range(50), "px": 0.99})
    fit, undivided = (fit_curves(table, "brass", per=per, draws=0) for per in (1000, None))
    assert fit.observed_total_fertility == pytest.approx(5 * 0.483)
    assert fit.models["brass"].total_fertility.estimate == pytest.approx(2.41, abs=0.12)
    assert "Sum of observed rates" in fit.summary()
    assert natality.analyze_matrix(life, fecundity=fit).net_reproductive_rate < 1
    assert says(undivided, "--per 1000")
    with pytest.raises(InputError, match="--per 1000"):
        natality.analyze_matrix(life, fecundity=undivided)
    assert fit_curves(table, "brass", per=1, draws=0).schedule(np.array([25.0]))[0] > 100
    both = fit_curves(pd.concat([table.assign(site=s) for s in "ab"]), "brass", by="site", draws=0)
    assert "Warning: Rates reach 150" in both.summary()
    assert says(both[1], "--per 1000")


@pytest.mark.slow
def test_a_few_very_old_females_do_not_hide_the_plateau():
    fit = fit_curves(read_table(CASES / "plateau_skipped.csv"), loss="binomial", draws=0)
    assert fit.best == "plateau"


def test_grey_seals_mature_at_nearly_five(data_folder):
    seals = read_table(data_folder / "schedules/grey_seal.csv")
    fit = fit_curves(seals, "plateau", loss="binomial", draws=0)
    assert fit.models["plateau"].aicc == pytest.approx(112.8, abs=0.3)
    assert fit.models["plateau"].age_at_maturity.estimate == pytest.approx(4.8, abs=0.1)


def test_a_saved_curve_feeds_the_matrix(run, tmp_path):
    run(
        "curves",
        EXAMPLES / "simulated_births_by_age.csv",
        "--model",
        "brass",
        "--loss",
        "poisson",
        "--out",
        tmp_path,
    )
    fit = natality.load_result(tmp_path)
    life = pd.DataFrame({"age": np.arange(40), "survival": 0.9})
    assert natality.analyze_matrix(life, fecundity=fit).net_reproductive_rate == pytest.approx(
        0.5 * fit.predict(life.age) @ 0.9**life.age
    )
    assert fit.schedule(np.arange(40.0))[1].shape == (1000 - fit.bootstrap.failed, 40)


@pytest.mark.parametrize("rate", [[0, 0, 0.3, 0.5, 0, 0, 0], np.arange(1, 8) ** 2 / 50])
def test_a_brass_curve_that_the_data_do_not_determine_is_not_identified(rate):
    with pytest.raises(natality.FitError, match="brass not_identified"):
        fit_curves(pd.DataFrame({"age": range(1, 8), "rate": rate}), "brass", draws=0)


def by_schedule(rates, name):
    ages = np.arange(rates.shape[1]) + 0.5
    tables = {f"{at:02}": pd.DataFrame({"age": ages, "rate": row}) for at, row in enumerate(rates)}
    fits = fit_curves(pd.concat(tables, names=["zoo", None]), name, by="zoo", draws=0)
    return [fit.models[name] for fit in fits]


def test_brass_is_as_good_as_a_dense_grid_with_a_late_peak_and_a_long_young_tail():
    ages, random = np.arange(40) + 0.5, np.random.default_rng(0)
    truth = 8 * stats.gamma.pdf(40 - ages, random.uniform(2, 5, (60, 1)), scale=3.5)
    rates = random.binomial(80, truth) / 80
    start, span = (axis.reshape(-1, 1) for axis in np.mgrid[0:35:0.1, 6:80:0.5])
    t = np.clip((ages - start) / span, 0, 1)
    shapes = t * (1 - t) ** 2
    explained = (shapes @ rates.T) ** 2 / np.sum(shapes**2, axis=1, keepdims=True)
    least = np.sum(rates**2, axis=1) - explained.max(axis=0)
    assert (np.array([fit.sse for fit in by_schedule(rates, "brass")]) <= least * 1.000001).all()


def test_the_hadwiger_converges_on_rates_that_never_fall():
    truth = 0.5 * np.clip((np.arange(40) - 4) / 3, 0, 1)
    rates = np.random.default_rng(0).binomial(60, truth, (40, 40)) / 60
    assert all(fit.status.usable for fit in by_schedule(rates, "hadwiger"))


def test_years_that_differ_give_total_fertility_the_limits_of_their_totals():
    random, ages = np.random.default_rng(0), np.arange(2, 20)
    rates = np.exp(random.normal(0, 0.25, (12, 1))) * 4e-4 * (ages - 1.5) * (20 - ages) ** 2
    births = random.poisson(300 * rates)
    table = {"year": np.repeat(np.arange(2001, 2013), len(ages)), "age": np.tile(ages, 12)}
    table = pd.DataFrame(table | {"births": births.ravel(), "females": 300})
    found = fit_curves(table, "brass", loss="poisson").models["brass"].total_fertility
    totals = births.sum(axis=1) / 300
    expected = stats.t.interval(0.95, 11, totals.mean(), stats.sem(totals))
    np.testing.assert_allclose([found.lower, found.upper], expected, rtol=0.02)
