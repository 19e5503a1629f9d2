"""Fitting the logistic mixed model of `grouped`, whose data are rows."""

from jaxtyping import ArrayLike, Bool, Float

from natality.engine.grouped import GroupedData
from natality.engine.linalg import require_float64
from natality.engine.mixed import fit_mixed
from natality.engine.mixed_fit import MixedFit


def fit_grouped(
    data: GroupedData,
    free: Bool[ArrayLike, " parameters"] | None = None,
    start: Float[ArrayLike, " parameters"] | None = None,
    standard_errors: Bool[ArrayLike, ""] = True,
) -> MixedFit:
    """Fit a logistic mixed model with any random intercepts, by maximum Laplace likelihood.

    It needs 64-bit floats. The derivatives and the statuses are those of `fit_mixed`. The
    parameters are the coefficients, the subjects' variance, and then each other grouping's.

    Args:
        data: The rows, with their covariates and groupings.
        free: Whether each parameter is estimated, by default all. The others are held at zero.
        start: A value for each parameter, worth giving only when it is close. NaN means none.
        standard_errors: Whether to compute `covariance` and `effect_sd`.

    Returns:
        The estimates, with a `status` to read first.
    """
    require_float64("fit_grouped")
    return fit_mixed(data, free, start, standard_errors)
