"""An assessment: its answer, tables and charts, then its methods paragraph."""

from collections.abc import Iterator, Mapping
from functools import partial
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from natality.analyses.assessment.advice import CAUSES
from natality.analyses.assessment.importance import PILOT_DRAWS
from natality.analyses.assessment.result import Assessment
from natality.analyses.inference.fit_checks import DISAGREES
from natality.analyses.result import Z95
from natality.report.drawing import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PURPLE,
    RED,
    as_label,
    label_years,
    shade_limits,
)
from natality.report.page import Axes, Chart, Line, Options, Page, Section
from natality.report.phrases import (
    and_listed,
    answer,
    counted,
    effective_size,
    in_words,
    p_value,
    rounded,
    sampler_check,
)
from natality.report.references import WADE, ZERBINI

RESULT = Assessment
_SURVEY_STYLES = (("o", "black"), ("s", RED), ("D", GREEN), ("^", PURPLE), ("v", GREY))
_OUTCOMES = {
    "above_msy_level": ("Above the level of greatest yield", "o", BLUE),
    "decline": ("Decline", "s", ORANGE),
    "collapse": ("Collapse", "^", RED),
}
_VISIBLE_CATCH = 0.01  # Of the highest abundance. Smaller bars would show only in the legend.
_HEADROOM = 1.6  # So that one vague survey cannot flatten the trajectory.
_YEARS_BEFORE_SURVEYS = 3
_LONGEST_NAME = 20
_METHODS = {
    "nuts": "Hamiltonian Monte Carlo (the No-U-Turn sampler)",
    "sir": "sampling-importance-resampling",
    "ml": "maximum likelihood",
}
_MODELS = {"logistic": "generalised logistic", "age": "age-structured"}
_PRIORS = {
    "uniform": "uniform from {:,g} to {:,g}",
    "loguniform": "log-uniform from {:,g} to {:,g}",
    "normal": "normal with mean {:g} and SD {:g}",
    "lognormal": "lognormal with log mean {:g} and log SD {:g}",
}
_NAMES = {
    "max_growth_rate": "the maximum growth rate",
    "msy_level": "the share of capacity that yields most",
    "process_variance": "the variance of the yearly process error",
    "additional_cv": "the surveys' additional CV",
}


class _Label(NamedTuple):
    text: str
    unit: str = ""


def _labels(result: Assessment) -> dict[str, _Label]:
    return {
        "carrying_capacity": _Label("Carrying capacity", "animals"),
        "max_growth_rate": _Label("Maximum growth rate", "a year"),
        "minimum_abundance": _Label("Minimum abundance", "animals"),
        "abundance": _Label(f"Abundance in {result.status_year}", "animals"),
        "depletion": _Label(f"Share of capacity in {result.status_year}"),
        "msy": _Label("Maximum sustainable yield", "a year"),
        "replacement_yield": _Label(f"Replacement yield in {result.status_year}", "a year"),
    }


def _limits_kind(result: Assessment) -> str:
    return "CI" if result.method == "ml" else "credible interval"


def _sentence(result: Assessment) -> str:
    found, kind = result.posterior, _limits_kind(result)
    return (
        f"In {result.status_year} there were {in_words(found['abundance'], 'animals', kind)}, "
        f"which is {found['depletion'].estimate:.0%} of the number that the population would "
        "settle at if left alone (its carrying capacity)."
    )


def _answer(result: Assessment) -> Iterator[Line]:
    for name, label in _labels(result).items():
        if name in result.posterior:
            yield answer(label.text, result.posterior[name], label.unit, kind=_limits_kind(result))
    if result.pbr is not None:
        factor = f"(recovery factor {result.recovery_factor:g})"
        yield answer("Potential biological removal", result.pbr, "a year", factor)


