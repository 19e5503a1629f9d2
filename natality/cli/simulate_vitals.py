"""`natality simulate-vitals`."""

from typing import Annotated

import natality
from natality.cli.options import numbers, option
from natality.cli.shared import Simulation


def simulate_vitals(
    females: Annotated[int, option("How many females may enter the population.")] = 150,
    years: Annotated[int, option("The length of the study.")] = 30,
    weaning_age: Annotated[int, option("The greatest age of a calf with its mother.")] = 2,
    survival: Annotated[float, option("The adults' yearly survival.")] = 0.96,
    calf_survival: Annotated[
        str, option("Calves' survival at age 0, 1, ...; the last repeats.")
    ] = "0.75,0.9",
    coefficients: Annotated[
        str, option("The logit of a birth t years after the last, as a polynomial in t.")
    ] = "-2,0.5",
    capture: Annotated[float, option("The probability of being seen in a year.")] = 0.6,
    calf_detection: Annotated[
        str, option("The chance that her calf is then recorded, at age 0, 1, ...")
    ] = "0.6,0.8",
    recruitment: Annotated[float, option("The yearly chance that each of the rest enters.")] = 0.1,
    first_year: Annotated[int, option("The study's first year.")] = 1991,
    *,
    simulation: Simulation,
) -> None:
    """Simulate sightings of mothers and calves, and print them as CSV.

    If --out is a folder, they go to calves.csv in it.
    """
    table = natality.simulate_vitals(
        females,
        years,
        weaning_age=weaning_age,
        survival=survival,
        calf_survival=numbers("--calf-survival", calf_survival),
        coefficients=numbers("--coefficients", coefficients),
        capture=capture,
        calf_detection=numbers("--calf-detection", calf_detection),
        recruitment=recruitment,
        first_year=first_year,
        studies=simulation.studies,
        seed=simulation.seed,
        memory=simulation.memory,
    )
    simulation.deliver(table, "calves.csv")
