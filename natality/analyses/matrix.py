"""`analyze_matrix`: the asymptotic and transient behaviour of a projection matrix."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import scipy.linalg

from natality.analyses.matrix_input import LifeCycle, is_life_table, read_life_table, read_square
from natality.analyses.result import Failure, Groups, Result
from natality.analyses.run import By, as_names, running
from natality.engine.status import Status
from natality.errors import InputError, check_choice, check_range
from natality.tables.groups import each_group
from natality.tables.table import Table

_MOST_STEPS = 5000
_STEPS_SHOWN = 60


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

    def headline(self) -> dict[str, Any]:
        names = (
            "growth_rate",
            "net_reproductive_rate",
            "generation_time",
            "damping_ratio",
            "max_amplification",
            "max_attenuation",
        )
        return {"lambda": self.lambda_} | {name: getattr(self, name) for name in names}

    def tables(self) -> dict[str, pd.DataFrame]:
        """stages, entries (those above zero), transients, and the square matrices."""
        stages, (to, source) = np.array(self.stages), np.nonzero(self.matrix)
        entries = {"from": stages[source], "to": stages[to], "value": self.matrix[to, source]}
        entries |= {
            "sensitivity": self.sensitivities[to, source],
            "elasticity": self.elasticities[to, source],
        }
        extremes = [
            ("max_amplification", self.max_amplification, None, self.initial_max_amplification),
            ("max_attenuation", None, self.max_attenuation, self.initial_max_attenuation),
        ]
        transients = [
            (name, *vars(getattr(self, name)).values()) for name in ("reactivity", "inertia")
        ]
        return {
            "stages": pd.DataFrame(
                {
                    "stage": stages,
                    "stable_structure": self.stable_structure,
                    "reproductive_value": self.reproductive_value,
                }
            ),
            "entries": pd.DataFrame(entries).sort_values(
                "elasticity", ascending=False, kind="stable"
            ),
            "transients": pd.DataFrame(
                transients + extremes, columns=["index", "upper", "lower", "initial"]
            ).astype(dict.fromkeys(("upper", "lower", "initial"), float)),
            **{
                name: pd.DataFrame(getattr(self, name), columns=stages)
                for name in ("matrix", "sensitivities", "elasticities")
            },
        }


def analyze_matrix(
    data: pd.DataFrame | np.ndarray,
    *,
    census: str | None = None,
    female_share: float | None = None,
    fecundity: Result | None = None,
    first_entry: str | None = None,
    initial: Sequence[float] | None = None,
    by: By = None,
    columns: Mapping[str, str] | None = None,
) -> MatrixAnalysis | Groups:
    """Analyse a square projection matrix, or a life table of age, survival and fecundity.

    Args:
        data: Columns of a matrix are the stages that animals come from.
        census: For a life table, "post" or "pre" the birth pulse. By default post, given age 0.
        female_share: What turns a life table's fecundity into daughters; 1, or 0.5 for a curve.
        fecundity: A result of `fit_curves`, in place of a life table's fecundity.
        first_entry: Whether a matrix's top left entry is "survival" or "reproduction".
        initial: Numbers by stage, to give this population's own transient indices.
        by: Columns that split the rows into several matrices or life tables.
        columns: Column names by role.
    """
    arguments = dict(locals())
    check_choice("--census", census or "pre", ("pre", "post"))
    check_choice("--first-entry", first_entry or "survival", ("survival", "reproduction"))
    check_range("--female-share", female_share, 0.001, 1)
    if not isinstance(data, pd.DataFrame):
        data = pd.DataFrame(np.asarray(data)).rename(columns=lambda index: str(index + 1))
    table, by = Table(data), as_names(by)
    life = is_life_table(table, columns or {}, by)
    if not life and (census or female_share or fecundity):
        raise InputError(
            "--census, --female-share and --fecundity are for a life table, not a matrix."
        )

    def prepare(part: Table) -> LifeCycle:
        cycle = (
            read_life_table(part, census, female_share, fecundity)
            if life
            else read_square(part, by, first_entry)
        )
        if initial is not None and not (
            len(initial) == len(cycle.stages) and np.min(initial) >= 0 < np.sum(initial) < np.inf
        ):
            raise InputError(
                f"--initial needs {len(cycle.stages)} numbers, one a stage, none negative and not "
                "all zero."
            )
        return cycle

    with running(arguments, table) as run:
        return run.analyse(
            table,
            by,
            lambda rows: each_group(rows, prepare),
            lambda cycles: [_analyse(cycle, initial) for cycle in cycles],
        )


def _lifetime(
    cycle: LifeCycle, growth: float, sensitivities: np.ndarray
) -> tuple[float | None, float | None]:
    """R0 and the generation time, unless some animals never die."""
    survival = cycle.matrix - cycle.reproduction
    if np.abs(np.linalg.eigvals(survival)).max() >= 1 - 1e-12 or not cycle.reproduction.any():
        return None, None
    offspring = float(cycle.reproduction[0] @ np.linalg.inv(np.eye(len(survival)) - survival)[:, 0])
    if not offspring > 0:
        return 0.0, None
    if abs(growth - 1) < 1e-8:  # The ratio of logarithms tends to the mean age of mothers.
        return offspring, float(growth / np.sum(sensitivities * cycle.reproduction))
    return offspring, float(np.log(offspring) / np.log(growth))


def _sizes(standard: np.ndarray, settled: np.ndarray) -> np.ndarray:
    """The size after each step of a population that starts in each stage, growth removed."""
    sizes = [np.ones(len(standard))]
    while len(sizes) <= _STEPS_SHOWN or (
        len(sizes) < _MOST_STEPS and np.abs(sizes[-1] - settled).max() > 1e-10
    ):
        sizes.append(sizes[-1] @ standard)
    return np.array(sizes)


def _analyse(cycle: LifeCycle, initial: Sequence[float] | None) -> Result:
    matrix = cycle.matrix
    roots, left, right = scipy.linalg.eig(matrix, left=True)
    top = int(roots.real.argmax())
    growth, structure, value = float(roots[top].real), np.abs(right[:, top]), np.abs(left[:, top])
    others = np.delete(roots, top)
    if not growth > 1e-9 or np.abs(others - growth).min() < 1e-7 * growth:
        error = (
            "The matrix has no single dominant eigenvalue above zero. Check that some stage "
            "reproduces and that the stages connect."
        )
        return Failure(status=Status.NOT_IDENTIFIED, error=error)
    structure /= structure.sum()
    settled = value / (value @ structure)
    sensitivities = np.outer(settled, structure)
    second = float(np.abs(others).max())
    cycles = second > growth * (1 - 1e-9)
    sizes = _sizes(matrix / growth, settled)
    start = None if initial is None else np.asarray(initial, float) / np.sum(initial)
    path = None if start is None else sizes @ start

    def transient(by_stage: np.ndarray) -> Transient:
        return Transient(
            float(by_stage.max()),
            float(by_stage.min()),
            None if start is None else float(by_stage @ start),
        )

    offspring, generation = _lifetime(cycle, growth, sensitivities)
    result = MatrixAnalysis(
        stages=cycle.stages,
        matrix=matrix,
        census=cycle.census,
        lambda_=growth,
        growth_rate=float(np.log(growth)),
        stable_structure=structure,
        reproductive_value=value / value[np.argmax(value > 1e-12)],
        sensitivities=sensitivities,
        elasticities=sensitivities * matrix / growth,
        damping_ratio=growth / second if second > 1e-9 * growth else None,
        net_reproductive_rate=offspring,
        generation_time=generation,
        reactivity=transient(sizes[1]),
        inertia=Transient(None, None, None) if cycles else transient(settled),
        max_amplification=float(sizes.max()),
        max_attenuation=float(sizes.min()),
        initial_max_amplification=None if path is None else float(path.max()),
        initial_max_attenuation=None if path is None else float(path.min()),
        envelope=np.array(
            [sizes.max(axis=1), sizes.min(axis=1), *([] if path is None else [path])]
        )[:, : _STEPS_SHOWN + 1],
        assumptions=cycle.notes,
    )
    if cycles:
        result.warnings.append(
            "The population cycles for ever, so it never reaches the stable structure and has no "
            "inertia."
        )
    if ((matrix - cycle.reproduction).sum(axis=0) > 1 + 1e-9).any():
        result.warnings.append(
            "A stage's survival sums to more than 1. Check that columns are the stages that "
            "animals come from; R0 and the generation time may be wrong."
        )
    return result
