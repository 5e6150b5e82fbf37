"""The C++ body. .ci/run also runs this file under the sanitisers."""

from functools import partial

import jax
import numpy as np
import pytest

from qbdjax.core.recursion.linalg import Banded
from qbdjax.core.recursion.native import calls
from qbdjax.core.recursion.operations import kernel_name
from qbdjax.core.recursion.tridiagonal import HUGE, Term, Tridiagonal
from tests.tridiagonal_cases import all_operations, assert_solved, random_system

pytestmark = pytest.mark.skipif(kernel_name("cpu") != "native", reason="the kernel is not in use")
native = jax.jit(partial(all_operations, calls), static_argnames="most_lanes")


@pytest.mark.parametrize("lanes", [2, 4, 8])
@pytest.mark.parametrize("size", [1, 2, 4, 5, 6, 8, 12, 33])
def test_every_size_and_instruction_set_agrees_with_a_dense_solve(size, lanes):
    shape = (9, size, 11)
    right = np.random.default_rng(0).normal(size=shape)
    for like_a_chain in (True, False):
        system = random_system(*shape, like_a_chain)
        assert_solved(system, right, native(system, right, most_lanes=lanes))


@pytest.mark.parametrize("batch", [1, 11])
def test_nested_vmap_over_the_matrix_and_the_right_side(batch):
    system = random_system(4, 6, batch, like_a_chain=True)
    rights = np.random.default_rng(0).normal(size=(2, 4, 6, batch))
    factors = np.array([1.0, 0.5, 2.0])

    def scaled(factor):
        return system._replace(up=(system.up[0]._replace(weights=factor * system.up[0].weights),))

    def solve(factor, right):
        return all_operations(calls, scaled(factor), right)

    found = jax.jit(jax.vmap(jax.vmap(solve, (None, 0)), (0, None)))(factors, rights)
    for i, j in np.ndindex(3, 2):
        assert_solved(scaled(factors[i]), rights[j], [x[i, j] for x in found])


def test_rows_that_outgrow_a_float_are_shrunk():
    one = np.ones((12, 9))
    up, local = (Term(2.0**150 * one, Banded({0: one[:1]})),), (Term(one, Banded({0: -one[:1]})),)
    found = jax.jit(calls.factor)(Tridiagonal(up, local, (), 12 * one[0]))
    logs = np.log2(-found.rows[:, 0]) + np.log2(HUGE) * found.shrinks
    np.testing.assert_allclose(logs, 150 * np.arange(12)[:, None] * one, atol=1e-12)


def test_a_broken_point_spoils_no_neighbour():
    system, right = random_system(5, 6, 8, like_a_chain=True), np.ones((5, 6, 8))
    system.local[0].weights[:, 0] = np.nan
    system.height[1:4] = np.nan, -3, 1e300
    found = [np.asarray(x) for x in native(system, right)]
    assert np.isnan(found[0][0, :, 0]).all() and not found[0][..., 1:3].any()
    rest = jax.tree.map(lambda x: x[..., 4:], (system, right, found))
    assert_solved(*rest)


def call(inverses=(3, 2, 2, 8), right=(3, 2, 8), height=(8,), values=(2, 8), dtype=float, **given):
    arrays = [np.ones(x, dtype) for x in (inverses, right, height, (3, 8), values)]
    numbers = {"bands": [1, 0, 0, 1, 2], "weights": 1, "most_lanes": 8} | given
    numbers = {name: np.array(value, np.int32)[()] for name, value in numbers.items()}
    function = jax.ffi.ffi_call("qbdjax_substitute", jax.ShapeDtypeStruct((3, 2, 8), float))
    return jax.block_until_ready(function(*arrays, transposed=False, **numbers))


@pytest.mark.parametrize(
    "fault",
    [
        {"inverses": (3, 2, 2, 7)},
        {"inverses": (3, 4, 8)},
        {"right": (2, 2, 8)},
        {"height": (9,)},
        {"values": (1, 8)},
        {"dtype": np.float32},
        {"weights": 2},
        {"weights": -1},
        {"bands": [1, 0, 0, 1]},
        {"bands": [3, 0, 0, 1, 2]},
        {"bands": [1, 3, 0, 1, 2]},
        {"bands": [1, 0, 2, 1, 2]},
        {"bands": [1, 0, 0, 0, 2]},
        {"bands": [1, 0, 0, 1, 3]},
        {"bands": [1, 0, 0, 1, 2] * 65},
    ],
    ids=lambda fault: str(fault)[:40],
)
def test_a_wrong_shape_is_refused(fault):
    assert call()[0, 0, 0] == 2
    with pytest.raises(Exception, match="qbdjax kernel"):
        call(**fault)
