"""Refilled lanes give what a plain `vmap` gives, and idle less."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from natality.engine.batch.refill import Refilling


@jax.jit
def hailstones(number):
    """The steps to one, which vary widely."""

    def advance(state):
        number, steps = state
        return jnp.where(number % 2, 3 * number + 1, number // 2), steps + 1

    return lax.while_loop(lambda state: state[0] > 1, advance, (number, 0))[1]


def tangled(number, offset):
    """Loops in a loop, a scan, a branch, a test and an inner `vmap`, with a key in their state."""

    def advance(state):
        count, total, key = state
        total += lax.cond(count % 2, hailstones, lambda _: offset, number + count)
        return count + 1, total + jax.random.bernoulli(key), jax.random.fold_in(key, total)

    def unfinished(state):
        return state[0] < hailstones(number) % 5

    _, total, _ = lax.while_loop(unfinished, advance, (0, 0, jax.random.key(number)))
    last, each = lax.scan(
        lambda last, shift: (hailstones(last + shift),) * 2, number, jnp.arange(3)
    )
    return total, last, each, jax.vmap(hailstones)(number + jnp.arange(2)), hailstones(offset)


def refilled(refilling, function, numbers, wanted, *shared):
    program = jax.make_jaxpr(function)(numbers[0], *shared)
    member = jax.vmap(lambda number, wanted: refilling.run(program, [number, *shared], wanted))
    return jax.device_get(jax.jit(member)(numbers, wanted))


def test_any_nesting_of_loops_gives_what_vmap_gives():
    numbers, offset = np.arange(1, 101), jnp.int32(7)
    found = refilled(Refilling(scale=0), tangled, numbers, numbers <= 90, offset)
    plain = jax.jit(jax.vmap(tangled, (0, None)))(numbers, offset)
    for ours, theirs in zip(found, plain, strict=True):
        np.testing.assert_array_equal(ours[:90], theirs[:90])


def test_lanes_take_new_members_and_unwanted_ones_take_no_steps():
    numbers = np.arange(1, 1025)

    def lane_steps(**options):
        counts = []

        def observe(_, *counted):
            jax.debug.callback(lambda *values: counts.extend(map(int, values)), *counted)

        (steps,) = refilled(
            Refilling(observe=observe, **options), hailstones, numbers, numbers > 24
        )
        jax.effects_barrier()
        assert not steps[:24].any()
        useful, run = counts
        assert useful == steps.sum()
        return 1 - useful / run

    assert lane_steps(members_a_lane=1, scale=0) > 0.6
    assert lane_steps(scale=0) < 0.15
    # So few members cannot fill a GPU, and none waits for a lane.
    assert lane_steps() == lane_steps(members_a_lane=1, scale=0)
