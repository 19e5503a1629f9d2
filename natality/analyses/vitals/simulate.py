"""`simulate_vitals`: surveys of mothers and calves as a table."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from jaxtyping import Array, Int
from scipy.special import expit

from natality.analyses.run import MAX_SEED, running
from natality.analyses.simulate import LATEST_YEAR, checked_population, long_table
from natality.engine.batch.batcher import Batcher, replicate_key
from natality.errors import InputError, check_range, whole_number
from natality.fitting.study import Population
from natality.models.vitals import Event, States, VitalRates
from natality.models.vitals_simulation import Mothers, simulate_mothers
from natality.tables.histories.records import MAX_CELLS

_MOST_WEANING_AGE = 20
# Few females wait longer than this, so the hazard is level from here.
_LONGEST_WAIT = 30


def _simulate_one(
    index: Int[Array, ""],
    seed: Int[Array, ""],
    mothers: Mothers,
    *,
    weaning_age: int,
    population: Population,
) -> Int[Array, "years females"]:
    key = replicate_key(seed, index)
    return simulate_mothers(key, mothers, weaning_age=weaning_age, **population._asdict())


def simulated_events(
    batcher: Batcher,
    mothers: Mothers,
    weaning_age: int,
    population: Population,
    studies: int,
    seed: int,
) -> np.ndarray:
    """Studies by years by females."""
    events = batcher.map(
        _simulate_one,
        np.arange(studies),
        seed,
        mothers,
        weaning_age=weaning_age,
        population=population,
        label="Simulating",
    )
    return np.asarray(events)


def as_sightings(events: np.ndarray, first_year: int) -> pd.DataFrame:
    return long_table(
        events > Event.UNSEEN,
        first_year,
        birth=events == Event.NEWBORN,
        older_calf=events == Event.OLDER_CALF,
    )


def _by_age(option: str, given: float | Sequence[float], states: States) -> np.ndarray:
    """For each living state. The last value holds for older calves."""
    values = np.ravel(given).tolist()
    if not values:
        raise InputError(f"{option} needs at least one value.")
    for value in values:
        check_range(option, value, 0, 1)
    return np.take(np.array(values, float), states.since_birth, mode="clip")


def simulate_vitals(
    females: int = 150,
    years: int = 30,
    *,
    weaning_age: int = 2,
    survival: float = 0.96,
    calf_survival: float | Sequence[float] = (0.75, 0.9),
    coefficients: Sequence[float] = (-2.0, 0.5),
    capture: float = 0.6,
    calf_detection: float | Sequence[float] = (0.6, 0.8),
    recruitment: float = 0.1,
    first_year: int = 1991,
    studies: int = 1,
    seed: int = 0,
    memory: int | str | None = None,
) -> pd.DataFrame:
    """Simulate sightings of mothers and calves in the long layout, for `fit_vital_rates`.

    Args:
        females: The pool that recruits come from.
        years: The length of the study.
        weaning_age: The greatest age, in years, at which a calf is with its mother.
        survival: The probability that an adult survives a year.
        calf_survival: A calf's yearly survival at age 0, 1 and so on. The last value holds for
            older calves.
        coefficients: The logit of a birth, if she has no calf to keep, as a polynomial in the years
            since her last.
        capture: The probability that a living female is seen in a year.
        calf_detection: That her calf is then recorded, by its age as for `calf_survival`.
        recruitment: The yearly probability of entering from the pool, with a first birth.
        first_year: The calendar year in which the study starts.
        studies: How many to simulate. More than one adds a `study` column.
        seed: The same seed gives the same table.
        memory: What one chunk of a batch may use, in bytes or as "16GB"; by default the device's.

    Returns:
        A row for each sighting: `female`, `year`, and 0 or 1 for `birth` and for `older_calf`.
    """
    arguments = dict(locals())
    population = checked_population(females, years)
    most_studies = MAX_CELLS // (population.females * population.years)
    studies = whole_number("--studies", studies, 1, most_studies)
    weaning_age = whole_number("--weaning-age", weaning_age, 0, _MOST_WEANING_AGE)
    first_year = whole_number("--first-year", first_year, -LATEST_YEAR, LATEST_YEAR)
    seed = whole_number("--seed", seed, 0, MAX_SEED)
    check_range("--recruitment", recruitment, 0, 1)
    if not (np.size(coefficients) and np.isfinite(coefficients).all()):
        raise InputError("The hazard's coefficients must be finite numbers.")
    states = States(weaning_age, _LONGEST_WAIT)
    yspb = np.minimum(states.since_birth + 1, _LONGEST_WAIT)
    rates = VitalRates(
        survival=_by_age("--survival", survival, states),
        calf_survival=_by_age("--calf-survival", calf_survival, states),
        birth=expit(np.polynomial.polynomial.polyval(yspb, coefficients)),
        detection=_by_age("--capture", capture, states),
        calf_detection=_by_age("--calf-detection", calf_detection, states),
    )
    mothers = Mothers(rates, float(recruitment), class_share=np.ones(1), class_shift=np.zeros(1))
    with running(arguments) as run:
        events = simulated_events(run.batcher, mothers, weaning_age, population, studies, seed)
    table = as_sightings(events, first_year)
    return table if studies > 1 else table.drop(columns="study")
