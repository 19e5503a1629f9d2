"""Biology as pure JAX functions and Equinox modules."""

from natality.models.histories import interval_rows
from natality.models.intervals import (
    average_interval_probability,
    expected_interval,
    interval_probability,
    summarize_interval,
)
from natality.models.simulation import Breeding, Sampling, simulate_study

__all__ = [
    "Breeding",
    "Sampling",
    "average_interval_probability",
    "expected_interval",
    "interval_probability",
    "interval_rows",
    "simulate_study",
    "summarize_interval",
]
