import numpy as np
import pandas as pd
import pytest
from helpers import EXAMPLES, ROOT, says

from natality import FitError, InputError, analyze_matrix, load_result, read_table

CASES = ROOT / "tests/tables/cases/matrix"
LIFE = pd.read_csv(EXAMPLES / "invented_life_table.csv", comment="#")


@pytest.fixture(scope="module")
def published(data_folder):
    table = pd.read_csv(data_folder / "matrices/reference.csv")
    return {name: rows.value.to_numpy() for name, rows in table.groupby("quantity")}


def test_killer_whale_matches_popbio(data_folder, published, run):
    result = run("matrix", data_folder / "matrices/killer_whale.csv", "--json").json
    names = {
        "lambda": "lambda1",
        "stable_structure": "stable.stage",
        "reproductive_value": "repro.value",
        "net_reproductive_rate": "R0",
    }
    names |= {
        name: name.replace("_", ".")
        for name in ("sensitivities", "elasticities", "damping_ratio", "generation_time")
    }
    for ours, theirs in names.items():
        # popbio rounds the eigenvalues to five places before it divides them.
        tolerance = 1e-5 if ours == "damping_ratio" else 1e-10
        np.testing.assert_allclose(np.ravel(result[ours]), published[theirs], atol=tolerance)


def test_tortoise_matches_popdemo(data_folder, published):
    result = analyze_matrix(
        read_table(data_folder / "matrices/tortoise.csv"), initial=[1, 1, 2, 3, 5, 8, 13, 21]
    )
    ours = {
        'eigs(Tort,"lambda")': result.lambda_,
        "dr(Tort)": result.damping_ratio,
        "maxamp(Tort)": result.max_amplification,
        "maxatt(Tort)": result.max_attenuation,
        "maxamp(Tort,vector=v)": result.initial_max_amplification,
    }
    for name, index in (("reac", result.reactivity), ("inertia", result.inertia)):
        ours |= {f'{name}(Tort,bound="{end}")': getattr(index, end) for end in ("upper", "lower")}
        ours[f"{name}(Tort,vector=v)"] = index.initial
    assert ours == pytest.approx({name: published[name][0] for name in ours}, rel=1e-9)


@pytest.mark.parametrize("census", ["pre", "post"])
def test_either_census_solves_the_euler_lotka_equation(census):
    result = analyze_matrix(LIFE, census=census)
    maternity = np.append(1, LIFE.survival.cumprod()[:-1]) * LIFE.fecundity
    assert maternity @ result.lambda_**-LIFE.age == pytest.approx(1)
    assert result.net_reproductive_rate == pytest.approx(maternity.sum())
    assert f"{census}-breeding" in result.summary()


def test_sensitivities_match_finite_differences():
    result = analyze_matrix(LIFE)
    nudged = result.matrix.copy()
    nudged[3, 2] += 1e-7
    assert (analyze_matrix(nudged).lambda_ - result.lambda_) / 1e-7 == pytest.approx(
        result.sensitivities[3, 2], rel=1e-5
    )


@pytest.mark.parametrize(
    "text", ["0,2\n0.3,0.5\n", ",a,b\na,0,2\nb,0.3,0.5\n", "a;b\n0;2\n0,3;0,5\n"]
)
def test_a_matrix_with_or_without_names(tmp_path, text):
    (tmp_path / "m.csv").write_text(text)
    assert analyze_matrix(read_table(tmp_path / "m.csv")).matrix.tolist() == [[0, 2], [0.3, 0.5]]


def test_odd_matrices_are_explained():
    assert says(analyze_matrix(np.array([[0, 4], [0.3, 0]])), "cycles for ever")
    with pytest.raises(FitError, match="no single dominant"):
        analyze_matrix(np.array([[0, 0], [0.3, 0]]))
    with pytest.raises(InputError, match="square"):
        analyze_matrix(np.ones((4, 2)))
    with pytest.raises(InputError, match=r"row 2: .* above 1"):
        analyze_matrix(LIFE.replace({"survival": {0.9: 90}}))


def test_survivorship_and_mortality_in_any_order_give_the_same_matrix():
    ages, fecundity = [2, 0, 3, 1], [1.5, 0, 1, 0.5]
    forms = {"px": [0.5, 0.5, None, 0.8], "qx": [0.5, 0.5, 1, 0.2], "lx": [0.4, 1, 0.2, 0.5]}
    expected = np.diag([0.5, 0.8, 0.5], -1)
    expected[0] = [0.25, 1.2, 0.5, 0]
    for name, values in forms.items():
        table = pd.DataFrame({"x": ages, name: values, "mx": fecundity})
        np.testing.assert_allclose(analyze_matrix(table).matrix, expected)
    with pytest.raises(InputError, match=r"row 3: .* more than at the age before"):
        analyze_matrix(table.assign(lx=[0.4, 1, 0.45, 0.5]))


def test_a_stationary_population_has_the_mean_age_of_its_mothers():
    result = analyze_matrix(np.array([[0, 1, 2], [0.5, 0, 0], [0, 0.5, 0]]))
    assert (result.lambda_, result.generation_time) == pytest.approx((1, 2.5))


