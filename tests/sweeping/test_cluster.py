"""Sweeps on real Dask processes, all on loopback."""

import json
import os
import socket
import subprocess
import sys
import time
from contextlib import ExitStack

import psutil
import pytest
import xarray as xr
from distributed import Client

import qbdjax as qj
from qbdjax.sweeping import cluster
from tests.sweep_cases import worked

GRID = worked(
    model={"arrival_rate": {"start": 0.3, "stop": 0.6, "num": 2000}}, output={"chunk_size": 50}
)
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


class Cluster:
    """A `dask scheduler`, and workers that each have a folder of their own."""

    def __init__(self, folder, stack):
        self.folder, self.stack = folder, stack
        file = folder / "scheduler.json"
        self.scheduler = self._start("scheduler", "--port", "0", "--scheduler-file", file)
        while not (file.exists() and file.read_text().endswith("}")):
            assert self.scheduler.poll() is None
            time.sleep(0.05)
        self.address = json.loads(file.read_text())["address"]
        self.client = stack.enter_context(Client(self.address, set_as_default=False))

    def add_workers(self, count, *options):
        options = (self.address, "--no-nanny", "--nthreads", "1", *options)
        present = len(self.client.nthreads())
        workers = [self._start("worker", *options) for _ in range(count)]
        self.client.wait_for_workers(present + count, timeout=120)
        return workers

    def _start(self, *arguments):
        home = self.folder / str(len(list(self.folder.iterdir())))
        home.mkdir()
        process = subprocess.Popen(
            [sys.executable, "-m", "dask", *arguments, *LOOPBACK],
            cwd=home,
            env={**os.environ, "DASK_TEMPORARY_DIRECTORY": str(home)},
            stderr=subprocess.DEVNULL,
        )
        self.stack.callback(process.wait)
        self.stack.callback(process.kill)
        return process


@pytest.fixture
def dask(tmp_path):
    with ExitStack() as stack:
        yield Cluster(tmp_path, stack)


def test_a_killed_worker_changes_no_value_and_few_tasks_are_in_flight(dask, tmp_path):
    expected = qj.sweep(GRID)  # first, so that the workers find its programs in the cache
    workers, tasks = dask.add_workers(2), []

    def watch(done, total):
        tasks.append(dask.client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks)))
        if done == 500:
            workers[0].kill()

    with qj.sweep(GRID, tmp_path / "out.nc", scheduler=dask.address, progress=watch) as result:
        xr.testing.assert_identical(result, expected)
    assert workers[0].poll() is not None
    assert 1 < max(tasks) <= 8  # of 40; those just gathered may not be forgotten yet

    xr.testing.assert_identical(qj.sweep(GRID, scheduler=dask.client), expected)
    with pytest.raises(qj.InputError, match=r"worker .* no device 'abacus'"):
        qj.sweep(GRID, scheduler=dask.client, device="abacus")
    assert dask.client.submit(abs, -1).result() == 1

    def stop_scheduler(done, total):
        if done == 500:
            dask.scheduler.kill()

    with pytest.raises(qj.InputError, match="scheduler is lost"):
        qj.sweep(GRID, tmp_path / "lost.nc", scheduler=dask.address, progress=stop_scheduler)
    assert len(list(tmp_path.glob("lost.nc.partial/chunk-*"))) >= 10


def test_no_worker_or_one_of_another_version_is_refused(dask, tmp_path, monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(qj.InputError, match="has no workers"):
        patch.setattr(cluster, "FIRST_WORKER_SECONDS", 0)
        qj.sweep(GRID, scheduler=dask.address)
    dask.add_workers(1, "--preload", "import qbdjax\nqbdjax.__version__ = '0.0.1'")
    with pytest.raises(qj.InputError, match=f"version 0.0.1, .* version {qj.__version__}"):
        qj.sweep(GRID, tmp_path / "out.nc", scheduler=dask.address)
    assert not list(tmp_path.glob("out.nc*"))


def test_a_worker_on_another_python_is_sent_no_code(dask, monkeypatch):
    claim = "import distributed.versions as v\nv.get_system_info = lambda: {'python': '3.9.1'}"
    dask.add_workers(1, "--preload", claim)
    for name in ("run", "submit"):
        monkeypatch.delattr(Client, name)
    with pytest.raises(qj.InputError, match=r"worker at .* Python version 3\.9, and this .* 3\.1"):
        qj.sweep(GRID, scheduler=dask.client)


def test_a_task_opens_its_job_only_where_the_versions_agree():
    wanted = {"Python": "3.9", "qbdjax": qj.__version__}
    found = eval(cluster._TASK, {"job": b"no pickle", "wanted": wanted})
    assert found == wanted | {"Python": "{}.{}".format(*sys.version_info)}


def test_an_unreachable_scheduler_is_named(monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.5)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        with pytest.raises(qj.InputError, match=f"Cannot reach a Dask scheduler at {address}"):
            qj.sweep(GRID, scheduler=address)


def test_a_local_cluster_listens_on_loopback_only():
    hosts = set()

    def look(done, total):
        if done == total:
            for process in (psutil.Process(), *psutil.Process().children(recursive=True)):
                listening = (c for c in process.net_connections() if c.status == "LISTEN")
                hosts.update(connection.laddr.ip for connection in listening)

    xr.testing.assert_identical(qj.sweep(GRID, workers=1, progress=look), qj.sweep(GRID))
    assert hosts == {"127.0.0.1"}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"workers": 0}, "from 1 to"),
        ({"workers": 2, "scheduler": "unused"}, "one of the two"),
        ({"scheduler": ""}, "address"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(qj.InputError, match=message):
        qj.sweep(GRID, **options)


def test_without_dask_the_message_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(qj.InputError, match=r"pip install .*dask"):
        qj.sweep(GRID, workers=2)
