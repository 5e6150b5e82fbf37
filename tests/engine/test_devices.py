"""How accelerators are fed, counted on host devices that are told to follow their rules."""

import json
import os
import subprocess
import sys

import jax
import numpy as np
import pytest

import qbdjax as qj
from qbdjax.core.measures import MEASURES
from qbdjax.engine import points
from qbdjax.engine.devices import Placement
from qbdjax.engine.points import solve_points

COUNT = 40_000


def centers(design):
    random = np.random.default_rng(0)

    def varied(low, high):
        return random.uniform(low, high, COUNT) if design == "random" else (low + high) / 2

    rates = np.linspace(0.2, 0.5, COUNT)
    return qj.CallCenter(
        arrival_rate=rates,
        service_rate=varied(0.2, 0.25),
        agents=3,
        capacity=8,
        retrial_rate=varied(0.2, 0.4),
        retrial_prob=varied(0.5, 0.8),
        feedback_prob=varied(0.05, 0.15),
        patience=qj.Deterministic(varied(1, 2)),
    )


@pytest.mark.parametrize("design", ["grid", "random"])
def test_an_accelerator_gets_full_tiles_and_few_bytes(design, monkeypatch):
    moved, slots, filled = [], [], []
    put, get, filled_tile = Placement.put, Placement.get, Placement.filled_tile

    def counted_tile(target, tile, count):
        tile = filled_tile(target, tile, count)
        slots.append(tile * -(-count // tile))
        filled.append(count)
        return tile

    monkeypatch.setattr(Placement, "is_accelerator", True)
    monkeypatch.setattr(Placement, "put", lambda t, x: moved.append(x.nbytes) or put(t, x))
    monkeypatch.setattr(Placement, "get", lambda t, x: moved.append(x.nbytes) or get(t, x))
    monkeypatch.setattr(Placement, "filled_tile", counted_tile)
    center = centers(design)
    found = solve_points(center, tolerance=1e-5)

    inputs, outputs = len(jax.tree.leaves(center)), len(MEASURES) + 1
    assert sum(moved) <= 2 * COUNT * (8 * (inputs + outputs) + 1)
    assert sum(filled) >= 0.9 * sum(slots)
    assert not found["status"].any()
    resolved = (1 - center.feedback_prob) * center.service_rate * found["mean_busy"]
    np.testing.assert_allclose(
        found["unresolved_fraction"], 1 - resolved / center.arrival_rate, atol=2e-5
    )


@pytest.mark.parametrize("is_accelerator", [False, True])
@pytest.mark.parametrize("devices", [1, 3, 12, 64])
def test_any_number_of_devices_get_a_job(devices, is_accelerator, monkeypatch):
    monkeypatch.setattr(Placement, "is_accelerator", is_accelerator)
    for count in (65_536, 1_000_000):
        jobs = -(-count // points._job_size(count, jax.devices() * devices))
        assert jobs % devices == 0


def test_work_is_spread_over_all_devices():
    script = """
import json, numpy as np, qbdjax as qj
from qbdjax.engine import runner
load = np.linspace(0.1, 3, 200)
center = qj.CallCenter(arrival_rate=load, service_rate=1, agents=1, capacity=1)
gap = abs(qj.evaluate(center).p_block - load / (1 + load)).max()
print(json.dumps([float(gap), sorted({shape.target.device.id for shape in runner._programs})]))
"""
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "2"}
    for _ in ("compiled", "loaded"):
        output = subprocess.check_output([sys.executable, "-c", script], env=environment)
        gap, devices = json.loads(output)
        assert gap < 1e-12 and devices == [0, 1]
