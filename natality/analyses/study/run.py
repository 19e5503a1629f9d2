"""`run_study`: simulate, sample and refit, to test a design and an estimator."""

from collections.abc import Sequence
from itertools import product

import jax
import numpy as np
import pandas as pd

from natality.analyses.inference.resampling import Resampled
from natality.analyses.intervals.result import IntervalFit, continued_logits
from natality.analyses.reading import By, as_names
from natality.analyses.run import running
from natality.analyses.simulate import checked_breeding, checked_population
from natality.analyses.study.batches import Design
from natality.analyses.study.mothers import MothersDesign
from natality.analyses.study.result import Performance, Scenario, SimulationStudy
from natality.analyses.vitals.result import VitalFit
from natality.engine.batch.batcher import Executor
from natality.engine.status import Status
from natality.errors import InputError, check_choice, check_range, whole_number
from natality.files import PathLike
from natality.fitting.missed import MissedBirthsModel
from natality.fitting.study import Conditions, Outcome, Population, scored_interval
from natality.messages import message
from natality.models.simulation import Breeding, quadratic_logits

ESTIMATORS = ("censor", "strict", "fill", "model")
SHORTEST_STUDY = 3
"""Years. A shorter study holds no more than one length of wait."""
# The designs of Arso Civil et al. (2017).
_CAPTURE = 0.74
_CAPTURES = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.99)
_LENGTHS = (5, 10, 15, 20, 25)
EFFECTS = {"both": ("female", "year"), "female": ("female",), "year": ("year",), "none": ()}
# The cost of the missed-births model is cubic in the years.
_MAX_YEARS = 150
_MAX_REPLICATES = 100_000
_DOLPHIN_SURVIVAL = 0.96


def run_study(
    fit: IntervalFit | VitalFit | None = None,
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
    memory: int | str | None = None,
) -> SimulationStudy:
    """Test a study's design by simulation: each estimator's bias, error and coverage.

    The default is the whole simulation study of Arso Civil et al. (2017).

    Args:
        fit: Your own fitted model, whose hazard, SDs, survival and capture become the truth. If it
            has a `corrected` fit, that one's do.
        replicates: Populations simulated for each scenario.
        females: The pool that recruits come from.
        years: How long each population is simulated.
        capture: The mean probabilities to try that a living female is seen in a year.
        lengths: The lengths of study to try, in years. Each takes the most recent years.
        estimators: Any of censor, strict, fill and model. All fit a quadratic hazard. A fit of
            vital rates is instead refitted with its own formulas, and has no random effects.
        female_sd: The true SD among females of the logit of a birth; by default the fit's, or zero.
        year_sd: The true SD among years, likewise.
        survival: The true yearly survival; by default the fit's, or 0.96.
        recruitment: The yearly probability of entering from the pool.
        effects: The random effects that the gap rules fit: both, female, year or none.
        model_effects: Those that the missed-births model fits. A year effect is slow.
        horizon: The longest interval summed over, in years. By default each fit's own, with the
            truth taken over all years.
        normalize: Score the normalised interval, and not the unnormalised one of Arso Civil et al.
            (2017).
        seed: The same seed gives the same draws.
        progress: Whether long work shows its progress on standard error.
        executor: A Dask client, or another executor, to run the batches.
        checkpoint: A folder in which finished chunks wait for an interrupted run to resume.
        memory: What one chunk of a batch may use, in bytes or as "16GB"; by default the device's.

    Returns:
        The truth, and how each estimator fared in each scenario.
    """
    arguments = dict(locals())
    if fit is not None and not isinstance(fit, IntervalFit | VitalFit):
        raise InputError("--fit must be one result of intervals or vitals, without --by.")
    years = whole_number("--years", years, SHORTEST_STUDY, _MAX_YEARS)
    population = checked_population(females, years)
    replicates = whole_number("--replicates", replicates, 2, _MAX_REPLICATES)
    horizon = whole_number("--horizon", horizon, 1, years)
    check_choice("--effects", effects, EFFECTS)
    check_choice("--model-effects", model_effects, EFFECTS)
    if isinstance(fit, VitalFit):
        if estimators or female_sd or year_sd:
            raise InputError("With a fit of vitals, leave out --estimator and the SDs.")
        check_range("--survival", survival, 0, 1)
        check_range("--recruitment", recruitment, 0, 1)
        scenarios = _scenarios(fit, years, capture, lengths, ["vitals"])
        with running(arguments) as run:
            mothers = MothersDesign(
                fit, population, replicates, survival, float(recruitment), horizon, int(seed)
            )
            outcomes = [mothers.outcomes(run, scenario) for scenario in scenarios]
            result = _scored(scenarios, outcomes, population, mothers.truth, normalized=True)
            result.assumptions = [message("simulated_from_fit")]
            if fit.occasion_length != 1:
                result.assumptions.append(
                    f"A study's length counts occasions of {fit.occasion_length:g} years, as the "
                    "fit's do. Intervals are in years."
                )
            return run.finish(result)
    fit = fit and (fit.corrected or fit)
    for estimator in as_names(estimators):
        check_choice("--estimator", estimator, ESTIMATORS)
    scenarios = _scenarios(fit, years, capture, lengths, as_names(estimators))
    breeding = _true_breeding(fit, female_sd, year_sd, survival, recruitment)
    with running(arguments) as run:
        conditions = Conditions(
            seed=int(seed),
            breeding=breeding,
            horizon=horizon or 0,
            normalize=normalize,
            female_effect="female" in EFFECTS[effects],
            year_effect="year" in EFFECTS[effects],
        )
        fitted = EFFECTS[model_effects]
        model = MissedBirthsModel(female_effect="female" in fitted, year_effect="year" in fitted)
        outcomes = Design(run.batcher, conditions, population, replicates, model).run(scenarios)
        logits = np.asarray(breeding.logits)[:years]
        truth = float(scored_interval(logits, horizon or years, normalize))
        result = _scored(scenarios, outcomes, population, truth, normalize)
        result.assumptions = [
            message("simulated_females", **vars(breeding)),
            message("effects_fitted", effects=effects, model_effects=model_effects),
        ]
        return run.finish(result)


