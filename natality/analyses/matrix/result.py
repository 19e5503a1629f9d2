"""The result of `analyze_matrix`."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from natality.analyses.result import Result


@dataclass(frozen=True)
class Transient:
    """Size relative to steady growth: the bounds over all starts, and from the `initial` one."""

    upper: float | None
    lower: float | None
    initial: float | None


@dataclass(frozen=True, eq=False)
class Longevity:
    """A life table's survival, by age."""

    age: np.ndarray
    survivorship: np.ndarray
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
    """At the table's first age."""
    life_table: Longevity

    def headline(self) -> dict[str, float | None]:
        return {"life_expectancy": self.life_expectancy}

    def tables(self) -> dict[str, pd.DataFrame]:
        """life_table."""
        return {"life_table": pd.DataFrame(vars(self.life_table))}


@dataclass(kw_only=True, eq=False, repr=False)
class MatrixAnalysis(Result):
    """The analysis of a female-only matrix, in its own time steps."""

    kind = "matrix"
    stages: list[str]
    matrix: np.ndarray
    census: str
    class_width: float = 1.0
    """The years in a life table's class, and so in a step. Lambda, the growth rate and the
    generation time are by the year all the same."""
    lambda_: float = field(metadata={"key": "lambda"})
    growth_rate: float
    """ln(lambda)."""
    stable_structure: np.ndarray
    reproductive_value: np.ndarray
    """Relative to the first stage."""
    sensitivities: np.ndarray
    elasticities: np.ndarray
    damping_ratio: float | None
    net_reproductive_rate: float | None
    generation_time: float | None
    """ln(R0) / ln(lambda)."""
    reactivity: Transient
    """After one step."""
    inertia: Transient
    """In the long run."""
    max_amplification: float
    max_attenuation: float
    initial_max_amplification: float | None
    initial_max_attenuation: float | None
    envelope: np.ndarray
    """The upper and lower bounds, and any initial path, over the first steps."""
    not_meaningful: dict[str, str] = field(default_factory=dict)
    """Why R0 or the generation time is blank."""
    past_breeding: list[str] = field(default_factory=list)
    """The stages that never lead back to the breeding ones."""
    unreached: list[str] = field(default_factory=list)
    """The stages to which the breeding ones never lead."""
    breeding_lambda: float | None = None
    """That of the breeding stages alone, if lambda belongs to others."""
    breeding_generation_time: float | None = None
    life_expectancy: float | None = None
    """At a life table's first age."""
    life_table: Longevity | None = None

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
