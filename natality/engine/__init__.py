"""Numerics with no biology. Everything here is a pure JAX function, or batches one."""

from natality.engine.batch.batcher import Batcher, replicate_key
from natality.engine.batch.store import Store
from natality.engine.batch.workers import Executor
from natality.engine.crossed import Margins, MixedData
from natality.engine.grouped import GroupedData
from natality.engine.grouped_fit import fit_grouped
from natality.engine.grouped_laplace import grouped_log_likelihood
from natality.engine.laplace import laplace_gradient, laplace_log_likelihood
from natality.engine.least_squares import LeastSquares, least_squares
from natality.engine.markov import (
    EventHistories,
    HiddenMarkov,
    MarkovSample,
    fit_markov,
    markov_log_likelihood,
    markov_sample,
    markov_smooth,
)
from natality.engine.mixed import fit_mixed
from natality.engine.mixed_fit import MixedFit
from natality.engine.multistart import Optimum
from natality.engine.status import Status

__all__ = [
    "Batcher",
    "EventHistories",
    "Executor",
    "GroupedData",
    "HiddenMarkov",
    "LeastSquares",
    "Margins",
    "MarkovSample",
    "MixedData",
    "MixedFit",
    "Optimum",
    "Status",
    "Store",
    "fit_grouped",
    "fit_markov",
    "fit_mixed",
    "grouped_log_likelihood",
    "laplace_gradient",
    "laplace_log_likelihood",
    "least_squares",
    "markov_log_likelihood",
    "markov_sample",
    "markov_smooth",
    "replicate_key",
]
