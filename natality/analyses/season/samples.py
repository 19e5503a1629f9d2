"""Each group's sample, and its three fits: monthly, harmonic and constant."""

from collections import defaultdict
from collections.abc import Mapping
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from natality.engine.batch import Batcher, unstack
from natality.fitting.season import (
    HarmonicSeason,
    MonthlySeason,
    fit_harmonic_season,
    fit_monthly_season,
)
from natality.models.season import SeasonCounts
from natality.tables.pregnancies.counts import Subsamples

LANES = 64
"""The fits are so small that a CPU, too, runs them fastest side by side."""


class Sample(NamedTuple):
    """One group's females."""

    counts: SeasonCounts
    methods: list[str]
    """The reference comes first."""

    def pooled(self) -> "Sample":
        """As if one method had taken them all."""
        totals = (counts.sum(axis=0, keepdims=True) for counts in self.counts)
        return Sample(SeasonCounts(*totals), [""])


class Fits(NamedTuple):
    monthly: MonthlySeason
    harmonic: HarmonicSeason
    constant: HarmonicSeason


def split_groups(subsamples: Subsamples) -> list[Sample]:
    females = subsamples.females
    edges = np.append(0, np.cumsum(np.bincount(subsamples.group))).tolist()
    samples = []
    for start, stop in pairwise(edges):
        part = slice(start, stop)
        counts = SeasonCounts(
            females.not_pregnant[part], females.staged[part], females.unstaged[part]
        )
        samples.append(Sample(counts, subsamples.method[part]))
    return samples


def _fit_models(counts: SeasonCounts, *, harmonics: int) -> Fits:
    return Fits(
        monthly=fit_monthly_season(counts),
        harmonic=fit_harmonic_season(counts, harmonics),
        constant=fit_harmonic_season(counts, harmonics=0),
    )


def fit_samples(batcher: Batcher, samples: Mapping[int, Sample], harmonics: int) -> dict[int, Fits]:
    """By group. Groups with the same number of methods share a shape, and so a batch."""
    batches: dict[int, list[int]] = defaultdict(list)
    for group, sample in samples.items():
        batches[len(sample.methods)].append(group)
    fits: dict[int, Fits] = {}
    for groups in batches.values():
        counts = [samples[group].counts for group in groups]
        batch = batcher.map(_fit_models, counts, harmonics=harmonics, label="Fitting", lanes=LANES)
        fits.update(zip(groups, unstack(batch), strict=True))
    return fits
