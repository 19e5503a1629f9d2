"""`--gaps model`: studies as inputs to the missed-births model, and what it adds to a result."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from natality.analyses.formula import Formula, design_matrix
from natality.analyses.intervals.candidates import SHAPES, Model, Study
from natality.analyses.intervals.covariates import covariate, is_blank
from natality.analyses.intervals.grids import Fitted, leading
from natality.analyses.intervals.result import IntervalFit, MissedBirths
from natality.analyses.resampling import resample
from natality.analyses.result import Z95, Estimate
from natality.engine import shapes
from natality.engine.batch import Batcher, unstack
from natality.engine.laplace import Margins
from natality.engine.status import Status
from natality.errors import InputError
from natality.fitting.missed import (
    MissedBirthsData,
    MissedBirthsFit,
    MissedBirthsModel,
    fit_missed_births,
    refit_missed_births,
)
from natality.fitting.replicates import Refit as Replicates

CANDIDATES = tuple(Formula(shape, random) for shape in SHAPES for random in ((), ("female",)))
"""Parity is hidden when births are, and a year effect is slow, so neither is tried unasked."""
MAX_YEARS = 150
_MOST_CELLS = 50_000_000
_HIGH_SD = 1.5


@dataclass(frozen=True)
class Options:
    detection_by_year: bool
    birth_detection: bool
    states: int | None


@dataclass
class Grid:
    """A study's females that have a known birth, from the year of the first."""

    years: np.ndarray
    females: np.ndarray
    seen: np.ndarray
    birth: np.ndarray
    states: int
    profile: np.ndarray
    designs: list[np.ndarray]
    """One for each of the study's models."""


