"""Mammal demography in JAX: fecundity, birth seasons, growth rates and carrying capacity.

Each analysis takes a table as a pandas DataFrame (`assess`, several), and returns a result:

| function | question | result |
|---|---|---|
| `fit_intervals` | How often does a female give birth? | `IntervalFit` |
| `fit_vital_rates` | How do mothers and calves survive, and do numbers grow? | `VitalFit` |
| `fit_curves` | How does fecundity change with age? | `CurveFit` |
| `fit_season` | When in the year are young born? | `SeasonFit` or `BirthSeason` |
| `compare_censuses` | Does the share of young differ between periods? | `CensusComparison` |
| `analyze_matrix` | What growth do these rates give? | `MatrixAnalysis` |
| `project`, `calibrate` | How large was the population before its catches? | `Projection` |
| `assess` | What do catches and surveys say together? | `Assessment` |

`read_table` reads a file for them, and `run_study` tests a study's design by simulation. Every
result has `summary()`, `plot()`, `tables()` and `save(folder)`. Bad input raises `InputError`, and
data that have no valid fit raise `FitError`.

`infer` fits a `natality.fitting.Model` of your own, and `build_model` gives that of a command.
For your own JAX code there are pure functions in `natality.models` (biology), `natality.fitting`
(estimators) and `natality.engine` (numerics). They load without pandas. In their signatures,
`Float[years, females]` is an array with those axes, and `Float[()]` is one number. An argument
that is *static* under `jit` must be a plain Python value, and each new one compiles again.
"""

import time
from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from natality.analyses.assessment.fit import assess as assess
    from natality.analyses.assessment.result import Assessment as Assessment
    from natality.analyses.births.result import BirthSeason as BirthSeason
    from natality.analyses.census import CensusComparison as CensusComparison
    from natality.analyses.census import compare_censuses as compare_censuses
    from natality.analyses.check import TableCheck as TableCheck
    from natality.analyses.curves.fit import fit_curves as fit_curves
    from natality.analyses.curves.result import CurveFit as CurveFit
    from natality.analyses.inference.build import build_model as build_model
    from natality.analyses.inference.infer import infer as infer
    from natality.analyses.inference.result import Inference as Inference
    from natality.analyses.intervals.embed import IntervalData as IntervalData
    from natality.analyses.intervals.embed import interval_data as interval_data
    from natality.analyses.intervals.fit import fit_intervals as fit_intervals
    from natality.analyses.intervals.result import IntervalFit as IntervalFit
    from natality.analyses.matrix import LifeExpectancy as LifeExpectancy
    from natality.analyses.matrix import MatrixAnalysis as MatrixAnalysis
    from natality.analyses.matrix import analyze_matrix as analyze_matrix
    from natality.analyses.projection.fit import calibrate as calibrate
    from natality.analyses.projection.fit import project as project
    from natality.analyses.projection.result import Projection as Projection
    from natality.analyses.result import Estimate as Estimate
    from natality.analyses.result import Groups as Groups
    from natality.analyses.season.fit import fit_season as fit_season
    from natality.analyses.season.result import SeasonFit as SeasonFit
    from natality.analyses.season.simulate import simulate_pregnancies as simulate_pregnancies
    from natality.analyses.simulate import simulate_histories as simulate_histories
    from natality.analyses.study.result import SimulationStudy as SimulationStudy
    from natality.analyses.study.run import run_study as run_study
    from natality.analyses.vitals.fit import fit_vital_rates as fit_vital_rates
    from natality.analyses.vitals.result import VitalFit as VitalFit
    from natality.analyses.vitals.simulate import simulate_vitals as simulate_vitals
    from natality.engine.batch.cache import enable_cache as enable_cache
    from natality.engine.status import Status as Status
    from natality.errors import FitError as FitError
    from natality.errors import InputError as InputError
    from natality.report.serialize import load_result as load_result
    from natality.tables.read import read_table as read_table
    from natality.tables.scenario import read_scenario as read_scenario

__version__ = "0.2.0"
# A source file that is newer may not be the code that is running, so no kernel is kept under it.
_IMPORTED_AT = time.time()
# Names load on first use, so that `models` needs no pandas, and the command line's help no JAX.
_HOMES = {
    "Assessment": "analyses.assessment.result",
    "BirthSeason": "analyses.births.result",
    "CensusComparison": "analyses.census",
    "CurveFit": "analyses.curves.result",
    "Estimate": "analyses.result",
    "FitError": "errors",
    "Groups": "analyses.result",
    "Inference": "analyses.inference.result",
    "InputError": "errors",
    "IntervalData": "analyses.intervals.embed",
    "IntervalFit": "analyses.intervals.result",
    "LifeExpectancy": "analyses.matrix",
    "MatrixAnalysis": "analyses.matrix",
    "Projection": "analyses.projection.result",
    "SeasonFit": "analyses.season.result",
    "SimulationStudy": "analyses.study.result",
    "Status": "engine.status",
    "TableCheck": "analyses.check",
    "VitalFit": "analyses.vitals.result",
    "analyze_matrix": "analyses.matrix",
    "assess": "analyses.assessment.fit",
    "build_model": "analyses.inference.build",
    "calibrate": "analyses.projection.fit",
    "compare_censuses": "analyses.census",
    "enable_cache": "engine.batch.cache",
    "fit_curves": "analyses.curves.fit",
    "fit_intervals": "analyses.intervals.fit",
    "fit_season": "analyses.season.fit",
    "fit_vital_rates": "analyses.vitals.fit",
    "infer": "analyses.inference.infer",
    "interval_data": "analyses.intervals.embed",
    "load_result": "report.serialize",
    "project": "analyses.projection.fit",
    "read_scenario": "tables.scenario",
    "read_table": "tables.read",
    "run_study": "analyses.study.run",
    "simulate_histories": "analyses.simulate",
    "simulate_pregnancies": "analyses.season.simulate",
    "simulate_vitals": "analyses.vitals.simulate",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name in ("engine", "fitting", "models"):
        return import_module(f"natality.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'natality' has no attribute '{name}'")
    return getattr(import_module(f"natality.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "engine", "fitting", "models"]
