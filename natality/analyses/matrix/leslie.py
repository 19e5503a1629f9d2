"""The projection matrix of a life table. Births come in one pulse, on the mothers' birthdays."""

import jax
import numpy as np

from natality.analyses.fecundity import fitted_fecundity
from natality.analyses.result import Result
from natality.errors import InputError
from natality.models.matrix import leslie_matrix
from natality.tables.matrices.life_tables import LifeTable
from natality.tables.matrices.square import MAX_STAGES, LifeCycle

# One compilation for each number of ages, rather than one for each operation.
_leslie_matrix = jax.jit(leslie_matrix)


def _curve_fecundity(curve: Result, ages: np.ndarray) -> np.ndarray:
    fitted = fitted_fecundity(curve, ages)
    if fitted.parameter != "fecundity_by_age":
        raise InputError(
            "--fecundity must be a result of curves: a life table needs fecundity by age."
        )
    rates = np.asarray(fitted.estimate)
    if (impossible := ~(rates >= 0)).any():
        raise InputError(
            f"The curve of --fecundity is negative or undefined at age {ages[impossible].min():g}. "
            "Fit another curve."
        )
    return rates


def _births_a_class(
    life: LifeTable, curve: Result | None, per: str | None, source: str
) -> np.ndarray:
    width = life.widths[0]
    if curve is not None:
        if width != 1:
            raise InputError(
                f"--fecundity needs a row for every year of age, and {source} has classes of "
                f"{width:g} years."
            )
        return _curve_fecundity(curve, life.ages)
    assert life.fecundity is not None
    if width != 1 and per is None:
        raise InputError(
            f"{source} has classes of {width:g} years. Give the first option if its fecundity is "
            "a female's births over a whole class, and the second if it is those of one year:\n"
            "  --fecundity-per class\n  --fecundity-per year"
        )
    return life.fecundity * (width if per == "year" else 1)


def leslie_cycle(
    life: LifeTable,
    census: str | None,
    female_share: float | None,
    curve: Result | None,
    fecundity_per: str | None,
    source: str,
) -> LifeCycle:
    """With survival p(x) and daughters m(x), each animal of age x recruits

    p(0) m(x)       to age 1, if counted just before the pulse ("pre");
    p(x) m(x + 1)   to age 0, if counted just after it ("post").
    """
    ages, survival, width = life.ages, life.survival, float(life.widths[0])
    fecundity = _births_a_class(life, curve, fecundity_per, source)
    # A life table counts daughters by convention, and a curve counts births of both sexes.
    share = female_share or (1.0 if curve is None else 0.5)
    daughters = share * fecundity
    notes = [f"Fecundity is multiplied by {share:g} to count daughters (--female-share)."]
    if width != 1:
        notes.append(
            f"Classes last {width:g} years. Fecundity is by the {fecundity_per}, and each class's "
            "births fall at its first age."
        )
    if survival[-1]:
        notes.append(f"Age {ages[-1]:g} is open-ended, because its survival is above zero.")

    census = census or ("pre" if ages[0] else "post")
    if ages[0] == 1:
        if census == "post":
            raise InputError(
                f"--census post needs the survival of age 0, and {source} starts at age 1."
            )
        recruitment = daughters * life.reaching_first_age
        notes.append(
            f"With no age 0, {life.reaching_first_age:g} of the daughters are taken to reach age 1."
        )
    elif census == "pre":
        recruitment = survival[0] * daughters[1:]
        ages, survival = ages[1:], survival[1:]
    else:
        # The oldest age's survivors stay in it, and so breed at its rate.
        recruitment = survival * np.append(daughters[1:], daughters[-1])
    if not 2 <= len(ages) <= MAX_STAGES:
        raise InputError(f"{source} gives {len(ages)} age classes; 2 to {MAX_STAGES} are needed.")
    births = np.zeros((len(ages), len(ages)))
    births[0] = recruitment
    return LifeCycle(
        stages=[f"{age:g}" for age in ages],
        matrix=np.asarray(_leslie_matrix(survival, recruitment)),
        births=births,
        census=f"{census}-breeding",
        notes=notes,
        step=width,
    )