def _facts(result: Assessment) -> Iterator[str]:
    yield f"The {_MODELS[result.model]} model, fitted by {_METHODS[result.method]}."
    if result.method == "ml":
        yield (
            "What is maximised is the surveys' likelihood times each normal or lognormal prior, "
            "within the limits of the other priors. The limits are from its profile."
        )
    else:
        yield (
            "The prior is what you held plausible before the surveys, and the posterior what is "
            "plausible after them. Estimates are the posterior's medians."
        )
    if "msy" in result.posterior:
        yield (
            "The maximum sustainable yield is the largest catch that could go on for ever, and the "
            "replacement yield the catch that would leave as many animals next year."
        )
    if result.pbr is not None:
        yield "Potential biological removal is a cautious limit on deaths caused by people."
    if result.log_evidence is not None:
        yield (
            f"The log evidence, which says how well the scenario foretold the surveys, is "
            f"{result.log_evidence:.2f}. Of two scenarios with the same surveys, the higher is the "
            "better supported."
        )


def _series(name: object) -> str:
    unnamed = {"abundance": "Surveys", "indices": "Index"}
    return unnamed.get(str(name), f"Index {as_label(name, _LONGEST_NAME)}")


def _checks(result: Assessment) -> Iterator[str]:
    for name, check in result.fit_checks.items():
        yield (
            f"{_series(name)}: {counted(check.surveys, 'estimate')}, with "
            f"{rounded(check.scatter, 2)} times the scatter about the model that the stated errors "
            f"allow ({p_value(check.p_value)})."
        )
    if causes := [f"{n:,} {CAUSES[why]}" for why, n in result.infeasible.items() if why in CAUSES]:
        yield (
            f"{result.diagnostics.infeasible_share or 0:.1%} of the prior is impossible, and is "
            f"left out. Of {PILOT_DRAWS:,} draws from it, {'; '.join(causes)}."
        )
    if result.method != "ml":
        yield sampler_check(result.diagnostics)


def _risk_title(result: Assessment) -> str:
    title = f"Chances by {result.years[-1]}, under each yearly catch"
    is_unfit = any(check.p_value < DISAGREES for check in result.fit_checks.values())
    return f"{title} (unreliable: the surveys do not fit the model)" if is_unfit else title


def _sections(result: Assessment) -> list[Section]:
    tables = result.tables()
    risks = (
        "above_msy_level is the chance of ending above the abundance that yields most; decline, of "
        f"ending below that of {result.status_year}; and collapse, of some year failing to bear "
        "the catch or falling under minimum_abundance."
    )
    quantities = "depletion is abundance as a share of carrying capacity"
    if "target" in result.posterior:
        quantities += ", and target the abundance in the scenario's target_year"
    if "msy_level" in result.posterior:
        quantities += ". msy_level is the share that gives the maximum sustainable yield, msy"
    surveys = (
        "An index is scaled to abundance. cv is the coefficient of variation, and residual the "
        "distance from the model in standard deviations."
    )
    estimates = "Estimates" if result.method == "ml" else "After the surveys (the posterior)"
    return [
        Section(_risk_title(result), tables.get("risk", pd.DataFrame()), 50, risks),
        Section(estimates, tables["posterior"], 30, f"{quantities}."),
        Section("Before the surveys (the prior, less what is impossible)", tables["prior"], 30),
        Section("The surveys", tables["surveys"], 0, surveys, "data"),
        Section("The population and its catch in each year", tables["trajectory"], 0),
    ]


def _styled_series(result: Assessment) -> Iterator[tuple[str, pd.DataFrame, str, str]]:
    """Each series' name and surveys, with the marker and colour that it has on every chart."""
    by_series = result.tables()["surveys"].groupby("series", sort=False)
    for (name, surveys), (marker, colour) in zip(by_series, cycle(_SURVEY_STYLES)):
        yield _series(name), surveys, marker, colour


