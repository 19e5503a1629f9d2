"""`simulate_pregnancies`: dated records from a known season."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Bool, Float, Int

from natality.analyses.run import MAX_SEED, running
from natality.engine.batch.batcher import replicate_key
from natality.errors import InputError, check_range, whole_number
from natality.models.season import simulate_season
from natality.models.season_days import NOONS
from natality.tables.pregnancies.foetal_roles import DAYS_A_MONTH

# The second method's part of the sample changes in July, so that its bias distorts the season.
_CHASED_EARLY, _CHASED_LATE, _MIDYEAR = 0.85, 0.1, 182
_MOST_ROWS = 10**7


class _Taken(NamedTuple):
    day: Int[Array, "*studies females"]
    chased: Bool[Array, "*studies females"]
    age: Int[Array, "*studies females"]
    """Of the foetus, in days; 0 if there is none."""


def _take_females(
    study: Int[Array, ""],
    seed: Int[Array, ""],
    daily_conception: Float[Array, " 365"],
    bias: Float[Array, ""],
    *,
    females: int,
    term: int,
) -> _Taken:
    day_key, method_key, age_key = jax.random.split(replicate_key(seed, study), 3)
    day = jax.random.randint(day_key, (females,), 0, 365)
    chased = jax.random.bernoulli(
        method_key, jnp.where(day < _MIDYEAR, _CHASED_EARLY, _CHASED_LATE)
    )
    age = simulate_season(age_key, daily_conception, term, day, jnp.where(chased, bias, 1))
    return _Taken(day, chased, age)


def _daily_conception(
    term: int, peak_day: float, amplitude: float, births_a_year: float
) -> Float[np.ndarray, " 365"]:
    birth_day = NOONS + term
    daily = np.exp(amplitude * np.cos(2 * np.pi * (birth_day - peak_day) / 365))
    daily *= births_a_year / daily.sum()
    # Two years are laid end to end for the pregnancies that span New Year.
    pregnant = np.convolve(np.tile(daily, 2), np.ones(term), "valid")
    if pregnant.max() > 1:
        raise InputError(
            "More than every female would be pregnant at the peak. Lower --births-a-year or "
            "--amplitude."
        )
    return daily


def _as_records(taken: _Taken, with_methods: bool) -> pd.DataFrame:
    studies, females = taken.day.shape
    dates = np.datetime_as_string(np.datetime64("2001-01-01") + np.arange(365))
    age = np.ravel(taken.age)
    frame = pd.DataFrame(
        {
            "study": np.repeat(np.arange(studies) + 1, females),
            "date": dates[taken.day.ravel()],
            "pregnant": np.sign(age),
            "age": pd.Series(age, dtype="Int64").mask(age == 0),
        }
    )
    if with_methods:
        frame["method"] = np.where(taken.chased.ravel(), "chased", "stalked")
    frame = frame.sort_values(["study", "date"], kind="stable", ignore_index=True)
    return frame if studies > 1 else frame.drop(columns="study")


def simulate_pregnancies(
    females: int = 500,
    gestation: int = 5,
    *,
    peak_day: float = 15.0,
    amplitude: float = 0.8,
    births_a_year: float = 0.9,
    bias: float | None = None,
    studies: int = 1,
    seed: int = 0,
    memory: int | str | None = None,
) -> pd.DataFrame:
    """Simulate females taken through a year, with their foetuses' ages, for `fit_season`.

    Args:
        females: How many each study takes, on days picked at random.
        gestation: In months, from 1 to 11.
        peak_day: When births peak, in days since New Year.
        amplitude: The strength of the season. The log rate of births is a cosine of this amplitude,
            so 0 is no season.
        births_a_year: The mean for one female.
        bias: If given, a second method, used mostly from January to June, multiplies the odds of
            taking a pregnant female by this.
        studies: How many to simulate. More than one adds a `study` column.
        seed: The same seed gives the same table.
        memory: What one chunk of a batch may use, in bytes or as "16GB"; by default the device's.

    Returns:
        A row for each female: `date`, `pregnant` (0 or 1), the foetus's `age` in days, and with a
        `bias` her `method`.
    """
    arguments = dict(locals())
    gestation = whole_number("--gestation", gestation, 1, 11)
    females = whole_number("--females", females, 1, 200_000)
    studies = whole_number("--studies", studies, 1, _MOST_ROWS // females)
    seed = whole_number("--seed", seed, 0, MAX_SEED)
    check_range("--peak-day", peak_day, 0, 366)
    check_range("--amplitude", amplitude, 0, 20)
    check_range("--births-a-year", births_a_year, 0, 12)
    check_range("--bias", bias, 0.001, 1000)
    term = round(gestation * DAYS_A_MONTH)
    daily_conception = _daily_conception(term, peak_day, amplitude, births_a_year)
    with running(arguments) as run:
        taken = run.batcher.map(
            _take_females,
            np.arange(studies),
            seed,
            daily_conception,
            float(bias or 1),
            females=females,
            term=term,
        )
    return _as_records(taken, with_methods=bias is not None)
