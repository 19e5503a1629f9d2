"""Birth histories as arrays for your own JAX code, and each female's influence on the answer."""

from dataclasses import dataclass
from typing import Any, cast

import equinox as eqx
import jax
import numpy as np
import pandas as pd
from jaxtyping import Array

from natality.analyses.intervals import grids
from natality.analyses.intervals.candidates import Study, build_study, hazard_design, users_formula
from natality.analyses.intervals.rows import Rules, build_rows
from natality.engine.batch import Batcher
from natality.engine.laplace import MixedData
from natality.engine.mixed import fit_mixed
from natality.errors import check_choice
from natality.models.histories import GapRule
from natality.models.intervals import interval_probability, summarize_interval
from natality.tables.histories.layouts import settle_layout
from natality.tables.table import Table


@dataclass(frozen=True)
class IntervalData:
    """What the pure likelihoods of birth histories take."""

    mixed: MixedData
    """For `laplace_log_likelihood` and `fit_mixed`."""
    free: np.ndarray
    """Which coefficients and variances the formula has."""
    terms: list[str]
    females: list[str]
    years: np.ndarray
    hazard_design: np.ndarray
    """Times the coefficients, the logits 1, 2, ... years after a birth."""
    seen: np.ndarray
    birth: np.ndarray
    """These two are all years by all females, for `missed_births_log_likelihood`."""
    warnings: list[str]


def interval_data(
    data: pd.DataFrame,
    formula: str = "birth ~ yspb + I(yspb^2) + (1|female) + (1|year)",
    *,
    gaps: str = "censor",
    min_interval: int = 2,
    from_year: int | None = None,
    to_year: int | None = None,
    horizon: int | None = None,
    columns: dict[str, str] | None = None,
) -> IntervalData:
    """Build the rows of `fit_intervals`, whose arguments these are, without fitting them."""
    check_choice("gaps", gaps, ("censor", "strict", "fill"))
    table = Table(data)
    read, parsed = (
        settle_layout(table, None, columns or {}, [], 1, {}),
        users_formula(formula, table),
    )
    rows = build_rows(
        read(table),
        Rules(cast("GapRule", gaps), min_interval, from_year, to_year, None),
        parsed.variables,
    )
    study, histories = build_study(rows, (parsed,)), rows.histories
    (model,) = study.models
    ((mixed, free),) = grids.grid_items(study, [model], (*study.size, *model.design.shape))
    return IntervalData(
        eqx.tree_at(lambda own: own.design, mixed, model.design @ np.linalg.inv(model.transform)),
        free,
        model.names,
        histories.females[study.levels[1][0]].tolist(),
        histories.first_year + study.levels[0][0],
        hazard_design(model, rows, horizon or int(rows.variables["yspb"].max()), {}),
        histories.seen,
        histories.birth,
        table.warnings,
    )


def _slopes(item: tuple[MixedData, Array], design: Array, normalize: Array) -> Array:
    def interval(weight: Array) -> Array:
        fit = fit_mixed(
            eqx.tree_at(lambda own: own.weight, item[0], weight), item[1], standard_errors=False
        )
        summary = summarize_interval(
            interval_probability(jax.nn.sigmoid(design @ fit.coefficients))
        )
        return jax.numpy.where(normalize, summary.expected, summary.truncated)

    return jax.grad(interval)(item[0].weight)


def female_influence(
    batcher: Batcher, study: Study, model: Any, design: np.ndarray, normalize: bool
) -> dict[str, float]:
    """The interval's slope in each female's weight: about what it would lose without her."""
    items = grids.grid_items(study, [model], (*study.size, *model.design.shape))
    slopes = batcher.map(_slopes, items, design, normalize, label="Influence", footprint=2**28)[0]
    return dict(
        zip(study.rows.histories.females[study.levels[1][0]].tolist(), slopes.tolist(), strict=True)
    )
