"""Chunks solved on a dask.distributed cluster. Only the client writes, so no disk is shared."""

import logging
import os
import pickle
import socket
import sys
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from itertools import islice
from typing import Any

from qbdjax._version import __version__
from qbdjax.errors import InputError, import_extra
from qbdjax.sweeping.jobs import Job, SolvedChunk

CONNECT_SECONDS = 8
FIRST_WORKER_SECONDS = 60
NEXT_WORKER_SECONDS = 900  # a batch queue may take its time to replace workers
TASKS_PER_THREAD = 2
_LOOK_SECONDS = 2
_LOOPBACK = "127.0.0.1"
_RESUME = "A sweep with an output file carries on from its finished chunks when it is run again."
# A worker that joins may be handed a task before it is checked, so each task checks again. That is
# done in source text: a pickled function is bytecode, on which another Python crashes, and one that
# is pickled by name needs qbdjax on the scheduler too.
_VERSIONS = """{
    "Python": "{}.{}".format(*__import__("sys").version_info),
    "qbdjax": __import__("importlib.util").util.find_spec("qbdjax")
    and getattr(__import__("qbdjax"), "__version__", None),
}"""
_TASK = f"__import__('pickle').loads(job)() if (found := {_VERSIONS}) == wanted else found"

_log = logging.getLogger(__name__)


@contextmanager
def cluster_runner(
    workers: int | None, scheduler: Any, device: str | None
) -> Iterator[Callable[..., Iterator[SolvedChunk]]]:
    """A runner on new local ``workers``, or on a ``scheduler``: an address, or a Client."""
    distributed = import_extra("distributed", "dask", "A sweep on a cluster")
    with ExitStack() as stack:
        if isinstance(scheduler, distributed.Client):
            client = scheduler
        else:
            if workers is not None:
                scheduler = stack.enter_context(_local_cluster(distributed, workers))
            client = stack.enter_context(_connect(distributed, scheduler))
        in_flight: set[Any] = set()
        stack.callback(_cancel, client, in_flight)
        yield lambda jobs, advance: _run(distributed, client, in_flight, device, jobs)


def _local_cluster(distributed: Any, workers: int) -> Any:
    from dask.system import CPU_COUNT

    return distributed.LocalCluster(
        n_workers=workers,
        threads_per_worker=max(1, CPU_COUNT // workers),
        host=_LOOPBACK,
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": f"{_LOOPBACK}:0"},  # also that of its HTTP server
        silence_logs=logging.CRITICAL,
        # Ctrl-C reaches the whole process group, and it is for the client to close the workers.
        preload=["import signal; signal.signal(signal.SIGINT, signal.SIG_IGN)"],
    )


def _connect(distributed: Any, address: Any) -> Any:
    try:
        return distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"Cannot reach a Dask scheduler at {address} ({str(error).rstrip('.')}). Give the "
            "address that 'dask scheduler' prints, such as tcp://HOST:8786."
        ) from error


def _cancel(client: Any, in_flight: set[Any]) -> None:
    if in_flight and client.status == "running":
        with suppress(OSError):
            client.cancel(list(in_flight))


def _run(
    distributed: Any,
    client: Any,
    in_flight: set[Any],
    device: str | None,
    jobs: Iterator[Job],
) -> Iterator[SolvedChunk]:
    workers, some_done = _Workers(client), threading.Event()
    home = (socket.gethostname(), os.getpid())
    try:
        while True:
            room = TASKS_PER_THREAD * max(workers.threads(), 1) - len(in_flight)
            for job in islice(jobs, max(room, 0)):
                payload = pickle.dumps(partial(_on_worker, job, device, home))
                names = {"job": payload, "wanted": _own_versions()}
                future = client.submit(partial(eval, _TASK, names), pure=False)
                future.add_done_callback(lambda _: some_done.set())
                in_flight.add(future)
            if not in_flight:
                return
            some_done.wait(_LOOK_SECONDS)
            some_done.clear()
            for future in [future for future in in_flight if future.done()]:
                result = future.result()
                if isinstance(result, str):
                    raise InputError(result)
                if isinstance(result, dict):
                    _require_same("A Dask worker", result)
                in_flight.remove(future)
                future.release()
                yield result
    except distributed.KilledWorker as error:
        raise InputError(
            "One chunk has ended several workers in a row. See their logs; if they ran out of "
            f"memory, give them more or lower chunk_size under [output]. {_RESUME}"
        ) from error
    except (CancelledError, OSError) as error:
        raise _lost_scheduler() from error


def _lost_scheduler() -> InputError:
    return InputError(f"The connection to the Dask scheduler is lost. Start it again. {_RESUME}")


class _Workers:
    """Keeps count of the workers, and checks each one's Python and qbdjax."""

    def __init__(self, client: Any) -> None:
        self._client = client
        self._threads: dict[str, int] = {}
        self._looked, self._warned = -float("inf"), False
        self._deadline = time.monotonic() + FIRST_WORKER_SECONDS

    def threads(self) -> int:
        if self._client.status != "running":
            raise _lost_scheduler()
        if time.monotonic() > self._looked + _LOOK_SECONDS:
            self._look()
        return sum(self._threads.values())

    def _look(self) -> None:
        known, self._threads = self._threads, self._client.nthreads()
        if new := list(self._threads.keys() - known.keys()):
            reports = self._client.get_versions()
            _require_same("The Dask scheduler", _python_of(reports["scheduler"]))
            for address, report in reports["workers"].items():
                _require_same(f"The Dask worker at {address}", _python_of(report))
            # A worker may die while it is asked. The scheduler then moves its tasks.
            answers = self._client.run(eval, _VERSIONS, {}, workers=new, on_error="ignore")
            for address, found in answers.items():
                _require_same(f"The Dask worker at {address}", found)
        self._looked = time.monotonic()
        if self._threads:
            self._deadline, self._warned = self._looked + NEXT_WORKER_SECONDS, False
        elif self._looked > self._deadline:
            raise InputError(
                f"The Dask scheduler has no workers. Run 'dask worker ADDRESS'. {_RESUME}"
            )
        elif not self._warned:
            self._warned = True
            seconds = self._deadline - self._looked
            _log.warning(f"The Dask scheduler has no workers. Waiting {seconds:.0f} s for one.")


def _require_same(who: str, found: Mapping[str, str | None]) -> None:
    for name, version in found.items():
        if version != (wanted := _own_versions()[name]):
            has = f"{name} version {version}" if version else f"no {name}"
            raise InputError(
                f"{who} has {has}, and this machine has version {wanted}. Install the same "
                f"version of {name} throughout the cluster. {_RESUME}"
            )


def _own_versions() -> dict[str, str]:
    return {"Python": "{}.{}".format(*sys.version_info), "qbdjax": __version__}


def _python_of(report: Mapping[str, Any]) -> dict[str, str]:
    """From what Dask itself reports of a process, which takes no code of ours."""
    return {"Python": ".".join(report["host"]["python"].split(".")[:2])}


def _on_worker(job: Job, device: str | None, home: tuple[str, int]) -> SolvedChunk | str:
    """A text in place of values is the message of an error in the user's input."""
    from qbdjax.engine.cache import enable_cache

    if home != (socket.gethostname(), os.getpid()):  # the caller's own settings are left alone
        enable_cache()
    try:
        return job(device=device, threads=1)  # Dask runs one task on each of the worker's threads
    except InputError as error:
        return f"A Dask worker on {socket.gethostname()} says: {error}"
