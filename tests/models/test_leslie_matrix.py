import jax
import numpy as np
import pytest

from natality import InputError
from natality.models import leslie_matrix


def test_whole_survival_does_not_round_recruitment():
    assert jax.jit(leslie_matrix)([1, 0], [0.5, 1.5]).tolist() == [[0.5, 1.5], [1, 0]]


def test_an_impossible_rate_blanks_its_age():
    matrix = jax.jit(leslie_matrix)(np.array([0.5, 1.2, -0.1, 0.5]), np.array([1.0, 1, 1, -1]))
    assert np.isnan(matrix).tolist() == [[False, True, True, True]] * 4


@pytest.mark.parametrize("shapes", [(3, 1), (3, ()), ((2, 2), (2, 2)), (0, 0)])
def test_each_age_needs_one_rate_of_each(shapes):
    with pytest.raises(InputError, match="every age"):
        leslie_matrix(*map(np.ones, shapes))
