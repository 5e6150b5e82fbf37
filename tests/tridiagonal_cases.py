"""Random block-tridiagonal matrices, and each written out for NumPy."""

import numpy as np

from qbdjax.core.recursion.linalg import Banded
from qbdjax.core.recursion.tridiagonal import Term, Tridiagonal


def random_system(levels, size, batch, like_a_chain=False):
    """A chain's bands are narrow, and most of its weights change only at the top."""
    random = np.random.default_rng([levels, size, batch])
    height = np.append(random.integers(levels // 2 + 1, levels + 1, batch - 1), levels)
    is_top = np.arange(levels)[:, None] == height - 1

    def term(offsets, boost=0.0, column=None, is_steady=False):
        diagonals = {o: random.uniform(-1, 1, (size, batch)) + boost * (o == 0) for o in offsets}
        first = None if column is None else random.uniform(-1, 1, (size, batch))[:column] / size
        weights = random.uniform(0.5, 1, (levels, batch))
        if is_steady and like_a_chain:
            weights = np.where(is_top, weights[-1], weights[0])
        return Term(weights, Banded(diagonals), first)

    wide = [] if like_a_chain else [-2]
    return Tridiagonal(
        up=(term([*wide, -1, 0, 1, 2], column=2, is_steady=True),),
        local=(term([0, 1], boost=20), term([-1, 2], 0, size, True), term([], column=1)),
        down=(term([0, 1], column=size), term([*wide, 0], column=0)),
        height=height.astype(float),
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
                block[:, 0] = np.pad(column[:, point], (0, size - len(column)))
            for i in range(max(0, -step), min(height, height - step)):
                matrix[i, :, i + step] += weights[i, point] * block
    return matrix.reshape(height * size, -1)


def assert_solved(system, right, found):
    """``found`` holds x with x·M = right, x with M·x = right, and x with x·M = a unit source."""
    for point in range(right.shape[2]):
        matrix = written_out(system, point)
        r, unit = right[..., point].ravel()[: len(matrix)], np.eye(len(matrix))[0]
        problems = (matrix.T, r), (matrix, r), (matrix.T, unit)
        for rows, problem in zip(found, problems, strict=True):
            rows = np.asarray(rows)[..., point].ravel()
            np.testing.assert_allclose(rows[: len(matrix)], np.linalg.solve(*problem), atol=1e-13)
            assert not rows[len(matrix) :].any()


def all_operations(kernel, system, right, **options):
    factors = kernel.factor(system, **options)
    both = [kernel.substitute(system, factors.inverses, right, t, **options) for t in (False, True)]
    return *both, factors.rows
