import numpy as np
import pandas as pd
import pytest
from helpers import EXAMPLES, says

from natality import FitError, InputError, analyze_matrix, read_table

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
