"""The data of a logistic model with any random intercepts, crossed or nested.

    logit p = x'b + subject effect + an effect of each other grouping,    or    logits = Xb + Zu.

Unlike the grid of `crossed`, rows come in any number and order. The subjects' effects are
eliminated one by one, and the other levels' together in a dense matrix. So time and memory are
linear in the rows and the subjects, and the subjects should be the grouping with most levels.

Values for every effect are `Margins`, whose `occasion` holds all the other groupings' levels.
"""

import equinox as eqx
import numpy as np
from jaxtyping import Array, Bool, Float, Int


class GroupedData(eqx.Module):
    """Binary outcomes in rows, each with a subject (a female) and a level of each other grouping.

    The other groupings' levels are numbered in one sequence: 24 years may be 0 to 23, and 5 pods
    24 to 28. A level that no row has is harmless.
    """

    design: Float[Array | np.ndarray, "patterns coefficients"]
    """The covariates, of shape (patterns, coefficients): a row for each distinct set of them."""
    pattern: Int[Array | np.ndarray, " rows"]
    """Each row's row of `design`."""
    observed: Bool[Array | np.ndarray, " rows"]
    """False for padding, whose other values are ignored."""
    outcome: Bool[Array | np.ndarray, " rows"]
    """Whether the event, such as a birth, happened in each row."""
    subject: Int[Array | np.ndarray, " rows"]
    """Each row's subject, numbered from 0."""
    weight: Float[Array | np.ndarray, " subjects"]
    """How many times each subject counts: 1 as a rule, 0 or more in a resample."""
    level: Int[Array | np.ndarray, "groupings rows"]
    """Each row's level in each other grouping, of shape (groupings, rows)."""
    grouping: Int[Array | np.ndarray, " levels"]
    """The grouping that each level belongs to, as a row of `level`."""
