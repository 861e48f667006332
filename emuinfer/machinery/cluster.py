"""Tasks on a Dask cluster, and a plain message for each way in which a cluster can fail."""

import hashlib
import logging
import pickle
import secrets
import warnings
from collections import defaultdict
from collections.abc import Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, closing, contextmanager, nullcontext, suppress
from functools import cache
from operator import call
from pathlib import Path
from queue import Empty, SimpleQueue
from threading import Lock
from typing import Any

from emuinfer.core.errors import InputError, Outage
from emuinfer.machinery.child_processes import CancelScope
from emuinfer.machinery.executor import Executor, SerialExecutor, Task
from emuinfer.machinery.pickling import pack, unpack
from emuinfer.machinery.processes import ProcessPool

# These numbers are judgements, and change no result.
_CONNECT_SECONDS = 10  # longer suits a slow network, but delays the news of a wrong address
_POLL_SECONDS = 2.0  # without a result, after which the scheduler is asked whether it has workers
_MAX_SHARED_FUNCTIONS = 8  # that stay on the cluster: more cost memory, and fewer are sent again
_MAX_QUOTED_CHARACTERS = 120  # of an error from Dask, so that a message stays on a line or two

_PACKAGES_THAT_MUST_MATCH = ("python", "dask", "distributed")
logger = logging.getLogger("emuinfer")

# These two are used on a worker. The lock is for its whole process, since the copies of a function
# that is not thread-safe share that function's module.
_one_task_at_a_time = Lock()
_scopes_by_job = defaultdict[str, CancelScope](CancelScope)


