import jax
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import FULL, GLM, compilations, errors, fit_censored, says, values
from scipy import linalg, optimize, stats

from natality import (
    FitError,
    InputError,
    Status,
    engine,
    fit_intervals,
    interval_data,
    read_table,
    simulate_histories,
)
from natality.report import intervals as presenter


@pytest.fixture(scope="module")
def fit(sightings):
    return fit_censored(sightings, FULL)


@pytest.fixture(scope="module")
def rows(sightings):
    """The rows of the fill rule, built by a plain loop, with covariates."""
    made = []
    for female, own in sightings.groupby("female"):
        births = set(own.year[own.birth == 1])
        for year in range(min(births, default=9999) + 1, own.year.max() + 1):
            earlier = [b for b in births if b < year]
            made.append((female, year, year - max(earlier), len(earlier), int(year in births)))
    frame = pd.DataFrame(made, columns=["female", "year", "yspb", "parity", "birth"])
    random = np.random.default_rng(0)
    return frame.assign(
        mass=random.normal(200, 20, len(frame)), site=random.choice(list("abc"), len(frame))
    )


@pytest.mark.parametrize(
    ("name", "file", "options"),
    [
        ("orca", "orca.csv", {"from_year": 1976}),
        ("dama", "dama.csv", {}),
        ("simulated", "simulated_long.csv", {}),
        ("simulated", "simulated_sheet.xlsx", {}),
    ],
)
def test_real_histories_match_glmmtmb(data_folder, reference, name, file, options):
    expected = reference["histories"][name]
    result = fit_censored(read_table(data_folder / "histories" / file), FULL, **options)
    for key in ("rows", "females", "births", "horizon"):
        assert getattr(result, key) == expected[key]
    assert result.log_likelihood == pytest.approx(expected["log_likelihood"], abs=1e-4)
    np.testing.assert_allclose(values(result), expected["coefficients"], rtol=1e-3)
    np.testing.assert_allclose(errors(result), expected["standard_errors"], rtol=1e-2)
    for key in ("expected_interval", "truncated_interval", "interval_mass", "observed_mean"):
        assert float(getattr(result, key)) == pytest.approx(expected[key], rel=1e-3)
    assert result.random_sd == pytest.approx(expected["random_sd"], abs=2e-3)
    assert result.status == (Status.CONVERGED if name == "dama" else Status.SINGULAR)
    assert result.aic == pytest.approx(10 - 2 * expected["log_likelihood"], abs=1e-3)


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ("yspb + I(yspb^2) + parity", "yspb + I(yspb**2) + parity"),
        ("site * mass", "site * mass"),
        ("0 + site + log(yspb)", "0 + site + np.log(yspb)"),
        ("site / yspb", "site + site:yspb"),
        ("bs(mass, df = 5) + yspb", "bs(mass, df=5) + yspb"),
        ("ns(mass, df = 2)", "cr(mass, knots=[mass.median()]) - 1"),
        ("poly(yspb, 2) + I(mass > 200)", "yspb + I(yspb**2) + I(mass > 200)"),
    ],
)
def test_fixed_effects_match_statsmodels(rows, ours, theirs):
    result = fit_censored(rows, f"birth ~ {ours}", draws=0)
    peer = smf.logit(f"birth ~ {theirs}", rows).fit(disp=False)
    assert result.log_likelihood == pytest.approx(peer.llf, abs=1e-7)
    assert result.aic == pytest.approx(peer.aic, abs=1e-6)
    np.testing.assert_allclose(
        result.predict(rows.tail(1))["typical"], peer.predict()[-1:], rtol=1e-4
    )
    if "poly" not in ours and "ns" not in ours:
        np.testing.assert_allclose(np.sort(errors(result)), np.sort(peer.bse), rtol=1e-3)


def test_long_wide_and_rows_layouts_agree(sightings, rows):
    wide = sightings.assign(code=sightings.birth + 1).pivot(
        index="female", columns="year", values="code"
    )
    dated = sightings.assign(year=pd.to_datetime(sightings.year.astype(str) + "-07-15"))
    fits = [
        fit_censored(table, FULL + " + parity", gaps="fill", draws=0)
        for table in (sightings, wide, dated, rows)
    ]
    assert {f.rows for f in fits} == {len(rows)}
    np.testing.assert_allclose([f.log_likelihood for f in fits], fits[0].log_likelihood, rtol=1e-12)


