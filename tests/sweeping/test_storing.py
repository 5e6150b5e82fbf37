"""Stopping a sweep and carrying on, with real signals and real failures to write."""

import os
import shutil
import signal
import subprocess
import sys
import time
import tracemalloc
from contextlib import contextmanager
from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr

import qbdjax as qj
from tests.sweep_cases import run, worked, write_toml

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="needs signals and /dev/full")


def grid(chunks, size=50):
    rates = {"start": 0.3, "stop": 0.6, "num": chunks * size}
    return worked(model={"arrival_rate": rates}, output={"chunk_size": size})


SHORT, LONG = grid(6), grid(150)


class Stop(Exception):
    pass


def stop_halfway(configuration, output, **options):
    def stop(done, total):
        if done >= total / 2:
            raise Stop

    with pytest.raises(Stop):
        qj.sweep(configuration, output, progress=stop, **options)
    return sorted(output.with_name("out.nc.partial").glob("chunk-*"))


def carry_on(configuration, output, **options):
    """Finish the sweep, check it against an unbroken one, and give the points that were reused."""
    done = []
    with qj.sweep(configuration, output, progress=lambda n, _: done.append(n), **options) as result:
        xr.testing.assert_identical(result, qj.sweep(configuration))
    assert not output.with_name("out.nc.partial").exists()
    return done[0]


@pytest.fixture
def output(tmp_path):
    return tmp_path / "out.nc"


@contextmanager
def sweep_process(output, before=""):
    config = write_toml(output.with_name("c.toml"), LONG)
    # A test run in the background would hand on a Ctrl-C that is ignored.
    code = (
        "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        f"{before}\nfrom qbdjax.cli import main; main()"
    )
    command = [sys.executable, "-c", code, "sweep", config, "-o", output]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_for_chunks(process, output):
    while not (output.with_name("out.nc.partial") / "chunk-000003.bin").exists():
        assert process.poll() is None, process.stderr.read()
        time.sleep(0.002)


@linux_only
def test_a_running_sweep_keeps_out_a_second_and_a_killed_one_carries_on(output):
    with sweep_process(output) as process:
        wait_for_chunks(process, output)
        process.send_signal(signal.SIGSTOP)
        with pytest.raises(qj.InputError, match="Another sweep is writing"):
            qj.sweep(LONG, output, force=True, restart=True)
        assert "running now" in run("show", output).output
    assert process.returncode == -signal.SIGKILL
    assert not output.exists()
    assert run("show", output.with_name("out.nc.partial") / "unfinished.tmp").exit_code == 2
    assert "carry on" in run("show", output).output
    assert carry_on(LONG, output) >= 150


@linux_only
def test_ctrl_c_says_how_to_carry_on(output):
    with sweep_process(output) as process:
        wait_for_chunks(process, output)
        process.send_signal(signal.SIGINT)
        message = process.communicate()[1]
    assert process.returncode == 130
    assert message.strip() == "Stopped. The same command carries on from the finished chunks."
    assert carry_on(LONG, output) >= 150


@linux_only
def test_a_netcdf_file_that_cannot_grow_gives_one_message_and_loses_no_chunk(output):
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (600_000, 600_000))"
    with sweep_process(output, limit) as process:
        message = process.communicate()[1]
    assert process.returncode == 2
    assert len(message.splitlines()) == 1
    assert "File too large. Lift the limit" in message
    assert not output.exists()
    assert carry_on(LONG, output) >= 150


@linux_only
def test_a_disk_that_fills_under_a_checkpoint(output):
    full = output.with_name("out.nc.partial") / "chunk-000005.bin"
    with pytest.raises(qj.InputError, match="No space left"):
        qj.sweep(SHORT, output, progress=lambda done, _: done or full.symlink_to("/dev/full"))
    full.unlink()
    assert carry_on(SHORT, output) == 250


def flip_a_bit(path, _):
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)


