"""Tasks on a Dask cluster, and a plain message for each way in which one can fail."""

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
from emuinfer.machinery.children import Leash
from emuinfer.machinery.executor import Executor, SerialExecutor, Task
from emuinfer.machinery.processes import Processes
from emuinfer.machinery.travel import pack, unpack

_CONNECT_SECONDS = 10
_LOOK_SECONDS = 2.0  # without a result, after which the cluster is looked at
_MUST_MATCH = ("python", "dask", "distributed")
_KEPT = "Finished work is kept."
_ONE_AT_A_TIME = Lock()  # for a whole process, since copies of a function share its module
_LEASHES = defaultdict[str, Leash](Leash)  # on a worker: that of each job
_MOST_SHARED = 8  # functions that stay on the cluster
logger = logging.getLogger("emuinfer")


class DaskExecutor(Executor):
    """Runs tasks on a cluster, which repeats those that a lost worker held.

    Tasks travel as bytes, so the scheduler needs no emuinfer.
    """

    def __init__(self, scheduler: Any, thread_safe: bool, pool: Processes | None = None) -> None:
        """Take an address, a `Cluster`, or a `Client` that stays its owner's.

        Unless tasks are `thread_safe`, the threads of one worker take turns at them. If they use a
        `pool` of processes, each worker's is closed at the end.
        """
        scheduler, self._pool = getattr(scheduler, "scheduler_address", scheduler), pool
        if not (isinstance(scheduler, str) or hasattr(scheduler, "nthreads")):
            raise InputError("Give the scheduler as an address, a Dask Cluster or a Client.")
        self._thread_safe, self._pending = thread_safe, list[dict[Any, int]]()
        self._stack, self._waiting, self._client = ExitStack(), False, scheduler
        if isinstance(scheduler, str):
            self._client = self._stack.enter_context(_connection(scheduler))
        self._address = getattr(self._client.scheduler, "address", "its address")
        self._job, self._shared = secrets.token_hex(8), dict[bytes, Any]()

    @property
    def workers(self) -> int:
        """How many the cluster has now."""
        with self._explained():
            return len(self._client.nthreads())

    def as_done(
        self, function: Task, items: Iterable[Any], survives: bool = False
    ) -> Iterator[tuple[int, Any]]:
        """Yield each result. If the job `survives` a task that kills its workers, that is None."""
        from cloudpickle import dumps

        client, finished = self._client, SimpleQueue[Any]()
        parcel = dumps(_Parcel(_packed(function), self._thread_safe, self._job))
        parts = list(map(_packed, items))
        with self._explained():
            futures = client.map(call, [self._share(parcel)] * len(parts), parts, pure=False)
            numbers = {future: number for number, future in enumerate(futures)}
            for future in numbers:
                future.add_done_callback(finished.put)
        self._pending = [*filter(None, self._pending), numbers]
        while numbers:
            with self._explained():
                future = self._next(finished)
                is_fatal = future.status == "error" and _is_killed(future.exception())
                result, error = (None, None) if is_fatal and survives else future.result()
            if error:
                raise error
            yield numbers.pop(future), result

    def here(self) -> Executor:
        return SerialExecutor()

    def close(self) -> None:
        """A borrowed client lives on, and would finish the tasks of a job that has stopped."""
        unfinished = [future for numbers in self._pending for future in numbers]
        with suppress(OSError):
            if unfinished and self._client.status == "running":
                self._client.cancel(unfinished)
            if (unfinished or self._pool) and self._client.status == "running":
                self._client.run(_end_job, self._job, self._pool, on_error="ignore")
        self._shared.clear()
        with suppress(OSError):
            self._stack.close()

    def _share(self, parcel: bytes) -> Any:
        """As a task of its own a function travels once, and is rebuilt if its worker dies."""
        if (key := hashlib.sha256(parcel).digest()) not in self._shared:
            self._shared = dict([*self._shared.items()][1 - _MOST_SHARED :])
            self._shared[key] = self._client.submit(pickle.loads, parcel, pure=False)
        return self._shared[key]

    def _next(self, finished: SimpleQueue) -> Any:
        """Workers may be queueing for a machine, so their absence is told and then waited out."""
        while True:
            with suppress(Empty):
                return finished.get(timeout=_LOOK_SECONDS)
            if self._client.status != "running":
                raise ConnectionError
            was_waiting, self._waiting = self._waiting, not self._client.nthreads()
            if self._waiting and not was_waiting:
                logger.warning(
                    "The Dask scheduler has no workers, so this job is waiting. "
                    "Start one with 'dask worker %s'.",
                    self._address,
                )

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # Dask raises no narrower type
            raise Outage(f"{self._explain(error)} {_KEPT}") from None

    def _explain(self, error: Exception) -> str:
        if _is_killed(error):
            return (
                "A task keeps killing its Dask worker. Look in the workers' logs for the cause. "
                "With processes=True, a solve that crashes costs only itself."
            )
        if self._client.status == "running" and (differences := _differences(self._client)):
            return f"The Dask cluster has {differences}. Install the same versions on it."
        if self._client.status != "running" or isinstance(error, OSError | CancelledError):
            return f"The Dask scheduler at {self._address} is lost. Restart it, and repeat the job."
        return (
            f"The Dask cluster cannot run this job ({_in_brief(error)}). Install the same versions "
            "of emuinfer, Dask and Python on it as here."
        )


