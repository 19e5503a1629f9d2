"""Numerics with no biology. Everything here is a pure JAX function, or batches one."""

from natality.engine.batch import Batcher, replicate_key
from natality.engine.laplace import MixedData, laplace_gradient, laplace_log_likelihood
from natality.engine.least_squares import least_squares
from natality.engine.mixed import MixedFit, fit_mixed
from natality.engine.status import Status

__all__ = [
    "Batcher",
    "MixedData",
    "MixedFit",
    "Status",
    "fit_mixed",
    "laplace_gradient",
    "laplace_log_likelihood",
    "least_squares",
    "replicate_key",
]
