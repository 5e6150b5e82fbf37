"""The pure layer under jit, vmap and grad, and on other backends."""

import subprocess
import sys

import jax
import numpy as np
import pytest

import qbdjax as qj
from tests import oracle
from tests.centers import center_of, error, stack

pytestmark = pytest.mark.both_kernels
CASES = [oracle.EXAMPLE, oracle.EXAMPLE | {"agents": 5, "capacity": 7, "arrival_rate": 0.8}]


def test_vmap_over_traced_agents_and_capacity_with_strict_promotion():
    solve = jax.jit(jax.vmap(lambda center: qj.solve(center, qj.Spectral(12), levels=12)))
    with jax.numpy_rank_promotion("raise"):
        solution = solve(stack(CASES))
    for n, case in enumerate(CASES):
        values = {name: x[n] for name, x in solution.measures._asdict().items()}
        assert error(values, oracle.measures(case), 0.2) < 1e-8


def test_the_stages_compose_under_vmap_and_grad():
    def mean_level(center):
        blocks = qj.assemble_blocks(center, qj.Truncated(4), levels=9)
        by_stages = qj.r_recursion(blocks).rows.sum(1) @ blocks.levels
        pi = qj.distribution(center, qj.Truncated(4), levels=9)
        return (by_stages + pi.probability.sum(1) @ pi.levels) / 2

    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(mean_level)))(stack(CASES))
    for n, case in enumerate(CASES):
        assert values[n] == pytest.approx(oracle.measures(case, 4)["mean_in_system"], rel=1e-10)
        expected = oracle.slopes(case, "service_rate", 4)["mean_in_system"]
        assert slopes.service_rate[n] == pytest.approx(expected, rel=1e-6)


def test_a_batch_larger_than_a_tile_keeps_its_shape_and_order():
    rates = np.linspace(0.1, 0.9, 150).reshape(3, 50)
    solution = qj.solve(center_of(oracle.EXAMPLE | {"arrival_rate": rates}), qj.Truncated(6))
    for at in [(0, 0), (1, 20), (2, 49)]:
        expected = oracle.measures(oracle.EXAMPLE | {"arrival_rate": rates[at]}, 6)
        assert solution.measures.p_loss[at] == pytest.approx(expected["p_loss"], rel=1e-10)


def test_import_changes_no_setting_and_float32_gets_the_remedy():
    script = """
import jax
before = dict(jax.config.values)
import qbdjax as qj
center = qj.CallCenter(arrival_rate=0.5, service_rate=1, agents=1, capacity=1)
assert abs(float(qj.evaluate(center).p_block) - 1 / 3) < 1e-14
assert {name: jax.config.values[name] for name in before} == before
qj.solve(center)
"""
    done = subprocess.run(
        [sys.executable, "-c", "import os; os.environ.pop('JAX_ENABLE_X64', 0)" + script],
        capture_output=True,
        text=True,
    )
    assert "RuntimeError" in done.stderr and "jax_enable_x64" in done.stderr.splitlines()[-1]
