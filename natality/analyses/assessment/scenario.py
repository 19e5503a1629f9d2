"""Checking a scenario's settings and priors, and joining them with its tables as one problem."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from natality.analyses.assessment.tables import CatchRange, ScenarioTables
from natality.analyses.projection import parameters as projection
from natality.analyses.projection.parameters import Settings
from natality.errors import InputError, check_choice
from natality.fitting.assessment import CATCH_POSITION, AssessmentProblem, SurveySeries
from natality.fitting.priors import KINDS, Prior
from natality.fitting.projection import Scenario
from natality.models.trajectory import Model
from natality.tables.catches import MAX_YEARS, Catches
from natality.tables.instructions import Instructions
from natality.tables.rowset import Notes
from natality.tables.scenario import TABLES
from natality.tables.settings import Period, as_number, check_keys, read_period

KEYS = (
    *("model", "variant", *TABLES),
    *("start_year", "target_year", "status_year", "end_year", "future_catch", "future_rate"),
    *("minimum_abundance", "catch_multipliers", "catch_options", "recovery_factor", "parameters"),
)
_MOST_ANIMALS = 1e12
_MOST_OPTIONS = 50
_RECOVERY_FACTOR = 0.5  # The usual one for a stock that is depleted, or of unknown status.
_ANCHORS = ("target", "carrying_capacity")
_OUTSIDE_THE_MODEL = {
    **{name: projection.ABUNDANCES[name] for name in _ANCHORS},
    "initial_abundance": projection.ABUNDANCES["target"],
    "process_variance": (0.0, 1.0),
    "additional_cv": (0.0, 10.0),
}
_LARGEST_MULTIPLIER = 100
_LARGEST = 1e15
_LARGEST_LOG = 100  # Far outside every range, and safe to exponentiate.


def _read_prior(name: str, entry: object, low: float, high: float) -> Prior | float:
    """A fixed value, or a table such as `{ uniform = [0, 0.118] }`, from `low` to `high`."""
    if not isinstance(entry, Mapping):
        return as_number(name, entry, low, high)
    subject = f"The prior of {name}"
    check_keys(entry, KINDS, subject)
    kind, values = next(iter(entry.items()), ("", ()))
    if len(entry) != 1 or not isinstance(values, list | tuple) or len(values) != 2:
        raise InputError(f"{subject} must be one kind with two numbers, as {{ uniform = [0, 1] }}.")
    first, second = (as_number(subject, value, -_LARGEST, _LARGEST) for value in values)

    if kind in ("uniform", "loguniform"):
        ordered = first < second and (kind == "uniform" or first > 0)
        inside = low <= first and second <= high
    else:
        # The tails are cut to the range, so only the median need lie in it.
        median = first if kind == "normal" else np.exp(min(first, _LARGEST_LOG))
        ordered, inside = second > 0, low <= median <= high
    if not ordered:
        raise InputError(
            f"The {kind} prior of {name} is {list(values)}. Give limits in order, or a mean and a "
            "positive SD."
        )
    if not inside:
        raise InputError(
            f"The {kind} prior of {name}, {list(values)}, lies outside its range of {low:g} to "
            f"{high:g}."
        )
    return Prior(name, kind, first, second, float(low), float(high))


def _read_parameters(scenario: Settings) -> tuple[Model, dict[str, float], list[Prior]]:
    """The model, those that were given of the abundances and the errors, and the priors.

    Every draw overwrites a value that has a prior. Here it need only be in range.
    """
    kind, given = scenario.get("model", projection.LOGISTIC), scenario.get("parameters", {})
    check_choice("model", kind, projection.MODELS)
    if not isinstance(given, Mapping):
        raise InputError("parameters must be a table of values and priors.")
    ranges = projection.RANGES | projection.LOGISTIC_RANGES | _OUTSIDE_THE_MODEL
    check_keys(given, [*ranges, *projection.MODEL_KEYS], "[parameters]")
    if len(given.keys() & _ANCHORS) != 1:
        raise InputError("[parameters] needs one of target and carrying_capacity.")
    if "initial_abundance" in given and "target" in given:
        raise InputError("initial_abundance needs carrying_capacity in place of target.")

    values, priors = dict(given), []
    for name in [name for name in given if name in ranges]:  # The rest cannot have priors.
        values[name] = value = _read_prior(name, given[name], *ranges[name])
        if isinstance(value, Prior):
            priors.append(value)
            values[name] = value.high
    others = {name: values.pop(name) for name in _OUTSIDE_THE_MODEL if name in values}

    if kind != projection.LOGISTIC:
        projection.check_balanced_once(values)
        settings = projection.merged_settings(str(scenario.get("variant", "1")), values)
        return projection.build_model(settings), others, priors
    if "variant" in scenario:
        raise InputError('The logistic model has no variant. Remove it, or set model = "age".')
    projection.check_logistic(values)
    if isinstance(given.get("msy_level"), Mapping):
        del values["msy_level"]  # Each draw finds its shape.
    return projection.build_logistic(values), others, priors


class _Multiplied(NamedTuple):
    factors: np.ndarray
    """Each year's fixed multipliers."""
    priors: list[Prior]
    years: dict[str, np.ndarray]
    """By its prior's name, the years that each uncertain multiplier applies to."""


