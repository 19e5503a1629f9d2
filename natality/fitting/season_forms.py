"""The likelihood of twelve free months, with no sampling bias, as logarithms of linear forms.

With A the `carrying_matrix`, pi = 1 - A c, and the log-likelihood of the conceptions c is

    conceived . log(c) + not_pregnant . log(1 - A c) + unstaged . log(A c)

where `conceived` counts the staged females by their month of conception. It is concave in c.
The rate lambda = c / pi cannot pass one, which a fourth form, pi - c, of no weight, ensures.
If the last stage is not a whole month, its females are not among the conceived, and add a fifth.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from natality.models.season import SeasonCounts, Values, conception_months
from natality.models.season_days import SeasonTiming, last_stage_matrix, timed_carrying_matrix


class LinearForms(NamedTuple):
    """The log-likelihood is `weights @ log(matrix @ c + offset)`, and no form may be negative."""

    weights: Float[Values, " forms"]
    matrix: Float[Values, "forms 12"]
    offset: Float[np.ndarray, " forms"]

    def at(self, conception: Float[Values, "12"]) -> Float[Values, " forms"]:
        return self.matrix @ conception + self.offset


def linear_forms(counts: SeasonCounts, timing: SeasonTiming | None = None) -> LinearForms:
    """Twelve each of c, pi, 1 - pi and pi - c, with the methods pooled.

    NumPy counts give NumPy weights.
    """
    arrays = counts.staged.__array_namespace__()
    identity, carrying = np.eye(12), timed_carrying_matrix(counts.gestation, timing)
    staged, whole = counts.staged.sum(axis=0), counts.gestation - (timing is not None)
    conceived_in = identity[conception_months(counts.gestation)[:, :whole].ravel()]
    conceived = staged[:, :whole].ravel() @ conceived_in
    not_pregnant, unstaged = counts.not_pregnant.sum(axis=0), counts.unstaged.sum(axis=0)
    weights = [conceived, not_pregnant, unstaged, arrays.zeros(12)]
    blocks = [identity, -carrying, carrying, -carrying - identity]
    offsets = [0.0, 1.0, 0.0, 1.0]
    if timing is not None:
        weights.append(staged[:, -1])
        blocks.append(last_stage_matrix(counts.gestation, timing))
        offsets.append(0.0)
    matrix = carrying.__array_namespace__().vstack(blocks)
    return LinearForms(arrays.concatenate(weights), matrix, np.repeat(offsets, 12))