class _Parcel:
    """A function on its way to a worker. Its own errors come back as values, apart from Dask's."""

    def __init__(self, pickled: bytes, thread_safe: bool, job: str) -> None:
        self._pickled, self._thread_safe, self._sender = pickled, thread_safe, _source()
        self._job = job
        self._function: Task | None = None

    def __getstate__(self) -> dict[str, Any]:
        """Leave the function behind, since by now it may hold connections or open files."""
        return vars(self) | {"_function": None}

    def __call__(self, part: bytes) -> tuple[Any, Exception | None]:
        if self._sender != _source():  # its solver's runs would be stored as this one's
            raise RuntimeError("a worker has another version of emuinfer")
        self._function = self._function or unpack(self._pickled)
        item = unpack(part)
        try:
            with (
                nullcontext() if self._thread_safe else _ONE_AT_A_TIME,
                _LEASHES[self._job].holding(),
            ):
                return self._function(item), None
        except Exception as error:
            return None, error


def _is_killed(error: BaseException | None) -> bool:
    return type(error).__name__ == "KilledWorker"


def _end_job(job: str, pool: Processes | None) -> None:
    _LEASHES[job].pull()
    if pool:
        pool.close()


def _packed(value: Any) -> bytes:
    try:
        return pack(value)
    except Exception as error:  # pickling runs the value's own code
        raise InputError(
            f"The function cannot be sent to the cluster ({_in_brief(error)}). Have it open its "
            "files, locks and connections itself."
        ) from None


@cache
def _source() -> str:
    files = sorted(Path(__file__).resolve().parents[1].rglob("*.py"), key=lambda path: path.parts)
    return hashlib.sha256("".join(path.read_text("utf-8") for path in files).encode()).hexdigest()


@contextmanager
def _connection(address: str) -> Iterator[Any]:
    """Dask's own log is silenced, since it would only repeat what is raised, with a traceback."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "A scheduler needs Dask. Install emuinfer with its extra 'dask'."
        ) from None
    with ExitStack() as stack:
        for log in map(logging.getLogger, ("distributed", "distributed.client", "tornado")):
            stack.callback(log.setLevel, log.level)
            log.setLevel(logging.CRITICAL + 1)
        client = stack.enter_context(closing(_connect(Client, address)))
        if differences := _differences(client):
            logger.warning("The Dask cluster has %s, and may fail for that.", differences)
        yield client


def _connect(kind: type, address: str) -> Any:
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Mismatched versions")
            return kind(address, timeout=_CONNECT_SECONDS, set_as_default=False)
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


def _differences(client: Any) -> str:
    found = []
    with suppress(Exception):  # a scheduler of another version may not understand the question
        versions = client.get_versions()
        for machine in (versions["scheduler"], *versions["workers"].values()):
            for name in _MUST_MATCH:
                theirs, ours = machine["packages"][name], versions["client"]["packages"][name]
                if theirs.split(".")[:2] != ours.split(".")[:2]:
                    found.append(f"{name} {theirs} (here it is {ours})")
    return " and ".join(dict.fromkeys(found))


def _in_brief(error: Exception) -> str:
    return " ".join(str(error).split())[:120] or type(error).__name__
