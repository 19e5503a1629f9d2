"""Checking a scenario, and turning it into arrays."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from natality.analyses.assessment.priors import KINDS, Prior, read_prior
from natality.analyses.projection import parameters as age
from natality.analyses.projection.parameters import as_number, check_keys
from natality.errors import InputError, check_choice
from natality.models.demography import Demography
from natality.models.projection import Logistic
from natality.tables.catches import MAX_YEARS, read_catches, read_period, series_columns
from natality.tables.table import Aliases, Table

KEYS = (
    *(
        "model",
        "variant",
        "catches",
        "abundance",
        "indices",
        "target_year",
        "status_year",
        "end_year",
    ),
    *("future_catch", "future_rate", "minimum_abundance", "catch_multipliers", "parameters"),
)
_LOGISTIC = {"max_growth_rate": (0.0, 2.0), "shape": (0.01, 100.0)}
_ANCHORS = {name: age.ABUNDANCES[name] for name in ("target", "carrying_capacity")}
_SURVEY: Aliases = {
    "year": ("yr",),
    "cv": (),
    "abundance": ("abundance", "index", "estimate", "n"),
    "series": ("survey",),
}


class Surveys(NamedTuple):
    """One series. `place` counts years from the first."""

    place: Any
    value: Any
    cv: Any


class Problem(NamedTuple):
    """Everything but the priors, with each fixed parameter in place."""

    model: Any
    anchor: Any
    first_year: Any
    target_year: Any
    status_place: Any
    catches: Any
    future_catches: Any
    future_rates: Any
    multiplied: Any
    """For each uncertain multiplier, the years that it applies to."""
    floor: Any
    absolute: Surveys
    indices: list[Surveys]


@dataclass
class Setup:
    problem: Any = None
    priors: tuple[Prior, ...] = ()
    calibrated: bool = True
    series: list[str] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)
    sha256: str = ""


def _table(setup: Setup, scenario: Mapping[str, Any], key: str) -> tuple[Table, Mapping[str, Any]]:
    entry = scenario[key] if isinstance(scenario[key], Mapping) else {"table": scenario[key]}
    check_keys(entry, ("file", "table", "column", "columns"), key)
    if not isinstance(entry.get("table"), pd.DataFrame) or not isinstance(
        entry.get("columns", {}), Mapping
    ):
        raise InputError(
            f"{key} must be a DataFrame, and its columns a table of roles. To read files, use "
            "read_scenario."
        )
    setup.tables.append(Table(entry["table"]))
    return setup.tables[-1], entry


def _surveys(
    setup: Setup, scenario: Mapping[str, Any], key: str, first: int, last: int
) -> dict[str, Surveys]:
    if key not in scenario:
        return {}
    table, entry = _table(setup, scenario, key)
    chosen = dict(entry.get("columns", {}))
    aliases = {
        "index" if (role, key) == ("abundance", "indices") else role: names
        for role, names in _SURVEY.items()
    }
    value = next(role for role in aliases if role in ("abundance", "index"))
    chosen |= {value: entry["column"]} if "column" in entry else {}
    roles = table.match(aliases, chosen)
    table.assign(roles, chosen, aliases)
    labels = [
        c.name for c in table.spare() if len(c.levels) > 1 and table.parse_numbers(c).problems
    ]
    if key == "indices" and labels and "series" not in roles:
        raise InputError(
            f'{table.source}: if "{labels[0]}" names the series, give columns = '
            f'{{ series = "{labels[0]}" }}. If not, remove it.'
        )
    table.need("year", value, "cv")
    # Where the catches count the years of a study, 14 is not short for 2014.
    years = table.amounts("year", whole=True) if first < 100 else table.years("year")
    values, cv = table.numbers(value), table.numbers("cv")
    table.refuse(
        (years < first) | (years > last),
        "year",
        f"is outside the modelled years, {first} to {last}. Extend the catches or end_year",
    )
    table.refuse(values <= 0, value, "is not above zero, as a lognormal survey must be")
    table.refuse((cv <= 0) | (cv > 5), "cv", "is not a CV above 0 and up to 5. Write 20% as 0.2")
    names = (
        table.texts("series")
        if "series" in roles and key == "indices"
        else np.full(len(table), key)
    )
    found = {}
    for name in np.unique(names):
        rows = np.flatnonzero(names == name)
        rows = rows[np.lexsort((values[rows], years[rows]))]
        found[str(name)] = Surveys(years[rows].astype(int) - first, values[rows], cv[rows])
    return found


def _model(setup: Setup, scenario: Mapping[str, Any]) -> tuple[Demography | Logistic, float]:
    kind, given = scenario.get("model", "logistic"), scenario.get("parameters", {})
    check_choice("model", kind, ("logistic", "age", "age-structured", "age_structured"))
    if not isinstance(given, Mapping):
        raise InputError("parameters must be a table of values and priors.")
    ranges = (_LOGISTIC if kind == "logistic" else age.RANGES) | _ANCHORS
    check_keys(given, [*ranges, *(() if kind == "logistic" else age.MODEL_KEYS)], "[parameters]")
    if len(given.keys() & _ANCHORS) != 1:
        raise InputError("[parameters] needs one of target and carrying_capacity.")
    read = {
        name: read_prior(name, own, *ranges[name]) if name in ranges else own
        for name, own in given.items()
    }
    setup.priors, setup.calibrated = (
        tuple(own for own in read.values() if isinstance(own, Prior)),
        "target" in given,
    )
    # A prior's own parameter is overwritten in every draw; here it only needs a valid value.
    values = {name: own.high if isinstance(own, Prior) else own for name, own in read.items()}
    anchor = values.pop("target" if setup.calibrated else "carrying_capacity")
    if kind != "logistic":
        return age.build_model(
            age.merged_settings(str(scenario.get("variant", "1")), values)
        ), anchor
    if "max_growth_rate" not in values or "variant" in scenario:
        raise InputError(
            "The logistic model needs max_growth_rate in [parameters], and has no variant."
        )
    return Logistic(**values), anchor


def _multipliers(setup: Setup, entries: Any, catches: np.ndarray, years: np.ndarray) -> np.ndarray:
    """Fixed multipliers are applied to `catches`; the years of uncertain ones are returned."""
    masks = []
    for entry in entries if isinstance(entries, list) else [entries]:
        if not isinstance(entry, Mapping):
            raise InputError(
                'Each of catch_multipliers must be like { years = "1900-1920", uniform = [1, '
                "1.3] }."
            )
        check_keys(entry, ("years", "value", *KINDS), "catch_multipliers")
        start, end = (
            read_period(entry["years"], "catch_multipliers' years", 0)
            if "years" in entry
            else (years[0], years[-1])
        )
        name, inside = f"catch_multiplier_{start}_{end}", (years >= start) & (years <= end)
        if not catches[inside].any() or name in (prior.name for prior in setup.priors):
            raise InputError(f"catch_multipliers: {start}-{end} has no catches, or is given twice.")
        prior = read_prior(
            name,
            entry.get("value", {key: own for key, own in entry.items() if key != "years"}),
            0,
            100,
        )
        if isinstance(prior, Prior):
            setup.priors += (prior,)
            masks.append(inside)
        else:
            catches[inside] *= prior
    return np.array(masks, bool).reshape(-1, len(years))


def read_setup(scenario: Mapping[str, Any]) -> Setup:
    check_keys(scenario, KEYS, "The scenario")
    if "catches" not in scenario or not scenario.keys() & {"abundance", "indices"}:
        raise InputError("The scenario needs catches, and abundance or indices.")
    setup = Setup()
    table, entry = _table(setup, scenario, "catches")
    columns = series_columns(
        table, entry.get("columns", {}), [entry["column"]] if "column" in entry else []
    )
    if len(columns) > 1:
        raise InputError(
            f"{table.source} has several series. Choose one: catches = "
            f'{{ file = "...", column = "{columns[0].name}" }}.'
        )
    data = read_catches(table, columns[0])
    first = data.first_year

    def setting(key: str, default: float | None, low: float, high: float) -> float:
        if key not in scenario and default is None:
            raise InputError(f"The scenario needs {key}.")
        return as_number(key, scenario.get(key, default), low, high, whole=key.endswith("year"))

    last = int(setting("end_year", data.last_year, data.last_year, first + MAX_YEARS))
    years, future = np.arange(first, last + 1), np.arange(first, last + 1) > data.last_year
    catches = np.pad(data.values, (0, future.sum()))
    model, anchor = _model(setup, scenario)
    multiplied = _multipliers(setup, scenario.get("catch_multipliers", []), catches, years)
    absolute, indices = (
        _surveys(setup, scenario, key, first, last) for key in ("abundance", "indices")
    )
    if not setup.priors:
        raise InputError("Every parameter is fixed. Give one a prior, or use natality calibrate.")
    latest = max(
        data.last_year, *(first + own.place.max() for own in (absolute | indices).values())
    )
    setup.series = list(indices)
    setup.problem = Problem(
        model,
        anchor,
        first,
        int(setting("target_year", None if setup.calibrated else first, first, last)),
        int(setting("status_year", latest, first, last)) - first,
        catches,
        future * setting("future_catch", 0, 0, 1e12),
        future * setting("future_rate", 0, 0, 0.999),
        multiplied,
        setting("minimum_abundance", 0, 0, 1e12),
        absolute.get("abundance", Surveys(np.zeros(0, int), np.zeros(0), np.zeros(0))),
        list(indices.values()),
    )
    setup.sha256 = hashlib.sha256(
        "".join(table.sha256 for table in setup.tables).encode()
    ).hexdigest()
    return setup