def test_candidates_are_ranked_on_one_compilation_and_new_data_need_none(sightings, fit):
    ranked = fit_censored(sightings)
    compiled = compilations()
    fit_censored(simulate_histories(200, 30, seed=5).query("year > 1978").iloc[200:])
    assert compilations() == compiled
    table = ranked.tables()["candidates"]
    assert len(table) == table.formula.nunique() == 24
    assert table.aic.is_monotonic_increasing
    assert table.weight.sum() == pytest.approx(1)
    assert (ranked.formula, ranked.aic) == (table.formula[0], pytest.approx(table.aic[0]))
    assert table.set_index("formula").aic[FULL] == pytest.approx(fit.aic, abs=1e-6)


def test_fecundity_and_its_limits_are_reciprocals(sightings, fit):
    interval, fecundity = fit.expected_interval, fit.fecundity
    assert (fecundity.estimate, fecundity.lower, fecundity.upper) == pytest.approx(
        (1 / interval.estimate, 1 / interval.upper, 1 / interval.lower)
    )
    paper = fit_censored(sightings, FULL, normalize=False)
    assert paper.expected_interval.estimate == fit.truncated_interval


def test_coefficient_draws_have_the_fits_covariance(fit):
    np.testing.assert_allclose(fit.draws[list(fit.coefficients)].cov(), fit.covariance, rtol=0.06)


@pytest.mark.parametrize("method", ["parametric", "females"])
def test_refits_spread_like_the_standard_errors_and_keep_boundary_fits(sightings, fit, method):
    result = fit_censored(sightings, FULL, bootstrap=method, draws=400)
    assert result.expected_interval.se == pytest.approx(fit.expected_interval.se, rel=0.4)
    assert result.draws["yspb"].std() == pytest.approx(fit.coefficients["yspb"].se, rel=0.3)
    assert sum(result.bootstrap.statuses.values()) == 400
    assert result.draws.expected_interval[result.draws.status == "singular"].notna().all()
    few = fit_censored(sightings, FULL, bootstrap=method, draws=20)
    np.testing.assert_allclose(few.draws["yspb"], result.draws["yspb"][:20], rtol=1e-6)


def test_failed_refits_are_counted_and_shown(rows):
    rare = rows.female[rows.birth == 1].iloc[0]
    result = fit_censored(
        rows.assign(rare=1.0 * (rows.female == rare)),
        "birth ~ yspb + rare",
        bootstrap="females",
        draws=60,
    )
    assert 10 < result.bootstrap.failed == result.bootstrap.statuses["not_identified"] < 35
    assert f"{result.bootstrap.failed} of 60 refits failed" in result.summary()


def test_separation_is_named_and_has_no_wald_interval(rows):
    barren = (rows.birth == 0) & (rows.index % 9 == 0)
    result = fit_censored(rows.assign(site=rows.site.mask(barren, "z")), "birth ~ yspb + site")
    assert (result.status, result.separated_terms) == (Status.SEPARATED, ["sitez"])
    assert result.coefficients["sitez"].lower is result.expected_interval.lower is None
    assert result.coefficients["yspb"].se > 0
    assert says(result, "separated perfectly by sitez")


