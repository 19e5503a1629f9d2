"""Groups of unequal sizes share their compiled code, and padding changes no answer."""

import jax
import numpy as np
import pandas as pd
import pytest
from helpers import FULL, compilations, fit_censored

from natality.fitting.hazard_posterior import HazardRows, Position, hazard_log_density


@pytest.fixture(scope="module")
def unequal(sightings):
    names = sightings.female.unique()
    parts = [sightings[sightings.female.isin(names[:size])] for size in (42, 50, 58)]
    return pd.concat(part.assign(site=site) for site, part in enumerate(parts))


@pytest.mark.parametrize(
    "options",
    [
        {"influence": True, "draws": 0},
        pytest.param({"posterior": True, "draws": 400}, marks=pytest.mark.long),
    ],
    ids=["influence", "posterior"],
)
def test_groups_compile_once_between_them(unequal, options):
    fit_censored(unequal, FULL, by="site", draws=options["draws"])
    before = compilations()
    groups = fit_censored(unequal, FULL, by="site", **options)
    assert compilations() - before <= 1
    assert len({len(result.effects["female"].level) for result in groups}) == 3


def test_padding_adds_only_a_prior_to_the_posterior(x64):
    random = np.random.default_rng(0)
    design, birth = random.normal(size=(9, 2)), np.arange(9) % 2.0
    levels = np.arange(9) % 3
    rows = HazardRows(design, birth, np.ones(9), levels, levels, np.zeros(2), np.eye(2))
    position = Position(random.normal(size=2), 0.7, 0.4, *random.normal(size=(2, 3)))
    by_row = {name: getattr(rows, name) for name in ("design", "birth", "weight", "female", "year")}
    padded = rows._replace(
        **{name: np.concatenate([each, 0 * each]) for name, each in by_row.items()}
    )
    wider = position._replace(female=np.append(position.female, 2.0))
    density = jax.jit(hazard_log_density)
    assert density(wider, padded) == pytest.approx(float(density(position, rows)) - 2.0**2 / 2)
