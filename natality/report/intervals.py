"""A birth-interval fit: its answer, tables and charts, then its methods paragraph."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from natality.analyses.fecundity import leading_fit
from natality.analyses.formula.parse import parse_formula
from natality.analyses.intervals.candidates import RANDOM
from natality.analyses.intervals.result import AGE_ADVANCES, Effects, IntervalFit, Waiting
from natality.analyses.result import Z95, Estimate, Groups, estimate_table
from natality.messages import gap_rule
from natality.report.cells import short_limits, with_limits
from natality.report.drawing import (
    BLUE,
    GREY,
    ORANGE,
    as_label,
    finish_intervals,
    label_years,
    shade_limits,
)
from natality.report.fit_checks import check_charts, check_methods, check_sentences
from natality.report.groups import compare_groups, group_names, range_sentence
from natality.report.history_chart import history_charts
from natality.report.methods import DRAWS, limits_source, used_draws
from natality.report.page import Axes, Chart, Line, Options, Page, Section
from natality.report.phrases import (
    and_listed,
    answer,
    chosen_model,
    in_words,
    rounded,
    sampler_check,
)
from natality.report.references import AKAIKE, ARSO_CIVIL
from natality.tables.histories.times import UNITS

RESULT = IntervalFit
TITLE = "Birth interval and fecundity"
COLUMNS = (
    *with_limits("corrected_interval"),
    "corrected_fecundity",
    *with_limits("expected_interval"),
    *("fecundity", "young_per_year", "age_at_first_birth", "rows", "females", "births"),
)
COMPARED = ("expected_interval", "Expected interval (years)")
NOTE = (
    "Intervals are in years, and fecundity in births a year. A corrected figure allows for missed "
    "births. rows counts the female-years, or shorter steps, that were fitted."
)
_RANKING_NOTE = (
    "A lower AIC is better. delta_aic is the distance from the first model, and weight each "
    "model's share of the support."
)
_DETECTION_NOTE = (
    ' detection is the chance of being seen, and "birth years apart" gives new mothers their own.'
)
_SETTLED = 0.002
"""A chart ends once the curves have no more than this left to fall."""
_LONGEST_NAME = 30


def _limits_kind(result: IntervalFit) -> str:
    """A posterior's limits are credible intervals. Litters and first births never have one."""
    return "credible interval" if result.diagnostics else "CI"


def _sentence(lead: IntervalFit) -> str:
    interval = in_words(lead.expected_interval, "years", _limits_kind(lead))
    allowing = ", allowing for births that were missed" if lead.states else ""
    sentence = (
        f"A typical female gives birth every {interval}{allowing}. That is "
        f"{rounded(lead.fecundity.estimate)} births a year"
    )
    if lead.young_per_year:
        sentence += f", or {rounded(lead.young_per_year.estimate)} young"
    if not lead.normalized:
        sentence += f", if intervals over {lead.horizon} years count as zero (--no-normalize)"
    return f"{sentence}."


def _in_table_unit(result: IntervalFit, years: Estimate) -> Iterator[Line]:
    """A quantity again, if the table has a unit other than years."""
    if (unit := result.unit) != "years":
        scaled = {name: x / UNITS[unit] for name, x in vars(years).items() if x is not None}
        yield answer(f"  in {unit}", Estimate(**scaled), unit, kind=_limits_kind(result))


def _missed_birth_lines(result: IntervalFit) -> Iterator[Line]:
    if not result.missed_births:
        return
    yield answer("Survival", result.survival, "a year")
    yield answer("Chance of being seen", result.detection, "a year", "(if alive)")
    if result.birth_detection_odds:
        yield answer("  in a year of birth", result.birth_detection)
        yield answer("  as an odds ratio", result.birth_detection_odds)
    missed = float(result.missed_births.probability.sum())
    yield answer("Missed births", missed, remark="(estimated, in the unseen years)")


