"""`simulate_pregnancies`: dated records from a known season."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array

from natality.analyses.run import running
from natality.engine.batch import replicate_key
from natality.errors import InputError, check_range
from natality.models.season import DAYS_A_MONTH, simulate_season

_SECOND_METHOD = (0.1, 0.85)
"""Its share of the sample in the second and in the first half of the year."""


def _sample(
    index: Array, seed: Array, daily: Array, bias: Array, *, females: int, days: int
) -> tuple[Array, ...]:
    keys = jax.random.split(replicate_key(seed, index), 3)
    day = jax.random.randint(keys[0], (females,), 0, 365)
    second = jax.random.bernoulli(
        keys[1], jnp.where(day < 182, _SECOND_METHOD[1], _SECOND_METHOD[0])
    )
    return day, second, simulate_season(keys[2], daily, days, day, jnp.where(second, bias, 1))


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
) -> pd.DataFrame:
    """Simulate females taken through a year, with their foetuses' ages in days.

    The log rate of births is a cosine of this `amplitude`, at its top `peak_day` days after New
    Year. With a `bias`, a second method, used mostly from January to June, multiplies the odds of
    taking a pregnant female by it.
    """
    arguments = dict(locals())
    check_range("--gestation", gestation, 1, 11, whole=True)
    check_range("--females", females, 1, 200_000, whole=True)
    check_range("--studies", studies, 1, 10**7 // females, whole=True)
    for name, low, high in (
        ("peak_day", 0, 366),
        ("amplitude", 0, 20),
        ("births_a_year", 0, 12),
        ("bias", 0.001, 1000),
    ):
        check_range(f"--{name.replace('_', '-')}", arguments[name], low, high)
    days = round(gestation * DAYS_A_MONTH)
    daily = np.exp(amplitude * np.cos(2 * np.pi * (np.arange(365) + 0.5 + days - peak_day) / 365))
    daily *= births_a_year / daily.sum()
    if np.convolve(np.tile(daily, 2), np.ones(days), "valid").max() > 1:
        raise InputError(
            "More than every female would be pregnant at the peak. Lower --births-a-year or "
            "--amplitude."
        )
    with running(arguments) as run:
        day, second, age = run.batcher.map(
            _sample,
            np.arange(studies),
            seed,
            daily,
            float(bias or 1),
            females=females,
            days=days,
            footprint=16 * females * days,
        )
    dates = np.datetime_as_string(np.datetime64("2001-01-01") + np.arange(365))
    frame = pd.DataFrame(
        {
            "study": np.repeat(np.arange(studies) + 1, females),
            "date": dates[day.ravel()],
            "pregnant": np.sign(age.ravel()),
        }
    )
    frame["age"] = pd.Series(age.ravel(), dtype="Int64").mask(age.ravel() == 0)
    if bias is not None:
        frame["method"] = np.where(second.ravel(), "chased", "stalked")
    frame = frame.sort_values(["study", "date"], kind="stable", ignore_index=True)
    return frame if studies > 1 else frame.drop(columns="study")
