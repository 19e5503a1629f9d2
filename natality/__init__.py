"""Mammal demography in JAX: fecundity, birth seasons, growth rates and carrying capacity.

Names load on first use, so `natality.engine` and `natality.models` can be imported without
pandas, and the command line's help without JAX.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from natality.engine.status import Status
    from natality.errors import FitError, InputError
    from natality.fitting.assessment.fit import assess
    from natality.fitting.assessment.result import Assessment
    from natality.fitting.census import CensusComparison, compare_censuses
    from natality.fitting.curves.fit import fit_curves
    from natality.fitting.curves.result import CurveFit
    from natality.fitting.intervals.embed import interval_data
    from natality.fitting.intervals.fit import fit_intervals
    from natality.fitting.intervals.result import IntervalFit
    from natality.fitting.matrix import MatrixAnalysis, analyze_matrix
    from natality.fitting.projection.fit import calibrate, project
    from natality.fitting.projection.result import Projection
    from natality.fitting.result import Estimate, Groups
    from natality.fitting.season.fit import fit_season
    from natality.fitting.season.result import SeasonFit
    from natality.fitting.season.simulate import simulate_pregnancies
    from natality.fitting.simulate import simulate_histories
    from natality.fitting.study.result import SimulationStudy
    from natality.fitting.study.run import run_study
    from natality.report.serialize import load_result
    from natality.tables.read import read_table
    from natality.tables.scenario import read_scenario

__version__ = "0.1.0"
_HOMES = {
    "Assessment": "fitting.assessment.result",
    "CensusComparison": "fitting.census",
    "CurveFit": "fitting.curves.result",
    "Estimate": "fitting.result",
    "FitError": "errors",
    "Groups": "fitting.result",
    "InputError": "errors",
    "IntervalFit": "fitting.intervals.result",
    "MatrixAnalysis": "fitting.matrix",
    "Projection": "fitting.projection.result",
    "SeasonFit": "fitting.season.result",
    "SimulationStudy": "fitting.study.result",
    "Status": "engine.status",
    "analyze_matrix": "fitting.matrix",
    "assess": "fitting.assessment.fit",
    "calibrate": "fitting.projection.fit",
    "compare_censuses": "fitting.census",
    "fit_curves": "fitting.curves.fit",
    "fit_intervals": "fitting.intervals.fit",
    "fit_season": "fitting.season.fit",
    "interval_data": "fitting.intervals.embed",
    "load_result": "report.serialize",
    "project": "fitting.projection.fit",
    "read_scenario": "tables.scenario",
    "read_table": "tables.read",
    "run_study": "fitting.study.run",
    "simulate_histories": "fitting.simulate",
    "simulate_pregnancies": "fitting.season.simulate",
}
__all__ = [
    "Assessment",
    "CensusComparison",
    "CurveFit",
    "Estimate",
    "FitError",
    "Groups",
    "InputError",
    "IntervalFit",
    "MatrixAnalysis",
    "Projection",
    "SeasonFit",
    "SimulationStudy",
    "Status",
    "analyze_matrix",
    "assess",
    "calibrate",
    "compare_censuses",
    "fit_curves",
    "fit_intervals",
    "fit_season",
    "interval_data",
    "load_result",
    "project",
    "read_scenario",
    "read_table",
    "run_study",
    "simulate_histories",
    "simulate_pregnancies",
]


def __getattr__(name: str) -> Any:
    if name in ("engine", "models"):
        return import_module(f"natality.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'natality' has no attribute '{name}'")
    return getattr(import_module(f"natality.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "engine", "models"]
