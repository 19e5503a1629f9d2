"""Checking a scenario's settings, and joining them with its tables as one problem."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from natality.analyses.assessment.priors import read_prior
from natality.analyses.assessment.tables import ScenarioTables
from natality.analyses.check import TableReading
from natality.analyses.projection import parameters as age
from natality.analyses.projection.parameters import Settings
from natality.errors import InputError, check_choice
from natality.fitting.assessment import AssessmentProblem, SurveySeries
from natality.fitting.priors import KINDS, Prior
from natality.fitting.projection import Scenario
from natality.models.logistic import Logistic
from natality.models.trajectory import Model
from natality.tables.catches import MAX_YEARS
from natality.tables.instructions import Instructions
from natality.tables.rowset import Notes
from natality.tables.scenario import TABLES
from natality.tables.settings import Period, as_number, check_keys, read_period

KEYS = (
    *("model", "variant", *TABLES),
    *("target_year", "status_year", "end_year", "future_catch", "future_rate"),
    *("minimum_abundance", "catch_multipliers", "parameters"),
)
_MODELS = ("logistic", "age", "age-structured", "age_structured")
# Past a growth rate of 2 the logistic model cycles, and has no steady capacity.
_LOGISTIC = {"max_growth_rate": (0.0, 2.0), "shape": (0.01, 100.0)}
_ANCHORS = {name: age.ABUNDANCES[name] for name in ("target", "carrying_capacity")}
_LARGEST_MULTIPLIER = 100
_MOST_ANIMALS = 1e12


@dataclass(frozen=True)
class Setup:
    """A scenario as arrays, with what its result says besides."""

    problem: AssessmentProblem
    years: np.ndarray
    catches: np.ndarray
    """Past and future, after the fixed multipliers."""
    status_year: int
    index_names: list[str]
    notes: Notes
    readings: list[TableReading]
    sha256: str


class _Parameters(NamedTuple):
    model: Model
    carrying_capacity: float | None
    target: float | None
    priors: list[Prior]


def _read_parameters(scenario: Settings) -> _Parameters:
    kind, given = scenario.get("model", "logistic"), scenario.get("parameters", {})
    check_choice("model", kind, _MODELS)
    if not isinstance(given, Mapping):
        raise InputError("parameters must be a table of values and priors.")
    logistic = kind == "logistic"
    ranges = (_LOGISTIC if logistic else age.RANGES) | _ANCHORS
    known = ranges if logistic else ranges | dict.fromkeys(age.MODEL_KEYS)
    check_keys(given, known, "[parameters]")
    if len(given.keys() & _ANCHORS) != 1:
        raise InputError("[parameters] needs one of target and carrying_capacity.")

    values, priors = dict(given), []
    for name in given:
        if name not in ranges:  # Schedules by age, and max_age, cannot have priors.
            continue
        values[name] = value = read_prior(name, given[name], *ranges[name])
        if isinstance(value, Prior):
            priors.append(value)
            values[name] = value.high  # Every draw overwrites it. Here it need only be valid.
    capacity, target = values.pop("carrying_capacity", None), values.pop("target", None)

    if not logistic:
        settings = age.merged_settings(str(scenario.get("variant", "1")), values)
        return _Parameters(age.build_model(settings), capacity, target, priors)
    if "max_growth_rate" not in values or "variant" in scenario:
        raise InputError(
            "The logistic model needs max_growth_rate in [parameters], and has no variant."
        )
    return _Parameters(Logistic(**values), capacity, target, priors)


class _Multiplied(NamedTuple):
    catches: np.ndarray
    """After the fixed multipliers."""
    priors: list[Prior]
    years: dict[str, np.ndarray]
    """By its prior's name, the years that each uncertain multiplier applies to."""