class DaskExecutor(Executor):
    """Runs tasks on a cluster, which repeats those that a lost worker held.

    Tasks are sent as bytes, so the scheduler needs no emuinfer.

    Args:
        scheduler: An address, a Dask `Cluster`, or a `Client`, which is left open for its owner.
        thread_safe: Whether tasks may run side by side in one process. If not, the threads of each
            worker take turns.
        pool: The pool of processes that the tasks use, if any. Each worker's copy of it is closed
            at the end.
    """

    def __init__(self, scheduler: Any, thread_safe: bool, pool: ProcessPool | None = None) -> None:
        scheduler = getattr(scheduler, "scheduler_address", scheduler)  # which a Cluster has
        is_client = hasattr(scheduler, "nthreads")
        if not (isinstance(scheduler, str) or is_client):
            raise InputError("Give the scheduler as an address, a Dask Cluster or a Client.")
        self._thread_safe = thread_safe
        self._pool = pool
        self._cleanup = ExitStack()
        if isinstance(scheduler, str):
            self._client = self._cleanup.enter_context(_connection(scheduler))
        else:
            self._client = scheduler
        self._address = getattr(self._client.scheduler, "address", "its address")
        self._job_id = secrets.token_hex(8)
        self._batches: list[dict[Any, int]] = []  # each batch's unfinished futures, with indices
        self._shared_functions: dict[bytes, Any] = {}  # their futures, by a hash of their pickles
        self._has_no_workers = False

    @property
    def workers(self) -> int:
        """The number of workers that the cluster has at present."""
        with self._explaining_failures():
            return len(self._client.nthreads())

    def as_done(
        self, function: Task, arguments: Iterable[Any], survives: bool = False
    ) -> Iterator[tuple[int, Any]]:
        """Yield the index of each argument with its result, as soon as that is known.

        A task that keeps killing its workers raises an Outage. If the job `survives` such a task,
        its result is None instead.
        """
        from cloudpickle import dumps

        remote = _RemoteFunction(_pack_or_refuse(function), self._thread_safe, self._job_id)
        pickled_function = dumps(remote)
        pickled_arguments = [_pack_or_refuse(argument) for argument in arguments]
        finished = SimpleQueue[Any]()
        with self._explaining_failures():
            functions = [self._share(pickled_function)] * len(pickled_arguments)
            futures = self._client.map(call, functions, pickled_arguments, pure=False)
            unfinished = {future: index for index, future in enumerate(futures)}
            for future in unfinished:
                future.add_done_callback(finished.put)
        self._batches = [batch for batch in self._batches if batch] + [unfinished]
        while unfinished:
            with self._explaining_failures():
                future = self._next_finished(finished)
                killed_workers = future.status == "error" and _is_killed_worker(future.exception())
                result, error = (None, None) if killed_workers and survives else future.result()
            if error:
                raise error
            yield unfinished.pop(future), result

    def in_this_process(self) -> Executor:
        return SerialExecutor()

    def close(self) -> None:
        """Cancel the job's tasks, end its processes on the workers, and disconnect.

        A borrowed client lives on, and would otherwise finish the tasks of a job that has stopped.
        """
        unfinished = [future for batch in self._batches for future in batch]
        with suppress(OSError):
            if unfinished and self._is_connected():
                self._client.cancel(unfinished)
            if (unfinished or self._pool) and self._is_connected():
                self._client.run(_end_job_on_worker, self._job_id, self._pool, on_error="ignore")
        self._shared_functions.clear()
        with suppress(OSError):
            self._cleanup.close()

    def _is_connected(self) -> bool:
        return self._client.status == "running"

    def _share(self, pickled_function: bytes) -> Any:
        """Return a future that holds the function on the cluster.

        As a task of its own the function is sent only once, and is rebuilt if its worker dies.
        """
        key = hashlib.sha256(pickled_function).digest()
        if key not in self._shared_functions:
            if len(self._shared_functions) >= _MAX_SHARED_FUNCTIONS:
                oldest = next(iter(self._shared_functions))
                del self._shared_functions[oldest]
            future = self._client.submit(pickle.loads, pickled_function, pure=False)
            self._shared_functions[key] = future
        return self._shared_functions[key]

    def _next_finished(self, finished: SimpleQueue) -> Any:
        """Wait for the next future to finish, for as long as the scheduler is there.

        Workers may be queueing for a machine, so their absence is reported but is no error.
        """
        while True:
            with suppress(Empty):
                return finished.get(timeout=_POLL_SECONDS)
            if not self._is_connected():
                raise ConnectionError
            already_reported = self._has_no_workers
            self._has_no_workers = not self._client.nthreads()
            if self._has_no_workers and not already_reported:
                logger.warning(
                    "The Dask scheduler has no workers, so this job is waiting. "
                    "Start one with 'dask worker %s'.",
                    self._address,
                )

    @contextmanager
    def _explaining_failures(self) -> Iterator[None]:
        """Turn whatever Dask raises into an Outage that names the likely cause."""
        try:
            yield
        except Exception as error:  # Dask raises no narrower type
            raise Outage(f"{self._explain(error)} Finished work is kept.") from None

    def _explain(self, error: Exception) -> str:
        """Return the likely cause of an error from Dask, and its remedy."""
        if _is_killed_worker(error):
            return (
                "A task keeps killing its Dask worker. Look in the workers' logs for the cause. "
                "With processes=True, a solve that crashes costs only itself."
            )
        if self._is_connected() and (mismatches := _version_mismatches(self._client)):
            return f"The Dask cluster has {mismatches}. Install the same versions on it."
        if not self._is_connected() or isinstance(error, OSError | CancelledError):
            return f"The Dask scheduler at {self._address} is lost. Restart it, and repeat the job."
        return (
            f"The Dask cluster cannot run this job ({_in_brief(error)}). Install the same versions "
            "of emuinfer, Dask and Python on it as here."
        )


