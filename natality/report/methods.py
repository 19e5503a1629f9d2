"""The paragraph that a user adapts for a paper. Each kind of result gives its own sentences."""

from natality.analyses.result import Provenance, Resampling, Result
from natality.report.page import presenter

DRAWS = {
    "coefficients": "draws of the coefficients from their estimated normal distribution",
    "parametric": "refits to data simulated from the model (a parametric bootstrap)",
    "posterior": "draws from the posterior, whose medians are the estimates",
    "females": "refits to females resampled with replacement (a bootstrap)",
}
"""What the limits of intervals and of vital rates come from, by `Resampling.method`."""
EXACT_RATES = "The rates were taken as exact, so there are no confidence limits."
SEPARATE_FECUNDITY = "Fecundity was taken from a separate fit."


def used_draws(limits: Resampling, what: str) -> str:
    """Such as "1,000 refits (3 failed and were left out)"."""
    verb = "was" if limits.failed == 1 else "were"
    failed = f" ({limits.failed:,} failed and {verb} left out)" if limits.failed else ""
    return f"{limits.draws:,} {what}{failed}"


def percentile_limits(limits: Resampling, what: str, which: str = "confidence limits") -> str:
    """The start of a sentence of the methods."""
    return f"The 95% {which} were percentiles of {used_draws(limits, what)}"


def limits_source(limits: Resampling, what: str, which: str = "limits") -> str:
    """The start of a sentence among a page's facts."""
    return f"The 95% {which} come from {limits.draws:,} {what}"


def _software(run: Provenance | None) -> str:
    """The versions are those that made the result, which may be older than those that show it."""
    if run is None or "natality" not in run.versions:
        return "The analysis was run in the Python package natality."
    jax = f", with JAX {run.versions['jax']}" if "jax" in run.versions else ""
    return f"The analysis was run in the Python package natality {run.versions['natality']}{jax}."


def paragraph(result: Result, run: Provenance | None) -> str:
    """Empty if nothing was analysed. A group has no provenance, so `run` is then its batch's."""
    options = run.options if run else {}
    sentences = list(presenter(result.kind).methods(result, options))
    if not sentences:
        return ""
    if where := options.get("where"):
        sentences.append(f"Only records with {where} were used.")
    if options.get("skip_invalid"):
        sentences.append("Any records with invalid entries were left out.")
    return " ".join([*sentences, _software(run)])
