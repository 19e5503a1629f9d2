"""The methods paragraph of a birth-interval fit."""

from natality.analyses.formula.parse import parse_formula
from natality.analyses.intervals.result import IntervalFit
from natality.messages import gap_rule
from natality.report.fit_checks import check_methods
from natality.report.methods import DRAWS, used_draws
from natality.report.page import Options
from natality.report.phrases import and_listed
from natality.report.references import AKAIKE, ARSO_CIVIL


def _period(result: IntervalFit, options: Options) -> list[str]:
    years = " from {} to {}".format(*result.years) if result.years else ""
    sentences = [
        f"The data were {result.rows:,} female-{result.step}s of {result.females:,} females"
        f"{years}, each followed from her first known birth, with {result.births:,} later births."
    ]
    if (first := options.get("from_year")) is not None:
        sentences.append(f"Births before {first} were ignored.")
    if (last := options.get("to_year")) is not None:
        sentences.append(f"The study was taken to end in {last}.")
    if (age := options.get("max_age")) is not None:
        sentences.append(f"Records of females older than {age:g} were left out.")
    return sentences


def _gaps(result: IntervalFit, options: Options) -> list[str]:
    """What became of unseen years. Spans, and rows that the user formed, have none."""
    rule = options.get("gaps")
    if result.waiting or "gaps" not in result.dropped_rows or rule is None:
        return []
    if result.capture_probability is None:
        return ["No year within a female's history was treated as unseen."]
    cost = "" if rule == "fill" else f" ({result.dropped_rows['gaps']:,} female-years in all)"
    return [f"{gap_rule(rule, options['min_interval'])}{cost}."]


def _formula(result: IntervalFit) -> str:
    terms = ["yspb is the time in years since the previous birth"] * ("yspb" in result.formula)
    terms += ["parity is her number of births so far"] * ("parity" in result.formula)
    terms += ["spline() is a natural spline in the logarithm"] * ("spline(" in result.formula)
    return f"{result.formula}, where {and_listed(terms)}" if terms else result.formula


def _choice(result: IntervalFit) -> list[str]:
    if result.candidates[0].detection:
        return [
            f"The model of detection was chosen by AIC ({AKAIKE}) from among those that the data "
            "could identify."
        ]
    count = len(result.candidates)
    return [f"This model had the lowest AIC ({AKAIKE}) of {count} candidates."] if count > 1 else []


def _regression(result: IntervalFit) -> list[str]:
    random = list(result.random_sd_limits)
    model = "logistic regression"
    if random:
        model = f"a logistic mixed model with random intercepts for {and_listed(random)}"
    # Their own model is yearly.
    debt = "Following" if result.step == "year" else "Adapting the method of"
    sentences = [
        f"{debt} {ARSO_CIVIL.named}, the probability that a female gave birth in a given "
        f"{result.step}, if she had not since her previous birth, was modelled by {model}: "
        f"{_formula(result)}."
    ]
    sentences += _choice(result)
    if result.diagnostics:
        spreads = " and half-normal priors of SD 1 on the SDs of the effects" if random else ""
        sentences.append(
            "Its posterior was sampled by Hamiltonian Monte Carlo (the No-U-Turn sampler), with "
            f"vague normal priors on the coefficients{spreads}."
        )
    else:
        laplace = ", with the Laplace approximation" if random else ""
        sentences.append(f"It was fitted by maximum likelihood{laplace}.")
    return sentences


def _hidden_markov(result: IntervalFit, options: Options) -> list[str]:
    detection = "differed between years" if result.detection_by_year else "was constant over years"
    if result.birth_detection_odds:
        detection += " and had its own odds in a year in which she gave birth"
    sentences = [
        f"To allow for births in years when a female was not seen, the approach of "
        f"{ARSO_CIVIL.named} was extended to a hidden Markov model, fitted by maximum likelihood, "
        "whose states were the years since her previous birth, and death.",
        f"Survival was constant, the probability of seeing a living female {detection}, and a "
        "birth was assumed to be recorded whenever its mother was seen in that year.",
        f"The yearly probability of a birth was modelled on the logit scale as {_formula(result)}.",
    ]
    if options.get("states"):
        sentences.append(f"It was held level after {result.states} years.")
    integrals = {"female": "Gauss-Hermite quadrature", "year": "the Laplace approximation"}
    for name in result.random_sd_limits:
        sentences.append(f"The random effect of {name} was integrated by {integrals[name]}.")
    return sentences + _choice(result)


def _interval(result: IntervalFit, options: Options) -> list[str]:
    longer = "conditional on a birth within that time"
    if not result.normalized:
        longer = f"with longer intervals contributing zero, as in {ARSO_CIVIL.named}"
    typical = ", with the random effects at zero" if result.random_sd_limits else ""
    sentences = [
        "The expected interval between births was the mean of the fitted distribution of "
        f"intervals up to {result.horizon} years, {longer}{typical}. Fecundity was its reciprocal."
    ]
    if at := options.get("at") or {}:
        values = and_listed([f"{name} = {value}" for name, value in at.items()])
        sentences.append(f"These figures are for {values}.")
    others = [name for name in parse_formula(result.formula).variables if name not in ("yspb", *at)]
    if others and options:
        sentences.append(f"The probability was averaged over the observed {and_listed(others)}.")
    if result.litter_size:
        sentences.append("Young per year were fecundity times the mean size of recorded litters.")
    return sentences


def _limits(result: IntervalFit) -> list[str]:
    limits = result.bootstrap
    if limits is None or result.expected_interval.lower is None:
        return ["No limits were computed for the interval."]
    kind = "credible" if limits.method == "posterior" else "confidence"
    corrected = "bias-corrected " if result.waiting else ""
    # Only a search among models of detection names each candidate's.
    widened = (
        ", with the covariance widened for the uncertain choice of the detection model"
        if result.candidates[0].detection
        else ""
    )
    return [
        f"The 95% {kind} limits were {corrected}percentiles of "
        f"{used_draws(limits, DRAWS[limits.method])}{widened}."
    ]


def _first_birth(result: IntervalFit) -> list[str]:
    if not (first := result.first_birth):
        return []
    return [
        f"Age at first birth was estimated by logistic regression with age as the clock "
        f"({first.formula}), from {first.females:,} females followed from their own "
        f"birth, of which {first.births:,} gave birth."
    ]


def _uncorrected(result: IntervalFit, options: Options) -> list[str]:
    how = "a Bayesian logistic model" if result.diagnostics else "a logistic model"
    return [
        f"For comparison, an uncorrected interval was estimated from {how} ({result.formula}) "
        "that does not allow for missed births.",
        *_gaps(result, options),
    ]


def methods(result: IntervalFit, options: Options) -> list[str]:
    lead = result.corrected or result
    if lead.states:
        model = _hidden_markov(lead, options)
    else:
        model = [*_gaps(lead, options), *_regression(lead)]
    return [
        *_period(lead, options),
        *model,
        *_interval(lead, options),
        *_limits(lead),
        *check_methods(result.fit_checks),
        *(_uncorrected(result, options) if result.corrected else ()),
        *_first_birth(result),
    ]