class _RemoteFunction:
    """A function as it is sent to a worker, where it is unpacked on its first call.

    A call returns (result, None) or (None, error). The function's errors thus come back as values,
    and anything that is raised is a failure of the cluster.
    """

    def __init__(self, packed_function: bytes, thread_safe: bool, job_id: str) -> None:
        self._packed_function = packed_function
        self._thread_safe = thread_safe
        self._job_id = job_id
        self._senders_source = _source_digest()
        self._function: Task | None = None

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the unpacked function, since it may hold connections or open files."""
        return vars(self) | {"_function": None}

    def __call__(self, packed_argument: bytes) -> tuple[Any, Exception | None]:
        if self._senders_source != _source_digest():
            # The runs of the worker's solver would be stored as those of the sender's.
            raise RuntimeError("a worker has another version of emuinfer")
        if self._function is None:
            self._function = unpack(self._packed_function)
        argument = unpack(packed_argument)
        lock = nullcontext() if self._thread_safe else _one_task_at_a_time
        try:
            with lock, _scopes_by_job[self._job_id].entered():
                return self._function(argument), None
        except Exception as error:
            return None, error


def _is_killed_worker(error: BaseException | None) -> bool:
    """Recognise Dask's error for a task whose workers keep dying, without importing Dask."""
    return type(error).__name__ == "KilledWorker"


def _end_job_on_worker(job_id: str, pool: ProcessPool | None) -> None:
    """Kill the programs and the processes that a job has started on this worker."""
    _scopes_by_job[job_id].cancel()
    if pool:
        pool.close()


def _pack_or_refuse(payload: Any) -> bytes:
    """Pack a function or an argument, or raise an InputError that says why it cannot be sent."""
    try:
        return pack(payload)
    except Exception as error:  # pickling runs the payload's own code
        raise InputError(
            f"The function cannot be sent to the cluster ({_in_brief(error)}). Have it open its "
            "files, locks and connections itself."
        ) from None


@cache
def _source_digest() -> str:
    """Hash all of emuinfer's source, so that two machines can tell whether they run the same."""
    package = Path(__file__).resolve().parents[1]
    files = sorted(package.rglob("*.py"), key=lambda path: path.parts)
    source = "".join(path.read_text("utf-8") for path in files)
    return hashlib.sha256(source.encode()).hexdigest()


@contextmanager
def _connection(address: str) -> Iterator[Any]:
    """Yield a client of the scheduler at an address.

    Dask's own log is silenced meanwhile. It would only repeat what is raised, with a traceback.
    """
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "A scheduler needs Dask. Install emuinfer with its extra 'dask'."
        ) from None
    with ExitStack() as cleanup:
        for name in ("distributed", "distributed.client", "tornado"):
            dask_logger = logging.getLogger(name)
            cleanup.callback(dask_logger.setLevel, dask_logger.level)
            dask_logger.setLevel(logging.CRITICAL + 1)
        client = cleanup.enter_context(closing(_connect(Client, address)))
        if mismatches := _version_mismatches(client):
            logger.warning("The Dask cluster has %s, and may fail for that.", mismatches)
        yield client


def _connect(client_class: type, address: str) -> Any:
    """Connect to a scheduler, or raise an InputError that says why that failed."""
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Mismatched versions")
            return client_class(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at '{address}' ({_in_brief(error)}). Start one with "
            "'dask scheduler', and give the address that it prints."
        ) from None
    except Exception as error:
        raise InputError(
            f"The Dask scheduler at '{address}' is not understood ({_in_brief(error)}). "
            "Install the same version of Dask there as here."
        ) from None


def _version_mismatches(client: Any) -> str:
    """Name the packages whose major or minor version differs on the cluster, or return ""."""
    mismatches = []
    with suppress(Exception):  # a scheduler of another version may not understand the question
        versions = client.get_versions()
        for machine in (versions["scheduler"], *versions["workers"].values()):
            for package in _PACKAGES_THAT_MUST_MATCH:
                remote = machine["packages"][package]
                local = versions["client"]["packages"][package]
                if remote.split(".")[:2] != local.split(".")[:2]:
                    mismatches.append(f"{package} {remote} (here it is {local})")
    return " and ".join(dict.fromkeys(mismatches))


def _in_brief(error: Exception) -> str:
    """Return the start of an error's message on one line, or its type if it has no message."""
    message = " ".join(str(error).split())
    return message[:_MAX_QUOTED_CHARACTERS] if message else type(error).__name__
