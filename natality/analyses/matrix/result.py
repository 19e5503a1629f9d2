"""The result of `analyze_matrix`."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from natality.analyses.result import Result


@dataclass(frozen=True)
class Transient:
    """A population's size, as a multiple of what steady growth would have given."""

    upper: float | None
    """The greatest that any starting structure gives."""
    lower: float | None
    """The least."""
    initial: float | None
    """That of the `initial` numbers, if they were given."""


@dataclass(frozen=True, eq=False)
class Longevity:
    """A life table's survival, by age."""

    age: np.ndarray
    """Where each class starts, in years. The other arrays have a value for each."""
    survivorship: np.ndarray
    """A newborn's chance of reaching it. If the table cannot say, all reach its first age."""
    life_expectancy: np.ndarray
    """The years still to live. NaN at an age that none reach, or if some never die."""

    @property
    def first(self) -> float | None:
        """The life expectancy at the table's first age."""
        return None if np.isnan(self.life_expectancy[0]) else float(self.life_expectancy[0])


@dataclass(kw_only=True, eq=False, repr=False)
class LifeExpectancy(Result):
    """What `analyze_matrix` finds in a life table that has no fecundity."""

    kind = "life_table"
    life_expectancy: float | None
    """The years still to live at the table's first age. None if some never die."""
    life_table: Longevity
    """Survivorship and life expectancy at every age."""

    def headline(self) -> dict[str, float | None]:
        return {"life_expectancy": self.life_expectancy}

    def tables(self) -> dict[str, pd.DataFrame]:
        """life_table."""
        return {"life_table": pd.DataFrame(vars(self.life_table))}


@dataclass(kw_only=True, eq=False, repr=False)
class MatrixAnalysis(Result):
    """The result of `analyze_matrix` for a female-only matrix, in its own time steps."""

    kind = "matrix"
    stages: list[str]
    """The name of each stage, or age."""
    matrix: np.ndarray
    """Of shape (stages, stages). Row i of column j is the animals that one animal in stage j gives
    to stage i in a step."""
    census: str
    """"pre-breeding" or "post-breeding" for a life table, and "as given" for a matrix that was read
    as it is."""
    class_width: float = 1.0
    """The years in a life table's class, and so in a step. Lambda, the growth rate and the
    generation time are by the year all the same."""
    lambda_: float = field(metadata={"key": "lambda"})
    """The factor by which the population multiplies in a step (or for a life table, a year) in the
    long run. In JSON it is `lambda`."""
    growth_rate: float
    """ln(lambda)."""
    stable_structure: np.ndarray
    """Each stage's proportion of the animals in the long run."""
    reproductive_value: np.ndarray
    """What an animal of each stage adds to the future population, relative to the first stage that
    adds any."""
    sensitivities: np.ndarray
    """How much a step's growth factor changes for a unit change in each entry, in the shape of
    `matrix`."""
    elasticities: np.ndarray
    """The per cent change in that factor for a change of 1% in each entry. They sum to one."""
    damping_ratio: float | None
    """The largest eigenvalue over the size of the next. The higher it is, the sooner the stable
    structure is reached."""
    net_reproductive_rate: float | None
    """R0: the daughters that a female can expect in her life."""
    generation_time: float | None
    """The time in which the population multiplies by R0: ln(R0) / ln(lambda)."""
    reactivity: Transient
    """The population's size after one step, as a multiple of what steady growth would give."""
    inertia: Transient
    """The same in the long run."""
    max_amplification: float
    """The greatest such multiple, over all steps and starting structures."""
    max_attenuation: float
    """The least."""
    initial_max_amplification: float | None
    """The greatest from the `initial` numbers, if they were given."""
    initial_max_attenuation: float | None
    """The least from those numbers."""
    envelope: np.ndarray
    """The multiple at each step from 0, in rows: its upper bound, its lower bound, and any path
    from `initial`."""
    not_meaningful: dict[str, str] = field(default_factory=dict)
    """Why R0 or the generation time is blank."""
    past_breeding: list[str] = field(default_factory=list)
    """The stages that never lead back to the breeding ones."""
    unreached: list[str] = field(default_factory=list)
    """The stages to which the breeding ones never lead."""
    breeding_lambda: float | None = None
    """The growth factor of the breeding stages alone, if lambda belongs to others."""
    breeding_generation_time: float | None = None
    """Their generation time, in that case."""
    life_expectancy: float | None = None
    """The years still to live at a life table's first age."""
    life_table: Longevity | None = None
    """For a life table, survivorship and life expectancy at every age."""

    def headline(self) -> dict[str, float | None]:
        return {
            "lambda": self.lambda_,
            "growth_rate": self.growth_rate,
            "net_reproductive_rate": self.net_reproductive_rate,
            "generation_time": self.generation_time,
            "damping_ratio": self.damping_ratio,
            "max_amplification": self.max_amplification,
            "max_attenuation": self.max_attenuation,
            "breeding_lambda": self.breeding_lambda,
            "life_expectancy": self.life_expectancy,
        }

    def tables(self) -> dict[str, pd.DataFrame]:
        """stages, entries (those above zero), transients, the square matrices, any life_table."""
        by_stage = {
            "stage": self.stages,
            "stable_structure": self.stable_structure,
            "reproductive_value": self.reproductive_value,
        }
        life = {"life_table": pd.DataFrame(vars(self.life_table))} if self.life_table else {}
        return life | {
            "stages": pd.DataFrame(by_stage),
            "entries": self._entries_table(),
            "transients": self._transients_table(),
            "matrix": pd.DataFrame(self.matrix, columns=self.stages),
            "sensitivities": pd.DataFrame(self.sensitivities, columns=self.stages),
            "elasticities": pd.DataFrame(self.elasticities, columns=self.stages),
        }

    def _entries_table(self) -> pd.DataFrame:
        stages = np.array(self.stages)
        to, source = np.nonzero(self.matrix)
        entries = {
            "from": stages[source],
            "to": stages[to],
            "value": self.matrix[to, source],
            "sensitivity": self.sensitivities[to, source],
            "elasticity": self.elasticities[to, source],
        }
        return pd.DataFrame(entries).sort_values("elasticity", ascending=False, kind="stable")

    def _transients_table(self) -> pd.DataFrame:
        indices = {
            "reactivity": self.reactivity,
            "inertia": self.inertia,
            "max_amplification": Transient(
                upper=self.max_amplification, lower=None, initial=self.initial_max_amplification
            ),
            "max_attenuation": Transient(
                upper=None, lower=self.max_attenuation, initial=self.initial_max_attenuation
            ),
        }
        rows = [vars(transient) for transient in indices.values()]
        return pd.DataFrame(rows, index=list(indices), dtype=float).reset_index()
