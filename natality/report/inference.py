"""The page of any model's quantities."""

from functools import partial

import numpy as np
import pandas as pd

from natality.analyses.inference.result import Inference
from natality.analyses.result import Estimate
from natality.report.drawing import BLUE, ORANGE, as_label
from natality.report.methods import DRAWS, used_draws
from natality.report.page import Axes, Chart, Line, Options, Page, Section
from natality.report.phrases import counted, rounded, sampler_check

RESULT = Inference
TITLE = "Estimates"
NOTE = "lower and upper are the 95% limits of the quantity before them."
_MOST_LINES, _MOST_CHARTS, _MOST_COMPARED = 12, 6, 3
_LONGEST_NAME = 40
_SOURCES = DRAWS | {
    "profile": "the profile likelihood",
    "wald": "standard errors, by the delta method",
    "units": "refits to units resampled with replacement (a bootstrap)",
}


def compared(member: Inference) -> tuple[tuple[str, ...], tuple[str, str]]:
    """For a batch, whose columns only its members know: those to show, and the one to chart."""
    names = list(member.quantities)[:_MOST_COMPARED]
    columns = tuple(column for name in names for column in member.quantities[name].cells(name))
    return columns, (names[0], f"Estimate of {as_label(names[0], _LONGEST_NAME)}")


def _line(name: str, quantity: Estimate, kind: str) -> Line:
    ends = ["no limit" if end is None else rounded(end) for end in (quantity.lower, quantity.upper)]
    has_limits = quantity.lower is not None or quantity.upper is not None
    return Line(name, rounded(quantity.estimate), f"(95% {kind} {' to '.join(ends)})" * has_limits)


def _draw(name: str, quantity: Estimate, draws: pd.DataFrame | None, axes: Axes) -> None:
    """Each has a chart of its own, since their units differ."""
    if draws is None:
        axes.set(ylabel="Estimate", yticks=[])
    else:
        axes.hist(draws[name][np.isfinite(draws[name])], bins=40, color=BLUE, alpha=0.5)
        axes.set_ylabel("Draws")
    if quantity.lower is not None or quantity.upper is not None:
        ends = [
            quantity.estimate if end is None else end for end in (quantity.lower, quantity.upper)
        ]
        axes.plot(ends, [0, 0], "-", color=ORANGE, lw=3, clip_on=False, label="95% limits")
    axes.plot(quantity.estimate, 0, "o", color="black", clip_on=False, zorder=3, label="Estimate")
    axes.set_xlabel(as_label(name, _LONGEST_NAME))


def _limits_from(result: Inference) -> str | None:
    source = _SOURCES[result.limits_method]
    if result.limits_method in ("profile", "wald"):
        return source
    return used_draws(result.bootstrap, source) if result.bootstrap else None


def describe(result: Inference) -> Page:
    kind = "credible interval" if result.diagnostics else "CI"
    known = {name: each for name, each in result.quantities.items() if np.isfinite(each.estimate)}
    lines = [_line(name, quantity, kind) for name, quantity in known.items()]
    facts = [f"The 95% limits come from {source}."] if (source := _limits_from(result)) else []
    if result.aic is not None:
        facts.append(f"Log-likelihood {result.log_likelihood:.2f}, AIC {result.aic:.2f}.")
    table = result.tables()["quantities"]
    return Page(
        f"{TITLE} of the model {result.model}",
        f"The model has {counted(result.parameters, 'parameter')}."
        + "".join(
            f" Its {' is '.join(line[:2])} {line.remark}".rstrip() + "." for line in lines[:1]
        ),
        lines[:_MOST_LINES],
        facts=facts,
        sections=[Section("All quantities", table, shown=40 * (len(table) > _MOST_LINES))],
        charts=[
            Chart(
                f"quantity_{number}",
                as_label(name, _LONGEST_NAME),
                partial(_draw, name, known[name], result.draws),
            )
            for number, name in enumerate(list(known)[:_MOST_CHARTS], 1)
        ],
        checks=[sampler_check(result.diagnostics)] if result.diagnostics else [],
    )


def methods(result: Inference, options: Options) -> list[str]:
    how = "with the No-U-Turn sampler" if result.diagnostics else "by maximum likelihood"
    source = _limits_from(result)
    limits = [f"The 95% limits came from {source}."] if source else []
    return [f"The model {result.model} was fitted {how}.", *limits]
