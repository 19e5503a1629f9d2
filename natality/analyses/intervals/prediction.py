"""The probability of a birth at new values of the covariates, from a saved or a fresh fit."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import expit
from scipy.special import logit as to_logit

from natality.analyses.formula.parse import (
    Formula,
    design_matrix,
    grouping_parts,
    named_columns,
    parse_formula,
)
from natality.analyses.result import Z95
from natality.errors import InputError
from natality.models.intervals import normal_quadrature
from natality.tables.cells import as_text

if TYPE_CHECKING:
    from natality.analyses.intervals.result import IntervalFit

NewData: TypeAlias = pd.DataFrame | Mapping[str, ArrayLike]
_NODES = 40
# A fitted hazard of exactly 0 or 1 would have no finite logit.
_LEAST_HAZARD = 1e-12


def predict(fit: "IntervalFit", new: NewData) -> pd.DataFrame:
    data = _as_frame(new)
    design = _design(fit, data)
    logit = design @ [coefficient.estimate for coefficient in fit.coefficients.values()]
    margin = Z95 * np.sqrt(np.einsum("ij,jk,ik->i", design, fit.covariance, design).clip(0))
    # A row that involves a separated term has no Wald limits, as that term has none.
    separated = [name in fit.separated_terms for name in fit.coefficients]
    margin[design[:, separated].any(axis=1)] = np.nan
    variance = np.full(len(data), sum(sd**2 for sd in fit.random_sd.values()))
    predicted = {
        "typical": expit(logit),
        "typical_lower": expit(logit - margin),
        "typical_upper": expit(logit + margin),
        "average": _averaged(logit, variance),
    }
    named = [name for name in fit.random_sd if set(grouping_parts(name)) <= set(data)]
    for name in named:
        if effects := fit.effects.get(name):
            known = dict(zip(effects.level, effects.effect, strict=True))
            levels = data[grouping_parts(name)].map(as_text).agg(":".join, axis=1)
            effect = levels.map(known).astype(float)
            logit = logit + effect.fillna(0).to_numpy()
            variance = variance - effect.notna().to_numpy() * fit.random_sd[name] ** 2
    if named:
        predicted["individual"] = _averaged(logit, variance.clip(0))
    return pd.DataFrame(predicted, index=data.index)


def continued_logits(fit: "IntervalFit", years: int) -> np.ndarray:
    """The reported hazard's logits, carried past the horizon by the formula's terms in the wait.

    They stop at the horizon if the wait interacts with a covariate, or has no value beyond it.
    """
    logits = to_logit(fit.hazard.clip(_LEAST_HAZARD, 1 - _LEAST_HAZARD))
    terms = parse_formula(fit.formula).terms
    formula = Formula(tuple(t for t in terms if not t or "yspb" in Formula((t,)).variables))
    if formula.variables != ["yspb"] or years <= fit.horizon:
        return logits
    wait = np.minimum(np.arange(fit.horizon, years + 1.0), fit.states or years)
    try:
        names, design = design_matrix(formula, {"yspb": wait}, dict(fit.coding["state"]), len(wait))
    except InputError:
        return logits
    if not fit.coefficients.keys() >= set(names):
        return logits
    part = design @ [fit.coefficients[name].estimate for name in names]
    return np.append(logits, logits[-1] + part[1:] - part[0])


def _as_frame(data: NewData) -> pd.DataFrame:
    """In a dict, a single value stands for every row."""
    if isinstance(data, pd.DataFrame):
        return data
    lengths = {np.size(values) for values in data.values() if np.ndim(values)}
    if len(lengths) > 1:
        raise InputError("predict needs lists of one length.")
    return pd.DataFrame(data, index=None if lengths else [0])


def _design(fit: "IntervalFit", data: pd.DataFrame) -> np.ndarray:
    formula = parse_formula(fit.formula)
    variables = {name: _variable(fit, data, name) for name in formula.variables}
    if fit.states and "yspb" in variables:
        variables["yspb"] = np.minimum(variables["yspb"], fit.states)
    return named_columns(formula, variables, fit.coding["state"], len(data), fit.coefficients)


def _variable(fit: "IntervalFit", data: pd.DataFrame, name: str) -> np.ndarray:
    """A column as text or as numbers, whichever it was in the fit."""
    if name not in data:
        raise InputError(f'predict needs a column "{name}", which the model {fit.formula} uses.')
    column, textual = data[name], name in fit.coding["textual"]
    values = column.map(as_text) if textual else pd.to_numeric(column, errors="coerce")
    if (bad := (values.isna() | column.isna()).to_numpy()).any():
        row = bad.argmax()
        raise InputError(f'Row {row + 1}: {name} is "{column.iloc[row]}", which cannot be used.')
    # Python writes True where a file from R or a spreadsheet had TRUE.
    levels = fit.coding["state"].get(f"levels of {name}", ())
    if textual and column.dtype == bool and "True" not in levels:
        values = values.str.upper()
    return values.to_numpy(object if textual else float)


def _averaged(logit: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """The mean probability over a normal effect of this variance."""
    nodes, weights = normal_quadrature(_NODES)
    return expit(logit[:, None] + np.sqrt(variance)[:, None] * nodes) @ weights