@pytest.mark.parametrize(
    "damage",
    [
        flip_a_bit,
        lambda path, _: os.truncate(path, 1000),
        lambda path, _: os.truncate(path, 0),
        lambda path, _: path.unlink(),
        lambda path, other: shutil.copy(other, path),
    ],
)
def test_a_damaged_chunk_is_computed_again(output, damage):
    chunks = stop_halfway(SHORT, output)
    damage(chunks[1], chunks[0])
    assert "100 of 300 points" in run("show", output).output
    assert carry_on(SHORT, output) == 100


def test_without_their_record_chunks_serve_only_their_own_sweep(output):
    record = stop_halfway(SHORT, output)[0].with_name("plan.json")
    record.write_text("{")
    assert carry_on(SHORT, output) == 150
    stop_halfway(SHORT, output, force=True)
    record.unlink()
    assert carry_on({**SHORT, "time_unit": "h"}, output, force=True) == 0


def test_a_sample_carries_on_with_the_same_points(output):
    design = {"method": "sobol", "samples": 300}
    sample = {**SHORT, "design": design}
    stop_halfway(sample, output)[1].unlink()
    assert carry_on(sample, output) == 100


@pytest.mark.parametrize(
    ("overrides", "reason"),
    [
        ({"model.agents": 4}, "model.agents was 3 and is now 4"),
        ({"model.arrival_rate.stop": 0.7}, "stop was 0.6 and is now 0.7"),
        ({"patience.family": "exponential"}, "patience.family"),
        ({"solver.tolerance": 1e-8}, "solver.tolerance was not set"),
        ({"output.float32": True}, "output.float32"),
    ],
)
def test_a_changed_configuration_is_refused_and_loses_nothing(output, overrides, reason):
    stop_halfway(SHORT, output)
    with pytest.raises(qj.InputError, match=f"{reason}.*--restart"):
        qj.sweep(SHORT, output, overrides=overrides, force=True)
    assert carry_on(SHORT, output) == 150


def test_another_spelling_is_no_change(output):
    stop_halfway(SHORT, output)
    assert (
        carry_on({**SHORT, "patience": {"mean": "60 s", "family": "deterministic"}}, output) == 150
    )


def test_restart_discards_the_chunks(output):
    stop_halfway(SHORT, output)
    assert carry_on(grid(4), output, restart=True) == 0


def test_an_earlier_result_stays_until_the_new_one_is_whole(output):
    qj.sweep(worked(), output).close()
    earlier = output.read_bytes()
    stop_halfway(SHORT, output, force=True)
    assert output.read_bytes() == earlier
    assert "earlier result" in run("show", output).output
    assert carry_on(SHORT, output, force=True) == 150


def test_an_unfinished_result_cannot_be_read_as_a_configuration(output):
    stop_halfway(SHORT, output)
    with pytest.raises(qj.InputError, match="not finished"):
        qj.sweep(output)


def test_too_little_disk_is_refused_before_any_work(output, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=80_000))
    with pytest.raises(qj.InputError, match=r"300 points need 87 kB of disk.* 80 kB is free"):
        qj.sweep(SHORT, output)
    assert not list(output.parent.iterdir())


def test_memory_holds_neither_the_grid_nor_the_results(output, monkeypatch):
    def solve_instantly(parameters, columns, **options):
        shape = np.broadcast_shapes(*map(np.shape, columns.values()))
        return {
            name: np.zeros(shape)
            for name in (*parameters.output.measures, "error_estimate", "status")
        }

    monkeypatch.setattr("qbdjax.sweeping.jobs.solve_columns", solve_instantly)
    axis = {"start": 0.1, "stop": 0.3, "num": 1000}
    model = {"arrival_rate": axis, "redial_prob": axis}
    configuration = worked(model=model, output={"chunk_size": 10_000, "measures": "asa"})
    qj.sweep(worked(), output).close()  # imports are not counted
    stop_halfway(configuration, output, force=True)  # leaves chunks to read back
    tracemalloc.start()
    try:
        with qj.sweep(configuration, output, force=True) as result:
            assert tracemalloc.get_traced_memory()[1] < result.asa.nbytes / 3
    finally:
        tracemalloc.stop()
