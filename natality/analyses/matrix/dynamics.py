"""What a projection matrix A does in the long run, and on the way there.

This is in SciPy, because JAX finds the eigenvectors of a general matrix on only some devices.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg
from scipy.sparse.csgraph import connected_components

from natality.analyses.matrix.result import MatrixAnalysis, Transient
from natality.analyses.result import Failure, Result
from natality.engine.status import Status
from natality.errors import listed
from natality.tables.matrices.square import LifeCycle

_MOST_STEPS = 5000
_STEPS_SHOWN = 60
# A path this near its limit has no extreme still to come that would show in a result.
_SETTLED = 1e-10
# A relative difference in an eigenvalue that is below this is rounding.
_NEGLIGIBLE = 1e-9
# Even voles seldom multiply by this much in a year.
_FASTEST_GROWTH = 10
# A relative difference in a sum that is below this is rounding.
_ROUNDING = 1e-12
# Rounding splits a double eigenvalue by about the square root of the machine's precision.
_SAME_ROOT = 1e-7
# Nearer to one than this, ln(lambda) has lost half of its digits.
_STATIONARY = 1e-8
# Two values of R0 that are nearer than this proportion would be printed alike.
_SAME_RATE = 0.002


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
    if (growth := spectrum.growth ** (1 / cycle.step)) > _FASTEST_GROWTH:
        warnings.append(
            f"Hardly any mammal multiplies {growth:.3g} times in a step. See with --check "
            "that the table was read rightly, and that its rates are for one female."
        )
    if (cycle.survival.sum(axis=0) > 1 + _NEGLIGIBLE).any():
        warnings.append(
            "A stage's survival sums to more than 1. Check that columns are the stages that "
            "animals come from, and give --reproduction if there are births below the first row. "
            "R0 and the generation time may be wrong."
        )
    return warnings


def _add_connections(result: MatrixAnalysis, cycle: LifeCycle) -> None:
    """Name a reducible matrix's stages, and give the breeders' growth if it is not lambda."""
    links, stages = _connections(cycle), np.array(cycle.stages)
    result.past_breeding = stages[links.past_breeding].tolist()
    result.unreached = stages[links.unreached].tolist()
    if note := _describe_connections(cycle, links):
        # Most life tables end in an age that does not breed, or that none reach.
        is_usual = cycle.census != "as given" and links.breeding.any()
        (result.assumptions if is_usual else result.warnings).append(note)
    if links.breeding_growth is None:
        return
    loop = np.ix_(links.breeding, links.breeding)
    steps = _generation_time(cycle.matrix[loop], cycle.births[loop], links.breeding_growth)
    result.breeding_lambda = links.breeding_growth ** (1 / cycle.step)
    result.breeding_generation_time = steps and steps * cycle.step
    result.warnings.append(
        f"λ = {result.lambda_:.4g} is only the survival of {listed(stages[links.dominant])}, and "
        "the stable structure, elasticities and generation time follow it. The breeding stages "
        f"have λ = {result.breeding_lambda:.4g}, which is what decides the population's future."
    )


def analyse_cycle(cycle: LifeCycle, initial: Sequence[float] | None) -> Result:
    """The analysis of one matrix, with the transients of any `initial` numbers by stage."""
    spectrum = _spectrum(cycle.matrix)
    if spectrum is None:
        links = _connections(cycle)
        cause = _describe_connections(cycle, links) if links.breeding.any() else None
        advice = cause or "Check that some stage reproduces and that the stages connect."
        error = f"The matrix has no single dominant eigenvalue above zero. {advice}"
        return Failure(status=Status.NOT_IDENTIFIED, error=error)
    # d lambda / d A[i, j] = v[i] w[j].
    sensitivities = np.outer(spectrum.value, spectrum.structure)

    sizes = _sizes(cycle.matrix, spectrum)
    envelope = [sizes.max(axis=1), sizes.min(axis=1)]
    start = path = None
    if initial is not None:
        start = np.asarray(initial, float) / np.sum(initial)
        path = sizes @ start
        envelope.append(path)
    rate = _net_reproductive_rate(cycle.matrix, cycle.births)
    steps = _generation_time(cycle.matrix, cycle.births, spectrum.growth)
    not_meaningful = {} if steps else {"generation_time": "It needs an R0 above zero."}
    if rate is None:
        not_meaningful["net_reproductive_rate"] = _why_no_rate(cycle)
    never_settles = Transient(upper=None, lower=None, initial=None)
    result = MatrixAnalysis(
        stages=cycle.stages,
        matrix=cycle.matrix,
        census=cycle.census,
        class_width=cycle.step,
        lambda_=spectrum.growth ** (1 / cycle.step),
        growth_rate=float(np.log(spectrum.growth)) / cycle.step,
        stable_structure=spectrum.structure,
        reproductive_value=_reproductive_value(spectrum.value),
        sensitivities=sensitivities,
        elasticities=sensitivities * cycle.matrix / spectrum.growth,
        damping_ratio=spectrum.damping_ratio,
        net_reproductive_rate=rate,
        generation_time=steps * cycle.step if steps else None,
        not_meaningful=not_meaningful,
        reactivity=_transient(sizes[1], start),
        inertia=never_settles if spectrum.cycles else _transient(spectrum.value, start),
        max_amplification=float(sizes.max()),
        max_attenuation=float(sizes.min()),
        initial_max_amplification=None if path is None else float(path.max()),
        initial_max_attenuation=None if path is None else float(path.min()),
        envelope=np.array(envelope)[:, : _STEPS_SHOWN + 1],
        warnings=_warnings(cycle, spectrum) + _guess_warnings(cycle, rate),
    )
    _add_connections(result, cycle)
    return result


# R0 and the generation time, which need a matrix A as its births F and its survival U = A - F.


def _spectral_radius(matrix: np.ndarray) -> float:
    return float(np.abs(np.linalg.eigvals(matrix)).max())


def _net_reproductive_rate(matrix: np.ndarray, births: np.ndarray) -> float | None:
    """The dominant eigenvalue of F N, which takes one generation's young to the next's.

    N = (I - U)^-1 holds the steps spent in each stage, from each. None if some animals never die.
    """
    survival = matrix - births
    if _spectral_radius(survival) >= 1 - _ROUNDING or not births.any():
        return None
    times, young = np.linalg.inv(np.eye(len(survival)) - survival), births.any(axis=1)
    rate = _spectral_radius(births[young] @ times[:, young])
    return rate if rate > _ROUNDING else 0.0


def _why_no_rate(cycle: LifeCycle) -> str:
    if not cycle.births.any():
        return "No entry is read as births."
    lasting = _names(cycle, cycle.survival.sum(axis=0) >= 1 - _ROUNDING)
    return f"Some animals never die, for the survival of {lasting} sums to 1 or more."


def _generation_time(matrix: np.ndarray, births: np.ndarray, growth: float) -> float | None:
    """ln(R0) / ln(lambda), in steps.

    At lambda = 1 this tends to the mean age of mothers, v w / v F w. A step of every entry of F
    by a proportion e moves ln(R0) by e, and ln(lambda) by e v F w / v w.
    """
    offspring = _net_reproductive_rate(matrix, births)
    if not offspring:
        return None
    if abs(growth - 1) >= _STATIONARY:
        return float(np.log(offspring) / np.log(growth))
    left, _, right = np.linalg.svd(matrix - np.eye(len(matrix)))
    value, structure = np.abs(left[:, -1]), np.abs(right[-1])
    renewal = value @ births @ structure
    return float(value @ structure / renewal) if renewal > _ROUNDING else None


def _shown(rate: float | None) -> str:
    return "undefined" if rate is None else f"{rate:.3g}"


def _guess_warnings(cycle: LifeCycle, rate: float | None) -> list[str]:
    """Both values of R0, for each guess about the births that changes it."""
    warnings = []
    for guess in cycle.guesses:
        other = _net_reproductive_rate(cycle.matrix, guess.otherwise)
        if other != rate and not (rate and other and abs(other / rate - 1) < _SAME_RATE):
            warnings.append(
                f"R0 is {_shown(rate)} with {guess.made}, and {_shown(other)} with {guess.rival}. "
                f"The generation time changes too, but not λ. To settle it, give {guess.option}."
            )
    return warnings


# How the stages connect.


class _Connections(NamedTuple):
    """How the stages lead to one another. Each array marks some of them."""

    breeding: np.ndarray
    """Those of the loop from birth to breeding. Of several such loops, the fastest growing."""
    past_breeding: np.ndarray
    """The loop leads to them, and they never lead back."""
    unreached: np.ndarray
    """The loop never leads to them."""
    dominant: np.ndarray
    """Those of the loop, breeding or not, whose growth is the matrix's."""
    breeding_growth: float | None
    """If it is less than the matrix's."""