def case(name, **options):
    return analyze_matrix(read_table(CASES / f"{name}.csv"), **options)


def test_young_of_two_kinds(run):
    whole, births = (CASES / f"two_offspring_types{end}.csv" for end in ("", "_births"))
    result = run("matrix", whole, "--reproduction", births, "--json").json
    # An adult lasts 1 / 0.3 steps, which 0.35 of the small young reach, and 0.7 of the large.
    assert result["net_reproductive_rate"] == pytest.approx((0.3 * 0.35 + 0.25 * 0.7) / 0.3)
    assert result["warnings"] == []
    guessed = case("two_offspring_types")
    assert says(guessed, "adult to large read as survival, and 0.933 with")

    matrix, born = (pd.read_csv(path, index_col=0) for path in (whole, births))
    for options in (
        {"data": matrix, "reproduction": born.iloc[::-1, ::-1]},
        {"data": matrix.T, "reproduction": born.T.to_numpy(), "layout": "transposed"},
    ):
        assert analyze_matrix(**options).generation_time == pytest.approx(result["generation_time"])
    # Dividing the births by R0 leaves a population that just replaces itself.
    level = analyze_matrix(matrix - born + born / result["net_reproductive_rate"])
    assert level.lambda_ == pytest.approx(1)
    with pytest.raises(InputError, match=r"0\.6 from adult to small"):
        analyze_matrix(matrix, reproduction=2 * born)
    with pytest.raises(InputError, match="same stages"):
        analyze_matrix(matrix, reproduction=born.iloc[1:, 1:])


def test_each_group_has_its_own_births():
    matrix = pd.DataFrame({"stage": ["young", "adult"], "young": [0.2, 0.4], "adult": [1, 0.5]})
    sites = pd.concat([matrix.assign(site=site) for site in "abc"])
    births = pd.concat(
        [
            matrix.assign(site="b", young=[0.2, 0], adult=[1, 0]),
            matrix.assign(site="a", young=[0, 0], adult=[1, 0]),
        ]
    )
    first, second, third = analyze_matrix(sites, reproduction=births, by="site")
    assert first.net_reproductive_rate == pytest.approx(0.4 / 0.8 / 0.5)
    assert second.net_reproductive_rate == pytest.approx(0.2 + 0.4 / 0.5)
    assert "no matrix for this group" in third.error


def test_a_guess_that_changes_r0_gives_both_values():
    assert says(
        case("yearlings_breed"), "R0 is 1.82 with the first entry read as survival, and 1.33"
    )
    assert case("yearlings_breed", first_entry="reproduction").warnings == []


def test_the_survival_of_old_females_does_not_hide_a_decline():
    result = case("postreproductive")
    alone = analyze_matrix(result.matrix[:3, :3])
    assert (result.lambda_, result.past_breeding) == (pytest.approx(0.96), ["old"])
    assert result.breeding_lambda == pytest.approx(alone.lambda_)
    assert result.breeding_generation_time == pytest.approx(alone.generation_time)
    assert says(result, "λ = 0.855")
    assert (alone.breeding_lambda, alone.warnings) == (None, [])


def test_stages_that_do_not_connect_and_a_blank_r0_are_explained():
    assert says(case("disconnected"), "no newborn can reach a stage that breeds")
    stranded = analyze_matrix(np.array([[0, 2, 1], [0.5, 0.5, 0], [0, 0, 0.3]]))
    assert (stranded.unreached, says(stranded, "never reach 3")) == (["3"], True)
    immortal = analyze_matrix(np.array([[0, 1], [0.5, 1]]))
    assert immortal.net_reproductive_rate is None
    assert "never die, for the survival of 2" in immortal.summary()


@pytest.mark.parametrize(("per", "years"), [("class", 1), ("year", 5)])
@pytest.mark.parametrize("census", ["pre", "post"])
def test_wide_classes_solve_the_euler_lotka_equation_in_years(per, years, census):
    with pytest.raises(InputError, match="--fecundity-per"):
        case("five_year")
    result = case("five_year", fecundity_per=per, census=census)
    table = pd.read_csv(CASES / "five_year.csv")
    maternity = years * table.lx * table.mx
    assert maternity @ result.lambda_**-table.age == pytest.approx(1)
    assert result.lambda_**result.generation_time == pytest.approx(maternity.sum())
    assert result.life_expectancy == pytest.approx(np.trapezoid(table.lx, table.age))


def test_life_expectancy_needs_no_fecundity(tmp_path):
    abridged = pd.DataFrame({"age": [0, 1, 5, 10, 15], "lx": [1, 0.7, 0.5, 0.2, 0]})
    area = np.trapezoid(abridged.lx, abridged.age)
    analyze_matrix(abridged).save(tmp_path)
    assert load_result(tmp_path).life_expectancy == pytest.approx(area)
    endless = analyze_matrix(pd.DataFrame({"age": [0, 1, 2], "px": [0.5, 0.8, 0.9]}))
    alive = np.append([1, 0.5], 0.4 * 0.9 ** np.arange(500))
    assert endless.life_expectancy == pytest.approx(np.trapezoid(alive))
    assert endless.life_table.life_expectancy[2] == pytest.approx(9.5)