def _answer(result: IntervalFit) -> Iterator[Line]:
    """The corrected fit leads, if there is one."""
    lead = result.corrected or result
    line = partial(answer, kind=_limits_kind(lead))
    label = "Expected interval" if lead.normalized else "Unnormalised interval"
    yield line(label, lead.expected_interval, "years")
    if not result.corrected:
        yield from _in_table_unit(result, result.expected_interval)
        if result.waiting and (median := result.median_interval):
            observed = result.waiting.kaplan_meier_median
            remark = f"({rounded(observed)} with no model, by Kaplan-Meier)" if observed else ""
            yield line("Median interval", median, "years", remark)
            yield from _in_table_unit(result, median)
    yield line("Fecundity", lead.fecundity, "births a year")
    if lead.litter_size:
        yield answer("Litter size", lead.litter_size, "young")
        yield line("Young", lead.young_per_year, "a year")
    if first := result.first_birth:
        remark = f"(median {rounded(first.median.estimate)})" if first.median else ""
        yield answer("Age at first birth", result.age_at_first_birth, "years", remark)

    average = lead.population_average
    interval = average.expected_interval_limits or average.expected_interval
    yield line("Population average", interval, "years", f"(fecundity {rounded(average.fecundity)})")
    # Of the normalised and the unnormalised mean, the one that does not lead.
    if lead.normalized:
        source = f"(as in {ARSO_CIVIL})"
        yield line("Unnormalised interval", lead.truncated_interval, "years", source)
    else:
        yield line("Normalised interval", lead.normalized_interval, "years")

    line = partial(answer, kind=_limits_kind(result))
    if result.corrected:
        yield from _missed_birth_lines(result.corrected)
        yield line("Uncorrected interval", result.expected_interval, "years")
        yield line("Uncorrected fecundity", result.fecundity, "births a year")
    # The corrected fit's rows join the intervals on either side of a missed birth. These do not.
    caution = "(ignores unfinished intervals and missed births)"
    yield line("Observed mean", result.observed_mean, "years", caution)
    if not result.corrected:
        yield from _missed_birth_lines(result)


def _data(result: IntervalFit) -> str:
    years = ", {} to {}".format(*result.years) if result.years else ""
    return (
        f"{result.rows:,} female-{result.step}s of {result.females:,} females{years}, with "
        f"{result.births:,} births after each one's first known birth."
    )


def _model_facts(result: IntervalFit) -> Iterator[str]:
    model = result.formula
    if result.candidates[0].detection:
        varies = "varies by year" if result.detection_by_year else "is the same each year"
        apart = " and differs for new mothers" if result.birth_detection_odds else ""
        model += f", with a chance of being seen that {varies}{apart}"
    yield chosen_model(model, len(result.candidates), result.log_likelihood, result.aic)
    if limits := result.bootstrap:
        ended = ", ".join(f"{count:,} {label}" for label, count in limits.statuses.items())
        outcome = "" if limits.method in ("coefficients", "posterior") else f": {ended}"
        yield f"{limits_source(limits, DRAWS[limits.method])}{outcome}."


def _terms(result: IntervalFit) -> list[str]:
    has_parity = any("parity" in line.formula for line in result.candidates)
    parity = ", and parity her known births so far" if has_parity else ""
    normalised = "expected" if result.normalized else "normalised"
    return [
        f"In a model, yspb is the years since her previous birth{parity}. A typical female is one "
        "whose random effects are zero; the population average is over all females and years.",
        f"By the fit, {max(1 - result.interval_mass, 0):.1%} of intervals last over "
        f"{result.horizon} years (--horizon) or never end. The {normalised} interval leaves them "
        "out, and the unnormalised one counts them as zero.",
    ]


def _varying_effects(result: IntervalFit) -> list[str]:
    """With an SD of zero every effect is zero, and there is nothing to show."""
    return [name for name in result.effects if result.random_sd[name] > 0]