def _scenarios(
    fit: IntervalFit | VitalFit | None,
    years: int,
    capture: float | Sequence[float] | None,
    length: int | Sequence[int] | None,
    estimators: list[str],
) -> list[Scenario]:
    """Every combination of what was asked for; or, with no fit or design, the published.

    By default they have the fit's detection, and every year.
    """
    captures: list[float]
    lengths: list[int]
    captures, lengths = (
        [] if each is None else np.ravel(each).tolist() for each in (capture, length)
    )
    for value in captures:
        check_range("--capture", value, 0.01, 1)
    lengths = [whole_number("--length", value, SHORTEST_STUDY, years) for value in lengths]
    if not (fit or captures or lengths):
        return _published_scenarios(years, estimators)
    usual = _CAPTURE
    if fit:
        # A pedigree has neither, for every year counts as seen.
        usual = round(float(fit.detection or getattr(fit, "capture_probability", None) or 1), 3)
    combinations = product(
        estimators or ("censor", "fill", "model"), captures or [usual], lengths or [years]
    )
    return [Scenario(*combination) for combination in dict.fromkeys(combinations)]


def _published_scenarios(years: int, estimators: list[str]) -> list[Scenario]:
    """Arso Civil et al. vary capture and length in turn, and fill gaps only in one setting."""
    designs = [(_CAPTURE, years)]
    designs += [(capture, years) for capture in _CAPTURES]
    designs += [(_CAPTURE, length) for length in _LENGTHS if length < years]
    scenarios = [] if estimators else [Scenario("fill", _CAPTURE, years)]
    for estimator in dict.fromkeys(estimators or ("censor", "model")):
        scenarios += [Scenario(estimator, capture, length) for capture, length in designs]
    return scenarios


def _scored(
    scenarios: list[Scenario],
    outcomes: list[Outcome],
    population: Population,
    truth: float,
    normalized: bool,
) -> SimulationStudy:
    pooled = jax.tree.map(lambda *parts: np.concatenate(parts), *outcomes)
    replicates = len(pooled.status) // len(scenarios)
    return SimulationStudy(
        truth=truth,
        normalized=normalized,
        replicates=replicates,
        females=population.females,
        years=population.years,
        scenarios=[
            Performance.of(scenario, _fits(outcome), truth)
            for scenario, outcome in zip(scenarios, outcomes, strict=True)
        ],
        estimates=_estimates(scenarios, replicates, pooled),
        warnings=_fits(pooled).warnings,
    )


def _true_breeding(
    fit: IntervalFit | None,
    female_sd: float | None,
    year_sd: float | None,
    survival: float | None,
    recruitment: float,
) -> Breeding:
    """What the user gave, or else the fit's, or else that of Arso Civil et al."""
    logits, sds = quadratic_logits(), {"female": 0.0, "year": 0.0}
    if fit and (fit.waiting or fit.random_sd.keys() != sds.keys()):
        raise InputError(
            "A study is simulated in whole years, with effects for female and year. --fit cannot "
            "be a fit to spans, in shorter steps, or with other groupings."
        )
    if fit:
        logits, sds = continued_logits(fit, _MAX_YEARS), fit.random_sd
    if survival is None:
        survival = fit.survival.estimate if fit and fit.survival else _DOLPHIN_SURVIVAL
    # The last logit holds for all later years. At one length, every hazard shares a compilation.
    logits = np.take(logits, np.arange(_MAX_YEARS), mode="clip")
    return checked_breeding(
        logits,
        female_sd=sds["female"] if female_sd is None else female_sd,
        year_sd=sds["year"] if year_sd is None else year_sd,
        survival=survival,
        recruitment=recruitment,
    )


def _fits(outcome: Outcome) -> Resampled[Outcome]:
    return Resampled("simulation", outcome, np.asarray(outcome.status), noun="fits")


def _estimates(scenarios: list[Scenario], replicates: int, pooled: Outcome) -> pd.DataFrame:
    """One row for each fit."""
    labels = pd.DataFrame(scenarios)
    labels = labels.loc[labels.index.repeat(replicates)].reset_index(drop=True)
    return labels.assign(
        status=[Status(code).label for code in pooled.status.tolist()],
        estimate=pooled.estimate,
        lower=pooled.lower,
        upper=pooled.upper,
    )
