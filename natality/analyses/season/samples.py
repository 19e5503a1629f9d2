"""Each group's sample, and its three fits: monthly, harmonic and constant."""

from collections import defaultdict
from collections.abc import Mapping
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from natality.engine.batch.batcher import Batcher, unstack
from natality.fitting.season import (
    HarmonicSeason,
    MonthlySeason,
    fit_harmonic_season,
    fit_monthly_season,
)
from natality.models.season import SeasonCounts
from natality.models.season_days import SeasonTiming
from natality.tables.pregnancies.counts import Subsamples
from natality.tables.pregnancies.foetal_roles import DAYS_A_MONTH

LANES = 64
"""The fits are so small that a CPU, too, runs them fastest side by side."""
_ROUNDING = 1e-9


class Sample(NamedTuple):
    """One group's females."""

    counts: SeasonCounts
    methods: list[str]
    """The reference comes first."""
    timing: SeasonTiming | None
    """None for a gestation of whole months."""

    @property
    def months(self) -> float:
        """The gestation."""
        return self.counts.gestation - 1 + float(self.timing.last_stage if self.timing else 1)

    def pooled(self) -> "Sample":
        """As if one method had taken them all."""
        totals = (counts.sum(axis=0, keepdims=True) for counts in self.counts)
        return Sample(SeasonCounts(*totals), [""], self.timing)


class Fits(NamedTuple):
    monthly: MonthlySeason
    harmonic: HarmonicSeason
    constant: HarmonicSeason


def split_groups(subsamples: Subsamples, gestation_days: float) -> list[Sample]:
    females = subsamples.females
    edges = np.append(0, np.cumsum(np.bincount(subsamples.group))).tolist()
    last_stage = np.asarray(gestation_days / DAYS_A_MONTH - (females.staged.shape[-1] - 1))
    is_whole, samples = abs(last_stage - 1) < _ROUNDING, []
    for delay, (start, stop) in zip(subsamples.delay, pairwise(edges), strict=True):
        part = slice(start, stop)
        counts = SeasonCounts(
            females.not_pregnant[part], females.staged[part], females.unstaged[part]
        )
        timing = None if is_whole else SeasonTiming(last_stage, delay)
        samples.append(Sample(counts, subsamples.method[part], timing))
    return samples


def _fit_models(sample: tuple[SeasonCounts, SeasonTiming | None], *, harmonics: int) -> Fits:
    counts, timing = sample
    return Fits(
        monthly=fit_monthly_season(counts, timing=timing),
        harmonic=fit_harmonic_season(counts, harmonics, timing=timing),
        constant=fit_harmonic_season(counts, harmonics=0, timing=timing),
    )


def fit_samples(batcher: Batcher, samples: Mapping[int, Sample], harmonics: int) -> dict[int, Fits]:
    """By group. Groups with the same number of methods share a shape, and so a batch."""
    batches: dict[int, list[int]] = defaultdict(list)
    for group, sample in samples.items():
        batches[len(sample.methods)].append(group)
    fits: dict[int, Fits] = {}
    for groups in batches.values():
        items = [(samples[group].counts, samples[group].timing) for group in groups]
        batch = batcher.map(_fit_models, items, harmonics=harmonics, label="Fitting", lanes=LANES)
        fits.update(zip(groups, unstack(batch), strict=True))
    return fits