def _sections(result: IntervalFit) -> Iterator[Section]:
    tables = result.tables()
    yield Section("Coefficients, on the logit scale", tables["coefficients"], shown=30)
    ranking = tables["candidates"].drop(columns="log_likelihood")
    note = _RANKING_NOTE + (_DETECTION_NOTE if result.candidates[0].detection else "")
    yield Section("Model ranking", ranking, 5 if len(ranking) > 1 else 0, note)
    hazard = tables["hazard"].drop(columns=["average_hazard", "average_interval_probability"])
    yield Section(
        "Births by the time since the previous one",
        short_limits(hazard),
        12 if result.step == "year" else 0,
        f"rows counts female-{result.step}s. hazard is the chance of a birth at that time, if she "
        "has had none since; interval_probability is the share of intervals of that length.",
    )
    for name in _varying_effects(result):
        table = tables.get(f"{name}_effects") if name in RANDOM else None
        if table is None:
            table = pd.DataFrame(vars(result.effects[name]))
        yield Section(f"Each {name}'s effect on the log odds of a birth", table, shown=0)
    if result.missed_births:
        likely = tables["missed_births"].sort_values("probability", ascending=False, kind="stable")
        yield Section("The likeliest missed births", likely, shown=5)
    if result.influence:
        largest = tables["influence"].sort_values("influence", key=abs, ascending=False)
        yield Section("Years that each female adds to the interval", largest, shown=5)
    if result.detection_by_year:
        yield Section("Detection by year", tables["detection"], shown=0)


def _waits(result: IntervalFit) -> np.ndarray:
    return np.arange(1, result.horizon + 1) if result.yspb is None else result.yspb


def _draw_hazard(result: IntervalFit, axes: Axes) -> None:
    years = _waits(result)
    axes.plot(years, result.hazard, color=BLUE, label="Typical female")
    shade_limits(axes, years, result.hazard_limits)
    if any(result.random_sd.values()):
        axes.plot(
            years, result.population_average.hazard, "--", color=ORANGE, label="Population average"
        )
    # Where births are missed, the years since the last known one are not the model's states.
    rows = result.observed_rows
    shown = (rows > 0) & (result.states is None)
    axes.scatter(
        years[shown],
        result.observed_births[shown] / rows[shown],
        s=(6 + 70 * rows[shown] / rows.max()) / (1 if result.step == "year" else 5),
        color=GREY,
        clip_on=False,
        zorder=3,
        label="Observed (larger: more data)" if shown.any() else None,
    )
    within = "" if result.step == "year" else f" in a {result.step}"
    up = f"Probability of a birth{within}"
    label_years(axes, "Years since the previous birth", up, ylim=(0, None))


def _draw_intervals(result: IntervalFit, axes: Axes) -> None:
    years, limits = _waits(result), result.interval_probability_limits
    if result.step == "year":
        axes.bar(years, result.interval_probability, color=BLUE, alpha=0.6, label="Typical female")
        if limits is not None:
            axes.vlines(years, *limits, color=GREY, label="95% limits")
    else:
        axes.plot(years, result.interval_probability, color=BLUE, label="Typical female")
        shade_limits(axes, years, limits)
    finish_intervals(axes, result.expected_interval.estimate)


def _draw_waiting(waiting: Waiting, fitted: str, across: str, up: str, axes: Axes) -> None:
    def from_one(proportions: np.ndarray) -> np.ndarray:
        return np.insert(proportions, 0, 1, axis=-1)

    years = np.append(0, waiting.years)
    observed = from_one(waiting.kaplan_meier)
    axes.step(years, observed, where="mid", color=GREY, label="Observed (Kaplan-Meier)")
    axes.plot(years, from_one(waiting.typical), color=BLUE, label=fitted)
    if waiting.typical_limits is not None:
        shade_limits(axes, years, from_one(waiting.typical_limits))
    if not np.allclose(waiting.average, waiting.typical):
        axes.plot(years, from_one(waiting.average), "--", color=ORANGE, label="Population average")
    settled = waiting.years[np.argmax(waiting.average - waiting.average[-1] <= _SETTLED)]
    axes.set(xlabel=across, ylabel=up, ylim=(0, 1.02), xlim=(0, min(1.25 * settled, years[-1])))


