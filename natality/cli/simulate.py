"""`natality simulate`, `simulate-vitals` and `simulate-season`."""

import natality
from natality.cli.command import Call, command
from natality.cli.options import POOL, RECRUITMENT, SIMULATION, Option, numbers

_COEFFICIENTS = Option(
    "--coefficients",
    str,
    "The log odds of a birth t years after the last, a + bt + ct^2 + ..., as a,b,c.",
    convert=numbers,
)


@command(
    POOL,
    Option("--years", int, "The length of the study, in years.", default=50),
    Option("--capture", float, "The mean probability of being seen in a year.", default=0.74),
    Option("--female-sd", float, "The SD between females of the log odds of a birth.", default=0.0),
    Option("--year-sd", float, "The SD between years of the log odds of a birth.", default=0.0),
    _COEFFICIENTS._replace(default="-7.727,2.6695,-0.21794"),
    Option("--survival", float, "The mean yearly survival.", default=0.96),
    RECRUITMENT,
    Option("--first-year", int, "The study's first year.", default=1971),
    *SIMULATION,
)
def simulate(call: Call) -> None:
    """Simulate birth histories, and print them as CSV with a row for each sighting.

    If --out is a folder, they go to histories.csv in it.
    """
    call.simulate(natality.simulate_histories, "histories.csv")


@command(
    POOL._replace(default=150),
    Option("--years", int, "The length of the study, in years.", default=30),
    Option("--weaning-age", int, "The greatest age of a calf with its mother.", default=2),
    Option("--survival", float, "The adults' yearly survival.", default=0.96),
    Option(
        "--calf-survival",
        str,
        "Calves' survival at age 0, 1, ...; the last repeats.",
        default="0.75,0.9",
        convert=numbers,
    ),
    _COEFFICIENTS._replace(default="-2,0.5"),
    Option("--capture", float, "The probability of being seen in a year.", default=0.6),
    Option(
        "--calf-detection",
        str,
        "The chance that her calf is then recorded, at age 0, 1, ...",
        default="0.6,0.8",
        convert=numbers,
    ),
    RECRUITMENT._replace(default=0.1),
    Option("--first-year", int, "The study's first year.", default=1991),
    *SIMULATION,
)
def simulate_vitals(call: Call) -> None:
    """Simulate sightings of mothers and calves, and print them as CSV.

    If --out is a folder, they go to calves.csv in it.
    """
    call.simulate(natality.simulate_vitals, "calves.csv")


@command(
    Option("--females", int, "How many are taken through the year.", default=500),
    Option(
        "--gestation",
        int,
        "The length of pregnancy, from 1 to 11 months.",
        default=5,
        metavar="MONTHS",
    ),
    Option("--peak-day", float, "The peak of births, in days since New Year.", default=15.0),
    Option(
        "--amplitude",
        float,
        "0 for no season; at 1 the peak has 7.4 times the births of the low point.",
        default=0.8,
    ),
    Option("--births-a-year", float, "Each female's births in a year.", default=0.9),
    Option(
        "--bias",
        float,
        "Add a sampling method with this many times the odds of taking the pregnant.",
    ),
    *SIMULATION,
)
def simulate_season(call: Call) -> None:
    """Simulate dated pregnancy records, and print them as CSV.

    If --out is a folder, they go to pregnancies.csv in it.
    """
    call.simulate(natality.simulate_pregnancies, "pregnancies.csv")
