import jax
import jax.numpy as jnp
import numpy as np
import pytest

from natality.engine.renewal import solve_renewal


@pytest.mark.parametrize("kernels", [1, 3])
def test_the_blocked_solve_and_its_gradient_equal_a_dense_one(x64, kernels):
    random, times = np.random.default_rng(0), 13
    arguments = [random.random((times, size)) for size in (times * kernels, 3, 3)]

    def dense(kernel, scale, start):
        matrices = jnp.eye(times)[None] - (scale[:, None] * kernel).transpose(2, 0, 1)
        return jnp.linalg.solve(matrices, start.T[:, :, None])[:, :, 0].T

    def value_and_gradient(solve):
        def total(arguments):
            kernel, scale, start = arguments
            lower = kernel.reshape(times, times, kernels) * np.tri(times, k=-1)[:, :, None]
            return jnp.sum(solve(lower, scale, start) ** 2)

        return jax.tree.leaves(jax.jit(jax.value_and_grad(total))(arguments))

    for ours, plain in zip(*map(value_and_gradient, (solve_renewal, dense)), strict=True):
        np.testing.assert_allclose(ours, plain, rtol=1e-9, atol=1e-9)
