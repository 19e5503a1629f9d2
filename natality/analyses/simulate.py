"""`simulate_histories`: the paper's simulator as a table."""

from collections.abc import Sequence

import jax
import numpy as np
import pandas as pd

from natality.analyses.run import running
from natality.engine.batch import replicate_key
from natality.errors import InputError, check_range
from natality.models.simulation import (
    DOLPHIN_COEFFICIENTS,
    Breeding,
    Sampling,
    Sightings,
    quadratic_logits,
    simulate_study,
)
from natality.tables.histories.records import MAX_CELLS, MAX_SPAN


def check_design(females: int, years: int, studies: int = 1) -> None:
    check_range("--years", years, 2, MAX_SPAN, whole=True)
    check_range("--females", females, 1, MAX_CELLS // years, whole=True)
    check_range("--studies", studies, 1, MAX_CELLS // (females * years), whole=True)


def checked_breeding(
    logits: np.ndarray, female_sd: float, year_sd: float, survival: float, recruitment: float
) -> Breeding:
    check_range("--female-sd", female_sd, 0, 10)
    check_range("--year-sd", year_sd, 0, 10)
    check_range("--survival", survival, 0, 1)
    check_range("--recruitment", recruitment, 0, 1)
    if not np.isfinite(logits).all():
        raise InputError("The hazard's coefficients must be finite numbers.")
    return Breeding(
        logits, float(female_sd), float(year_sd), float(recruitment), survival=float(survival)
    )


def _study(
    index: jax.Array,
    seed: jax.Array,
    breeding: Breeding,
    sampling: Sampling,
    *,
    females: int,
    years: int,
) -> Sightings:
    return simulate_study(replicate_key(seed, index), breeding, sampling, females, years)


def simulate_histories(
    females: int = 1000,
    years: int = 50,
    *,
    capture: float = 0.74,
    female_sd: float = 0.0,
    year_sd: float = 0.0,
    coefficients: Sequence[float] = DOLPHIN_COEFFICIENTS,
    survival: float = 0.96,
    recruitment: float = 0.04,
    first_year: int = 1971,
    studies: int = 1,
    seed: int = 0,
) -> pd.DataFrame:
    """Simulate sightings in the long layout; the defaults are those of Arso Civil et al. (2017).

    `females` is the pool that recruits come from. `coefficients` give the hazard's logit as a
    polynomial in the years since a birth. `capture` is the mean probability of being seen; at 1
    every living female is. More than one study adds a `study` column.
    """
    arguments = dict(locals())
    check_design(females, years, studies)
    check_range("--capture", capture, 0, 1)
    breeding = checked_breeding(
        quadratic_logits(tuple(coefficients)), female_sd, year_sd, survival, recruitment
    )
    sampling = Sampling(1.0, 0.0, 0.0) if capture == 1 else Sampling(float(capture))
    with running(arguments) as run:
        seen, birth = run.batcher.map(
            _study,
            np.arange(studies),
            seed,
            breeding,
            sampling,
            females=females,
            years=years,
            footprint=32 * females * years,
        )
    study, female, year = np.nonzero(seen.transpose(0, 2, 1))
    names = np.array([f"F{number + 1:0{len(str(females))}}" for number in range(females)], object)
    frame = pd.DataFrame(
        {
            "study": study + 1,
            "female": names[female],
            "year": first_year + year,
            "birth": birth[study, year, female].astype(int),
        }
    )
    return frame if studies > 1 else frame.drop(columns="study")
