"""What a projection matrix A does in the long run, and on the way there.

This is in SciPy, because JAX finds the eigenvectors of a general matrix on only some devices.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg

from natality.analyses.matrix.result import MatrixAnalysis, Transient
from natality.analyses.result import Failure, Result
from natality.engine.status import Status
from natality.tables.matrices.square import LifeCycle

_MOST_STEPS = 5000
_STEPS_SHOWN = 60
# A path this near its limit has no extreme still to come that would show in a result.
_SETTLED = 1e-10
# Relative differences below these are rounding: of a sum, and of an eigenvalue.
_ROUNDING = 1e-12
_NEGLIGIBLE = 1e-9
# Rounding splits a double eigenvalue by about the square root of the machine's precision.
_SAME_ROOT = 1e-7
# Nearer to one than this, ln(lambda) has lost half of its digits.
_STATIONARY = 1e-8
# Even voles seldom multiply by this much in a year.
_FASTEST_GROWTH = 10


class _Spectrum(NamedTuple):
    """The dominant eigenvalue with its vectors, A w = lambda w and v A = lambda v."""

    growth: float
    structure: np.ndarray
    """w, which sums to one."""
    value: np.ndarray
    """v, with v w = 1: so also the size, growth removed, that one animal of each stage leads to."""
    second: float
    """The largest modulus among the other eigenvalues."""

    @property
    def cycles(self) -> bool:
        return self.second > self.growth * (1 - _NEGLIGIBLE)

    @property
    def damping_ratio(self) -> float | None:
        return self.growth / self.second if self.second > _NEGLIGIBLE * self.growth else None


def _spectrum(matrix: np.ndarray) -> _Spectrum | None:
    """None unless one positive eigenvalue stands apart."""
    roots, left, right = scipy.linalg.eig(matrix, left=True)
    # A cycling matrix has several roots of the largest modulus, but only one is real and positive.
    dominant = int(roots.real.argmax())
    growth, others = float(roots[dominant].real), np.delete(roots, dominant)
    if not growth > _NEGLIGIBLE or np.abs(others - growth).min() < _SAME_ROOT * growth:
        return None
    structure, value = np.abs(right[:, dominant]), np.abs(left[:, dominant])
    structure /= structure.sum()
    return _Spectrum(growth, structure, value / (value @ structure), float(np.abs(others).max()))


def _reproductive_value(value: np.ndarray) -> np.ndarray:
    """Relative to the first stage that has any."""
    return value / value[np.argmax(value > _ROUNDING * np.linalg.norm(value))]


def _net_reproductive_rate(cycle: LifeCycle) -> float | None:
    """R0 = f (I - U)^-1 e1, for recruitment f and survival U. None if some animals never die."""
    survival = cycle.survival
    if np.abs(np.linalg.eigvals(survival)).max() >= 1 - _ROUNDING or not cycle.recruitment.any():
        return None
    steps_in_stage = np.linalg.inv(np.eye(len(survival)) - survival)[:, 0]
    return max(0.0, float(cycle.recruitment @ steps_in_stage))


def _generation_time(
    cycle: LifeCycle, spectrum: _Spectrum, offspring: float | None
) -> float | None:
    """ln(R0) / ln(lambda). At lambda = 1 this tends to the mean age of mothers, lambda / v F w."""
    if not offspring:
        return None
    if abs(spectrum.growth - 1) < _STATIONARY:
        value_of_births = spectrum.value[0] * (cycle.recruitment @ spectrum.structure)
        return float(spectrum.growth / value_of_births)
    return float(np.log(offspring) / np.log(spectrum.growth))


def _sizes(matrix: np.ndarray, spectrum: _Spectrum) -> np.ndarray:
    """Steps by stages: the column sums of (A / lambda)^t, which tend to v.

    Each is the size, growth removed, of a population that started as one animal of that stage.
    Any other start is an average of these, so they bound it.
    """
    standardised = matrix / spectrum.growth
    size = np.ones(len(matrix))
    sizes = [size]
    for step in range(1, _MOST_STEPS):
        size = size @ standardised
        sizes.append(size)
        if step >= _STEPS_SHOWN and np.abs(size - spectrum.value).max() <= _SETTLED:
            break
    return np.array(sizes)


def _transient(by_stage: np.ndarray, start: np.ndarray | None) -> Transient:
    initial = None if start is None else float(by_stage @ start)
    return Transient(upper=float(by_stage.max()), lower=float(by_stage.min()), initial=initial)


def _warnings(cycle: LifeCycle, spectrum: _Spectrum) -> list[str]:
    warnings = []
    if spectrum.cycles:
        warnings.append(
            "The population cycles for ever, so it never reaches the stable structure and has no "
            "inertia."
        )
    if spectrum.growth > _FASTEST_GROWTH:
        warnings.append(
            f"Hardly any mammal multiplies {spectrum.growth:.3g} times in a step. See with --check "
            "that the table was read rightly, and that its rates are for one female."
        )
    if (cycle.survival.sum(axis=0) > 1 + _NEGLIGIBLE).any():
        warnings.append(
            "A stage's survival sums to more than 1. Check that columns are the stages that "
            "animals come from; R0 and the generation time may be wrong."
        )
    return warnings


def analyse_cycle(cycle: LifeCycle, initial: Sequence[float] | None) -> Result:
    """The analysis of one matrix, with the transients of any `initial` numbers by stage."""
    spectrum = _spectrum(cycle.matrix)
    if spectrum is None:
        error = (
            "The matrix has no single dominant eigenvalue above zero. Check that some stage "
            "reproduces and that the stages connect."
        )
        return Failure(status=Status.NOT_IDENTIFIED, error=error)
    # d lambda / d A[i, j] = v[i] w[j].
    sensitivities = np.outer(spectrum.value, spectrum.structure)
    offspring = _net_reproductive_rate(cycle)

    sizes = _sizes(cycle.matrix, spectrum)
    envelope = [sizes.max(axis=1), sizes.min(axis=1)]
    start = path = None
    if initial is not None:
        start = np.asarray(initial, float) / np.sum(initial)
        path = sizes @ start
        envelope.append(path)
    never_settles = Transient(upper=None, lower=None, initial=None)
    return MatrixAnalysis(
        stages=cycle.stages,
        matrix=cycle.matrix,
        census=cycle.census,
        lambda_=spectrum.growth,
        growth_rate=float(np.log(spectrum.growth)),
        stable_structure=spectrum.structure,
        reproductive_value=_reproductive_value(spectrum.value),
        sensitivities=sensitivities,
        elasticities=sensitivities * cycle.matrix / spectrum.growth,
        damping_ratio=spectrum.damping_ratio,
        net_reproductive_rate=offspring,
        generation_time=_generation_time(cycle, spectrum, offspring),
        reactivity=_transient(sizes[1], start),
        inertia=never_settles if spectrum.cycles else _transient(spectrum.value, start),
        max_amplification=float(sizes.max()),
        max_attenuation=float(sizes.min()),
        initial_max_amplification=None if path is None else float(path.max()),
        initial_max_attenuation=None if path is None else float(path.min()),
        envelope=np.array(envelope)[:, : _STEPS_SHOWN + 1],
        warnings=_warnings(cycle, spectrum),
    )
