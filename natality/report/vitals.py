"""A fit of vital rates: its answer, tables and charts, then its methods paragraph."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from natality.analyses.result import Estimate
from natality.analyses.vitals.result import VitalFit
from natality.report.cells import with_limits
from natality.report.drawing import BLUE, finish_intervals, label_years
from natality.report.fit_checks import check_charts, check_methods, check_sentences
from natality.report.history_chart import history_charts
from natality.report.methods import DRAWS, limits_source, percentile_limits, used_draws
from natality.report.page import Axes, Chart, Line, Options, Page, Section
from natality.report.phrases import and_listed, answer, chosen_model, in_words, p_value
from natality.report.references import AKAIKE, COUET

RESULT = VitalFit
TITLE = "Vital rates"
COLUMNS = (*with_limits("adult_survival"), "expected_interval", "lambda", "detection", "animals")
COMPARED = ("adult_survival", "Yearly survival of adults")
NOTE = (
    "Survival is yearly and the interval in years. lambda is the factor by which the population "
    "grows in a year, and detection the chance that a living animal is seen."
)
_PROPORTION_CHARTED = 0.999
_EARLIEST_YEAR = 1000
"""Encounter histories with no --first-year number their occasions from 1."""
_TERMS = {
    "yspb": "yspb is the time since her previous birth",
    "had_calf": "had_calf is whether she had a calf at the previous survey",
    "with_calf": "with_calf is whether she has a calf",
    "calf_age": "calf_age is her calf's age",
    "seen_before": "seen_before is whether she was seen on the previous occasion",
}


def _by_age(label: str, estimates: list[Estimate]) -> dict[str, Estimate]:
    """Neighbouring ages that share a value share a line."""
    values = [estimate.estimate for estimate in estimates]
    firsts = [age for age, value in enumerate(values) if not age or value != values[age - 1]]
    lines = {}
    for first, end in zip(firsts, [*firsts[1:], len(values)], strict=False):
        ages = f"age {first}" if end == first + 1 else f"ages {first} to {end - 1}"
        lines[f"{label}, {ages}"] = estimates[first]
    return lines


def _survivals(result: VitalFit) -> dict[str, Estimate]:
    calves = _by_age("Calf survival", result.calf_survival)
    return {"Adult survival": result.adult_survival, **calves}


def _detections(result: VitalFit) -> dict[str, Estimate]:
    lines = {"Detection": result.detection}
    for number, each in enumerate(result.detection_classes or (), 1):
        lines[f"Detection in class {number}"] = each.detection
        lines[f"Share of animals in class {number}"] = each.share
    return lines | _by_age("Calf detection", result.calf_detection)


def _line(label: str, value: Estimate, unit: str = "", digits: int = 3) -> Line:
    return answer(label, value, unit, "(no limits)" if value.lower is None else "", digits=digits)


def _answer(result: VitalFit) -> list[Line]:
    intervals = {
        "Expected interval": result.expected_interval,
        "  after losing a calf": result.interval_after_loss,
        "  after weaning one": result.interval_after_weaning,
    }
    return [
        *([_line("Growth factor (lambda)", result.lambda_, "a year", 4)] if result.lambda_ else []),
        *(_line(label, value, "years") for label, value in intervals.items() if value),
        *([_line("Fecundity", result.fecundity, "births a year")] if result.fecundity else []),
        *(_line(label, value, "a year") for label, value in _survivals(result).items()),
        *(_line(label, value) for label, value in _detections(result).items()),
    ]


def _growth_sentence(growth: Estimate) -> str:
    change = growth.estimate - 1
    sentence = f"The population {'grows' if change >= 0 else 'shrinks'} by {abs(change):.1%} a year"
    if growth.lower is None or growth.upper is None:
        return f"{sentence}, but that figure has no limits."
    doubt = ", so the data cannot tell growth from decline" * (growth.lower < 1 < growth.upper)
    return f"{sentence} (95% CI {growth.lower - 1:+.1%} to {growth.upper - 1:+.1%}){doubt}."


def _sentence(result: VitalFit) -> str:
    survival = result.adult_survival
    sentence = f"Each year {survival.estimate:.1%} of adults survive"
    if survival.lower is not None:
        sentence += f" (95% CI {survival.lower:.1%} to {survival.upper:.1%})"
    if result.expected_interval:
        sentence += (
            f", and a female gives birth every {in_words(result.expected_interval, 'years')}"
        )
    return f"{_growth_sentence(result.lambda_)} {sentence}." if result.lambda_ else f"{sentence}."


def _followed(result: VitalFit) -> str:
    """The animals and the time that the fit covers."""
    first, last = result.years
    entry = "recorded newborn" if result.start == "birth" else "sighting"
    when = f"from {first} to {last}"
    if result.occasion_length != 1:
        when = f"on {last - first + 1} occasions {result.occasion_length:g} years apart"
    elif result.occasion_lengths:
        when = f"on {last - first + 1} occasions over {sum(result.occasion_lengths):g} years"
    elif last < _EARLIEST_YEAR:
        when = f"over {last - first + 1} years"
    return f"{result.animals:,} animals {when}, each followed from its first {entry}"


def _terms_used(result: VitalFit) -> list[str]:
    """A sentence that explains the model's own variables, if its formulas have any."""
    formulas = " ".join(result.formulas.values())
    terms = [meaning for name, meaning in _TERMS.items() if name in formulas]
    return [f"In these formulas {and_listed(terms)}."] if terms else []


