"""The steps from a table of births to a result."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Bool, Float

from natality.analyses.births.result import BirthPeriod, BirthSeason
from natality.analyses.check import TableCheck, Understood
from natality.analyses.inference.limits import wilson_limits
from natality.analyses.result import Z95, Estimate, Groups
from natality.analyses.run import Run
from natality.analyses.season.days import SHORT_MONTHS, WHOLE_YEAR, calendar_date
from natality.analyses.season.significance import ChiSquared, pearson_test
from natality.engine.batch.batcher import Batcher, unstack
from natality.engine.status import invalid_unless
from natality.fitting.births import FLAT, STEEPEST, RecordedBirths, VonMises, concentration
from natality.fitting.model import ModelFit, fit_model
from natality.fitting.profile import profile_all
from natality.models.season import Values
from natality.tables.births.layout import is_tally, settle_births
from natality.tables.births.records import (
    DAY_LENGTHS,
    MONTH_LENGTHS,
    MONTH_OF_DAY,
    Births,
    read_births,
)
from natality.tables.groups import each_group
from natality.tables.table import Table

_MAIN_PROPORTION = 0.8
_ROUNDING = 1e-9
# Pearson's test needs about this many births to be expected in an average month.
_FEWEST_A_MONTH = 2
_SIGNIFICANT = 0.05
# A steepness at which the births' SD is about three weeks.
_MILD = 2.0


def analyse_births(run: Run, table: Table, by: list[str]) -> BirthSeason | Groups | TableCheck:
    settle_births(table)
    read = partial(read_births, is_tally=is_tally(table, table.roles))
    return run.analyse(
        table,
        by,
        partial(each_group, read=read),
        partial(_fit_groups, run.batcher),
        _understand,
    )


def _understand(groups: list[Births]) -> Understood:
    """The first group, by month."""
    records = {
        "month": SHORT_MONTHS,
        "births": groups[0].by_month,
        "effort": groups[0].effort_by_month,
    }
    counts: dict[str, int | float] = {
        "births": int(sum(group.by_month.sum() for group in groups)),
        "with_a_day": int(sum(group.dated.sum() for group in groups)),
    }
    return Understood(counts, pd.DataFrame(records))


def _monthly_shares(births: Births) -> list[Estimate]:
    """Each month's births over its effort, scaled to sum to one.

    The limits are Wilson's for the month's plain proportion of the births, with their odds
    multiplied by the month's weight against that of an average birth in the other months.
    """
    counts, watched = births.by_month, births.effort_by_month > 0
    weight = watched / np.where(watched, births.effort_by_month, 1)
    rates, total = counts * weight, counts.sum()
    limits = np.array(wilson_limits(counts / total, total))
    # Where the other months have no births, each of them counts alike.
    others = np.where(counts < total, rates.sum() - rates, weight.sum() - weight)
    others /= np.where(counts < total, total - counts, watched.sum() - 1)
    lower, upper = limits * weight / (limits * weight + (1 - limits) * others)
    return [
        Estimate(float(share), None, float(low), float(high)) if seen else Estimate(np.nan)
        for share, low, high, seen in zip(rates / rates.sum(), lower, upper, watched, strict=True)
    ]


def _daily_proportions(births: Births) -> np.ndarray:
    """Of a year's births, at each month's effort. Those with no day are spread over their month."""
    spread = (births.undated / MONTH_LENGTHS)[MONTH_OF_DAY] * DAY_LENGTHS
    effort = (births.effort_by_month / MONTH_LENGTHS)[MONTH_OF_DAY]
    daily = (births.dated + spread) / np.where(effort > 0, effort, 1)
    return daily / daily.sum()


def _main_period(daily: np.ndarray) -> BirthPeriod:
    """Of equally short periods, that which holds most."""
    # Two years are laid end to end for the periods that span New Year.
    before, first = np.append(0, np.cumsum(np.tile(daily, 2))), np.arange(365)
    end = np.searchsorted(before, before[first] + _MAIN_PROPORTION - _ROUNDING)
    best = int(np.lexsort((before[first] - before[end], end - first))[0])
    return BirthPeriod(calendar_date(best), calendar_date(end[best] - 1), int(end[best] - best))


def _monthly_test(births: Births) -> ChiSquared | None:
    watched = births.effort_by_month > 0
    counts, effort = births.by_month[watched], births.effort_by_month[watched]
    if counts.mean() < _FEWEST_A_MONTH:
        return None
    return pearson_test(counts, expected=counts.sum() * effort / effort.sum())


class _Fitted(NamedTuple):
    peak_day: Float[Values, "3"]
    """The estimate, and then its limits by the profile likelihood."""
    concentration: Float[Values, "3"]
    """Likewise."""
    has_peak: Bool[Values, ""]
    likelihood_ratio: Float[Values, ""]
    """Twice the gain over no season."""
    by_day: Float[Values, "365"]
    """The proportion of a year's births."""


