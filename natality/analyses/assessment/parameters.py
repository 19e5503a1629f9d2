"""A scenario's parameters and catch multipliers, each a value or a prior."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from natality.analyses.assessment.priors import read_prior
from natality.analyses.projection import parameters as projection
from natality.analyses.projection.parameters import Settings
from natality.errors import InputError, check_choice
from natality.fitting.priors import KINDS, Prior
from natality.models.trajectory import Model
from natality.tables.settings import check_keys, read_period

_ANCHORS = ("target", "carrying_capacity")
_OUTSIDE_THE_MODEL = {
    **{name: projection.ABUNDANCES[name] for name in _ANCHORS},
    "initial_abundance": projection.ABUNDANCES["target"],
    "process_variance": (0.0, 1.0),
    "additional_cv": (0.0, 10.0),
}
_LARGEST_MULTIPLIER = 100


class Parameters(NamedTuple):
    """Every draw overwrites a value that has a prior. Here it need only be in range."""

    model: Model
    others: dict[str, float]
    """Those that were given of the abundances and the errors."""
    priors: list[Prior]


def read_parameters(scenario: Settings) -> Parameters:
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
        values[name] = value = read_prior(name, given[name], *ranges[name])
        if isinstance(value, Prior):
            priors.append(value)
            values[name] = value.high
    others = {name: values.pop(name) for name in _OUTSIDE_THE_MODEL if name in values}

    if kind != projection.LOGISTIC:
        projection.check_balanced_once(values)
        settings = projection.merged_settings(str(scenario.get("variant", "1")), values)
        return Parameters(projection.build_model(settings), others, priors)
    if "variant" in scenario:
        raise InputError('The logistic model has no variant. Remove it, or set model = "age".')
    projection.check_logistic(values)
    if isinstance(given.get("msy_level"), Mapping):
        del values["msy_level"]  # Each draw finds its own shape.
    return Parameters(projection.build_logistic(values), others, priors)


class Multiplied(NamedTuple):
    factors: np.ndarray
    """Each year's fixed multipliers."""
    priors: list[Prior]
    years: dict[str, np.ndarray]
    """By its prior's name, the years that each uncertain multiplier applies to."""


def read_multipliers(given: object, catches: np.ndarray, years: np.ndarray) -> Multiplied:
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
        multiplier = read_prior(name, stated.get("value", stated), 0, _LARGEST_MULTIPLIER)
        if isinstance(multiplier, Prior):
            priors.append(multiplier)
            uncertain[name] = inside
        else:
            factors[inside] *= multiplier
    return Multiplied(factors, priors, uncertain)