def _facts(result: VitalFit) -> Iterator[str]:
    formulas = "; ".join(f"{rate} {text}" for rate, text in result.formulas.items())
    yield chosen_model(formulas, len(result.candidates), result.log_likelihood, result.aic)
    yield from _terms_used(result)
    yield (
        "Detection is the chance that a living animal is seen. One that leaves for good counts as "
        "dead."
    )
    if result.horizon:
        unit = "years" if result.occasion_length == 1 else "occasions"
        yield (
            "Calf detection is the chance that a calf is recorded when its mother is seen. Calves "
            f"stay with her up to age {result.weaning_age} (--weaning-age). Her chance of a birth "
            f"stops changing {result.states} {unit} after the last (--states), and intervals of up "
            f"to {result.horizon} are counted (--horizon)."
        )
    if (limits := result.bootstrap) and limits.method != "coefficients":
        yield f"{limits_source(limits, DRAWS[limits.method])}."
    elif limits and result.expected_interval:
        which = "limits of the interval and of growth"
        yield f"{limits_source(limits, DRAWS[limits.method], which)}."


def _sections(result: VitalFit) -> Iterator[Section]:
    tables = result.tables()
    if result.elasticities:
        note = "An elasticity is the % change in the growth factor for a 1% change in the rate."
        yield Section("What growth depends on", tables["elasticities"], note=note)
    yield Section("Coefficients, on the logit scale", tables["coefficients"], shown=15)
    ranking = tables["candidates"].drop(columns=["log_likelihood", "aic"])
    same = (*result.formulas, "status", "identified")
    unchanging = [name for name in same if ranking[name].nunique(dropna=False) == 1 < len(ranking)]
    note = "delta_aic is how far a model's AIC is above the first's. Lower is better."
    shown = 4 if len(ranking) > 1 else 0
    yield Section("Model ranking", ranking.drop(columns=unchanging), shown, note)
    yield Section("Rates from one survey to the next", tables["rates"], shown=0)


def _draw_points(axes: Axes, places: np.ndarray, estimates: list[Estimate], across: bool) -> None:
    values, lower, upper = np.array([(e.estimate, e.lower, e.upper) for e in estimates], float).T
    lines = axes.hlines if across else axes.vlines
    lines(places, lower, upper, color=BLUE, alpha=0.6, label="95% limits")
    pair = (values, places) if across else (places, values)
    axes.plot(*pair, "o", color=BLUE, markersize=4, clip_on=False)


def _draw_listed(estimates: dict[str, Estimate], label: str, axes: Axes) -> None:
    places = np.arange(len(estimates))
    _draw_points(axes, places, list(estimates.values()), across=True)
    axes.set(yticks=places, yticklabels=list(estimates), ylim=(len(places) - 0.5, -0.5))
    axes.set(xlabel=label, ylabel="Vital rate", xlim=(0, None))


def _usual_waits(result: VitalFit) -> int:
    """Almost no female waits longer than this many occasions, so the charts end there."""
    ended = np.cumsum(np.asarray(result.interval_probability))
    return int(np.searchsorted(ended, _PROPORTION_CHARTED * ended[-1])) + 2


def _draw_along(result: VitalFit, rate: str, variable: str, label: str, axes: Axes) -> None:
    rows = result.rates[rate]
    if variable == "yspb":
        rows = rows[: _usual_waits(result)]
    places = np.array([float(row.at[variable]) for row in rows])
    _draw_points(axes, places, [row.value for row in rows], across=False)
    label_years(axes, label, "Probability", ylim=(0, 1.02))


def _draw_intervals(result: VitalFit, axes: Axes) -> None:
    assert result.interval_probability is not None and result.expected_interval is not None
    length = result.occasion_length
    chances = result.interval_probability[: _usual_waits(result)]
    axes.bar(length * np.arange(1, len(chances) + 1), chances, 0.8 * length, color=BLUE, alpha=0.6)
    finish_intervals(axes, result.expected_interval.estimate)


