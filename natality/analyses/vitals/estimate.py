"""From each study's leading fit to its result: derive the figures, draw their limits, check it."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from natality.analyses.inference.resampling import Resampled
from natality.analyses.result import Failure, Result
from natality.analyses.vitals import advice
from natality.analyses.vitals.assemble import assemble
from natality.analyses.vitals.draws import Draw, check_fit, draw_coefficients
from natality.analyses.vitals.search import Search, fit_all
from natality.analyses.vitals.settings import Settings
from natality.engine.batch import shapes
from natality.engine.batch.batcher import Batcher, unstack
from natality.engine.status import Status
from natality.fitting.vitals_likelihood import VitalsModel
from natality.fitting.vitals_quantities import (
    Figures,
    FiguresProblem,
    Linearised,
    Reporting,
    figures,
    linearised,
)
from natality.models.life_cycle import Recruitment

_USUAL_HORIZON = 32


class _Static(NamedTuple):
    """What the figures are compiled for."""

    model: VitalsModel
    longest: int
    has_growth: bool


def _horizon(search: Search, settings: Settings) -> int:
    return settings.horizon or search.study.states.longest_wait


def _static(search: Search, settings: Settings) -> _Static:
    longest = shapes.coarse(settings.horizon or search.shape.longest_wait, _USUAL_HORIZON)
    return _Static(search.study.model, longest, settings.maturity_age is not None)


def _problem(search: Search, settings: Settings) -> FiguresProblem:
    leader, juveniles = search.leader, settings.juvenile_survival
    recruitment = Recruitment(
        maturity_age=float(settings.maturity_age or 0),
        juvenile_survival=np.nan if juveniles is None else float(juveniles),
        female_share=float(settings.female_share),
    )
    reporting = Reporting(_horizon(search, settings), float(settings.occasion_length), recruitment)
    data = leader.candidate.padded(search.shape)
    return FiguresProblem(leader.optimum.parameters, data, reporting)


def _linearise(
    batcher: Batcher, searches: dict[int, Search], settings: Settings
) -> dict[int, Linearised]:
    batches: dict[tuple[_Static, object], list[int]] = defaultdict(list)
    for place, search in searches.items():
        batches[_static(search, settings), search.shape].append(place)
    found: dict[int, Linearised] = {}
    for (static, _), places in batches.items():
        problems = [_problem(searches[place], settings) for place in places]
        stacked = batcher.map(linearised, problems, label="Deriving", **static._asdict())
        found.update(zip(places, unstack(stacked), strict=True))
    return found


def _draw_figures(
    batcher: Batcher, search: Search, settings: Settings
) -> tuple[Resampled[Draw], Figures]:
    drawn, problem = draw_coefficients(batcher, search, settings), _problem(search, settings)
    values = batcher.map(
        figures,
        drawn.replicates.coefficients,
        problem.data,
        problem.reporting,
        label="Limits",
        lanes=64,
        **_static(search, settings)._asdict(),
    )
    main = values.amounts.expected_interval + values.amounts.lambda_
    return drawn.failing(~np.isfinite(main), Status.NOT_IDENTIFIED), values


def estimate(batcher: Batcher, searches: list[Search], settings: Settings) -> list[Result]:
    """A result for each study, or a failure with its cause."""
    fit_all(batcher, searches)
    valid = {place: search for place, search in enumerate(searches) if search.leader.status.usable}
    linear = _linearise(batcher, valid, settings)
    results: list[Result] = []
    for place, search in enumerate(searches):
        if place not in valid:
            status = search.leader.status
            results.append(
                Failure(status=status, error=f"No model has a valid fit. {status.message}")
            )
            continue
        drawn, values = _draw_figures(batcher, search, settings) if settings.draws else (None, None)
        result = assemble(
            search, linear[place], drawn, values, _horizon(search, settings), settings
        )
        if settings.draws and not settings.grouped:
            result.fit_checks = check_fit(batcher, search, settings.seed)
        result.warnings += advice.warnings(result, settings)
        result.assumptions += advice.assumptions(result, search, settings)
        results.append(result)
    return results
