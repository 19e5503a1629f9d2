"""Formulas give the columns of R's model.matrix, which model_matrices.R wrote down."""

import json
from pathlib import Path

import numpy as np
import pytest

from natality import InputError
from natality.analyses.formula.parse import design_matrix, named_columns, parse_formula

PINNED = json.loads((Path(__file__).parent / "model_matrices.json").read_text())
DATA = {
    name: np.array(values, object if isinstance(values[0], str) else float)
    for name, values in PINNED["data"].items()
}
SIZE = len(DATA["x"])


@pytest.mark.parametrize("text", PINNED["formulas"])
def test_a_formula_gives_the_names_and_columns_of_r(text):
    formula, state, pinned = parse_formula(f"birth ~ {text}"), {}, PINNED["formulas"][text]
    names, design = design_matrix(formula, DATA, state, SIZE)
    assert names == pinned["names"]
    np.testing.assert_allclose(design.T, pinned["columns"], rtol=1e-7, atol=1e-9)

    # A saved fit holds the formula as text, and predicts for any rows in its own coding.
    first = {name: values[:2] for name, values in DATA.items()}
    again = named_columns(
        parse_formula(str(formula)), first, json.loads(json.dumps(state)), 2, names
    )
    np.testing.assert_allclose(again, design[:2], atol=1e-12)


def test_groupings_are_expanded_and_named_as_in_lme4():
    formula = parse_formula("birth ~ (1|pod/matriline) + x + (1 | site:year) + (1|`a/b`)")
    assert formula.random == ("pod", "matriline:pod", "site:year", "`a/b`")
    assert parse_formula(str(formula)) == formula
    for text in ("(yspb|female)", "(1|pod/)", "(1|pod + year)"):
        with pytest.raises(InputError, match=r"\(1\|"):
            parse_formula(f"birth ~ yspb + {text}")
