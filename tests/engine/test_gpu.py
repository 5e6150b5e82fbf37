"""A GPU's way of computing, run on the CPU, and what is handed to CUDA's compiler."""

import dataclasses
import re

import jax
import numpy as np
import pytest

import qbdjax as qj
from qbdjax.engine import runner
from qbdjax.engine.devices import Placement
from qbdjax.engine.steady.points import solve_points
from sweeps import day_accuracy
from tests import day_oracle, oracle
from tests.centers import center_of, error, stack

BASE = oracle.EXAMPLE | {"redial_prob": 0.3}
CASES = [
    BASE,
    BASE | {"arrival_rate": 1.1},
    BASE | {"agents": 1, "capacity": 3, "arrival_rate": 0.1},
]
DAY = day_oracle.EXAMPLE | {"interval": np.array([30.0, 15, 120, 30])}


@pytest.fixture
def as_a_gpu(monkeypatch):
    monkeypatch.setattr(jax.lax, "platform_dependent", lambda *x, cpu, default: default(*x))
    monkeypatch.setattr(Placement, "is_accelerator", True)
    # JAX keeps traces by this setting, which changes nothing on a CPU. So other tests share none.
    jax.config.update("jax_default_matmul_precision", "highest")
    yield
    jax.config.update("jax_default_matmul_precision", None)


def test_measures_and_slopes_match_the_oracle(as_a_gpu, monkeypatch):
    monkeypatch.setattr(Placement, "padded", lambda *_: 8)  # padding is not free on a CPU
    found = solve_points(stack(CASES), gradients=["arrival_rate"])
    assert not found["status"].any()
    for n, case in enumerate(CASES):
        assert error({name: x[n] for name, x in found.items()}, oracle.measures(case), 0.2) < 1e-7
    for name, slope in oracle.slopes(BASE, "arrival_rate").items():
        assert found[f"d_{name}_d_arrival_rate"][0] == pytest.approx(slope, rel=1e-6, abs=1e-9)


def test_probabilities_that_span_more_than_a_float_keep_their_digits(as_a_gpu):
    center = qj.CallCenter(
        arrival_rate=np.array([880.0, 2e4]), service_rate=1, agents=900, capacity=900
    )
    blocked = 1.0
    for agents in range(1, 901):  # Erlang B
        blocked = center.arrival_rate * blocked / (agents + center.arrival_rate * blocked)
    np.testing.assert_allclose(qj.solve(center, qj.Spectral(1)).measures.p_block, blocked, 1e-12)


def _running_sum(x):
    return {"sum": jax.numpy.sort(x[:, None] * np.arange(100.0)[None], 1).cumsum(1)[:, -1]}


@pytest.fixture
def tiles(as_a_gpu, monkeypatch):
    """The points in each buffer that is sent to the device."""
    sent, put = [], Placement.put
    monkeypatch.setattr(Placement, "put", lambda self, x: sent.append(x.shape[1]) or put(self, x))
    return sent


def summed(count, tile):
    x, placement = np.arange(float(count)), Placement(jax.devices()[0])
    found = runner.run(_running_sum, x, tile=tile, target=placement)
    np.testing.assert_array_equal(found["sum"], 4950 * x)


def test_points_are_padded_to_one_tile(tiles):
    summed(861, 2**16)
    summed(52_500, 2**16)
    assert tiles == [2**12, 2**16]


def test_a_tile_is_cut_to_the_memory_that_its_program_takes(tiles, monkeypatch):
    monkeypatch.setattr(Placement, "memory", 10**6)
    summed(5000, 2**14)
    # Each point sorts 100 floats, and needs a few such arrays at most.
    assert 10**6 / 8000 < tiles[0] == tiles[-1] < 10**6 / 800


@pytest.mark.parametrize("tile", [2**10, 2**11])
def test_a_tile_is_halved_when_memory_runs_out(tile, tiles, monkeypatch):
    most, get_ready = 300 if tile == 2**10 else 0, jax.block_until_ready

    def after_two_calls(results):
        if len(tiles) > 2 and tiles[-1] > most:
            raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory")
        return get_ready(results)

    monkeypatch.setattr(jax, "block_until_ready", after_two_calls)
    if most:
        summed(2500, tile)
        assert tiles == [1024, 1024, 1024, 512, 256, 256]
    else:
        with pytest.raises(qj.InputError, match="even for one point"):
            summed(5000, tile)


def loops_of_unknown_length(function, argument, platform):
    """In the function's value and gradient."""
    both = jax.jit(jax.value_and_grad(function))
    text = both.trace(argument).lower(lowering_platforms=(platform,)).as_text()
    assert not re.search(r"custom_call @\w*(callback|lapack)", text)
    assert platform == "cpu" or "qbdjax_factor" not in text
    conditions = re.findall(r"\bcond \{(.*?)\} do \{", text, re.S)
    assert len(conditions) == text.count("stablehlo.while") > 0
    counted = r"(\s*%c\w* = stablehlo.constant.*)?\s*%\w+ = stablehlo.compare\s+LT, %iterArg\w*, %c"
    return sum(not re.match(counted + r".*\s*stablehlo.return", x) for x in conditions)


def test_every_loop_of_a_steady_solve_has_a_known_length_under_cuda():
    def loss(rates):
        return qj.solve(center_of(BASE | {"arrival_rate": rates}), levels=64).measures.p_loss.sum()

    assert loops_of_unknown_length(loss, np.ones(50), "cuda") == 0
    assert loops_of_unknown_length(loss, np.ones(50), "cpu") > 0


def test_every_loop_of_a_day_has_a_known_length_under_cuda():
    def loss(rate):
        center = dataclasses.replace(day_accuracy.center_of(DAY), arrival_rate=rate)
        return qj.solve_day(center, DAY["interval"]).measures.mean_queue.sum()

    assert loops_of_unknown_length(loss, np.ones(4), "cuda") == 0


def test_a_day_matches_the_oracle(as_a_gpu):
    solution = qj.solve_day(day_accuracy.center_of(DAY), DAY["interval"])
    found = {name: np.asarray(x) for name, x in solution.measures._asdict().items()}
    assert not solution.status.any()
    assert (
        day_oracle.error(DAY, found, day_oracle.solve(DAY, 70)) <= solution.error_estimate
    ).all()