@pytest.mark.parametrize("shift", [0, 720_000])
def test_calendar_covariate_fits_like_the_centred_one(rows, shift):
    table = rows.assign(day=rows.year + shift, centred=rows.year - 1985)
    raw, centred = (fit_censored(table, f"{FULL} + {name}") for name in ("day", "centred"))
    assert raw.log_likelihood == pytest.approx(centred.log_likelihood, abs=1e-7)
    np.testing.assert_allclose(values(raw)[1:], values(centred)[1:], rtol=1e-5)
    assert raw.expected_interval.upper == pytest.approx(centred.expected_interval.upper, rel=1e-5)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("birth ~ mass + I(2*mass)", r"I\(2\*mass\) is collinear with mass"),
        ("birth ~ site * I(site == 'c')", "collinear|No row has a value in"),
        ("birth ~ site * half", "No row has a value in sitec:halfy"),
        ("birth ~ (yspb|female)", "only random effects"),
        ("birth ~ yspb + (yspb|site)", "only random effects are intercepts"),
        ("birth ~ weight", 'no column "weight"'),
        ("birth ~ log(yspb - 1)", "not finite where yspb = 1"),
        ("birth ~ yspb^2", "Write I"),
        ("mass ~ yspb", "must be birth"),
        ("birth ~ I(yspb", "never closes"),
    ],
)
def test_impossible_formulas_are_named_before_fitting(rows, formula, message):
    half = np.where((rows.site == "c") | (rows.index % 2 == 0), "x", "y")
    with pytest.raises(InputError, match=message):
        fit_censored(rows.assign(half=half), formula)


def test_all_candidates_drop_the_rows_that_some_cannot_use(rows):
    result = fit_censored(rows.assign(parity=rows.parity.mask(rows.index < 25)), draws=0)
    assert says(result, "Dropped 25 rows with no value for parity")
    without = next(c for c in result.candidates if c.formula == GLM)
    assert without.log_likelihood == pytest.approx(fit_censored(rows[25:], GLM).log_likelihood)


def test_typical_average_and_individual_predictions(fit):
    known = fit.effects["female"]
    predicted = fit.predict({"yspb": [2, 2], "female": [known.level[known.effect.argmax()], "new"]})
    assert predicted.typical[0] == pytest.approx(fit.hazard[1])
    assert predicted.typical[0] < predicted.average[0] < predicted.individual[0]
    assert predicted.individual[1] == pytest.approx(predicted.average[1])
    assert fit.predict({"yspb": 1}).average[0] == pytest.approx(fit.population_average.hazard[0])


def test_covariates_are_averaged_unless_set(rows):
    averaged = fit_censored(rows, GLM + " + mass", draws=0)
    np.testing.assert_allclose(
        averaged.hazard[2], averaged.predict({"yspb": 3, "mass": rows.mass.mean()}).typical
    )
    chosen = fit_censored(rows, GLM + " + site", at={"site": "b"}, draws=0)
    np.testing.assert_allclose(chosen.hazard[2], chosen.predict({"yspb": 3, "site": "b"}).typical)
    with pytest.raises(InputError, match="knows only a, b, c"):
        chosen.predict({"yspb": 3, "site": "q"})


@pytest.mark.parametrize(
    ("query", "cause"),
    [
        ("female == 'only'", "only one female"),
        ("year == 1990", "one year"),
        ("birth == 0", "no female has a second birth"),
        ("~female.duplicated()", "differs in every row"),
    ],
)
def test_too_little_is_refused_with_the_cause(rows, query, cause):
    renamed = rows.assign(female=rows.female.replace(rows.female[rows.birth == 1].iloc[0], "only"))
    with pytest.raises(InputError, match=cause):
        fit_censored(renamed.query(query))


@pytest.mark.parametrize("words", [(False, True), ("no", "yes"), ("N", "Y"), ("FALSE", "TRUE")])
def test_births_as_words(sightings, fit, words):
    table = sightings.assign(birth=sightings.birth.map(dict(enumerate(words))).astype(object))
    assert fit_censored(table, FULL).log_likelihood == fit.log_likelihood
    table.loc[40, "birth"] = "maybe"
    with pytest.raises(InputError, match='row 41: birth is "maybe"'):
        fit_censored(table, FULL)


def test_groups_equal_separate_fits_and_a_bad_one_gets_a_status(sightings, fit):
    broken = sightings.astype(object)
    broken.loc[3, "year"] = "20o9"
    small = simulate_histories(90, 25, seed=2)
    table = pd.concat({"a": sightings, "b": broken, "c": small}, names=["site", None])
    groups = fit_censored(table, FULL, by="site")
    assert [own.group for own in groups] == [{"site": name} for name in "abc"]
    assert (groups[1].status, "20o9" in groups[1].error) == (Status.INVALID_DATA, True)
    for own, alone in ((groups[0], fit), (groups[2], fit_censored(small, FULL))):
        assert vars(own.expected_interval) == pytest.approx(vars(alone.expected_interval))


