"""From each study's best fit to its result: derive the quantities, draw their limits, check it."""

import numpy as np
from jaxtyping import Array, Int

from natality.analyses.inference.fit_checks import SIMULATIONS, compare
from natality.analyses.inference.resampling import (
    Draw,
    Resampled,
    as_draws,
    refits,
    standard_normals,
    symmetric_root,
)
from natality.analyses.result import Failure, Result
from natality.analyses.vitals import advice
from natality.analyses.vitals.assemble import assemble
from natality.analyses.vitals.candidates import exact_shape
from natality.analyses.vitals.search import Search, fit_all
from natality.analyses.vitals.settings import Settings
from natality.engine.batch import shapes
from natality.engine.batch.batcher import Batcher, map_alike, replicate_key
from natality.engine.linalg import Vector, select
from natality.engine.markov import complete
from natality.engine.status import Status
from natality.fitting.checks import Tallies, tally
from natality.fitting.packing import Linearised, linearised
from natality.fitting.vitals import USUAL_STARTS, Reporting, Vitals
from natality.fitting.vitals_likelihood import VitalsData
from natality.models.life_cycle import Recruitment
from natality.models.vitals import Event

_USUAL_HORIZON = 32


def _horizon(search: Search, settings: Settings) -> int:
    return settings.horizon or search.study.states.longest_wait


def _best_model(search: Search, settings: Settings, size: int, resamples: bool) -> Vitals:
    """Starting at its `size` estimates. Only one that `resamples` compiles for its animals."""
    recruitment = None
    if settings.maturity_age is not None:
        juveniles = np.nan if settings.juvenile_survival is None else settings.juvenile_survival
        recruitment = Recruitment(
            *np.array([settings.maturity_age, juveniles, settings.female_share])
        )
    horizon, length = np.array(_horizon(search, settings)), np.array(settings.occasion_length)
    return Vitals(
        search.study.model,
        first_start=search.best.optimum.parameters[:size],
        starts=np.array(USUAL_STARTS),
        animals=shapes.fine(int(search.study.count.sum())) * resamples,
        reporting=Reporting(horizon, length, recruitment),
        longest=shapes.coarse(settings.horizon or search.shape.longest_wait, _USUAL_HORIZON),
    )


def _padded(search: Search, settings: Settings, resamples: bool) -> tuple[Vitals, VitalsData]:
    model = _best_model(search, settings, search.shape.coefficients, resamples)
    return model, search.best.candidate.padded(search.shape)


def _unpadded(search: Search, settings: Settings) -> tuple[Vitals, VitalsData]:
    best = search.best.candidate
    shape = exact_shape(search.study, {rate: [terms] for rate, terms in best.terms.items()})
    return _best_model(search, settings, best.width, resamples=True), best.padded(shape)


def _linearise(problem: tuple[Vitals, VitalsData]) -> Linearised:
    model, data = problem
    return linearised(lambda at: model.life_history(at, data), model.start(data))


def _draw(batcher: Batcher, search: Search, settings: Settings) -> Resampled[Draw]:
    fit, method = search.best.optimum, settings.limits
    model, data = _padded(search, settings, resamples=method != "coefficients")
    if method == "coefficients":
        normals = standard_normals(batcher, settings.draws, settings.seed, len(fit.parameters))
        coefficients = fit.parameters + normals @ symmetric_root(fit.covariance)
        drawn = as_draws(batcher, model, data, coefficients, method)
    else:
        drawn = refits(batcher, model, data, fit, method, draws=settings.draws, seed=settings.seed)
    main = sum(drawn.replicates.quantities.get(name, 0) for name in ("expected_interval", "lambda"))
    return drawn.failing(~np.isfinite(main), Status.NOT_IDENTIFIED)


def _tallies(data: VitalsData) -> Tallies:
    events, _, count = complete(data.histories)
    return tally(events > Event.UNSEEN, events == Event.NEWBORN, count)


def _tally_a_study(
    index: Int[Array, ""], seed: Int[Array, ""], model: Vitals, data: VitalsData, fitted: Vector
) -> Tallies:
    """The first study is the real one, which so needs no compilation of its own."""
    study = model.simulate(replicate_key(seed, index), fitted, data)
    return select(index == 0, _tallies(data), _tallies(study))


def estimate(batcher: Batcher, searches: list[Search], settings: Settings) -> list[Result]:
    """A result for each study, or a failure with its cause."""
    fit_all(batcher, searches)
    problems = {s: _padded(s, settings, resamples=False) for s in searches if s.best.status.usable}
    linear = map_alike(batcher, _linearise, problems, label="Deriving")
    results: list[Result] = []
    for search in searches:
        if search not in linear:
            status = search.best.status
            error = f"No model has a valid fit. {status.message}"
            results.append(Failure(status=status, error=error))
            continue
        drawn = _draw(batcher, search, settings) if settings.draws else None
        result = assemble(search, linear[search], drawn, _horizon(search, settings), settings)
        if not settings.grouped:
            result._model_and_data = _unpadded(search, settings)
        if settings.draws and not settings.grouped:
            tallies = batcher.map(
                _tally_a_study,
                np.arange(1 + SIMULATIONS),
                settings.seed,
                *_padded(search, settings, resamples=True),
                search.best.optimum.parameters,
                label="Checking the fit",
            )
            result.fit_checks = compare(tallies)
        result.warnings += advice.warnings(result, settings)
        result.assumptions += advice.assumptions(result, search, settings)
        results.append(result)
    return results
