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
from natality.analyses.births.two_seasons import are_two_seasons, find_start, fit_pair
from natality.analyses.births.years import Dispersion, dispersion
from natality.analyses.check import TableCheck, Understood
from natality.analyses.inference.limits import wilson_limits
from natality.analyses.result import Z95, Estimate, Groups
from natality.analyses.run import Run
from natality.analyses.season.days import SHORT_MONTHS, WHOLE_YEAR, calendar_date
from natality.analyses.season.significance import ChiSquared, pearson_test
from natality.engine.batch.batcher import Batcher, map_alike, unstack
from natality.engine.status import Status, invalid_unless
from natality.fitting.births import (
    ANGLES,
    FLAT,
    STEEPEST,
    RecordedBirths,
    TwoSeasons,
    VonMises,
    concentration,
)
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
_PARAMETERS_OF_A_SECOND_SEASON = 3
# A dispersion that chance seldom gives, and so is worth a note.
_YEARS_DIFFER = 2.0


def analyse_births(
    run: Run, table: Table, by: list[str], peaks: int | None
) -> BirthSeason | Groups | TableCheck:
    settle_births(table)
    read = partial(read_births, is_tally=is_tally(table, table.roles))
    return run.analyse(
        table,
        by,
        partial(each_group, read=read),
        partial(_fit_groups, run.batcher, peaks),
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


def _monthly_shares(births: Births, peak_day: float) -> list[Estimate]:
    """Each month's births over its effort, scaled to sum to one.

    The limits are Wilson's for the month's plain proportion of the births, with their odds
    multiplied by the month's weight against that of an average birth in the other months.
    """
    counts, watched = births.by_month, births.effort_by_month > 0
    weight = watched / np.where(watched, births.effort_by_month, 1)
    rates, total = counts * weight, counts.sum()
    widened = [
        dispersion(births, np.where(month == MONTH_OF_DAY, 1.0, 0.0), peak_day)
        for month in range(12)
    ]
    limits = np.array(wilson_limits(counts / total, total / np.array([w.factor for w in widened])))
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
    log_likelihood: Float[Values, ""]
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
        log_likelihood=fit.log_likelihood,
        likelihood_ratio=2 * (fit.log_likelihood - no_season),
        by_day=jax.nn.softmax(best.log_rate()),
    )


def _as_data(births: Births) -> RecordedBirths:
    return RecordedBirths(
        *(np.asarray(part, float) for part in (births.dated, births.undated, births.effort))
    )


def _fit_groups(batcher: Batcher, peaks: int | None, groups: list[Births]) -> list[BirthSeason]:
    curves = unstack(batcher.map(_fit_curve, list(map(_as_data, groups)), label="Fitting"))
    results = list(map(_birth_season, groups, curves))
    if peaks != 1:
        _try_two_seasons(batcher, groups, curves, results, is_asked_for=peaks == 2)
    for result in results:
        _add_warnings(result, peaks)
    return results


def _about(peak_day: float) -> np.ndarray:
    """Each day's angle from the peak."""
    return ANGLES - 2 * np.pi * peak_day / 365


def _fitted_shares(births: Births, by_day: Values) -> np.ndarray:
    fitted = np.bincount(MONTH_OF_DAY, by_day) / np.bincount(MONTH_OF_DAY)
    watched = births.effort_by_month > 0
    return np.where(watched, fitted / (fitted @ watched), np.nan)


def _peak(profiled: Values, widened: Dispersion) -> Estimate:
    """From its estimate and limits, as if births were independent."""
    day, lower, upper = profiled.tolist()
    before, after = np.sqrt(widened.factor) * np.mod([day - lower, upper - day], 365)
    if not before + after < 365:
        return Estimate(day, None, *WHOLE_YEAR)
    return Estimate(day, None, float((day - before) % 365), float((day + after) % 365))


def _concentration(profiled: Values, widened: Dispersion) -> Estimate:
    """Its limits are widened on the scale of log(1 - R), so that they stay under 1."""
    centre, *limits = np.log1p(-np.asarray(profiled))
    lower, upper = -np.expm1(centre + np.sqrt(widened.factor) * (limits - centre))
    return Estimate(float(profiled[0]), None, max(float(lower), 0.0), float(upper))