def _read_multipliers(given: object, catches: np.ndarray, years: np.ndarray) -> _Multiplied:
    catches, priors, uncertain = catches.copy(), [], {}
    for entry in given if isinstance(given, list) else [given]:
        if not isinstance(entry, Mapping):
            raise InputError(
                'Each of catch_multipliers must be like { years = "1900-1920", uniform = [1, '
                "1.3] }."
            )
        check_keys(entry, ("years", "value", *KINDS), "catch_multipliers")
        stated = dict(entry)
        start, end = years[0], years[-1]
        if "years" in stated:
            start, end = read_period(stated.pop("years"), "catch_multipliers' years", least=0)
        name, inside = f"catch_multiplier_{start}_{end}", (years >= start) & (years <= end)
        if not catches[inside].any() or name in uncertain:
            raise InputError(f"catch_multipliers: {start}-{end} has no catches, or is given twice.")
        multiplier = read_prior(name, stated.get("value", stated), 0, _LARGEST_MULTIPLIER)
        if isinstance(multiplier, Prior):
            priors.append(multiplier)
            uncertain[name] = inside
        else:
            catches[inside] *= multiplier
    return _Multiplied(catches, priors, uncertain)


def _amount(scenario: Settings, key: str, most: float) -> float:
    return as_number(key, scenario.get(key, 0), 0, most)


def _year(scenario: Settings, key: str, default: int | None, allowed: Period) -> int:
    if key not in scenario and default is None:
        raise InputError(f"The scenario needs {key}.")
    return int(as_number(key, scenario.get(key, default), allowed.start, allowed.end, whole=True))


def read_setup(scenario: Mapping[str, Any], options: Instructions | None = None) -> Setup:
    """From a scenario's keys, with DataFrames for its tables."""
    check_keys(scenario, KEYS, "The scenario")
    if "catches" not in scenario or not scenario.keys() & {"abundance", "indices"}:
        raise InputError("The scenario needs catches, and abundance or indices.")
    tables = ScenarioTables(scenario, options or Instructions())
    data, modelled = tables.catches(), None
    if data:
        endings = Period(data.last_year, data.first_year + MAX_YEARS)
        modelled = Period(data.first_year, _year(scenario, "end_year", data.last_year, endings))
    estimates, indices = tables.surveys("abundance", modelled), tables.surveys("indices", modelled)
    tables.raise_faults()
    assert data and modelled
    years = np.arange(modelled.start, modelled.end + 1)
    future = years > data.last_year

    parameters = _read_parameters(scenario)
    multiplied = _read_multipliers(
        scenario.get("catch_multipliers", []), np.pad(data.values, (0, future.sum())), years
    )
    priors = (*parameters.priors, *multiplied.priors)
    if not priors:
        raise InputError("Every parameter is fixed. Give one a prior, or use natality calibrate.")

    calibrated = parameters.target is not None
    target_year = _year(scenario, "target_year", None if calibrated else modelled.start, modelled)
    last_survey = max(series.year.max() for series in [*estimates.values(), *indices.values()])
    status_year = _year(scenario, "status_year", max(data.last_year, last_survey), modelled)
    future_catches = future * _amount(scenario, "future_catch", _MOST_ANIMALS)
    problem = AssessmentProblem(
        scenario=Scenario(
            parameters.model,
            multiplied.catches,
            data.first_year,
            carrying_capacity=parameters.carrying_capacity,
            target=parameters.target,
            target_year=target_year,
            future_catches=future_catches,
            future_rates=future * _amount(scenario, "future_rate", 0.999),
        ),
        priors=priors,
        abundance=SurveySeries(*estimates["abundance"]) if estimates else None,
        indices=tuple(SurveySeries(*series) for series in indices.values()),
        status_year=status_year,
        minimum_abundance=_amount(scenario, "minimum_abundance", _MOST_ANIMALS),
        catch_multipliers=dict(multiplied.years),
    )
    return Setup(
        problem=problem,
        years=years,
        catches=multiplied.catches + future_catches,
        status_year=status_year,
        index_names=list(indices),
        notes=tables.notes,
        readings=tables.readings,
        sha256=tables.sha256(),
    )
