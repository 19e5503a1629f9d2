"""`natality simulate-season`."""

from pathlib import Path
from typing import Annotated

import natality
from natality.cli import options
from natality.cli.options import option, output
from natality.cli.running import batches, deliver_table


def simulate_season(
    females: Annotated[int, option("How many are taken through the year.")] = 500,
    gestation: Annotated[int, option("From 1 to 11.", metavar="MONTHS")] = 5,
    peak_day: Annotated[float, option("The peak of births, in days since New Year.")] = 15.0,
    amplitude: Annotated[float, option("Of the log rate of births; 0 is no season.")] = 0.8,
    births_a_year: Annotated[float, option("For each female.")] = 0.9,
    bias: Annotated[
        float | None, option("Adds a method with this bias toward the pregnant.")
    ] = None,
    studies: Annotated[int, option("More than one adds a study column, for --by.")] = 1,
    seed: options.Seed = 0,
    json: options.Json = False,
    out: Annotated[Path | None, output("A CSV file, or a folder for pregnancies.csv.")] = None,
) -> None:
    """Simulate dated pregnancy records, and print them as CSV."""
    with batches():
        frame = natality.simulate_pregnancies(
            females,
            gestation,
            peak_day=peak_day,
            amplitude=amplitude,
            births_a_year=births_a_year,
            bias=bias,
            studies=studies,
            seed=seed,
        )
    deliver_table(frame, json, out, "pregnancies.csv")
