"""`fit_season`: the steps from a table of pregnancies to a result."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from natality.analyses.result import Groups, Result
from natality.analyses.run import By, as_names, running
from natality.analyses.season import assemble, kernels
from natality.analyses.season.ageing import UNITS, WEIGHED, Ageing
from natality.analyses.season.checks import method_test
from natality.analyses.season.result import SeasonFit
from natality.analyses.season.samples import Sample, settle_samples
from natality.engine.batch import Batcher, Executor, unstack
from natality.errors import check_choice, check_range
from natality.files import PathLike
from natality.tables.groups import each_group
from natality.tables.table import Table


def fit_season(
    data: pd.DataFrame,
    gestation: int | None = None,
    *,
    harmonics: int = 1,
    correct: bool = True,
    reference: str | None = None,
    age_unit: str = "days",
    weighed: str | None = None,
    birth_weight: float | None = None,
    gestation_days: float | None = None,
    onset: float | None = None,
    draws: int = 1000,
    seed: int = 0,
    by: By = None,
    layout: str | None = None,
    columns: Mapping[str, str] | None = None,
    date_order: str | None = None,
    progress: bool = True,
    executor: Executor | None = None,
    checkpoint: PathLike | None = None,
) -> SeasonFit | Groups:
    """Estimate monthly probabilities of conception and birth, and test for a season.

    Args:
        data: Counts by month and stage, counts pregnant by month, or a row for each female.
        gestation: In months, from 1 to 11. By default the number of columns of stages.
        harmonics: 1 for one season a year, or up to 3.
        correct: Whether to estimate and remove each sampling method's bias.
        reference: The method taken as unbiased; by default the one with most females.
        age_unit: days, weeks or months, for foetal ages.
        weighed: For capybaras, "foetus" or "conceptus": which of the paper's equations ages them.
        birth_weight: For any species, ages weights by the cube-root law, in the same unit.
        gestation_days: The gestation more exactly, for ageing.
        onset: The day at which the cube-root law starts.
        draws: Bootstrap refits; 0 skips the limits.
        layout: stages, pregnancy or records, if it is not recognised.
        seed: As in `fit_intervals`, like the remaining arguments.
    """
    arguments = dict(locals())
    check_range("--gestation", gestation, 1, 11, whole=True)
    check_range("--harmonics", harmonics, 1, 3, whole=True)
    check_range("--birth-weight", birth_weight, 1e-9, 1e9)
    check_range("--gestation-days", gestation_days, 10, 350)
    check_range("--onset", onset, 0, 350)
    check_choice("--age-unit", age_unit, list(UNITS))
    check_choice("--weighed", weighed or "foetus", WEIGHED)
    table, by = Table(data, date_order), as_names(by)
    ageing = Ageing(age_unit, weighed, birth_weight, gestation_days, onset)
    read = settle_samples(table, layout, columns or {}, by, gestation, ageing, reference)
    with running(arguments, table) as run:
        return run.analyse(
            table,
            by,
            lambda rows: each_group(rows, read),
            lambda samples: _fit(run.batcher, samples, harmonics, correct, draws, seed),
        )


def _pooled(sample: Sample) -> Sample:
    return Sample(sample.counts.sum(axis=0, keepdims=True), [""])


def _solve(
    batcher: Batcher, samples: Mapping[int, Sample], harmonics: int
) -> dict[int, kernels.Solved]:
    solved: dict[int, kernels.Solved] = {}
    for methods in {len(sample.methods) for sample in samples.values()}:
        members = [index for index, sample in samples.items() if len(sample.methods) == methods]
        batch = batcher.map(
            kernels.solve,
            [samples[i].counts for i in members],
            harmonics=harmonics,
            label="Fitting",
            lanes=kernels.LANES,
        )
        solved.update(zip(members, unstack(batch), strict=True))
    return solved


def _fit(
    batcher: Batcher, samples: list[Sample], harmonics: int, correct: bool, draws: int, seed: int
) -> list[Result]:
    used = {index: sample if correct else _pooled(sample) for index, sample in enumerate(samples)}
    solved = _solve(batcher, used, harmonics)
    problems = {
        i: why
        for i, sample in used.items()
        if len(sample.methods) > 1 and (why := assemble.bias_problem(sample, solved[i]))
    }
    pooled = {index: _pooled(samples[index]) for index in problems}
    used, solved = used | pooled, solved | _solve(batcher, pooled, harmonics)

    results: list[Any] = [
        assemble.assemble(used[index], solved[index], harmonics) for index in used
    ]
    for index, result in enumerate(results):
        if index in problems:
            result.warnings.append(
                f"Method and month are too confounded to correct the season: {problems[index]}. "
                "Use the methods side by side in some months."
            )
            sizes = zip(samples[index].methods, samples[index].counts.sum(axis=(1, 2)), strict=True)
            result.assumptions.append(
                f"Females by method: {', '.join(f'{name} {size:.0f}' for name, size in sizes)}."
            )
        if isinstance(result, SeasonFit):
            result.method_test = method_test(samples[index].counts)
            if draws:
                options: dict[str, Any] = {
                    "harmonics": harmonics,
                    "label": "Refitting",
                    "lanes": kernels.LANES,
                    "footprint": 2**17,
                }
                months, harmonic, status = batcher.map(
                    kernels.refit, np.arange(draws), seed, used[index].counts, **options
                )
                assemble.add_limits(result, months, harmonic, status, harmonics)
    return results
