from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from qbdjax.core.recursion import gpu_kernel, jax_kernel, operations
from tests.tridiagonal_cases import all_operations, assert_solved, random_system, written_out


@pytest.mark.parametrize("shape", [(1, 1, 1), (5, 5, 3), (4, 12, 2), (3, 37, 1)], ids=str)
@pytest.mark.parametrize("body", [jax_kernel, gpu_kernel], ids=["cpu", "gpu"])
def test_the_jax_bodies_agree_with_a_dense_solve(body, shape):
    system, right = random_system(*shape), np.random.default_rng(0).normal(size=shape)
    assert_solved(system, right, jax.jit(partial(all_operations, body))(system, right))


def test_products_agree_with_the_dense_matrix():
    system, x = random_system(5, 4, 1), np.random.default_rng(0).normal(size=(5, 4, 1))
    matrix = written_out(system, 0)
    np.testing.assert_allclose(jax.jit(system.after)(x).ravel(), x.ravel() @ matrix, atol=1e-13)
    part = jax.jit(lambda x: system.between(x, 1, 2))(x[:, 1])
    np.testing.assert_allclose(part.ravel(), x[:, 1, 0] @ matrix[1::4, 2::4], atol=1e-13)


def test_derivatives_of_a_solve_agree_with_differences():
    system, right = random_system(4, 3, 2), np.random.default_rng(0).normal(size=(4, 3, 2))

    def loss(x):
        up = system.up[0]._replace(weights=system.up[0].weights * x[0])
        moved = system._replace(up=(up,))
        return (operations.solve(moved, operations.factor(moved), right + x[1]) ** 2).sum()

    at, steps = jnp.array([3.0, 0.5]), 1e-5 * np.eye(2)
    for function, slope in ((loss, jax.grad(loss)), (jax.grad(loss), jax.hessian(loss))):
        function = jax.jit(function)
        differences = [(function(at + h) - function(at - h)) / 2e-5 for h in steps]
        np.testing.assert_allclose(jax.jit(slope)(at), differences, rtol=1e-6, atol=1e-10)