def _birth_season(births: Births, curve: _Fitted) -> BirthSeason:
    day = float(curve.peak_day[0])
    # The peak follows the births' sines about it, and the concentration their cosines.
    of_peak, of_length = (dispersion(births, wave(_about(day)), day) for wave in (np.sin, np.cos))
    peak, length = _peak(curve.peak_day, of_peak), _concentration(curve.concentration, of_length)
    if curve.likelihood_ratio <= Z95**2 * of_length.factor:
        # No season at all is within the limits, and it has its peak on any day.
        peak, length = Estimate(day, None, *WHOLE_YEAR), replace(length, lower=0.0)
    result = BirthSeason(
        births=int(births.by_month.sum()),
        births_by_month=births.by_month.astype(int),
        birth_share=_monthly_shares(births, day),
        fitted_share=_fitted_shares(births, curve.by_day),
        peak_day=peak if curve.has_peak else None,
        peak_date=calendar_date(day) if curve.has_peak else None,
        concentration=length,
        main_period=_main_period(_daily_proportions(births)),
        likelihood_ratio_test=ChiSquared.of(float(curve.likelihood_ratio), df=2),
        monthly_test=_monthly_test(births),
        dispersion=of_peak.ratio,
    )
    result._model_and_data = VonMises(np.array(day)), _as_data(births)
    return result


def _try_two_seasons(
    batcher: Batcher,
    groups: list[Births],
    curves: list[_Fitted],
    results: list[BirthSeason],
    is_asked_for: bool,
) -> None:
    """Give two peaks to each result that has them."""
    problems = {
        group: (TwoSeasons(jax.tree.map(np.float64, start)), _as_data(births))
        for group, births in enumerate(groups)
        if (start := find_start(_daily_proportions(births), births.by_month.sum(), is_asked_for))
    }
    for group, pair in map_alike(batcher, fit_pair, problems, label="Two seasons").items():
        if not Status(int(pair.status)).usable:
            continue
        result, (first, second) = results[group], pair.peak_days[:, 0].tolist()
        both = [_of_one_season(groups[group], *days) for days in ((first, second), (second, first))]
        gain = float(pair.log_likelihood - curves[group].log_likelihood)
        if not (is_asked_for or are_two_seasons(pair, 2 * gain / max(both).ratio)):
            continue
        peaks = list(map(_peak, pair.peak_days, both))
        result.peak_day, result.second_peak_day = peaks
        result.peak_date, result.dispersion = calendar_date(peaks[0].estimate), both[0].ratio
        result.fitted_share = _fitted_shares(groups[group], pair.by_day)
        result._model_and_data = problems[group]
        lead = 2 * (gain - _PARAMETERS_OF_A_SECOND_SEASON)
        result.assumptions.append(
            f"Two seasons were fitted, with {pair.proportion:.0%} of births in the first. Their "
            f"AIC is {abs(lead):.1f} {'lower' if lead > 0 else 'higher'} than with --peaks 1."
        )


def _of_one_season(births: Births, peak_day: float, other_day: float) -> Dispersion:
    """From the births that are nearer to its peak than to the other's."""
    is_its_own = np.cos(_about(peak_day)) > np.cos(_about(other_day))
    return dispersion(births, is_its_own * np.sin(_about(peak_day)), peak_day)


def _add_warnings(result: BirthSeason, peaks: int | None) -> None:
    months_differ = result.monthly_test and result.monthly_test.p_value < _SIGNIFICANT
    is_unexplained = months_differ and result.likelihood_ratio_test.p_value >= _SIGNIFICANT
    if peaks == 2 and not result.second_peak_day:
        result.warnings.append("Two seasons could not be fitted to these births, so one was.")
    elif is_unexplained and not result.second_peak_day:
        result.warnings.append(
            "The months differ, but not as one season would make them. There may be two seasons, "
            "which a single peak does not describe: try --peaks 2."
        )
    if result.dispersion > _YEARS_DIFFER:
        result.assumptions.append(
            f"The season moves from year to year, which multiplies the variance of its peak by "
            f"{result.dispersion:.1f}. The limits allow for that."
        )