def _charts(result: VitalFit) -> Iterator[Chart]:
    unit = "Years" if result.occasion_length == 1 else "Occasions"
    draw = partial(_draw_listed, _survivals(result) | _detections(result), "Probability")
    yield Chart("rates", "The chances of surviving and of being seen", draw)
    across = {"year": unit.removesuffix("s"), "yspb": f"{unit} since the previous birth"}
    for rate, rows in result.rates.items():
        # With a second variable, the points would not say which of its values they are for.
        variable, *others = [*rows[0].at] or [""]
        if variable in across and not others:
            title = "The chance of a birth, if she is free to breed" if rate == "birth" else rate
            draw = partial(_draw_along, result, rate, variable, across[variable])
            yield Chart(rate, title.replace("_", " ").capitalize(), draw)
    if result.expected_interval:
        yield Chart("intervals", "The interval between births", partial(_draw_intervals, result))
    if result.elasticities:
        named = {rate.replace("_", " ").capitalize(): e for rate, e in result.elasticities.items()}
        draw = partial(_draw_listed, named, "% change in lambda for 1% in the rate")
        yield Chart("elasticities", "What growth depends on", draw)
    yield from check_charts(result.fit_checks, unit)
    yield from history_charts(result.history_grid, "animals", across["year"])


def _test_sentences(result: VitalFit) -> Iterator[str]:
    if not (tests := result.goodness_of_fit):
        return
    for subject, test in (
        ("transience (3.SR)", tests.transience),
        ("trap dependence (2.CT)", tests.trap_dependence),
        ("the capture histories as a whole", tests.overall),
    ):
        if test:
            statistic = f"chi-squared {test.statistic:.2f} on {test.df} df"
            yield f"The test of {subject} gave {statistic} ({p_value(test.p_value)})."


def describe(result: VitalFit) -> Page:
    search = (
        f"The search reached this fit from {result.agreeing_starts} of its {result.starts} "
        "starting points."
    )
    return Page(
        TITLE,
        _sentence(result),
        _answer(result),
        facts=list(_facts(result)),
        sections=list(_sections(result)),
        charts=list(_charts(result)),
        data=[f"{_followed(result)}."],
        checks=[*_test_sentences(result), *check_sentences(result.fit_checks), search],
    )


def _model(result: VitalFit) -> str:
    data = f"the histories of {_followed(result)}"
    if result.expected_interval is None:
        return (
            "Apparent survival and detection were estimated by fitting the Cormack-Jolly-Seber "
            f"model to {data}."
        )
    return (
        f"Vital rates were estimated by fitting a hidden Markov model of mothers and calves (after "
        f"{COUET}) to {data}. "
        "Its states were the time since a female's previous birth and whether that calf was still "
        f"with her, which it could be up to age {result.weaning_age}. A female could go unseen, or "
        "be seen without her calf being recorded, and permanent emigration counted as death."
    )


def _limits(result: VitalFit) -> str:
    limits = result.bootstrap
    if limits and limits.method != "coefficients":
        which = "confidence limits of the main figures"
        return f"{percentile_limits(limits, DRAWS[limits.method], which)}."
    wald = "The 95% confidence limits of probabilities were Wald limits on the logit scale"
    if result.expected_interval is None:
        return f"{wald}."
    if limits is None:
        return f"{wald}, and those of derived figures came from the delta method on the log scale."
    draws = used_draws(limits, DRAWS[limits.method])
    return f"{wald}, and those of derived figures were percentiles of {draws}."


def methods(result: VitalFit, options: Options) -> Iterator[str]:
    yield _model(result)
    formulas = "; ".join(f"{r.replace('_', ' ')} {text}" for r, text in result.formulas.items())
    yield f"The rates were modelled on the logit scale as: {formulas}."
    yield from _terms_used(result)
    if result.detection_classes:
        yield "Detection was a mixture of two classes, in which animals stayed for life."
    yield f"The likelihood was maximised from {result.starts} starting points."
    if (count := len(result.candidates)) > 1:
        yield (
            f"The model was chosen from {count} candidates by AIC ({AKAIKE}), preferring those "
            "whose rates the data could identify."
        )
    if result.horizon:
        yield (
            "The expected interval between births was that of a female that survived and gave "
            f"birth again within {result.horizon * result.occasion_length:g} years, and fecundity "
            "was its reciprocal."
        )
    if result.lambda_:
        yield "The yearly growth factor (lambda) was derived from the fitted life cycle."
    if result.lambda_ and options:
        # The age may have come from another fit, which is recorded only as text.
        age, juveniles = options.get("maturity_age"), options.get("juvenile_survival")
        maturity = f"age {age:g}" if isinstance(age, int | float) else "an age estimated separately"
        survival = "equal to the adults'" if juveniles is None else f"of {juveniles:g} a year"
        yield (
            f"It assumed a first birth at {maturity}, a juvenile survival {survival}, and that "
            f"{options['female_share']:.0%} of calves were female; these were taken as exact."
        )
    yield _limits(result)
    yield from _test_sentences(result)
    yield from check_methods(result.fit_checks)