def _draw_surveys(result: Assessment, axes: Axes) -> None:
    """Each survey with its lognormal 95% limits."""
    for name, surveys, marker, colour in _styled_series(result):
        years, abundance = surveys["year"], surveys["abundance"]
        factor = np.exp(Z95 * np.sqrt(np.log1p(surveys["cv"] ** 2)))
        axes.vlines(years, abundance / factor, abundance * factor, color=colour, linewidth=0.8)
        axes.plot(years, abundance, marker, color=colour, markersize=4, label=name)


def _draw_trajectory(result: Assessment, since: int, axes: Axes) -> None:
    shown = result.years >= since
    years, catches, highest = result.years[shown], result.catches[shown], result.abundance.max()
    axes.plot(years, result.abundance[shown], color=BLUE, label="Abundance")
    if result.abundance_limits is not None:
        shade_limits(axes, years, result.abundance_limits[:, shown])
    if catches.max() > _VISIBLE_CATCH * highest:
        axes.bar(years, catches, color=ORANGE, label="Catch")
    _draw_surveys(result, axes)
    _, top = axes.get_ylim()
    axes.set(xlabel="Year", ylabel="Animals", ylim=(0, min(top, _HEADROOM * highest)))


def _draw_density(histogram: np.ndarray, label: _Label, axes: Axes) -> None:
    middles, prior, posterior = histogram
    after = "After the surveys (posterior)"
    axes.fill_between(middles, posterior, step="mid", color=BLUE, alpha=0.6, lw=0, label=after)
    axes.step(middles, prior, where="mid", color=ORANGE, label="Before them (prior)")
    xlabel = f"{label.text} ({label.unit})" if label.unit else label.text
    axes.set(xlabel=xlabel, ylabel="Plausibility (probability density)", ylim=(0, None), yticks=[])


def _draw_residuals(result: Assessment, axes: Axes) -> None:
    axes.axhspan(-Z95, Z95, color=GREY, alpha=0.12, lw=0, label="Where 95% should lie")
    axes.axhline(0, color=GREY, linewidth=0.8)
    for name, surveys, marker, colour in _styled_series(result):
        axes.plot(surveys["year"], surveys["residual"], marker, color=colour, label=name)
    label_years(axes, "Year", "Survey minus model (standard deviations)")


def _draw_risk(result: Assessment, axes: Axes) -> None:
    risk = result.tables()["risk"].sort_values("catch")
    for name, (label, marker, colour) in _OUTCOMES.items():
        axes.plot(risk["catch"], risk[name], marker=marker, color=colour, label=label)
    axes.set(xlabel="Catch (animals a year)", ylabel="Chance", ylim=(-0.03, 1.03))


def _charts(result: Assessment) -> Iterator[Chart]:
    whole = partial(_draw_trajectory, result, result.years[0])
    yield Chart("trajectory", "The population, its catches and its surveys", whole)
    since = min(survey.year for survey in result.surveys) - _YEARS_BEFORE_SURVEYS
    yield Chart("surveys", "Since the first survey", partial(_draw_trajectory, result, since))
    if result.fit_checks:
        residuals = partial(_draw_residuals, result)
        yield Chart("residuals", "Surveys against the model", residuals, "checks")
    if result.risk:
        yield Chart("risk", _risk_title(result), partial(_draw_risk, result))
    for name, label in _labels(result).items():
        if name in result.histograms:
            yield Chart(name, label.text, partial(_draw_density, result.histograms[name], label))


def describe(result: Assessment) -> Page:
    years = [survey.year for survey in result.surveys]
    return Page(
        "Assessment",
        _sentence(result),
        list(_answer(result)),
        facts=list(_facts(result)),
        sections=_sections(result),
        charts=list(_charts(result)),
        data=[
            f"{counted(len(years), 'survey estimate')}, from {min(years)} to {max(years)}. The "
            f"population and its catches are followed from {result.years[0]} to {result.years[-1]}."
        ],
        checks=list(_checks(result)),
    )


