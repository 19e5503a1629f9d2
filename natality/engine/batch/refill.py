"""A wide `vmap` whose lanes do not wait for the slowest member.

Under `vmap` a `while` runs every member until the last has finished, and a `cond` runs every
branch's loops for all of them. Here a loop has fewer lanes than members. Each step gathers the
unfinished members that have had the fewest steps, advances them, and puts them back, so lanes idle
only once there are too few members left to fill them. Loops within it do the same with its lanes.

It works on the traced program, so solvers are written for one member and need know nothing of it.
That leans on JAX's internals, and its gain has not been measured on a real device, so it is off
unless NATALITY_REFILL is `on`.
"""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.custom_batching import custom_vmap
from jax.extend.core import JaxprEqn, Literal, jaxprs_in_params
from jaxtyping import Array, Bool, Int

from natality.engine.batch.effort import cost_of
from natality.errors import check_choice

Values = list[Any]

# A loop's last members idle its lanes for about one member's extra steps, out of this many
# members' steps.
_MEMBERS_A_LANE = 8
# A loop keeps enough lanes to fill the device, for an idle lane costs nothing while threads are to
# spare. A modest GPU holds about 2**16 threads, each with an eight-byte number, in groups of 32.
_BYTES_THAT_FILL = 2**19
_FEWEST_LANES = 32
# Each runs one inner program on its own inputs. Nothing here is differentiated any more.
_CALLS = {"jit", "closed_call", "custom_jvp_call", "custom_vjp_call", "remat2"}


class _Pool(NamedTuple):
    """A loop's members, on a first axis."""

    states: Values
    unfinished: Bool[Array, " members"]
    steps: Int[Array, " members"]
    rounds: Int[Array, ""]


def _has_loop(equation: JaxprEqn) -> bool:
    inner = (each for jaxpr in jaxprs_in_params(equation.params) for each in jaxpr.eqns)
    return equation.primitive.name == "while" or any(map(_has_loop, inner))


def _bind(equation: JaxprEqn, inputs: Sequence[Any]) -> Values:
    """Run an operation as it was traced."""
    primitive = equation.primitive
    with equation.ctx.manager:
        outputs = primitive.bind(*inputs, **primitive.get_bind_params(equation.params))
    return list(outputs) if primitive.multiple_results else [outputs]


