"""Checking a scenario's settings, and joining them with its tables as one problem."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from natality.analyses.assessment.parameters import read_multipliers, read_parameters
from natality.analyses.assessment.tables import CatchRange, ScenarioTables
from natality.analyses.check import TableReading
from natality.analyses.projection.parameters import Settings
from natality.errors import InputError
from natality.fitting.assessment import CATCH_POSITION, AssessmentProblem, SurveySeries
from natality.fitting.management import Questions
from natality.fitting.priors import Prior
from natality.fitting.projection import Scenario
from natality.tables.catches import MAX_YEARS, Catches
from natality.tables.instructions import Instructions
from natality.tables.rowset import Notes
from natality.tables.scenario import TABLES
from natality.tables.settings import Period, as_number, check_keys
from natality.tables.surveys import Surveys

KEYS = (
    *("model", "variant", *TABLES),
    *("start_year", "target_year", "status_year", "end_year", "future_catch", "future_rate"),
    *("minimum_abundance", "catch_multipliers", "catch_options", "recovery_factor", "parameters"),
)
_MOST_ANIMALS = 1e12
_MOST_OPTIONS = 50
_RECOVERY_FACTOR = 0.5  # The usual one for a stock that is depleted, or of unknown status.


class NamedSeries(NamedTuple):
    name: str
    surveys: SurveySeries
    is_index: bool


@dataclass(frozen=True)
class Setup:
    """A scenario as arrays, with what its result says besides."""

    problem: AssessmentProblem
    questions: Questions
    recovery_factor: float
    years: np.ndarray
    catches: np.ndarray
    """Past and future, after the fixed multipliers; midway between a low and a high series."""
    series: list[NamedSeries]
    """In the order of a point's `surveys`."""
    notes: Notes
    readings: list[TableReading]
    sha256: str


def _amount(scenario: Settings, key: str, most: float) -> float:
    return as_number(key, scenario.get(key, 0), 0, most)


def _year(scenario: Settings, key: str, default: int | None, allowed: Period) -> int:
    if key not in scenario and default is None:
        raise InputError(f"The scenario needs {key}.")
    return int(as_number(key, scenario.get(key, default), allowed.start, allowed.end, whole=True))


def _modelled_years(scenario: Settings, data: Catches) -> Period:
    start = _year(
        scenario, "start_year", data.first_year, Period(data.first_year, data.last_year - 1)
    )
    endings = Period(data.last_year, data.first_year + MAX_YEARS)
    return Period(start, _year(scenario, "end_year", data.last_year, endings))


def _index(surveys: Surveys, covariance: np.ndarray | None) -> SurveySeries:
    cv = surveys.cv if covariance is None else np.sqrt(np.expm1(np.diag(covariance)))
    return SurveySeries(surveys.year, surveys.value, cv, covariance)


def _read_series(tables: ScenarioTables, modelled: Period | None) -> list[NamedSeries]:
    estimates, indices = tables.surveys("abundance", modelled), tables.surveys("indices", modelled)
    covariances = tables.covariances(indices)
    series = [NamedSeries(name, SurveySeries(*each), False) for name, each in estimates.items()]
    for name, each in indices.items():
        label = f"{name} index" if name in estimates else name
        series.append(NamedSeries(label, _index(each, covariances.get(name)), True))
    return series


def _over(years: np.ndarray, catches: Catches) -> np.ndarray:
    """With none after the data."""
    known = catches.values[years[0] - catches.first_year :]
    return np.pad(known, (0, len(years) - len(known)))


def _note_start(notes: Notes, data: CatchRange, start: int, is_depleted: bool) -> None:
    earlier = (data.high or data.low).values[: start - data.low.first_year].sum()
    if earlier and is_depleted:
        notes.assumptions.append(f"The {earlier:,.0f} animals caught before {start} play no part.")
    elif earlier:
        notes.warnings.append(
            f"The population starts at carrying capacity in {start}, though {earlier:,.0f} animals "
            "were caught before then. To start it lower, give initial_abundance a prior."
        )


