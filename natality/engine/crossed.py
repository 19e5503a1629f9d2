"""The data and parameters of a logistic model with two crossed random intercepts.

Observations sit in a grid of occasions by subjects, at most one to a cell, and

    logit p = x'b + subject effect + occasion effect,    or    logits = Xb + Zu.

Neither X nor Z is ever formed. Their products are in `cell_layouts`.
"""

from typing import NamedTuple

import equinox as eqx
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from natality.engine.linalg import Scalar

Grid = Float[Array, "occasions subjects"]
BySubject = Float[Array, " subjects"]
Coefficients = Float[Array, " coefficients"]
Free = Bool[Array, " parameters"]


class MixedData(eqx.Module):
    """Binary outcomes in a grid of occasions (years) by subjects (females).

    Cells that share their covariates share a row of `design`, and so one exponential.
    """

    design: Float[Array | np.ndarray, "patterns coefficients"]
    """The covariates, of shape (patterns, coefficients): a row for each distinct set of them."""
    pattern: Int[Array | np.ndarray, "occasions subjects"]
    """Each cell's row of `design`. Ignored where not `observed`."""
    observed: Bool[Array | np.ndarray, "occasions subjects"]
    """Whether each cell of the grid, of shape (occasions, subjects), has an outcome."""
    outcome: Bool[Array | np.ndarray, "occasions subjects"]
    """Whether the event, such as a birth, happened in each cell."""
    weight: Float[Array | np.ndarray, " subjects"]
    """How many times each subject counts: 1 as a rule, 0 or more in a resample."""


class PackedData(eqx.Module):
    """A `MixedData` as a list of its observed cells, in any order, and some padding.

    Only natality's own readers make these, so they are not checked: every index must be in range,
    that of padding too.
    """

    design: Float[Array | np.ndarray, "patterns coefficients"]
    pattern: Int[Array | np.ndarray, " cells"]
    observed: Bool[Array | np.ndarray, " cells"]
    """False for padding."""
    outcome: Bool[Array | np.ndarray, " cells"]
    weight: Float[Array | np.ndarray, " subjects"]
    subject: Int[Array | np.ndarray, " cells"]
    occasion: Int[Array | np.ndarray, " cells"]
    occasions: int = eqx.field(static=True)


class Variances(NamedTuple):
    """Of the subjects' effects, and of the occasions' or of each level's. Or any value for each."""

    subject: Scalar
    occasion: Float[Array, "*levels"]


class Parameters(NamedTuple):
    """The parts of a flat vector of parameters, or of a step, gradient or mask in them."""

    coefficients: Coefficients
    variances: Float[Array, " variances"]
    """The subjects', and then each other grouping's."""


class Margins(NamedTuple):
    """One value for each subject and one for each occasion, after any leading axes."""

    subject: Float[Array, "... subjects"]
    """A value for each subject (female), on the last axis."""
    occasion: Float[Array, "... occasions"]
    """A value for each occasion (year), on the last axis."""

    def plus(self, other: "Margins", times: Array | float = 1.0) -> "Margins":
        """These values plus a multiple of some others.

        Args:
            other: Values of the same shapes.
            times: The multiple.
        """
        return Margins(self.subject + times * other.subject, self.occasion + times * other.occasion)

    def negated(self) -> "Margins":
        """These values with their signs changed."""
        return Margins(-self.subject, -self.occasion)

    def scaled(self, by: Variances) -> "Margins":
        """These values, each part times its own factor.

        Args:
            by: The factors, as its `subject` and `occasion`.
        """
        return Margins(by.subject * self.subject, by.occasion * self.occasion)

    def dot(self, other: "Margins", weight: BySubject) -> Scalar:
        """The sum of the products of these values and some others.

        Args:
            other: Values of the same shapes, with no leading axes.
            weight: How many times each subject counts, of shape (subjects,).
        """
        return (weight * self.subject) @ other.subject + self.occasion @ other.occasion

    def spread(self) -> Grid:
        """Each cell's subject value plus its occasion value, of shape (occasions, subjects)."""
        return self.subject[None, :] + self.occasion[:, None]