def _stated(value: Any) -> str:
    """A parameter as the scenario gives it: a prior or a value."""
    for kind, text in _PRIORS.items():
        if isinstance(value, Mapping) and kind in value:
            return text.format(*value[kind])
    return f"fixed at {value.get('value') if isinstance(value, Mapping) else value}"


def _parameters(result: Assessment, scenario: Mapping[str, Any]) -> Iterator[str]:
    given, year = scenario.get("parameters", {}), scenario.get("target_year")
    names = _NAMES | {"target": f"abundance in {year}"}
    stated = [
        f"{names.get(name, name.replace('_', ' '))}, {_stated(given[name])}" for name in given
    ]
    stated += [
        f"a multiplier of the catches of {entry.get('years', 'all years')}, {_stated(entry)}"
        for entry in scenario.get("catch_multipliers", ())
    ]
    if stated:
        yield f"The priors and fixed values were: {'; '.join(stated)}."
    if "target" in given:
        yield (
            "For each set of parameters, carrying capacity was solved for so that the population "
            f"met its abundance in {year} (compare {ZERBINI})."
        )
    if given.get("process_variance"):
        yield "Each year's abundance was multiplied by a lognormal process error."
    if "catch_position" in result.posterior:
        yield (
            "The true catches lay between a low and a high series, at one uniformly distributed "
            "position for all years."
        )
    if floor := scenario.get("minimum_abundance"):
        yield f"Trajectories that fell below {floor:,g} animals were excluded."


def _surveys(result: Assessment, scenario: Mapping[str, Any]) -> str:
    absolute = sum(survey.series == "abundance" for survey in result.surveys)
    relative = len(result.surveys) - absolute
    kinds = [f"{counted(absolute, 'estimate')} of abundance"] if absolute else []
    scaled = ""
    if relative:
        kinds.append(f"{counted(relative, 'value')} of relative abundance")
        scaled = ", and each index's scale at its maximum-likelihood value"
        indices = scenario.get("indices")
        if isinstance(indices, Mapping) and indices.get("log_covariance"):
            scaled += ", allowing for the covariance between its years"
    return f"It was fitted to {and_listed(kinds)}, with lognormal errors{scaled}."


def _inference(result: Assessment, options: Options) -> str:
    if result.method == "ml":
        return (
            "The likelihood, times any normal or lognormal priors, was maximised within the bounds "
            "of the other priors, and 95% confidence limits came from its profile."
        )
    sampled = result.diagnostics
    detail = f"effective sample size {effective_size(sampled) or 'unknown'}"
    if sampled.r_hat is not None:
        detail += f", largest R-hat {sampled.r_hat:.3f}"
    if result.method == "sir" and (proposals := options.get("proposals")):
        detail = f"{proposals:,} proposals, {detail}"
    return (
        f"The posterior was sampled by {_METHODS[result.method]} ({sampled.draws:,} draws, "
        f"{detail}), and summarised by medians and 95% credible intervals."
    )


def methods(result: Assessment, options: Options) -> Iterator[str]:
    scenario = options.get("scenario", {})
    variant = f" (variant {scenario['variant']})" if "variant" in scenario else ""
    start = "carrying capacity"
    if "initial_abundance" in scenario.get("parameters", {}):
        start = "its own initial abundance"
    yield (
        f"The population was assessed with a density-dependent {_MODELS[result.model]} model"
        f"{variant}, which started at {start} in {result.years[0]} and lost each year's "
        "recorded catch."
    )
    yield _surveys(result, scenario)
    yield from _parameters(result, scenario)
    yield _inference(result, options)
    if result.pbr is not None:
        yield (
            f"Potential biological removal ({WADE}) was the 20th percentile of abundance in "
            f"{result.status_year}, times half the median maximum growth rate, times a recovery "
            f"factor of {result.recovery_factor:g}."
        )
    if result.risk:
        catches = and_listed([f"{risk.catch:g}" for risk in result.risk])
        yield (
            f"Risks were found by projecting the draws to {result.years[-1]} under constant yearly "
            f"catches of {catches}."
        )
