"""`simulate_histories`: the simulator of Arso Civil et al. (2017) as a table."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from jaxtyping import Array, Int

from natality.analyses.run import running
from natality.engine.batch.batcher import replicate_key
from natality.errors import InputError, check_range, whole_number
from natality.fitting.study import Population
from natality.models.simulation import (
    DOLPHIN_COEFFICIENTS,
    Breeding,
    Sampling,
    Sightings,
    quadratic_logits,
    simulate_study,
)
from natality.tables.histories.records import MAX_CELLS, MAX_SPAN

LATEST_YEAR = 1_000_000


def checked_population(females: int, years: int) -> Population:
    """No larger than a table of histories that can be read back."""
    years = whole_number("--years", years, 2, MAX_SPAN)
    return Population(whole_number("--females", females, 1, MAX_CELLS // years), years)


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
        logits=logits,
        female_sd=float(female_sd),
        year_sd=float(year_sd),
        recruitment=float(recruitment),
        survival=float(survival),
    )


def _simulate_one(
    index: Int[Array, ""],
    seed: Int[Array, ""],
    breeding: Breeding,
    sampling: Sampling,
    *,
    population: Population,
) -> Sightings:
    key = replicate_key(seed, index)
    return simulate_study(key, breeding, sampling, population.females, population.years)


def long_table(seen: np.ndarray, first_year: int, **flags: np.ndarray) -> pd.DataFrame:
    """A row for each sighting, in order. The grids are studies by years by females."""
    _, _, females = seen.shape
    study, female, year = np.nonzero(seen.transpose(0, 2, 1))
    # Padded with zeros, so that the names sort as the numbers do.
    digits = len(str(females))
    names = np.array([f"F{number:0{digits}}" for number in range(1, females + 1)], object)
    columns = {name: grid[study, year, female].astype(int) for name, grid in flags.items()}
    return pd.DataFrame(
        {"study": study + 1, "female": names[female], "year": first_year + year} | columns
    )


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
    memory: int | str | None = None,
) -> pd.DataFrame:
    """Simulate sightings and births, for `fit_intervals`.

    The defaults are those of the bottlenose dolphins of Arso Civil et al. (2017).

    Args:
        females: The size of the pool that recruits come from.
        years: The length of the study.
        capture: The mean probability that a living female is seen in a year. At 1 every one is.
        female_sd: The SD among females of the logit of a birth.
        year_sd: The SD among years of that logit.
        coefficients: That logit as a polynomial in the years since her last birth, with the
            constant first.
        survival: The mean probability that a female survives a year.
        recruitment: The yearly probability of entering from the pool.
        first_year: The calendar year in which the study starts.
        studies: How many to simulate. More than one adds a `study` column.
        seed: The same seed gives the same table.
        memory: What one chunk of a batch may use, in bytes or as "16GB"; by default the device's.

    Returns:
        A row for each sighting: `female`, `year` and `birth` (0 or 1).
    """
    arguments = dict(locals())
    population = checked_population(females, years)
    cells = population.females * population.years
    studies = whole_number("--studies", studies, 1, MAX_CELLS // cells)
    first_year = whole_number("--first-year", first_year, -LATEST_YEAR, LATEST_YEAR)
    check_range("--capture", capture, 0, 1)
    breeding = checked_breeding(
        quadratic_logits(tuple(coefficients)), female_sd, year_sd, survival, recruitment
    )
    with running(arguments) as run:
        sightings = run.batcher.map(
            _simulate_one,
            np.arange(studies),
            int(seed),
            breeding,
            Sampling(float(capture)),
            population=population,
        )
    table = long_table(np.asarray(sightings.seen), first_year, birth=np.asarray(sightings.birth))
    return table if studies > 1 else table.drop(columns="study")
