"""A GPU against the CPU. Where there is none, what an H100 would be asked to do is counted.

XLA compiles for a device that is only described, if JAX's CUDA build is installed. A count is not a
time: it shows whether a device would be kept busy or kept waiting.
"""

import json
import os
import re
import subprocess
import sys
from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any
from unittest import mock

import jax
import numpy as np
from jax.experimental import topologies

import qbdjax as qj
from qbdjax.engine import runner
from qbdjax.engine.day import programs
from qbdjax.engine.day.days import solve_days
from qbdjax.engine.devices import Placement
from sweeps.benchmarks.timing import ROOT, Row, best_times, duration
from sweeps.benchmarks.workloads import MEDIUM, SLOW, configurations

_H100 = """
gpu_device_info {
  threads_per_block_limit: 1024 threads_per_warp: 32 threads_per_core_limit: 2048
  core_count: 132 fpus_per_core: 128 clock_rate_ghz: 1.98
  shared_memory_per_block: 49152 shared_memory_per_block_optin: 232448
  shared_memory_per_core: 233472
  block_dim_limit_x: 2147483647 block_dim_limit_y: 65535 block_dim_limit_z: 65535
  memory_bandwidth: 3352320000000 l2_cache_size: 52428800 device_memory_size: 84929347584
  registers_per_core_limit: 65536 registers_per_block_limit: 65536
  cuda_compute_capability { major: 9 }
}
platform_name: "CUDA" device_description_str: "NVIDIA H100 80GB HBM3"
dnn_version_info { major: 9 minor: 7 } runtime_version { major: 12 minor: 9 }
"""
_MEMORY = 84929347584 * 3 // 4  # the share that JAX takes
# The counts are read before machine code is made, so that need not be good.
_LOW_OPTIMISATION = {
    "xla_backend_optimization_level": 0,
    "xla_gpu_disable_gpuasm_optimizations": True,
}
_QUICKSTART = ROOT / "configs/quickstart.toml"
_POINTS = 2**15
# The turns that loops of unknown length are taken to make, from the outermost in. A day's go over
# the intervals of a call, and over an interval's steps or the agents who leave. The only others sum
# a gamma function, 32 terms to a turn.
_DAY_TURNS, _OTHER_TURNS = (24, 4), (2, 2)


def run(quick: bool) -> list[Row]:
    if jax.default_backend() != "cpu":
        return list(_times(quick))
    command = [sys.executable, "-m", __spec__.name, str(int(quick))]
    environment = os.environ | {"JAX_SKIP_CUDA_CONSTRAINTS_CHECK": "1"}
    printed = subprocess.check_output(command, cwd=ROOT, text=True, env=environment)
    return [Row(*json.loads(line)) for line in printed.splitlines()]


def _days(count: int, device: str | None = None) -> Any:
    """Of 24 half hours, in which demand and agents double and fall back."""
    shape = 0.5 + 0.5 * np.sin(np.pi * (np.arange(24) + 0.5) / 24)
    rate, feedback, patience = (x[:, None] for x in SLOW.columns(count))
    agents = np.round(SLOW.agents * shape)
    fields = SLOW.fields(rate * shape, feedback) | {"agents": agents, "capacity": agents + 20}
    center = qj.CallCenter(**fields, patience=qj.Deterministic(patience))
    return solve_days(center, 30.0, device=device)


def _gradients(count: int, device: str | None = None) -> Any:
    center = MEDIUM.center(*MEDIUM.columns(count))
    return qj.evaluate(center, gradients=["arrival_rate", "patience_mean"], device=device)


def _times(quick: bool) -> Iterator[Row]:
    sweeps = configurations(quick) | {"the quickstart": _QUICKSTART}
    jobs = {name: partial(qj.sweep, configuration) for name, configuration in sweeps.items()}
    jobs["two gradients"] = partial(_gradients, _POINTS)
    jobs["a sweep of days"] = partial(_days, 2**10 if quick else 2**14)
    for name, job in jobs.items():
        gpu, cpu = best_times(*(partial(job, device=x) for x in (jax.default_backend(), "cpu")))
        measured = f"{cpu / gpu:.2f} times as fast ({duration(gpu)} against {duration(cpu)})"
        yield Row(f"{jax.devices()[0].device_kind} against the CPU, {name}", measured)


@cache
def _described() -> jax.sharding.Sharding:
    jax.devices()
    topology = topologies.get_topology_desc(platform="cuda", target_config=_H100, topology="1x1x1")
    mesh = jax.sharding.Mesh(np.array(topology.devices[:1]), ("x",))
    return jax.sharding.NamedSharding(mesh, jax.sharding.PartitionSpec())


