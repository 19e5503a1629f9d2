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


@dataclass(kw_only=True, eq=False, repr=False)
class MatrixAnalysis(Result):
    """The analysis of a female-only matrix, in its own time steps."""

    kind = "matrix"
    stages: list[str]
    matrix: np.ndarray
    census: str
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

    def headline(self) -> dict[str, float | None]:
        return {
            "lambda": self.lambda_,
            "growth_rate": self.growth_rate,
            "net_reproductive_rate": self.net_reproductive_rate,
            "generation_time": self.generation_time,
            "damping_ratio": self.damping_ratio,
            "max_amplification": self.max_amplification,
            "max_attenuation": self.max_attenuation,
        }

    def tables(self) -> dict[str, pd.DataFrame]:
        """stages, entries (those above zero), transients, and the square matrices."""
        by_stage = {
            "stage": self.stages,
            "stable_structure": self.stable_structure,
            "reproductive_value": self.reproductive_value,
        }
        return {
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
