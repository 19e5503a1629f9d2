"""Numbers and stock phrases, worded alike on every page."""

import math
from collections.abc import Sequence

import numpy as np

from natality.analyses.result import Diagnostics, Estimate
from natality.report.page import Line

SIGNIFICANT = 0.05
SMALLEST_P = 0.0001
_BLANK = "-"


def rounded(value: object, digits: int = 3) -> str:
    """A number to some significant digits, never rounding its whole part; other values as text."""
    if value is None or (isinstance(value, float | np.floating) and math.isnan(value)):
        return _BLANK
    if not isinstance(value, float | np.floating):
        return str(value)
    value = float(value)
    if value == 0 or not 1e-4 <= abs(value) < 1e12:
        return f"{value:.2g}"
    places = max(0, digits - 1 - math.floor(math.log10(abs(value))))
    return f"{value:,.{places}f}"


def p_value(p: float) -> str:
    return "p < 0.0001" if p < SMALLEST_P else f"p = {rounded(p, 2)}"


def in_words(value: Estimate | float, unit: str = "", kind: str = "CI", digits: int = 3) -> str:
    """A quantity for a sentence, such as "4.55 years (95% CI 4.26 to 4.84)"."""
    line = answer("", value, unit, kind=kind, digits=digits)
    return f"{line.value} {line.remark}".strip()


def and_listed(items: Sequence[str], word: str = "and") -> str:
    *others, last = items
    return f"{', '.join(others)} {word} {last}" if others else last


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def answer(
    label: str,
    value: Estimate | float | None,
    unit: str = "",
    remark: str = "",
    kind: str = "CI",
    digits: int = 3,
) -> Line:
    """A quantity with its unit and, if it has them, its limits. A missing one has neither."""
    if isinstance(value, Estimate):
        if value.lower is not None:
            lower, upper = rounded(value.lower, digits), rounded(value.upper, digits)
            remark = f"(95% {kind} {lower} to {upper}) {remark}"
        value = value.estimate
    shown = rounded(value, digits)
    return Line(label, shown if shown == _BLANK else f"{shown} {unit}".strip(), remark.strip())


def verdict(question: str, p: float, statistic: str) -> Line:
    """A test's answer, with the `statistic` that it rests on."""
    found = "yes" if p < SIGNIFICANT else "no evidence"
    return Line(question, found, f"({statistic}, {p_value(p)})")


def chosen_model(model: str, candidates: int, log_likelihood: float, aic: float) -> str:
    chosen = f", the best of {candidates} by AIC" if candidates > 1 else ""
    return f"Model: {model}{chosen}. Log-likelihood {log_likelihood:.2f}, AIC {aic:.2f}."


def effective_size(diagnostics: Diagnostics) -> str | None:
    """None if there is no such count. Release 0.1.0 saved a negative one for very short chains."""
    size = diagnostics.effective_sample_size
    return f"{size:,.0f}" if size is not None and size >= 0 else None


def sampler_check(diagnostics: Diagnostics) -> str:
    """Whether a posterior's draws can be trusted."""
    size, draws = effective_size(diagnostics), diagnostics.draws
    worth = "too few to give an effective sample size"
    if size:
        worth = f"worth {size} independent ones (the effective sample size)"
    if diagnostics.r_hat is None:
        return (
            f"The sampler's weighted proposals are {worth}. Of the {draws:,} draws taken from "
            f"them, {diagnostics.unique_resamples:,} are distinct."
        )
    chains = (
        f"The sampler's {draws:,} draws are {worth}. R-hat, which is under 1.01 when the chains "
        f"agree, is {diagnostics.r_hat:.3f}."
    )
    if diagnostics.unique_resamples is not None:  # Resampling takes no steps.
        return chains
    astray = counted(diagnostics.divergences, "step") if diagnostics.divergences else "No step"
    return f"{chains} {astray} went astray (diverged)."
