"""`run_study`: simulate, sample and refit, to test a design and an estimator."""

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import logit

from natality.analyses.intervals.hidden import MAX_YEARS
from natality.analyses.intervals.result import IntervalFit
from natality.analyses.result import describe_failures
from natality.analyses.run import By, as_names, running
from natality.analyses.simulate import check_design, checked_breeding
from natality.analyses.study import kernels
from natality.analyses.study.batches import Design, Scenario
from natality.analyses.study.result import Performance, SimulationStudy
from natality.engine.batch import Executor
from natality.engine.status import Status
from natality.errors import InputError, check_choice, check_range
from natality.files import PathLike
from natality.models.simulation import Breeding, quadratic_logits

ESTIMATORS = ("censor", "strict", "fill", "model")
EFFECTS = {
    "both": (True, True),
    "female": (True, False),
    "year": (False, True),
    "none": (False, False),
}
_CAPTURE = 0.74
_CAPTURES = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.99)
_LENGTHS = (5, 10, 15, 20, 25)


def run_study(
    fit: IntervalFit | None = None,
    *,
    replicates: int = 100,
    females: int = 1000,
    years: int = 50,
    capture: float | Sequence[float] | None = None,
    lengths: int | Sequence[int] | None = None,
    estimators: By = None,
    female_sd: float | None = None,
    year_sd: float | None = None,
    survival: float | None = None,
    recruitment: float = 0.04,
    effects: str = "both",
    model_effects: str = "none",
    horizon: int | None = None,
    normalize: bool = False,
    seed: int = 0,
    progress: bool = True,
    executor: Executor | None = None,
    checkpoint: PathLike | None = None,
) -> SimulationStudy:
    """Find each estimator's bias, RMSE and coverage. The default is the paper's whole study.

    Args:
        fit: Your own fitted model, whose hazard, SDs, survival and capture become the truth.
        replicates: Populations simulated for each scenario.
        females: The pool that recruits come from.
        years: How long each population is simulated.
        capture: Mean capture probabilities to try.
        lengths: Lengths of study to try, each the most recent years.
        estimators: Any of censor, strict, fill and model. All fit a quadratic hazard.
        female_sd: The true SD, like `year_sd`; by default the fit's, or zero.
        survival: The true yearly survival; by default the fit's, or 0.96.
        recruitment: The yearly probability of entering from the pool.
        effects: The random effects that the gap rules fit: both, female, year or none.
        model_effects: Those that the missed-births model fits. A year effect is slow.
        horizon: By default each fit's own, with the truth taken over all years.
        normalize: Score the normalised interval instead of the paper's Eq. 3.
        seed: As in `fit_intervals`, like the remaining arguments.
    """
    arguments = dict(locals())
    if fit is not None and not isinstance(fit, IntervalFit):
        raise InputError("--fit must be one result of intervals, without --by.")
    check_range("--years", years, 3, MAX_YEARS, whole=True)
    check_design(females, years)
    check_range("--replicates", replicates, 2, 100_000, whole=True)
    check_range("--horizon", horizon, 1, years, whole=True)
    check_choice("--effects", effects, list(EFFECTS))
    check_choice("--model-effects", model_effects, list(EFFECTS))
    scenarios = _scenarios(fit, years, capture, lengths, as_names(estimators))
    breeding = _truth(fit, female_sd, year_sd, survival, recruitment)
    shared = kernels.Shared(seed, breeding, horizon or 0, normalize, np.array(EFFECTS[effects]))
    with running(arguments) as run:
        logits = breeding.logits[np.minimum(np.arange(years), len(breeding.logits) - 1)]
        truth = float(
            kernels.interval(logits, horizon or (fit.horizon if fit else years), normalize)
        )
        design = Design(run.batcher, shared, replicates, females, years, EFFECTS[model_effects])
        outcomes = design.run(scenarios)
        values, status = (
            np.concatenate(own)
            for own in zip(*(outcomes[scenario] for scenario in scenarios), strict=True)
        )
        labels = pd.DataFrame(scenarios, columns=["estimator", "capture", "length"]).loc[
            np.repeat(range(len(scenarios)), replicates)
        ]
        result = SimulationStudy(
            truth=truth,
            normalized=normalize,
            replicates=replicates,
            females=females,
            years=years,
            scenarios=[
                Performance.of(scenario, *outcomes[scenario], truth) for scenario in scenarios
            ],
            estimates=labels.reset_index(drop=True).assign(
                status=[Status(code).label for code in status],
                estimate=values[:, 0],
                lower=values[:, 1],
                upper=values[:, 2],
            ),
            warnings=describe_failures(status, "fits"),
            assumptions=[
                f"Truth: survival {breeding.survival:.3g}, female SD {breeding.female_sd:.3g}, "
                f"year SD {breeding.year_sd:.3g}.",
                f"Random effects fitted: {effects} by the gap rules, {model_effects} by the model.",
            ],
        )
        return run.finish(result)


def _truth(
    fit: IntervalFit | None,
    female_sd: float | None,
    year_sd: float | None,
    survival: float | None,
    recruitment: float,
) -> Breeding:
    sds = fit.random_sd if fit else {"female": 0.0, "year": 0.0}
    return checked_breeding(
        logit(fit.hazard.clip(1e-12, 1 - 1e-12)) if fit else quadratic_logits(),
        sds["female"] if female_sd is None else female_sd,
        sds["year"] if year_sd is None else year_sd,
        (fit.survival.estimate if fit and fit.survival else 0.96) if survival is None else survival,
        recruitment,
    )


def _scenarios(
    fit: IntervalFit | None, years: int, capture: Any, lengths: Any, estimators: list[str]
) -> list[Scenario]:
    captures, lengths = (
        np.ravel([] if own is None else own).tolist() for own in (capture, lengths)
    )
    for name in estimators:
        check_choice("--estimator", name, ESTIMATORS)
    for value in captures:
        check_range("--capture", value, 0.01, 1)
    for value in lengths:
        check_range("--length", value, 3, years, whole=True)
    if fit or captures or lengths:
        usual = (
            _CAPTURE
            if fit is None
            else round(float(fit.detection or fit.capture_probability or 1), 3)
        )
        return list(
            dict.fromkeys(
                product(
                    estimators or ("censor", "fill", "model"),
                    captures or [usual],
                    lengths or [years],
                )
            )
        )
    designs = [
        (_CAPTURE, years),
        *((own, years) for own in _CAPTURES),
        *((_CAPTURE, own) for own in _LENGTHS if own < years),
    ]
    filled = [] if estimators else [("fill", _CAPTURE, years)]
    return filled + [
        (name, *design)
        for name in dict.fromkeys(estimators or ("censor", "model"))
        for design in designs
    ]
