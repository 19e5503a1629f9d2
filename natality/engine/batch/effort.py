"""How hard the compiler works on a kernel: little for light work, and fully for heavy work.

Against a CPU's quickest compilation, moderate effort takes about three times as long, for code that
runs three to six times faster. Full effort takes nine times as long, and gains up to a quarter
more. The choice rests on a count of operations and never on a clock, so a command gives the same
digits on every run.
"""

import math
import os
from enum import Enum
from typing import Any, NamedTuple

import jax
from jax.extend.core import JaxprEqn, jaxprs_in_params

from natality.errors import check_choice

# A search's length is unknown until it runs. One within another starts warm, and is short.
_USUAL_STEPS = 14
_USUAL_INNER_STEPS = 2
# These three were fitted to this package's kernels. Only their ratios matter.
_SECONDS_AN_ELEMENT = 1e-10
_SECONDS_AN_OPERATION = 5e-9
_SECONDS_TO_COMPILE_AN_OPERATION = 5e-4
# Running times, as multiples of the quick compilation's, from which more effort is repaid.
_REPAYS_MODERATE = 0.5
_REPAYS_FULL = 20.0
# Efforts differ in rounding, which an item as long as a Markov chain magnifies. Its effort ignores
# earlier batches, so that repeating a call repeats its draws.
_OPERATIONS_IN_A_CHAIN = 1e6
# Roughly how many additions an element of these costs.
_DEARER = {"random_bits": 200, "random_fold_in": 200} | dict.fromkeys(
    ("exp", "expm1", "log", "log1p", "logistic", "pow", "lgamma", "erf_inv", "cumsum", "sort"), 20
)
# They touch only the elements that they return or write, however large the array.
_READS_A_PART = {"gather", "dynamic_slice", "slice"}


class Effort(Enum):
    """Its values are the settings of NATALITY_COMPILE."""

    QUICK = "quick"
    MODERATE = "moderate"
    FULL = "full"

    def options(self, platform: str) -> dict[str, Any]:
        """For XLA. Only a CPU's have been measured, so an accelerator keeps its defaults."""
        if self is Effort.FULL or platform != "cpu":
            return {}
        options: dict[str, Any] = {
            "xla_backend_optimization_level": 0 if self is Effort.QUICK else 1,
            "xla_llvm_disable_expensive_passes": True,
            # Cutting the code into the usual 32 parts, for as many cores, adds a tenth.
            "xla_cpu_parallel_codegen_split_count": 4,
        }
        if self is Effort.QUICK:
            options["xla_cpu_opt_preset"] = "CPU_OPT_PRESET_FAST_COMPILE"
        # The older emitters halve the wait again. Later versions lack them, and refuse the option.
        if jax.__version_info__ < (0, 11):
            options["xla_cpu_use_fusion_emitters"] = False
        return options

    def compile(self, lowered: jax.stages.Lowered, platform: str) -> jax.stages.Compiled:
        """The options only save time, so one that this XLA does not know is left out."""
        options = self.options(platform)
        while True:
            try:
                return lowered.compile(options)
            except jax.errors.JaxRuntimeError as error:
                known = {name: value for name, value in options.items() if name not in str(error)}
                if known == options:
                    raise
                options = known


class Cost(NamedTuple):
    """Of a traced function, for one item."""

    written: int = 0
    """Operations in the program, which is what compiling takes its time over."""
    operations: float = 0
    """Operations run, with each loop's counted for every step."""
    elements: float = 0
    """The numbers that those work on."""
    largest: int = 0
    """The bytes of the largest array."""

    def seconds(self, lanes: int) -> float:
        """Roughly, for optimised code on one core. The lanes share each operation's dispatch."""
        return _SECONDS_AN_ELEMENT * self.elements + _SECONDS_AN_OPERATION * self.operations / lanes


def array_bytes(array: Any) -> int:
    """Of anything with a shape and a type."""
    return math.prod(array.shape) * array.dtype.itemsize


def _elements(equation: JaxprEqn) -> float:
    name = equation.primitive.name
    inputs, outputs = (
        [math.prod(getattr(variable.aval, "shape", ())) for variable in variables]
        for variables in (equation.invars, equation.outvars)
    )
    if name in _READS_A_PART:
        return max(outputs)
    if name == "dynamic_update_slice" or name.startswith("scatter"):
        return max(inputs[1:])
    if name == "dot_general":
        # (m k)(k n)(m n) is the square of the multiplications, which go several at a time.
        return max(*inputs, *outputs, math.sqrt(math.prod(inputs + outputs)) / 4)
    if name in ("cholesky", "triangular_solve", "lu", "eigh"):
        return max(inputs) ** 1.5
    return _DEARER.get(name, 1) * max(inputs + outputs, default=0)


def cost_of(jaxpr: Any, steps: int = _USUAL_STEPS) -> Cost:
    """Add up a jaxpr, as if each `while` took `steps` and each `cond` its dearest branch."""
    written, operations, elements, largest = 0, 0.0, 0.0, 0
    for equation in jaxpr.eqns:
        arrays = [out.aval for out in equation.outvars if hasattr(out.aval, "shape")]
        largest = max([largest, *map(array_bytes, arrays)])
        name = equation.primitive.name
        inner_steps = min(steps, _USUAL_INNER_STEPS) if name == "while" else steps
        parts = [cost_of(inner, inner_steps) for inner in jaxprs_in_params(equation.params)]
        parts = parts or [Cost(written=1, operations=1, elements=_elements(equation))]
        repeats = steps if name == "while" else equation.params["length"] if name == "scan" else 1
        combine: Any = max if name == "cond" else sum
        written += sum(part.written for part in parts)
        operations += repeats * combine(part.operations for part in parts)
        elements += repeats * combine(part.elements for part in parts)
        largest = max(largest, *(part.largest for part in parts))
    return Cost(written, operations, elements, largest)


def named_effort() -> Effort | None:
    """The one that NATALITY_COMPILE asks for, if any."""
    name = os.environ.get("NATALITY_COMPILE") or "auto"
    check_choice("NATALITY_COMPILE", name, ["auto", *(effort.value for effort in Effort)])
    return None if name == "auto" else Effort(name)


def choose_effort(cost: Cost, count: int, earlier: int, lanes: int) -> Effort:
    """For `count` items, after the `earlier` ones: many light batches are heavy work too."""
    if named := named_effort():
        return named
    # Even a kernel of a few operations takes the compiler as long as one of a few hundred.
    compiling = _SECONDS_TO_COMPILE_AN_OPERATION * (cost.written + 300)
    if cost.operations < _OPERATIONS_IN_A_CHAIN:
        count += earlier
    running = count * cost.seconds(lanes)
    if running > _REPAYS_FULL * compiling:
        return Effort.FULL
    return Effort.MODERATE if running > _REPAYS_MODERATE * compiling else Effort.QUICK