def _profiles(
    study: Study, cells: tuple[np.ndarray, ...], birth: np.ndarray
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Each cell's index among the distinct combinations of covariates, and those combinations."""
    histories, parity = study.rows.histories, birth.cumsum(axis=0) - birth
    names = list(
        dict.fromkeys(
            name for model in study.models for name in model.formula.variables if name != "yspb"
        )
    )
    if "previous_calf_died" in names:
        raise InputError(
            "--gaps model cannot use previous_calf_died: the previous calf may have been missed."
        )
    if not names:
        return np.zeros((len(birth), 1), np.int32), {}
    year, female = np.nonzero(parity)
    at = (cells[0][year], cells[1][female])
    values = {
        name: parity[year, female].astype(float)
        if name == "parity"
        else covariate(histories, name, at, year)
        for name in names
    }
    for name, own in values.items():
        if (blank := is_blank(own)).any():
            raise InputError(
                f"--gaps model needs {name} in every year after a female's first birth, seen or "
                f"not, and {histories.females[at[1][blank.argmax()]]} has none in "
                f"{histories.first_year + at[0][blank.argmax()]}. Use covariates of the female, "
                "of the year, or age."
            )
    codes = np.column_stack([np.unique(own, return_inverse=True)[1] for own in values.values()])
    _, first, index = np.unique(codes, axis=0, return_index=True, return_inverse=True)
    profile, by_year = np.zeros(birth.shape, np.int32), np.zeros((len(birth), 1), np.int32)
    profile[year, female] = by_year[year, 0] = index.ravel()
    shared = np.array_equal(by_year[year, 0], index.ravel())
    return by_year if shared else profile, {name: own[first] for name, own in values.items()}


def build_grid(study: Study, options: Options) -> Grid:
    histories = study.rows.histories
    if histories.table.roles.keys() & {"yspb", "mother"}:
        raise InputError("--gaps model needs sightings, in the long or wide layout.")
    years = np.arange(
        histories.birth.any(axis=1).argmax(), np.flatnonzero(histories.seen.any(axis=1))[-1] + 1
    )
    females = np.flatnonzero(histories.birth[: years[-1]].any(axis=0))
    seen, birth = (own[np.ix_(years, females)] for own in (histories.seen, histories.birth))
    profile, variables = _profiles(study, (years, females), birth)
    if len(years) > MAX_YEARS or (
        profile.shape[1] > 1 and len(years) ** 2 * birth.sum() > _MOST_CELLS
    ):
        raise InputError(
            f"{histories.table.source} is too large for --gaps model with this formula. Shorten "
            "it with --from-year, or drop covariates of the female."
        )
    states, count = options.states or len(years) - 1, int(profile.max()) + 1
    data = {name: np.repeat(own, states) for name, own in variables.items()} | {
        "yspb": np.tile(np.arange(1.0, states + 1), count)
    }
    try:
        designs = [
            design_matrix(m.formula, data, m.state, count * states)[1] @ m.transform
            for m in study.models
        ]
    except InputError as error:
        raise InputError(
            f"{error} The model needs every year since a birth up to {states}; see --states."
        ) from None
    return Grid(
        years,
        females,
        seen,
        birth,
        states,
        profile,
        [own.reshape(count, states, -1) for own in designs],
    )


def _item(grid: Grid, design: np.ndarray, shape: shapes.Shape) -> MissedBirthsData:
    """The last state absorbs, so repeating it pads."""
    years, females = shape[:2]
    width = max(4, design.shape[-1])
    free = np.arange(width) < design.shape[-1]
    design = design[:, np.minimum(np.arange(years), grid.states - 1)]
    return MissedBirthsData(
        shapes.pad(design, (shapes.coarse(len(design)), years, width)),
        shapes.pad(grid.seen, (years, females)),
        shapes.pad(grid.birth, (years, females)),
        shapes.pad(grid.profile, (years, females if grid.profile.shape[1] > 1 else 1)),
        (np.arange(females) < len(grid.females)).astype(float),
        free,
    )


def _shape(grid: Grid) -> shapes.Shape:
    """The cost is cubic, so padding is tighter than for the mixed model."""
    births = int(grid.birth.sum())
    step = max(64, shapes.coarse(births) // 4)
    return (
        -(-len(grid.years) // 10) * 10,
        shapes.coarse(len(grid.females), 256),
        -(-births // step) * step,
    )


def _structure(model: Model, segments: int, options: Options) -> MissedBirthsModel:
    random = model.formula.random
    return MissedBirthsModel(
        max_births=segments,
        female_effect="female" in random,
        year_effect="year" in random,
        detection_by_year=options.detection_by_year,
        birth_detection=options.birth_detection,
    )


def _footprint(data: MissedBirthsData, structure: MissedBirthsModel) -> int:
    return 2000 * len(data.seen) * structure.max_births


def fit_studies(batcher: Batcher, studies: Sequence[Study], options: Options) -> list[Fitted]:
    batches: dict[
        tuple[object, ...], list[tuple[int, int, MissedBirthsData, MissedBirthsModel]]
    ] = {}
    for index, study in enumerate(studies):
        shape = _shape(study.hidden)
        for place, (model, design) in enumerate(
            zip(study.models, study.hidden.designs, strict=True)
        ):
            data, structure = (
                _item(study.hidden, design, shape),
                _structure(model, shape[2], options),
            )
            batches.setdefault((structure, *(leaf.shape for leaf in data)), []).append(
                (index, place, data, structure)
            )
    fits: dict[tuple[int, int], MissedBirthsFit] = {}
    for jobs in batches.values():
        found = batcher.map(
            fit_missed_births,
            [job[2] for job in jobs],
            model=jobs[0][3],
            label="Fitting",
            footprint=_footprint(*jobs[0][2:]),
        )
        fits.update(zip((job[:2] for job in jobs), unstack(found), strict=True))

    fitted = []
    for index, study in enumerate(studies):
        own = [fits[index, place] for place in range(len(study.models))]
        ranking = [
            (model, Status(int(one.hazard.status)), float(one.hazard.log_likelihood))
            for model, one in zip(study.models, own, strict=True)
        ]
        best, grid = leading(ranking), study.hidden
        # A result lists the effects of the females and years that have rows.
        places = (
            np.searchsorted(grid.females, study.levels[1][0]),
            study.levels[0][0] - grid.years[0],
        )
        fit = own[best].hazard
        effects, sds = (
            Margins(*(values[at] for values, at in zip(margins, places, strict=True)))
            for margins in (fit.effects, fit.effect_sd)
        )
        free = own[best].estimated
        nuisance = int(1 + free.detection_logits.sum() + free.birth_detection_log_odds)
        fitted.append(
            Fitted(
                study.models[best],
                replace(fit, effects=effects, effect_sd=sds),
                ranking,
                nuisance,
                own[best],
            )
        )
    return fitted


def refit_studies(
    batcher: Batcher,
    studies: Sequence[Study],
    fitted: Sequence[Fitted],
    options: Options,
    method: str,
    draws: int,
    seed: int,
) -> Iterator[tuple[int, Replicates]]:
    for index, (study, own) in enumerate(zip(studies, fitted, strict=True)):
        shape, place = (
            _shape(study.hidden),
            [model is own.model for model in study.models].index(True),
        )
        data = _item(study.hidden, study.hidden.designs[place], shape)
        structure = _structure(
            own.model, shape[2] * (3 if method == "parametric" else 2) // 2, options
        )
        refits = resample(
            batcher,
            refit_missed_births,
            data,
            own.extra.parameters,
            draws=draws,
            seed=seed,
            reported_as=method,
            model=structure,
            method=method,
            footprint=_footprint(data, structure),
        ).replicates
        yield index, refits._replace(coefficients=refits.coefficients[:, : len(own.model.names)])


def _probability(logit: float, error: float) -> Estimate:
    value = float(expit(logit))
    if not error > 0:
        return Estimate(float(round(value)))
    return Estimate(
        value,
        float(error * value * (1 - value)),
        float(expit(logit - Z95 * error)),
        float(expit(logit + Z95 * error)),
    )


def extend(result: IntervalFit, study: Study, found: MissedBirthsFit, options: Options) -> None:
    """Add survival, detection and the probability of each missed birth."""
    grid, histories = study.hidden, study.rows.histories
    x, errors, years = found.parameters, found.standard_errors, histories.first_year + grid.years
    result.states, result.survival = (
        grid.states,
        _probability(x.survival_logit, errors.survival_logit),
    )
    detections = list(map(_probability, x.detection_logits, errors.detection_logits))
    if options.detection_by_year:
        kept = zip(years.tolist(), detections, found.estimated.detection_logits, strict=False)
        result.detection_by_year = {str(year): own for year, own, estimated in kept if estimated}
        result.detection = Estimate(
            float(np.mean([own.estimate for own in result.detection_by_year.values()]))
        )
    else:
        result.detection = detections[0]
    if options.birth_detection:
        ratio = Estimate.wald(x.birth_detection_log_odds, errors.birth_detection_log_odds)
        ends = [None if end is None else float(np.exp(end)) for end in (ratio.lower, ratio.upper)]
        result.birth_detection_odds = Estimate(
            float(np.exp(x.birth_detection_log_odds)), None, *ends
        )
        result.birth_detection = float(
            np.mean(
                expit(x.detection_logits + x.birth_detection_log_odds)[
                    found.estimated.detection_logits
                ]
            )
        )
    female, year = np.nonzero((~grid.seen & (grid.birth.cumsum(axis=0) > 0)).T)
    result.missed_births = MissedBirths(
        histories.females[grid.females[female]].tolist(),
        years[year],
        found.missed_births[year, female].clip(0, 1),
    )
    if len(unsurveyed := years[~grid.seen.any(axis=1)]):
        result.assumptions.append(
            f"No female was seen in {', '.join(map(str, unsurveyed))}, so there was no survey."
        )
    if result.random_sd["female"] > _HIGH_SD:
        result.warnings.append(
            f"The quadrature loses accuracy when the female SD is above {_HIGH_SD}."
        )