def _draw_effects(name: str, effects: Effects, axes: Axes) -> None:
    if name == "year":
        order = np.arange(len(effects.level))
        place, label = np.array(effects.level, int), "Year"
    else:
        order = np.argsort(effects.effect)
        levels = "Females" if name == "female" else "Levels of the grouping"
        place, label = np.arange(1, len(order) + 1), f"{levels}, in order of effect"
    effect, margin = effects.effect[order], Z95 * effects.sd[order]
    axes.vlines(place, effect - margin, effect + margin, color=BLUE, alpha=0.3, label="95% limits")
    axes.plot(place, effect, "o", color=BLUE, markersize=3)
    axes.axhline(0, color=GREY, linewidth=0.8)
    label_years(axes, label, "Effect on the log odds of a birth")


def _draw_detection(table: pd.DataFrame, axes: Axes) -> None:
    years = table["year"].astype(int)
    axes.vlines(years, table["lower"], table["upper"], color=BLUE, alpha=0.4, label="95% limits")
    axes.plot(years, table["estimate"], "o", color=BLUE, markersize=4)
    label_years(axes, "Year", "Probability of being seen, if alive", ylim=(0, 1.02))


def _charts(result: IntervalFit) -> Iterator[Chart]:
    title = f"The {result.step}ly probability of a birth"
    yield Chart("hazard", title, partial(_draw_hazard, result))
    yield Chart("intervals", "The interval between births", partial(_draw_intervals, result))
    if result.waiting:
        labels = "Typical female", "Years since the previous birth", "Share with no birth since"
        draw = partial(_draw_waiting, result.waiting, *labels)
        yield Chart("waiting", "Females still waiting for the next birth", draw)
    for number, name in enumerate(_varying_effects(result), 1):
        file = f"{name}_effects" if name in RANDOM else f"effects_{number}"
        title = f"How each {as_label(name, _LONGEST_NAME)} differs from the typical one"
        yield Chart(file, title, partial(_draw_effects, name, result.effects[name]))
    if result.detection_by_year:
        draw = partial(_draw_detection, estimate_table(result.detection_by_year, "year"))
        yield Chart("detection", "The chance of seeing a female, by year", draw)


def _add_uncorrected(page: Page, result: IntervalFit, corrected: IntervalFit) -> None:
    """To the corrected fit's page. The terminal shows little of it, and the report all."""
    ignores = "The uncorrected fit ignores what may have happened in unseen years. It has"
    page.facts.append(" ".join([ignores, _data(result), *_model_facts(result)]))
    for section in _sections(result):
        shown = section.shown if "influence" in section.frame else 0
        page.sections.append(section._replace(title=f"Uncorrected: {section.title}", shown=shown))

    def draw_both_hazards(axes: Axes) -> None:
        _draw_hazard(corrected, axes)
        axes.plot(_waits(result), result.hazard, ":", color=GREY, label="Uncorrected")

    page.charts[0] = page.charts[0]._replace(draw=draw_both_hazards)
    page.charts = [
        *(chart._replace(name=f"corrected_{chart.name}") for chart in page.charts),
        *(chart._replace(title=f"{chart.title}, uncorrected") for chart in _charts(result)),
    ]