def count(compiled: Any, turns: tuple[int, ...] = _OTHER_TURNS) -> np.ndarray:
    """The launches of one call, and its waits for the host.

    There is a wait at each turn of a loop of unknown length, and at each choice between branches,
    of which the longer counts.
    """
    found = re.findall(r"^(ENTRY )?(%[\w.\-]+) [^\n]*\{\n(.*?)^\}", compiled.as_text(), re.S | re.M)
    bodies = {name: body.splitlines() for _, name, body in found}

    def of_line(line: str, depth: int) -> Any:
        def called(key: str, depth: int) -> np.ndarray:
            return total(re.search(rf"{key}=(%[\w.\-]+)", line)[1], depth)

        if known := re.search(r' while\(.*known_trip_count":\{"n":"(\d+)"', line):
            return int(known[1]) * called("body", depth)
        if " while(" in line:
            turn = called("body", depth + 1) + called("condition", depth + 1) + (0, 1)
            return turns[depth] * turn
        if " conditional(" in line:
            names = re.findall(r"%[\w.\-]+", line.partition(" conditional(")[2])
            return np.add(max((total(x, depth) for x in names if x in bodies), key=tuple), (0, 1))
        if " call(" in line:
            return called("to_apply", depth)
        return bool(re.search(r" (fusion|copy|custom-call|sort)\(", line)), 0

    def total(name: str, depth: int) -> np.ndarray:
        return np.sum([of_line(line, depth) for line in bodies[name]], 0)

    return total(next(name for is_entry, name, _ in found if is_entry), 0)


def _of_pure_function(function: Callable[[Any], Any]) -> tuple[np.ndarray, int]:
    rates = jax.ShapeDtypeStruct((_POINTS,), float, sharding=_described())
    with mock.patch("jax.default_backend", return_value="gpu"):
        compiled = jax.jit(function).lower(rates).compile(_LOW_OPTIMISATION)
    return count(compiled), compiled.memory_analysis().temp_size_in_bytes


def _of_engine(job: Callable[[], Any]) -> tuple[np.ndarray, int]:
    """The engine follows its rules for a GPU. Each call is counted, and answered by the CPU."""
    calls: list[tuple[np.ndarray, int]] = []
    for_cpu = runner._compile

    @cache
    def program(shape: Any) -> Any:
        with (
            mock.patch.object(runner, "sharding_on", return_value=_described()),
            mock.patch.object(runner, "compiler_options", return_value=_LOW_OPTIMISATION),
        ):
            on_gpu = for_cpu(shape._replace(target=Placement(*_described().device_set)))
        tile = min(shape.tile, 16)
        turns = _DAY_TURNS if shape.function is programs.intervals else _OTHER_TURNS
        on_cpu, counted = for_cpu(shape._replace(tile=tile)), count(on_gpu.compiled, turns)

        def call(_: int, buffer: Any, *shared: Any) -> Any:
            calls.append((np.add(counted, (0, 1)), on_gpu.memory()))  # the host waits for results
            # The padding repeats the last point, and need not be solved.
            differs = (np.asarray(buffer) != np.asarray(buffer)[:, -1:]).any(0)
            used = np.flatnonzero(differs).max(initial=-1) + 2
            return on_cpu.compiled(np.int32(-(-used // tile)), buffer, *shared)

        call.memory_analysis = on_gpu.compiled.memory_analysis
        return on_gpu._replace(compiled=call)

    def in_turn(shape: Any) -> Any:
        with runner._locks.setdefault(None, runner.threading.Lock()):
            return program(shape)

    with (
        mock.patch.multiple(Placement, is_accelerator=True),
        mock.patch("qbdjax.engine.devices.device_memory", return_value=_MEMORY),
        mock.patch.object(runner, "_program", in_turn),
    ):
        job()
    counts, memories = zip(*calls, strict=True)
    return np.sum(counts, 0), max(memories)


def _counts(quick: bool) -> Iterator[Row]:
    def solve(rates: Any) -> Any:
        return qj.solve(MEDIUM.center(rates, 0.1, 2.0), qj.Spectral(8))

    gradient = jax.grad(lambda rates: solve(rates).measures.service_level.sum())
    pure = {
        f"qj.solve on {_POINTS:,} centres": (solve, (13_000, 200)),
        "its gradient": (gradient, None),
    }
    jobs = {"the quickstart": (partial(qj.sweep, _QUICKSTART), (70_000, 2_000))}
    if not quick:
        jobs[f"two gradients of {_POINTS:,} centres"] = partial(_gradients, _POINTS), None
        jobs["a sweep of 1,024 days"] = partial(_days, 2**10), None
    for counter, each in ((_of_pure_function, pure), (_of_engine, jobs)):
        for name, (job, most) in each.items():
            (launches, waits), memory = counter(job)
            measured = f"{launches:,} launches, {waits:,} waits, {memory / 1e9:.1f} GB in a call"
            target = (f"{most[0]:,} and {most[1]:,}",) if most else ()
            met = (bool(launches <= most[0] and waits <= most[1]),) if most else ()
            yield Row(f"counted for an H100: {name}", measured, *target, *met)


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    try:
        _described()
    except (RuntimeError, NotImplementedError):
        rows = iter([Row("counts for a GPU", 'need JAX\'s CUDA build: pip install "jax[cuda13]"')])
    else:
        rows = _counts(bool(int(sys.argv[1])))
    for row in rows:
        print(json.dumps(row), flush=True)