def _catch_options(scenario: Settings, future: np.ndarray, status_year: int) -> np.ndarray:
    given = scenario.get("catch_options", [])
    given = list(given) if isinstance(given, list | tuple | range | np.ndarray) else [given]
    if len(given) > _MOST_OPTIONS:
        raise InputError(f"There are {len(given)} catch_options. Give at most {_MOST_OPTIONS}.")
    if given and (len(future) < 2 or status_year == future[-1]):
        raise InputError(
            "catch_options needs an end_year at least two years after the data, and after "
            "status_year."
        )
    return np.array([as_number("catch_options", each, 0, _MOST_ANIMALS) for each in given], float)


def read_setup(scenario: Mapping[str, Any], options: Instructions | None = None) -> Setup:
    """From a scenario's keys, with DataFrames for its tables."""
    check_keys(scenario, KEYS, "The scenario")
    if "catches" not in scenario or not scenario.keys() & {"abundance", "indices"}:
        raise InputError("The scenario needs catches, and abundance or indices.")
    tables = ScenarioTables(scenario, options or Instructions())
    data = tables.catches()
    modelled = _modelled_years(scenario, data.low) if data else None
    series = _read_series(tables, modelled)
    tables.raise_faults()
    assert data and modelled
    years = np.arange(modelled.start, modelled.end + 1)
    low, high = _over(years, data.low), _over(years, data.high or data.low)

    model, others, priors = read_parameters(scenario)
    multiplied = read_multipliers(scenario.get("catch_multipliers", []), low + high, years)
    priors += multiplied.priors
    if data.high:
        priors.append(Prior(CATCH_POSITION, "uniform", 0.0, 1.0, 0.0, 1.0))
    if not priors:
        raise InputError("Every parameter is fixed. Give one a prior, or use natality calibrate.")
    _note_start(tables.notes, data, modelled.start, "initial_abundance" in others)

    calibrated = "target" in others
    target_year = _year(scenario, "target_year", None if calibrated else modelled.start, modelled)
    last_data_year = int(max(data.low.last_year, *(each.surveys.year.max() for each in series)))
    status_year = _year(scenario, "status_year", last_data_year, modelled)
    uncaught = years > data.low.last_year
    future_catches = uncaught * _amount(scenario, "future_catch", _MOST_ANIMALS)
    floor = _amount(scenario, "minimum_abundance", _MOST_ANIMALS)
    problem = AssessmentProblem(
        scenario=Scenario(
            model,
            low * multiplied.factors,
            modelled.start,
            carrying_capacity=others.get("carrying_capacity"),
            target=others.get("target"),
            target_year=target_year,
            future_catches=future_catches,
            future_rates=uncaught * _amount(scenario, "future_rate", 0.999),
            initial_abundance=others.get("initial_abundance"),
        ),
        priors=tuple(priors),
        abundance=next((each.surveys for each in series if not each.is_index), None),
        indices=tuple(each.surveys for each in series if each.is_index),
        status_year=status_year,
        minimum_abundance=floor,
        catch_multipliers=dict(multiplied.years),
        last_data_year=last_data_year,
        high_catches=high * multiplied.factors if data.high else None,
        process_variance=others.get("process_variance") or None,
        additional_cv=others.get("additional_cv", 0.0),
    )
    # A target is a fact about its year as much as a survey is, so no option may begin before it.
    future = years[years > max(last_data_year, target_year if calibrated else last_data_year)]
    recovery_factor = scenario.get("recovery_factor", _RECOVERY_FACTOR)
    return Setup(
        problem=problem,
        questions=Questions(
            status_year, floor, future, _catch_options(scenario, future, status_year)
        ),
        recovery_factor=as_number("recovery_factor", recovery_factor, 0, 1),
        years=years,
        catches=(low + high) / 2 * multiplied.factors + future_catches,
        series=series,
        notes=tables.notes,
        readings=tables.readings,
        sha256=tables.sha256(),
    )