def _read_multipliers(given: object, catches: np.ndarray, years: np.ndarray) -> _Multiplied:
    factors, priors, uncertain = np.ones(len(years)), [], {}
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
        multiplier = _read_prior(name, stated.get("value", stated), 0, _LARGEST_MULTIPLIER)
        if isinstance(multiplier, Prior):
            priors.append(multiplier)
            uncertain[name] = inside
        else:
            factors[inside] *= multiplier
    return _Multiplied(factors, priors, uncertain)


class NamedSeries(NamedTuple):
    name: str
    surveys: SurveySeries
    is_index: bool


class Setup(NamedTuple):
    """A scenario as arrays, with what its result says besides."""

    problem: AssessmentProblem
    years: np.ndarray
    future: np.ndarray
    """The calendar years after the data."""
    catch_options: np.ndarray
    recovery_factor: float
    catches: np.ndarray
    """Past and future, after the fixed multipliers; midway between a low and a high series."""
    series: list[NamedSeries]
    """In the order of a point's `surveys`."""
    tables: ScenarioTables


def _amount(scenario: Settings, key: str, most: float) -> float:
    return as_number(key, scenario.get(key, 0), 0, most)


def _year(scenario: Settings, key: str, default: int | None, allowed: Period) -> int:
    if key not in scenario and default is None:
        raise InputError(f"The scenario needs {key}.")
    return int(as_number(key, scenario.get(key, default), allowed.start, allowed.end, whole=True))


def _modelled_years(scenario: Settings, data: Catches) -> Period:
    first, last = data.first_year, data.last_year
    start = _year(scenario, "start_year", first, Period(first, last - 1))
    return Period(start, _year(scenario, "end_year", last, Period(last, first + MAX_YEARS)))


def _read_series(tables: ScenarioTables, modelled: Period | None) -> list[NamedSeries]:
    estimates, indices = tables.surveys("abundance", modelled), tables.surveys("indices", modelled)
    covariances = tables.covariances(indices)
    series = [NamedSeries(name, SurveySeries(*each), False) for name, each in estimates.items()]
    for name, index in indices.items():
        label, covariance = f"{name} index" if name in estimates else name, covariances.get(name)
        cv = index.cv if covariance is None else np.sqrt(np.expm1(np.diag(covariance)))
        series.append(
            NamedSeries(label, SurveySeries(index.year, index.value, cv, covariance), True)
        )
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


def read_setup(scenario: Settings, options: Instructions | None = None) -> Setup:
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

    model, others, priors = _read_parameters(scenario)
    multiplied = _read_multipliers(scenario.get("catch_multipliers", []), low + high, years)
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
        minimum_abundance=_amount(scenario, "minimum_abundance", _MOST_ANIMALS),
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
        years=years,
        future=future,
        catch_options=_catch_options(scenario, future, status_year),
        recovery_factor=as_number("recovery_factor", recovery_factor, 0, 1),
        catches=(low + high) / 2 * multiplied.factors + future_catches,
        series=series,
        tables=tables,
    )