@dataclass(frozen=True)
class Refilling:
    """Runs a traced function for one member, in such a way that `vmap` refills its loops."""

    members_a_lane: int = _MEMBERS_A_LANE
    scale: float = 1.0
    """The size of the device, so that a small batch on a CPU can stand in for a full one."""
    observe: Callable[[JaxprEqn, Array, Array], None] | None = None
    """Traced after each loop, with the lane-steps that advanced a member, and all that were run."""

    def run(self, program: Any, inputs: Sequence[Any], wanted: Bool[Array, ""]) -> Values:
        """A member that is not `wanted` takes no steps, and its outputs mean nothing."""
        jaxpr = getattr(program, "jaxpr", program)
        values = dict(zip(jaxpr.constvars, getattr(program, "consts", ()), strict=True))
        values.update(zip(jaxpr.invars, inputs, strict=True))

        def read(variables: Sequence[Any]) -> Values:
            return [each.val if isinstance(each, Literal) else values[each] for each in variables]

        for equation in jaxpr.eqns:
            outputs = self._operate(equation, read(equation.invars), wanted)
            values.update(zip(equation.outvars, outputs, strict=True))
        return read(jaxpr.outvars)

    def _operate(self, equation: JaxprEqn, inputs: Values, wanted: Array) -> Values:
        name = equation.primitive.name if _has_loop(equation) else None
        if name == "while":
            return self._while(equation, inputs, wanted)
        if name == "scan":
            return self._scan(equation, inputs, wanted)
        if name == "cond":
            index, *operands = inputs
            branches = [
                partial(self.run, branch, operands, wanted & (index == number))
                for number, branch in enumerate(equation.params["branches"])
            ]
            return lax.switch(index, branches)
        if name in _CALLS:
            return self.run(
                equation.params.get("call_jaxpr") or equation.params["jaxpr"], inputs, wanted
            )
        return _bind(equation, inputs)

    def _scan(self, equation: JaxprEqn, inputs: Values, wanted: Array) -> Values:
        """Its inputs are constants, the carry, then what is sliced."""
        body = equation.params["jaxpr"]

        def unsliced(outer: Sequence[Any], inner: Sequence[Any]) -> int:
            # JAX's versions record these counts in different ways, but the shapes always tell.
            return sum(len(a.aval.shape) == len(b.shape) for a, b in zip(outer, inner, strict=True))

        carried, whole = (
            unsliced(equation.outvars, body.out_avals),
            unsliced(equation.invars, body.in_avals),
        )
        constants = inputs[: whole - carried]

        def advance(carry: Values, sliced: Values) -> tuple[Values, Values]:
            outputs = self.run(body, [*constants, *carry, *sliced], wanted)
            return outputs[:carried], outputs[carried:]

        options = {name: equation.params[name] for name in ("length", "reverse", "unroll")}
        carry, stacked = lax.scan(
            advance, inputs[len(constants) : whole], inputs[whole:], **options
        )
        return [*carry, *stacked]

    def _while(self, equation: JaxprEqn, inputs: Values, wanted: Array) -> Values:
        @custom_vmap
        def loop(wanted: Array, inputs: Values) -> Values:
            return _bind(equation, inputs)

        @loop.def_vmap
        def pooled(
            members: int, varying: list[Any], wanted: Array, inputs: Values
        ) -> tuple[Values, list[bool]]:
            _, inputs_vary = varying
            states = self._pool(equation, inputs, inputs_vary, jnp.broadcast_to(wanted, (members,)))
            return states, [True] * len(states)

        # A loop that the kernel itself put under `vmap` has a test for each of its own members.
        (test,) = equation.params["cond_jaxpr"].out_avals
        return _bind(equation, inputs) if test.shape else loop(wanted, inputs)

    def _lanes(self, members: int, body: Any) -> int:
        filling = max(_FEWEST_LANES, _BYTES_THAT_FILL // max(cost_of(body).largest, 1))
        fewest = max(2, int(self.scale * filling))
        return min(members, max(members // self.members_a_lane, fewest))

    def _pool(self, equation: JaxprEqn, inputs: Values, vary: list[bool], wanted: Array) -> Values:
        """The last states. A loop's inputs are the test's constants, the body's, then the state."""
        test, body = equation.params["cond_jaxpr"], equation.params["body_jaxpr"]
        tested = equation.params["cond_nconsts"]
        fixed = tested + equation.params["body_nconsts"]
        members = len(wanted)
        lanes = self._lanes(members, body)
        constants, axes = inputs[:fixed], [0 if varies else None for varies in vary[:fixed]]

        @partial(jax.vmap, in_axes=(axes, 0, 0))
        def goes_on(constants: Values, state: Values, active: Array) -> Array:
            (answer,) = self.run(test, [*constants[:tested], *state], active)
            return active & answer

        @partial(jax.vmap, in_axes=(axes, 0, 0))
        def step(constants: Values, state: Values, active: Array) -> Values:
            following = self.run(body, [*constants[tested:], *state], active)
            return [lax.select(active, new, old) for new, old in zip(following, state, strict=True)]

        def advance(pool: _Pool) -> _Pool:
            chosen: Any = slice(None)
            if lanes < members:
                waiting = jnp.where(pool.unfinished, pool.steps, jnp.iinfo(jnp.int32).max)
                chosen = jnp.argsort(waiting)[:lanes]
            gathered = [
                each[chosen] if varies else each
                for each, varies in zip(constants, vary, strict=False)
            ]
            active = pool.unfinished[chosen]
            stepped = step(gathered, [state[chosen] for state in pool.states], active)
            return _Pool(
                states=[
                    all_.at[chosen].set(new) for all_, new in zip(pool.states, stepped, strict=True)
                ],
                unfinished=pool.unfinished.at[chosen].set(goes_on(gathered, stepped, active)),
                steps=pool.steps.at[chosen].add(active.astype(jnp.int32)),
                rounds=pool.rounds + 1,
            )

        states = [
            state if varies else lax.broadcast(state, (members,))
            for state, varies in zip(inputs[fixed:], vary[fixed:], strict=True)
        ]
        first = _Pool(
            states, goes_on(constants, states, wanted), jnp.zeros(members, jnp.int32), jnp.int32(0)
        )
        last = lax.while_loop(lambda pool: pool.unfinished.any(), advance, first)
        if self.observe is not None:
            self.observe(equation, last.steps.sum(), lanes * last.rounds)
        return last.states


def refilling_on(backend: str) -> Refilling | None:
    """A CPU's lanes are too few to gain by it."""
    asked = os.environ.get("NATALITY_REFILL") or "off"
    check_choice("NATALITY_REFILL", asked, ("on", "off"))
    return Refilling() if asked == "on" and backend != "cpu" else None
