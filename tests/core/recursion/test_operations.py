import jax
import jax.numpy as jnp
import numpy as np
import pytest

from qbdjax.core.recursion import operations
from qbdjax.core.recursion.linalg import Banded
from qbdjax.core.recursion.tridiagonal import Term, Tridiagonal


def random_system(levels, size, batch):
    random = np.random.default_rng([levels, size, batch])

    def term(offsets, boost=0.0, column=False):
        diagonals = {o: random.uniform(-1, 1, (size, batch)) + boost * (o == 0) for o in offsets}
        first = random.uniform(-1, 1, (size, batch)) / size if column else None
        return Term(random.uniform(0.5, 1, (levels, batch)), Banded(diagonals), first)

    return Tridiagonal(
        up=(term([-2, -1, 0, 1, 2], column=True),),
        local=(term([0, 1], boost=20), term([-1, 2], column=True), term([], column=True)),
        down=(term([0, 1], column=True), term([-1, 0])),
        height=np.append(random.integers(1, levels + 1, batch - 1), levels).astype(float),
    )


def written_out(system, point):
    """One matrix of the batch, entry by entry."""
    height, size = int(system.height[point]), system.shape[1]
    matrix = np.zeros((height, size, height, size))
    for step, terms in zip((1, 0, -1), system[:3], strict=True):
        for weights, banded, column in terms:
            block = np.zeros((size, size))
            for o, diagonal in banded.diagonals.items():
                for n in range(max(0, -o), min(size, size - o)):
                    block[n, n + o] = diagonal[n, point]
            if column is not None:
                block[:, 0] = column[:, point]
            for i in range(max(0, -step), min(height, height - step)):
                matrix[i, :, i + step] += weights[i, point] * block
    return matrix.reshape(height * size, -1)


@jax.jit
def all_operations(system, right):
    factors = operations.factor(system)
    both = [operations.substitute(system, factors, right, way) for way in (False, True)]
    return *both, factors.rows, system.after(right)


@pytest.mark.parametrize("shape", [(1, 3, 1), (7, 1, 2), (5, 6, 11), (4, 12, 8), (3, 37, 3)])
def test_the_operations_agree_with_a_dense_solve(shape):
    system = random_system(*shape)
    right = np.random.default_rng(0).normal(size=shape)
    found = all_operations(system, right)
    for point in range(shape[2]):
        matrix = written_out(system, point)
        r, unit = right[..., point].ravel()[: len(matrix)], np.eye(len(matrix))[0]
        solved = [np.linalg.solve(*pair) for pair in ((matrix.T, r), (matrix, r), (matrix.T, unit))]
        for rows, expected in zip(found, [*solved, r @ matrix], strict=True):
            rows = np.asarray(rows)[..., point].ravel()
            np.testing.assert_allclose(rows[: len(matrix)], expected, atol=1e-13)
            assert not rows[len(matrix) :].any()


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