def _connections(cycle: LifeCycle) -> _Connections:
    """A matrix's eigenvalues are those of its blocks of stages that all lead to one another."""
    leads = cycle.matrix > 0
    count, block_of_stage = connected_components(leads, connection="strong")
    blocks = [block_of_stage == number for number in range(count)]
    growth = np.array([_spectral_radius(cycle.matrix[np.ix_(block, block)]) for block in blocks])
    breeds = np.array([cycle.births[np.ix_(block, block)].any() for block in blocks])
    dominant, best = blocks[growth.argmax()], np.argmax(growth * breeds)
    # With no births there is no breeding loop, and the rest are placed against the dominant one.
    reached = centre = blocks[best] if breeds.any() else dominant
    while (further := leads[:, reached].any(axis=1) & ~reached).any():
        reached = reached | further
    is_slower = breeds.any() and growth[best] < growth.max() * (1 - _SAME_ROOT)
    return _Connections(
        breeding=centre & breeds.any(),
        past_breeding=reached & ~centre,
        unreached=~reached,
        dominant=dominant,
        breeding_growth=float(growth[best]) if is_slower else None,
    )


def _names(cycle: LifeCycle, marked: np.ndarray) -> str:
    return listed(np.array(cycle.stages)[marked])


def _describe_connections(cycle: LifeCycle, links: _Connections) -> str | None:
    """What makes the matrix reducible, if it is."""
    outside = links.past_breeding | links.unreached
    if not outside.any():
        return None
    if not links.breeding.any():
        return (
            "The matrix is reducible: no newborn can reach a stage that breeds, so λ is only the "
            f"survival of {_names(cycle, links.dominant)}. Check for a missing entry."
        )
    faults = []
    if links.past_breeding.any():
        faults.append(f"nothing leads back to them from {_names(cycle, links.past_breeding)}")
    if links.unreached.any():
        faults.append(f"they never reach {_names(cycle, links.unreached)}")
    return (
        f"The matrix is reducible. The breeding stages are {_names(cycle, links.breeding)}; "
        f"{'; '.join(faults)}."
    )
