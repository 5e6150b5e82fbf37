"""Chunks solved on a dask.distributed cluster. Only the client writes, so no disk is shared."""

import logging
import os
import pickle
import socket
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from itertools import islice
from typing import Any

from qbdjax._version import __version__
from qbdjax.errors import InputError, import_extra
from qbdjax.results.stream import Chunk, Values
from qbdjax.sweeping.plan import Job

CONNECT_SECONDS = 8
FIRST_WORKER_SECONDS = 60
NEXT_WORKER_SECONDS = 900  # a batch queue may take its time to replace workers
TASKS_PER_THREAD = 2
_LOOK_SECONDS = 2
_LOOPBACK = "127.0.0.1"
_RESUME = "A sweep with an output file carries on from its finished chunks when it is run again."

_log = logging.getLogger(__name__)


@contextmanager
def cluster_runner(
    workers: int | None, scheduler: Any, device: str | None
) -> Iterator[Callable[..., Iterator[Chunk]]]:
    """A runner on new local ``workers``, or on a ``scheduler``: an address, or a Client."""
    distributed = import_extra("distributed", "dask", "A sweep on a cluster")
    with ExitStack() as stack:
        if isinstance(scheduler, distributed.Client):
            client = scheduler
        else:
            if workers is not None:
                scheduler = stack.enter_context(_local_cluster(distributed, workers))
            client = stack.enter_context(_connect(distributed, scheduler))
        in_flight: dict[Any, int] = {}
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


def _cancel(client: Any, in_flight: dict[Any, int]) -> None:
    if in_flight and client.status == "running":
        with suppress(OSError):
            client.cancel(list(in_flight))


def _run(
    distributed: Any,
    client: Any,
    in_flight: dict[Any, int],
    device: str | None,
    jobs: Iterator[tuple[int, Job]],
) -> Iterator[Chunk]:
    task, workers, some_done = _guarded_task(), _Workers(client), threading.Event()
    home = (socket.gethostname(), os.getpid())
    try:
        while True:
            room = TASKS_PER_THREAD * max(workers.threads(), 1) - len(in_flight)
            for index, job in islice(jobs, max(room, 0)):
                payload = pickle.dumps(partial(_on_worker, job, device, home))
                future = client.submit(task, payload, pure=False)
                future.add_done_callback(lambda _: some_done.set())
                in_flight[future] = index
            if not in_flight:
                return
            some_done.wait(_LOOK_SECONDS)
            some_done.clear()
            for future in [future for future in in_flight if future.done()]:
                result = future.result()
                if isinstance(result, str):
                    raise InputError(result)
                index = in_flight.pop(future)
                future.release()
                yield index, result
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
    """Keeps count of the workers, and checks each one's qbdjax before it is given much work."""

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
            # A worker may die while it is asked. The scheduler then moves its tasks.
            answers = self._client.run(_guarded_task(), None, workers=new, on_error="ignore")
            for answer in answers.values():
                if isinstance(answer, str):
                    raise InputError(answer)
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


def _guarded_task() -> Callable[[bytes | None], Values | str | None]:
    """A function that runs a pickled job, or says why this worker must not.

    It is pickled by value and opens the job itself, so it works where qbdjax is missing or differs,
    and the scheduler needs no qbdjax at all.
    """
    wanted = __version__

    def qbdjax_chunk(payload: bytes | None) -> Any:
        try:
            import qbdjax

            found = qbdjax.__version__
        except (ImportError, AttributeError):
            found = None
        if found != wanted:
            has = f"qbdjax version {found}" if found else "no qbdjax"
            return (
                f"A Dask worker on {socket.gethostname()} has {has}, and this machine has version "
                f"{wanted}. Install the same version on every worker."
            )
        return payload and pickle.loads(payload)()

    return qbdjax_chunk


def _on_worker(job: Job, device: str | None, home: tuple[str, int]) -> Values | str:
    """A text in place of values is the message of an error in the user's input."""
    from qbdjax.engine.cache import enable_cache

    if home != (socket.gethostname(), os.getpid()):  # the caller's own settings are left alone
        enable_cache()
    try:
        return job(device=device, threads=1)  # Dask runs one task on each of the worker's threads
    except InputError as error:
        return f"A Dask worker on {socket.gethostname()} says: {error}"
