"""The one status type that every fit reports."""

from enum import IntEnum
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Int

Codes = TypeVar("Codes", np.ndarray, Array)
Fit = TypeVar("Fit", bound=Any)


class Status(IntEnum):
    """How a fit ended. Compiled code returns the integer; Python reads or raises it."""

    CONVERGED = 0
    """The fit is valid."""
    SINGULAR = 1
    """The fit is valid, and lies on a boundary, such as a variance of zero."""
    SEPARATED = 2
    """Some rows are predicted perfectly, so a coefficient is infinite."""
    NOT_CONVERGED = 3
    """The search stopped short of an optimum."""
    NOT_IDENTIFIED = 4
    """The data cannot determine every parameter."""
    DIVERGED = 5
    """A random effect's SD ran past 10 on the logit scale."""
    INVALID_DATA = 6
    """The data or the parameters are impossible."""
    UNREACHABLE = 7
    """No carrying capacity that bears the catches gives so low an abundance."""
    EXHAUSTED = 8
    """A catch exceeds the animals there to be caught, or leaves fewer than the least allowed."""

    @property
    def usable(self) -> bool:
        """Whether the fit reached its optimum, on a boundary or not."""
        return self <= Status.SEPARATED

    @property
    def label(self) -> str:
        """The name used in tables and JSON."""
        return self.name.lower()

    @property
    def message(self) -> str:
        """What happened, and what to do about it."""
        return _MESSAGES[self]


def usable(codes: Codes) -> Codes:
    """`Status.usable` for an array of codes."""
    return codes <= Status.SEPARATED


def first_status(*cases: tuple[Bool[ArrayLike, ""], Int[ArrayLike, ""]]) -> Int[Array, ""]:
    """The status of the first (condition, status) pair whose condition holds, or `CONVERGED`."""
    status = jnp.int32(Status.CONVERGED)
    for condition, code in reversed(cases):
        status = jnp.where(condition, jnp.int32(code), status)
    return status


def invalid_unless(valid: Bool[ArrayLike, ""], status: Int[ArrayLike, ""]) -> Int[Array, ""]:
    """Bad input overrules any status, for a fit to it can look sound."""
    return jnp.where(valid, status, Status.INVALID_DATA).astype(jnp.int32)


def voided_unless(valid: Bool[ArrayLike, ""], fit: Fit) -> Fit:
    """A named tuple with a `status`; after bad input, with NaN for all its numbers."""
    blanked = jax.tree.map(lambda leaf: jnp.where(valid, leaf, jnp.nan), fit)
    return blanked._replace(status=invalid_unless(valid, fit.status))


_MESSAGES = {
    Status.CONVERGED: "The fit converged.",
    Status.SINGULAR: "The fit converged on a boundary, such as a variance of zero. It is valid.",
    Status.SEPARATED: (
        "Some rows are predicted perfectly, so a coefficient is infinite. "
        "Drop the term or merge its levels."
    ),
    Status.NOT_CONVERGED: "The search stopped short of an optimum. Try a simpler model.",
    Status.NOT_IDENTIFIED: "The data cannot determine every parameter. Try a simpler model.",
    Status.DIVERGED: (
        "A random effect's SD ran past 10 on the logit scale, where the Laplace approximation "
        "fails. There are too few births for it: drop it from the model."
    ),
    Status.INVALID_DATA: "The data cannot be fitted. Correct them and try again.",
    Status.UNREACHABLE: (
        "No carrying capacity that bears the catches gives so low an abundance. "
        "Try a lower age at first capture."
    ),
    Status.EXHAUSTED: (
        "A catch exceeds the animals of catchable age. "
        "Raise the carrying capacity, or lower the age at first capture."
    ),
}
