"""Many discrete renewal equations at once: x = start + scale * (kernel @ x).

Each column is one equation over time. The kernel is strictly lower triangular, for an event follows
only from earlier ones. A library's triangular solve would need a matrix for each column, since
`scale` differs among them. Here columns share the kernel, and matrix products do the work.
"""

from collections.abc import Callable
from functools import partial

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

Columns = Float[Array, "times columns"]
Kernel = Float[Array, "times times columns_or_1"]

# Longer blocks leave more to the slow step within them; shorter ones make the products small.
_BLOCK = 10


def apply_kernel(kernel: Kernel, columns: Columns) -> Columns:
    """Each column times its matrix, or times the one that all share."""
    if kernel.shape[2] == 1:
        return kernel[:, :, 0] @ columns
    return jnp.sum(kernel * columns[None], axis=1)


def _substitute(kernel: Kernel, scale: Columns, target: Columns, backward: bool) -> Columns:
    """Solve x = target + scale * (kernel @ x), for a lower kernel or, `backward`, an upper one.

    One product brings in the blocks of times already solved, so a time reads only its own block.
    """
    times = len(target)
    blocks = -(-times // _BLOCK)
    size = -(-times // blocks)
    spare = (0, blocks * size - times)
    kernel = jnp.pad(kernel, (spare, spare, (0, 0)))
    scale, target = (jnp.pad(columns, (spare, (0, 0))) for columns in (scale, target))

    def in_turn(count: int, step: Callable[[Columns, Array], Columns], x: Columns) -> Columns:
        # Unsigned indices spare each step the check for a negative one.
        order = jnp.arange(count, dtype=jnp.uint32)
        x, _ = lax.scan(lambda x, at: (step(x, at), None), x, order, reverse=backward)
        return x

    def solve_block(solved: Columns, block: Array) -> Columns:
        take = partial(lax.dynamic_slice_in_dim, start_index=block * size, slice_size=size)
        rows, block_scale = take(kernel), take(scale)
        within = take(rows, axis=1)

        def solve_time(x: Columns, time: Array) -> Columns:
            return x.at[time].add(block_scale[time] * apply_kernel(within[time][None], x)[0])

        x = in_turn(size, solve_time, take(target) + block_scale * apply_kernel(rows, solved))
        return lax.dynamic_update_slice_in_dim(solved, x, block * size, axis=0)

    return in_turn(blocks, solve_block, jnp.zeros_like(target))[:times]


def solve_renewal(kernel: Kernel, scale: Columns, start: Columns) -> Columns:
    """Solve x = start + scale * (kernel @ x). Derivatives are implicit, and cost one more solve."""

    def left_side(x: Columns) -> Columns:
        return x - scale * apply_kernel(kernel, x)

    def solve(_: object, target: Columns) -> Columns:
        return _substitute(kernel, scale, target, backward=False)

    def solve_transposed(_: object, target: Columns) -> Columns:
        # With S the scale, y = t + K'S y. Then w = S y solves w = S t + S K'w, of the same form.
        transposed = kernel.swapaxes(0, 1)
        scaled = _substitute(transposed, scale, scale * target, backward=True)
        return target + apply_kernel(transposed, scaled)

    return lax.custom_linear_solve(left_side, start, solve, solve_transposed)
