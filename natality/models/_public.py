"""The names of `natality.models`."""

from natality.models.calibration import Calibration, calibrate_capacity
from natality.models.curves import (
    Curve,
    Sketch,
    brass_curve,
    gamma_curve,
    hadwiger_curve,
    plateau_curve,
    schedule_log_likelihood,
)
from natality.models.demography import (
    Demography,
    Equilibrium,
    equilibrium,
    euler_lotka,
    max_growth_rate,
)
from natality.models.histories import Rows, interval_rows
from natality.models.humpback import humpback_variant
from natality.models.intervals import (
    Interval,
    average_interval_probability,
    expected_interval,
    interval_probability,
    summarize_interval,
)
from natality.models.logistic import Logistic
from natality.models.matrix import leslie_matrix
from natality.models.missed import missed_births_log_likelihood
from natality.models.projection import (
    advance_population,
    period_growth_rate,
    project_population,
)
from natality.models.season import (
    SeasonCounts,
    conception_from_rates,
    not_pregnant_probability,
    season_log_likelihood,
    simulate_season,
)
from natality.models.simulation import Breeding, Sampling, Sightings, simulate_study
from natality.models.surveys import abundance_log_likelihood, index_log_likelihood
from natality.models.trajectory import Trajectory
from natality.models.yields import SustainableYield, max_sustainable_yield

__all__ = [
    "Breeding",
    "Calibration",
    "Curve",
    "Demography",
    "Equilibrium",
    "Interval",
    "Logistic",
    "Rows",
    "Sampling",
    "SeasonCounts",
    "Sightings",
    "Sketch",
    "SustainableYield",
    "Trajectory",
    "abundance_log_likelihood",
    "advance_population",
    "average_interval_probability",
    "brass_curve",
    "calibrate_capacity",
    "conception_from_rates",
    "equilibrium",
    "euler_lotka",
    "expected_interval",
    "gamma_curve",
    "hadwiger_curve",
    "humpback_variant",
    "index_log_likelihood",
    "interval_probability",
    "interval_rows",
    "leslie_matrix",
    "max_growth_rate",
    "max_sustainable_yield",
    "missed_births_log_likelihood",
    "not_pregnant_probability",
    "period_growth_rate",
    "plateau_curve",
    "project_population",
    "schedule_log_likelihood",
    "season_log_likelihood",
    "simulate_season",
    "simulate_study",
    "summarize_interval",
]