def test_a_variance_that_runs_away_is_no_fit():
    table = pd.DataFrame(
        [(f, y, 1, f % 2) for f in range(30) for y in range(3)],
        columns=["female", "year", "yspb", "birth"],
    )
    with pytest.raises(FitError, match="ran past 10"):
        fit_censored(table, "birth ~ (1|female)")


def test_the_papers_advice(fit):
    assert says(fit_censored(simulate_histories(500, 9), GLM), "covers 9 years")
    assert says(fit_censored(simulate_histories(250, 50, capture=0.25), GLM), "Under 0.3")
    assert not says(fit, "Under")


def test_her_age_advances_while_she_waits_and_logits_are_what_is_averaged(sightings):
    number = sightings.female.str[1:].astype(int)
    first = sightings.groupby("female").year.transform("min")
    table = sightings.assign(age=sightings.year - first + 6 + number % 9, size=number % 5)
    formula, waits = "birth ~ yspb + age + size", np.arange(1, 16)
    fit = fit_censored(table, formula, at={"age": 20}, horizon=15, draws=0)
    slope = {term: float(estimate) for term, estimate in fit.coefficients.items()}
    at_size_zero = slope["(Intercept)"] + slope["yspb"] * waits + slope["age"] * (20 + waits)
    hazard = np.asarray(fit.hazard)
    size = (np.log(hazard / (1 - hazard)) - at_size_zero) / slope["size"]
    # One mean size gives every logit, which averaged probabilities would not.
    assert np.ptp(size) < 1e-6 and 1.5 < size[0] < 2.5
    methods = " ".join(presenter.methods(fit, fit.provenance.options))
    assert "logit of the hazard was averaged over the observed size" in methods
    assert "advanced during the wait" in methods


def test_a_hazard_that_is_wrong_only_in_a_tail_fails_its_check_and_the_remedy_passes(data_folder):
    orca = read_table(data_folder / "histories/orca.csv")
    fit = fit_censored(orca, GLM)
    short = fit.fit_checks["short_intervals"]
    assert (short.values[0], short.observed[0]) == (1, 0)
    assert short.p_value < 0.01 < fit.fit_checks["intervals"].p_value
    assert says(fit, "after short waits")
    assert not says(fit_censored(orca, "birth ~ ns(log(yspb), 3)"), "after short waits")


def test_groups_that_need_the_correction_say_how_to_get_it(sightings):
    halves = sightings.assign(half=sightings.female.str[1:].astype(int) % 2)
    groups = fit_intervals(halves, GLM, by="half", draws=0).groups
    assert all(says(group, "give --gaps auto") for group in groups)


def test_an_sds_limits_are_where_a_general_optimiser_finds_the_likelihood_fallen(sightings, fit):
    data = interval_data(sightings, FULL)
    with jax.enable_x64():
        likelihood = jax.jit(lambda at: engine.laplace_log_likelihood(at, data.mixed))
        variances = np.square([fit.random_sd["female"], fit.random_sd["year"]])
        start = np.append([float(each) for each in fit.coefficients.values()], variances)
        root = linalg.block_diag(np.linalg.cholesky(fit.covariance), 0.1, 0.1)
        for place, name in ((3, "female"), (4, "year")):
            for sd in (fit.random_sd_limits[name].lower, fit.random_sd_limits[name].upper):

                def fall(steps, place=place, sd=sd):
                    at = start + root @ np.insert(steps, place, 0)
                    at[3:], at[place] = abs(at[3:]), sd**2
                    return fit.log_likelihood - float(likelihood(at))

                least = optimize.minimize(fall, np.zeros(4), tol=1e-3, options={"eps": 1e-5}).fun
                allowed = stats.chi2.ppf(0.95, 1) / 2
                # A limit of zero says that no such effect at all is within the limits.
                assert least == pytest.approx(allowed, abs=0.005) if sd else least < allowed