def _limits(births: RecordedBirths, fit: ModelFit) -> tuple[Array, Array]:
    """The least peak day and steepness, and the greatest.

    A handful of births in one month fit a mild curve as well as a sharp one, and a profile that
    follows the sharp one ends too soon. So the mild ones are then profiled too.
    """
    best = fit.parameters

    def profile(steepest: Array) -> Array:
        model = VonMises(best.peak_day, steepest)
        start = best._replace(steepness=jnp.minimum(best.steepness, steepest))
        is_likely = 2 * (fit.log_likelihood - model.log_likelihood(start, births)) < Z95**2
        is_wanted = (steepest == STEEPEST) | (is_likely & (best.steepness > steepest))
        begun = replace(fit, parameters=start, status=invalid_unless(is_wanted, fit.status))
        limits = profile_all(model, births, begun, lambda curve: curve)
        return jnp.array([limits.lower, limits.upper])

    found, (mild_lower, mild_upper) = jax.lax.map(profile, jnp.array([STEEPEST, _MILD]))
    # Where no limit was found, nothing is ruled out on that side.
    bounds = jnp.array(VonMises(best.peak_day).bounds(births))
    lower, upper = jnp.where(jnp.isfinite(found), found, bounds)
    return jnp.fmin(lower, mild_lower), jnp.fmax(upper, mild_upper)


def _fit_curve(births: RecordedBirths) -> _Fitted:
    fit = fit_model(VonMises(), births)
    best = fit.parameters
    days, steepness = jnp.column_stack([jnp.array(best), *_limits(births, fit)])
    no_season = VonMises().log_likelihood(best._replace(steepness=jnp.zeros(())), births)
    return _Fitted(
        peak_day=days % 365,
        concentration=concentration(steepness),
        has_peak=best.steepness > FLAT,
        likelihood_ratio=2 * (fit.log_likelihood - no_season),
        by_day=jax.nn.softmax(best.log_rate()),
    )


def _as_data(births: Births) -> RecordedBirths:
    return RecordedBirths(*(np.asarray(part, float) for part in births))


def _fit_groups(batcher: Batcher, groups: list[Births]) -> list[BirthSeason]:
    items = list(map(_as_data, groups))
    curves = unstack(batcher.map(_fit_curve, items, label="Fitting"))
    return list(map(_birth_season, groups, curves))


def _birth_season(births: Births, curve: _Fitted) -> BirthSeason:
    day, *days = curve.peak_day.tolist()
    length, least, most = curve.concentration.tolist()
    if curve.likelihood_ratio <= Z95**2:
        # No season at all is within the limits, and it has its peak on any day.
        days, least = WHOLE_YEAR, 0.0
    fitted = np.bincount(MONTH_OF_DAY, curve.by_day) / np.bincount(MONTH_OF_DAY)
    watched = births.effort_by_month > 0
    result = BirthSeason(
        births=int(births.by_month.sum()),
        births_by_month=births.by_month.astype(int),
        birth_share=_monthly_shares(births),
        fitted_share=np.where(watched, fitted / (fitted @ watched), np.nan),
        peak_day=Estimate(day, None, *days) if curve.has_peak else None,
        peak_date=calendar_date(day) if curve.has_peak else None,
        concentration=Estimate(length, None, least, most),
        main_period=_main_period(_daily_proportions(births)),
        likelihood_ratio_test=ChiSquared.of(float(curve.likelihood_ratio), df=2),
        monthly_test=_monthly_test(births),
    )
    result._model_and_data = VonMises(np.array(day)), _as_data(births)
    months_differ = result.monthly_test and result.monthly_test.p_value < _SIGNIFICANT
    if months_differ and result.likelihood_ratio_test.p_value >= _SIGNIFICANT:
        result.warnings.append(
            "The months differ, but not as one season would make them. There may be two seasons, "
            "which a single peak does not describe."
        )
    return result
