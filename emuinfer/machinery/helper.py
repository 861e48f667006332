"""A second process, for work that threads cannot share: loading torch, drawing and compiling.

The command line starts one. Its tasks are pure functions, so where there is no helper, or it fails
in any way, the main process does them with the same result.

A task's function may be given by its name, as "module:name", so that the main process need not
import that module.
"""

import gc
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from importlib import import_module
from pkgutil import resolve_name
from threading import Event
from typing import Any, TypeVar

from emuinfer.machinery.processes import Process

Value = TypeVar("Value")
FunctionOrName = Callable[..., Any] | str

# The modules that are slow to import, by the work that needs them.
FITTING_MODULE = "emuinfer.emulation.tuning"
DRAWING_MODULES = (
    "emuinfer.report.posterior.drawings",
    "matplotlib.backends.backend_pdf",
    "fontTools.subset",
)

# These numbers are judgements, and change no result.
# After this wait for a task, the helper is taken to hang. Too short a time would repeat slow tasks.
_HANG_SECONDS = 120.0
# After this time without a task, the helper begins an import, which would delay any task behind it.
_IDLE_SECONDS = 0.05
# Allocations between the helper's collections of garbage. Most of its objects last until it ends.
_GC_THRESHOLD = 200_000


class _Helper:
    """The main process's end of the helper, which takes its tasks in turn.

    Args:
        compiler: The name of a function that compiles the kernels. It is emptied once it is sent.
        later: The modules that each of the two processes imports when it would otherwise wait.
    """

    def __init__(self, compiler: str, later: Sequence[str]) -> None:
        self.compiler = compiler
        self._to_import_here = list(later)
        self._to_import_in_helper = list(later)
        self._task_arrived = Event()
        # One thread does all the talking to the helper, and its queue keeps the tasks in order.
        self._queue = ThreadPoolExecutor(1)
        self._process = self._queue.submit(_start_helper)

    def submit(self, function: FunctionOrName, *arguments: Any) -> Future:
        """Queue a task for the helper, and return its future."""
        self._task_arrived.set()
        task = self._queue.submit(self._call_in_helper, function, arguments)
        self._latest_task = task
        self._queue.submit(self._import_while_idle, task)
        return task

    def result(self, task: Future) -> Any:
        """Wait for a task's result. If the helper hangs it is ended, so no other task waits too."""
        while self._to_import_here and not task.done():
            import_modules([self._to_import_here.pop(0)])
        if not wait([task], _HANG_SECONDS).done:
            self._kill()
        return task.result()

    def close(self) -> None:
        """Drop the waiting tasks, and kill the helper."""
        self._queue.shutdown(wait=False, cancel_futures=True)
        self._kill()

    def _kill(self) -> None:
        with suppress(Exception):  # it may never have started
            self._process.result().close()

    def _call_in_helper(self, function: FunctionOrName, arguments: tuple[Any, ...]) -> Any:
        return self._process.result().call(_call, function, arguments)

    def _import_while_idle(self, task: Future) -> None:
        """Have the helper import what is needed later, for as long as no task follows this one."""
        self._task_arrived.clear()
        while self._to_import_in_helper and task is self._latest_task:
            if self._task_arrived.wait(_IDLE_SECONDS):
                return
            module = self._to_import_in_helper.pop(0)
            self._call_in_helper(import_modules, ([module],))


def _start_helper() -> Process:
    """Start a process, and set it up as the helper."""
    process = Process()
    process.call(_become_helper)
    return process


def _become_helper() -> None:
    """Keep this process from printing, and from searching its lasting objects for garbage."""
    for descriptor in (1, 2):  # standard output and standard error
        os.dup2(os.open(os.devnull, os.O_RDWR), descriptor)
    gc.set_threshold(_GC_THRESHOLD)


def _call(function: FunctionOrName, arguments: tuple[Any, ...]) -> Any:
    """Call a function, after importing it if it is given by name."""
    resolved = resolve_name(function) if isinstance(function, str) else function
    return resolved(*arguments)


_helper: _Helper | None = None


@contextmanager
def helper_process(
    modules: Sequence[str], compiler: str, later: Sequence[str] = ()
) -> Iterator[None]:
    """Keep a helper for the length of a `with` block.

    Args:
        modules: The modules that it imports at once.
        compiler: The name of a function that it runs if kernels turn out to need compiling.
        later: The modules that each of the two processes imports when it would otherwise wait.
    """
    global _helper
    _helper = _Helper(compiler, later)
    _helper.submit(import_modules, modules)
    try:
        yield
    finally:
        helper, _helper = _helper, None
        if helper:
            helper.close()


def call_in_helper(function: str, *arguments: Any) -> Any:
    """Call a function that is named as "module:name": in the helper if possible, or else here."""
    if _helper:
        with suppress(Exception):  # if the fault is the task's, it is raised again below
            return _helper.result(_helper.submit(function, *arguments))
    return _call(function, arguments)


def share_tasks(tasks: Sequence[Callable[[], Value]]) -> list[Value]:
    """Share tasks between the helper and this process, and return their results in order.

    The helper works from the front of the list and this process from the back, until they meet.
    """
    futures = [_helper.submit(task) for task in tasks] if _helper else []
    results: dict[int, Value] = {}
    for index in reversed(range(len(tasks))):
        # A future can be cancelled only if the helper has not yet begun its task.
        if _helper and not futures[index].cancel():
            with suppress(Exception):
                results[index] = _helper.result(futures[index])
        if index not in results:
            results[index] = tasks[index]()
    return [results[index] for index in range(len(tasks))]


def precompile() -> None:
    """Have the helper compile the kernels that will be wanted later. Only the first call counts."""
    helper = _helper
    if helper and helper.compiler:
        compiler, helper.compiler = helper.compiler, ""
        helper.submit(compiler)


def import_modules(modules: Sequence[str]) -> None:
    """Import modules with the garbage collector off.

    They make a million lasting objects, which are then frozen so that it never searches them.
    """
    if all(module in sys.modules for module in modules):
        return
    gc.disable()
    try:
        for module in modules:
            import_module(module)
    finally:
        gc.freeze()
        gc.enable()
