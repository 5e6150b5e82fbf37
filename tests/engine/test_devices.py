"""The choice of devices, and how work is spread over them."""

import json
import os
import subprocess
import sys

import jax
import numpy as np
import pytest

import qbdjax as qj
from qbdjax.engine.compile_options import known
from qbdjax.engine.devices import Placement, choose_device, find_devices
from qbdjax.engine.steady import points
from qbdjax.simulation.setup import read_setup


def test_small_jobs_stay_on_the_cpu_unless_the_user_chooses(monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    assert choose_device(None) == choose_device("auto", 1000) == "cpu"
    assert choose_device(None, 100_000) == "gpu"
    assert choose_device("gpu:1") == "gpu:1"


def test_small_jobs_do_without_a_cpu_backend(monkeypatch):
    devices = jax.local_devices()

    def only_the_default(backend=None):
        if backend not in (None, "gpu"):
            raise RuntimeError(f"Unknown backend {backend}")
        return devices

    monkeypatch.setattr(jax, "local_devices", only_the_default)
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    assert find_devices(choose_device(None)) == devices
    assert known({"xla_never_asked_for": 1}) == {}
    center = qj.CallCenter(arrival_rate=1, service_rate=1, agents=1, capacity=1)
    assert read_setup(center, ()).device == "gpu"


@pytest.mark.parametrize("is_accelerator", [False, True])
@pytest.mark.parametrize("devices", [1, 3, 12, 64])
def test_any_number_of_devices_get_a_job(devices, is_accelerator, monkeypatch):
    monkeypatch.setattr(Placement, "is_accelerator", is_accelerator)
    monkeypatch.setattr(points, "find_devices", lambda _: jax.devices() * devices)
    for count in (65_536, 1_000_000):
        invalid, jobs = qj.CallCenter(arrival_rate=-np.ones(count), service_rate=1, agents=1), []
        points.solve_points(invalid, measures=["p_block"], threads=2, advance=jobs.append)
        assert sum(jobs) == count and len(jobs) % devices == 0


def test_work_is_spread_over_all_devices():
    script = """
import json, numpy as np, qbdjax as qj
from qbdjax.engine import cache
used, real = set(), cache.load
cache.load = lambda name, device: used.add(device.id) or real(name, device)
load = np.linspace(0.1, 3, 200)
center = qj.CallCenter(arrival_rate=load, service_rate=1, agents=1, capacity=1)
gap = abs(qj.evaluate(center).p_block - load / (1 + load)).max()
print(json.dumps([float(gap), sorted(used)]))
"""
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "2"}
    for _ in ("compiled", "loaded"):
        output = subprocess.check_output([sys.executable, "-c", script], env=environment)
        gap, devices = json.loads(output)
        assert gap < 1e-12 and devices == [0, 1]
