"""Fitting and refitting studies as padded grids, in batches."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from jaxtyping import Array

from natality.analyses.intervals.candidates import RANDOM, Model, Study
from natality.analyses.resampling import resample
from natality.engine import shapes
from natality.engine.batch import Batcher, unstack
from natality.engine.laplace import MixedData
from natality.engine.mixed import MixedFit, fit_mixed
from natality.engine.status import Status
from natality.fitting.mixed import refit_mixed

_SMALLEST_GRID = (64, 256)


@dataclass
class Fitted:
    """A study's leading model, and how every candidate fared."""

    model: Model
    fit: MixedFit
    """As NumPy arrays, in the whitened basis, and perhaps padded."""
    ranking: list[tuple[Model, Status, float]]
    nuisance: int = 0
    """How many parameters, beyond the model's own, count toward AIC."""
    extra: Any = field(default=None)


def parameter_count(model: Model) -> int:
    return len(model.names) + len(model.formula.random)


def leading(ranking: Sequence[tuple[Model, Status, float]]) -> int:
    """The lowest AIC among the valid fits; with none, the first."""
    aic = [
        parameter_count(model) - value if status.usable else np.inf
        for model, status, value in ranking
    ]
    return int(np.argmin(aic))


def padded_shapes(studies: Sequence[Study], repeats: int) -> dict[shapes.Shape, list[int]]:
    """Years, females, patterns and coefficients."""
    planned = {}
    for grid, members in shapes.plan([s.size for s in studies], _SMALLEST_GRID, repeats).items():
        designs = np.array([model.design.shape for i in members for model in studies[i].models])
        patterns, width = designs.max(axis=0)
        patterns = shapes.coarse(patterns, 256 if grid >= _SMALLEST_GRID else 32)
        planned[*grid, patterns, int(width) if width < 4 else shapes.fine(width)] = members
    return planned


def grid_items(
    study: Study, models: Sequence[Model], shape: shapes.Shape
) -> list[tuple[MixedData, np.ndarray]]:
    """Each model's data and free parameters. The models share whatever arrays they can."""
    cells = study.levels[0][1] * shape[1] + study.levels[1][1]

    def grid(values: Any, dtype: type) -> np.ndarray:
        filled: np.ndarray = np.zeros(shape[0] * shape[1], dtype)
        filled[cells] = values
        return filled.reshape(shape[:2])

    observed, outcome = grid(True, bool), grid(study.rows.birth, bool)
    weight = (np.arange(shape[1]) < study.size[1]).astype(float)
    data: dict[int, MixedData] = {}
    items = []
    for model in models:
        if id(model.design) not in data:
            design, pattern = shapes.pad(model.design, shape[2:]), grid(model.pattern, np.int32)
            data[id(model.design)] = MixedData(design, pattern, observed, outcome, weight)
        free = np.append(
            np.arange(shape[3]) < len(model.names),
            [name in model.formula.random for name in RANDOM],
        )
        items.append((data[id(model.design)], free))
    return items


def footprint(shape: shapes.Shape) -> int:
    """The bytes that one fit works in."""
    return 8 * shape[0] * shape[1] * (shape[-1] + 16)


def fit_item(item: tuple[MixedData, Array], standard_errors: Array) -> MixedFit:
    return fit_mixed(*item, standard_errors=standard_errors)


def fit_studies(batcher: Batcher, studies: Sequence[Study]) -> list[Fitted]:
    """Rank each study's models, then fit the best with standard errors."""
    fitted: dict[int, Fitted] = {}
    candidates = max(len(study.models) for study in studies)
    for shape, members in padded_shapes(studies, candidates).items():
        # Blocks keep the grids and fits of thousands of groups' candidates out of memory.
        block = max(1, 2**30 // (footprint(shape) * candidates // 16))
        for start in range(0, len(members), block):
            chosen = members[start : start + block]
            fitted.update(
                zip(chosen, _fit_block(batcher, [studies[i] for i in chosen], shape), strict=True)
            )
    return [fitted[index] for index in range(len(studies))]


def _fit_block(batcher: Batcher, studies: list[Study], shape: shapes.Shape) -> list[Fitted]:
    items = [grid_items(study, study.models, shape) for study in studies]
    single = all(len(study.models) == 1 for study in studies)
    size = footprint(shape)
    fits = batcher.map(
        fit_item, [item for own in items for item in own], single, label="Fitting", footprint=size
    )
    outcomes = zip(map(Status, fits.status), fits.log_likelihood.tolist(), strict=True)
    rankings = [[(model, *next(outcomes)) for model in study.models] for study in studies]
    best = [leading(ranking) for ranking in rankings]
    if not single:
        chosen = [own[index] for own, index in zip(items, best, strict=True)]
        fits = batcher.map(fit_item, chosen, True, label="Standard errors", footprint=size)
    return [
        Fitted(ranking[index][0], fit, ranking)
        for ranking, index, fit in zip(rankings, best, unstack(fits), strict=True)
    ]


def refit_studies(
    batcher: Batcher,
    studies: Sequence[Study],
    fitted: Sequence[Fitted],
    method: str,
    draws: int,
    seed: int,
) -> Any:
    """Yield each study's index with its parametric or female bootstrap, started from its fit."""
    leaders = [
        Study(study.rows, [own.model], []) for study, own in zip(studies, fitted, strict=True)
    ]
    for shape, members in padded_shapes(leaders, draws).items():
        for index in members:
            model, fit = fitted[index].model, fitted[index].fit
            ((data, free),) = grid_items(leaders[index], [model], shape)
            width = len(model.names)
            coefficients = shapes.pad(np.asarray(fit.coefficients[:width]), shape[3:])
            refits = resample(
                batcher,
                refit_mixed,
                data,
                coefficients,
                fit.variances,
                free,
                fit.status != Status.SEPARATED,
                draws=draws,
                seed=seed,
                reported_as=method,
                method=method,
                footprint=footprint(shape),
            ).replicates
            yield index, refits._replace(coefficients=refits.coefficients[:, :width])
