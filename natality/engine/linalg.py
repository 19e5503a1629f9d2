"""Small dense matrices and trees of arrays, and the precision and shapes that they need."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float

Scalar = Float[Array, ""]
Vector = Float[Array, " parameters"]
Matrix = Float[Array, "size size"]
T = TypeVar("T")

# A proportion of a column's squared length that is a thousand times its rounding error.
_NOTHING_ADDED = 1e-13
# Up to this length, calling a library for a product costs more than its arithmetic.
_TINY = 8


def require_float64(name: str) -> None:
    """Refuse to trace a function whose tolerances are below single precision."""
    if jnp.result_type(float) != jnp.float64:
        raise TypeError(
            f"{name} needs 64-bit floats. Call jax.config.update('jax_enable_x64', True) first, "
            "or put `with jax.enable_x64():` around your outermost jit or grad."
        )


def check_shape(name: str, array: ArrayLike, /, **axes: int | None) -> None:
    """Refuse an array unless it has just these axes, in order. None stands for any length."""
    shape = jnp.shape(array)
    pairs = zip(shape, axes.values(), strict=False)
    if len(shape) != len(axes) or any(wanted not in (None, length) for length, wanted in pairs):
        named = [axis if length is None else f"{axis}={length}" for axis, length in axes.items()]
        raise ValueError(f"{name} has the shape {shape}. It must have ({', '.join(named)}).")


def blank_like(function: Callable[..., T], *arguments: Any) -> T:
    """Zeros in the shape of a function's result, without running it."""
    shapes = jax.eval_shape(function, *arguments)
    return jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, leaf.dtype), shapes)


def select(condition: Array, chosen: T, other: T) -> T:
    """`jnp.where` over two trees."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), chosen, other)


def materialized(values: Float[Array, " size"]) -> Float[Array, " size"]:
    """The same values, which XLA must compute before they are gathered.

    Otherwise it moves their formula inside the gather, and takes an exponential for each cell
    rather than each subject. It ignores an optimisation barrier, but fuses nothing into a window.
    """
    return lax.reduce_window(values[None], 0.0, lax.add, (2, 1), (1, 1), ((0, 1), (0, 0)))[0]


def times(left: Float[Array, "rows inner"], right: Float[Array, "inner *columns"]) -> Array:
    """`left @ right`. XLA fuses a tiny product with its neighbours only if it is a sum."""
    if left.shape[1] > _TINY:
        return left @ right
    if right.ndim == 1:
        return jnp.sum(left * right[None, :], axis=1)
    return jnp.sum(left[:, :, None] * right[None, :, :], axis=1)


def cholesky_pair(matrix: Matrix) -> tuple[Matrix, Matrix]:
    """The lower Cholesky factor and its inverse; NaN unless `matrix` is positive definite."""
    factor = lax.linalg.cholesky(matrix, symmetrize_input=False)
    identity = jnp.eye(len(matrix), dtype=matrix.dtype)
    return factor, lax.linalg.triangular_solve(factor, identity, left_side=True, lower=True)


@jax.custom_jvp
def invert(matrix: Matrix) -> tuple[Matrix, Scalar]:
    """The inverse and log-determinant of a positive definite matrix.

    Its derivatives use products alone. Those of a Cholesky factor would add independent LAPACK
    calls, which can deadlock under `vmap` on JAX 0.10.
    """
    factor = lax.linalg.cholesky(matrix, symmetrize_input=False)
    # Solving from the right gives the transposed inverse, in the order that the product wants.
    identity = jnp.eye(len(matrix), dtype=matrix.dtype)
    upper = lax.linalg.triangular_solve(factor, identity, lower=True, transpose_a=True)
    return upper @ upper.T, 2 * jnp.sum(jnp.log(jnp.diag(factor)))


@invert.defjvp
def _invert_jvp(
    primals: tuple[Matrix], tangents: tuple[Matrix]
) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    """d(A^-1) = -A^-1 dA A^-1, and d log det A = trace(A^-1 dA)."""
    inverse, log_determinant = invert(*primals)
    (change,) = tangents
    return (inverse, log_determinant), (-inverse @ change @ inverse, jnp.sum(inverse * change))


def restrict(matrix: Matrix, keep: Bool[Array, " size"], diagonal: float = 0.0) -> Matrix:
    """Blank the rows and columns outside `keep`, leaving `diagonal` on their diagonal."""
    identity = jnp.eye(len(matrix), dtype=matrix.dtype)
    return jnp.where(keep[:, None] & keep[None, :], matrix, diagonal * identity)


def standard_error(gradient: Any, covariance: Any) -> Any:
    """The delta method: the root of g' C g, for gradients g on a last axis. NumPy stays NumPy."""
    return ((gradient @ covariance) * gradient).sum(axis=-1).clip(0) ** 0.5


@jax.jit
def solve_small(matrix: Matrix, target: Float[Array, " size"]) -> Float[Array, " size"]:
    """Solve a positive definite system by elimination, which `vmap` vectorises.

    The answer is NaN if a pivot is not positive.
    """
    check_shape("matrix", matrix, rows=len(target), columns=len(target))
    size = len(matrix)

    def eliminate(k: Array, rows: Array) -> Array:
        row = lax.dynamic_index_in_dim(rows, k, axis=0)
        column = lax.dynamic_index_in_dim(rows, k, axis=1)
        diagonal = lax.dynamic_index_in_dim(row, k, axis=1)
        pivot = row / jnp.where(diagonal > 0, diagonal, jnp.nan)
        return jnp.where(jnp.arange(size)[:, None] == k, pivot, rows - column * pivot)

    rows = jnp.column_stack([matrix, target])
    rows = lax.fori_loop(0, size, eliminate, rows)
    # The matrix is now the identity, so the column beside it is the solution.
    return rows[:, size]


def has_full_rank(
    design: Float[Array, "rows columns"], used: Bool[Array, " rows"], free: Bool[Array, " columns"]
) -> Bool[Array, ""]:
    """Whether the `free` columns are independent in the rows that are `used`.

    Elimination on X'X leaves, on the diagonal, the squared length of what each column adds to
    those before it. It is done by hand, since a Cholesky call beside others can deadlock.
    """
    rows = jnp.where(used[:, None], design, 0)
    gram = restrict(rows.T @ rows, free, diagonal=1.0)

    def eliminate(index: Array, left: Matrix) -> Matrix:
        later = jnp.where(jnp.arange(len(left)) > index, left[index], 0)
        return left - jnp.outer(later, later) / left[index, index]

    added = jnp.diag(lax.fori_loop(0, len(gram) - 1, eliminate, gram))
    return jnp.all(added > _NOTHING_ADDED * jnp.diag(gram))