def describe(result: IntervalFit) -> Page:
    lead = result.corrected or result
    page = Page(
        TITLE,
        _sentence(lead),
        list(_answer(result)),
        facts=[*_model_facts(lead), *_terms(lead)],
        sections=list(_sections(lead)),
        charts=list(_charts(lead)),
        data=[_data(lead)],
        checks=check_sentences(result.fit_checks),
    )
    if result.corrected:
        _add_uncorrected(page, result, result.corrected)
    if first := result.first_birth:
        page.facts.append(
            f"First births: {first.births:,} among {first.females:,} females followed from their "
            f"own birth. Their plain mean age is {rounded(first.observed_mean)}, which ignores the "
            f"females that had not bred yet. Model: {first.formula}."
        )
        draw = partial(
            _draw_waiting, first.waiting, "Fitted", "Age (years)", "Share with no birth yet"
        )
        page.charts.append(Chart("first_birth", "The age at first birth", draw))
    if result.diagnostics:
        page.checks.append(sampler_check(result.diagnostics))
    page.charts += check_charts(result.fit_checks, f"{result.step.title()}s")
    page.charts += history_charts(result.history_grid)
    return page


def extend_groups(page: Page, groups: Groups) -> None:
    """The sentence and the chart compare the quantity that each group leads with."""
    if not any(getattr(member, "corrected", None) for member in groups):
        return
    frame = pd.DataFrame([leading_fit(member).headline() for member in groups])
    column, plain_label = COMPARED
    page.sentence = range_sentence(frame, group_names(groups), column, plain_label)
    label = "Expected interval (years), corrected where needed"
    draw = partial(compare_groups, frame, group_names(groups), column, label)
    page.charts = [chart._replace(draw=draw) for chart in page.charts]


def _gaps(result: IntervalFit, options: Options) -> Iterator[str]:
    """What became of unseen years. Spans, and rows that the user formed, have none."""
    rule = options.get("gaps")
    if result.waiting or "gaps" not in result.dropped_rows or rule is None:
        return
    if result.capture_probability is None:
        yield "No year within a female's history was treated as unseen."
    else:
        cost = "" if rule == "fill" else f" ({result.dropped_rows['gaps']:,} female-years in all)"
        yield f"{gap_rule(rule, options['min_interval'])}{cost}."


def _formula(result: IntervalFit) -> str:
    terms = ["yspb is the time in years since the previous birth"] * ("yspb" in result.formula)
    terms += ["parity is her number of births so far"] * ("parity" in result.formula)
    terms += ["spline() is a natural spline in the logarithm"] * ("spline(" in result.formula)
    return f"{result.formula}, where {and_listed(terms)}" if terms else result.formula


def _choice(result: IntervalFit) -> Iterator[str]:
    if result.candidates[0].detection:
        yield (
            f"The model of detection was chosen by AIC ({AKAIKE}) from among those that the data "
            "could identify."
        )
    elif (count := len(result.candidates)) > 1:
        yield f"This model had the lowest AIC ({AKAIKE}) of {count} candidates."


def _regression(result: IntervalFit, options: Options) -> Iterator[str]:
    yield from _gaps(result, options)
    random = list(result.random_sd_limits)
    model = "logistic regression"
    if random:
        model = f"a logistic mixed model with random intercepts for {and_listed(random)}"
    # Their own model is yearly.
    debt = "Following" if result.step == "year" else "Adapting the method of"
    yield (
        f"{debt} {ARSO_CIVIL.named}, the probability that a female gave birth in a given "
        f"{result.step}, if she had not since her previous birth, was modelled by {model}: "
        f"{_formula(result)}."
    )
    yield from _choice(result)
    if result.diagnostics:
        spreads = " and half-normal priors of SD 1 on the SDs of the effects" if random else ""
        yield (
            "Its posterior was sampled by Hamiltonian Monte Carlo (the No-U-Turn sampler), with "
            f"vague normal priors on the coefficients{spreads}."
        )
    else:
        laplace = ", with the Laplace approximation" if random else ""
        yield f"It was fitted by maximum likelihood{laplace}."


def _hidden_markov(result: IntervalFit, options: Options) -> Iterator[str]:
    detection = "differed between years" if result.detection_by_year else "was constant over years"
    if result.birth_detection_odds:
        detection += " and had its own odds in a year in which she gave birth"
    yield (
        f"To allow for births in years when a female was not seen, the approach of "
        f"{ARSO_CIVIL.named} was extended to a hidden Markov model, fitted by maximum likelihood, "
        "whose states were the years since her previous birth, and death. "
        f"Survival was constant, the probability of seeing a living female {detection}, and a "
        "birth was assumed to be recorded whenever its mother was seen in that year. "
        f"The yearly probability of a birth was modelled on the logit scale as {_formula(result)}."
    )
    if options.get("states"):
        yield f"It was held level after {result.states} years."
    integrals = {"female": "Gauss-Hermite quadrature", "year": "the Laplace approximation"}
    for name in result.random_sd_limits:
        yield f"The random effect of {name} was integrated by {integrals[name]}."
    yield from _choice(result)


def _interval(result: IntervalFit, options: Options) -> Iterator[str]:
    longer = "conditional on a birth within that time"
    if not result.normalized:
        longer = f"with longer intervals contributing zero, as in {ARSO_CIVIL.named}"
    typical = ", with the random effects at zero" if result.random_sd_limits else ""
    yield (
        "The expected interval between births was the mean of the fitted distribution of "
        f"intervals up to {result.horizon} years, {longer}{typical}. Fecundity was its reciprocal."
    )
    if at := options.get("at") or {}:
        values = and_listed([f"{name} = {value}" for name, value in at.items()])
        yield f"These figures are for {values}."
    others = [name for name in parse_formula(result.formula).variables if name not in ("yspb", *at)]
    if others and options:
        yield f"The logit of the hazard was averaged over the observed {and_listed(others)}."
    if AGE_ADVANCES in result.assumptions:
        yield "Age was that at the previous birth, and advanced during the wait."
    if result.litter_size:
        yield "Young per year were fecundity times the mean size of recorded litters."


def _limits(result: IntervalFit) -> str:
    limits = result.bootstrap
    if limits is None or result.expected_interval.lower is None:
        return "No limits were computed for the interval."
    kind = "credible" if limits.method == "posterior" else "confidence"
    corrected = "bias-corrected " if result.waiting else ""
    draws = used_draws(limits, DRAWS[limits.method])
    # Only a search among models of detection names each candidate's.
    if result.candidates[0].detection:
        draws += ", with the covariance widened for the uncertain choice of the detection model"
    return f"The 95% {kind} limits were {corrected}percentiles of {draws}."


def methods(result: IntervalFit, options: Options) -> Iterator[str]:
    lead = result.corrected or result
    years = " from {} to {}".format(*lead.years) if lead.years else ""
    yield (
        f"The data were {lead.rows:,} female-{lead.step}s of {lead.females:,} females{years}, "
        f"each followed from her first known birth, with {lead.births:,} later births."
    )
    if (year := options.get("from_year")) is not None:
        yield f"Births before {year} were ignored."
    if (year := options.get("to_year")) is not None:
        yield f"The study was taken to end in {year}."
    if (age := options.get("max_age")) is not None:
        yield f"Records of females older than {age:g} were left out."
    yield from _hidden_markov(lead, options) if lead.states else _regression(lead, options)
    yield from _interval(lead, options)
    yield _limits(lead)
    yield from check_methods(result.fit_checks)
    if result.corrected:
        how = "a Bayesian logistic model" if result.diagnostics else "a logistic model"
        yield (
            f"For comparison, an uncorrected interval was estimated from {how} ({result.formula}) "
            "that does not allow for missed births."
        )
        yield from _gaps(result, options)
    if first := result.first_birth:
        yield (
            f"Age at first birth was estimated by logistic regression with age as the clock "
            f"({first.formula}), from {first.females:,} females followed from their own "
            f"birth, of which {first.births:,} gave birth."
        )
