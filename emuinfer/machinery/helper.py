"""A second process, for work that threads cannot share: loading torch, drawing and compiling.

The command line starts one. Its tasks are pure functions, so where there is no helper, or it fails
in any way, this process does them with the same result.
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

TO_FIT = "emuinfer.emulation.tuning"
TO_DRAW = ("emuinfer.report.drawings", "matplotlib.backends.backend_pdf", "fontTools.subset")
_PATIENCE = 120.0  # seconds, after which the helper is taken to hang
_IDLE = 0.05  # seconds without a task, after which it imports what is needed later


class _Helper:
    """Takes tasks in turn. A task names its function, so that this process need not import it."""

    def __init__(self, compiler: str, later: Sequence[str]) -> None:
        self.compiler, self._later, self._later_there = compiler, list(later), list(later)
        self._line, self._is_wanted = ThreadPoolExecutor(1), Event()
        self._process = self._line.submit(_started)

    def submit(self, function: str | Callable[..., Any], *arguments: Any) -> Future:
        self._is_wanted.set()
        offer = self._line.submit(self._ask, function, arguments)
        self._latest = offer
        self._line.submit(self._import_while_idle, offer)
        return offer

    def answer(self, offer: Future) -> Any:
        """Wait for a task's value. If the helper hangs it is ended, so no other task waits too."""
        while self._later and not offer.done():
            load([self._later.pop(0)])
        if not wait([offer], _PATIENCE).done:
            self._kill()
        return offer.result()

    def close(self) -> None:
        self._line.shutdown(wait=False, cancel_futures=True)
        self._kill()

    def _kill(self) -> None:
        with suppress(Exception):  # it may never have started
            self._process.result().close()

    def _ask(self, function: str | Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
        return self._process.result().call(_call, function, arguments)

    def _import_while_idle(self, offer: Future) -> None:
        """Have the helper import what is needed later, for as long as no task follows this one."""
        self._is_wanted.clear()
        while self._later_there and offer is self._latest and not self._is_wanted.wait(_IDLE):
            self._ask(load, ([self._later_there.pop(0)],))


def _started() -> Process:
    process = Process()
    process.call(_become_helper)
    return process


def _become_helper() -> None:
    """Keep this process from printing, and from searching its lasting objects for garbage."""
    for stream in (1, 2):
        os.dup2(os.open(os.devnull, os.O_RDWR), stream)
    gc.set_threshold(200_000)


def _call(function: str | Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    return (resolve_name(function) if isinstance(function, str) else function)(*arguments)


_helper: _Helper | None = None


@contextmanager
def helper_process(
    modules: Sequence[str], compiler: str, later: Sequence[str] = ()
) -> Iterator[None]:
    """Keep a helper, which begins by importing `modules`.

    `compiler` names a function that it runs if this process turns out to need compiling. Each
    process imports the modules that are needed `later` whenever it would otherwise wait.
    """
    global _helper
    _helper = _Helper(compiler, later)
    _helper.submit(load, modules)
    try:
        yield
    finally:
        helper, _helper = _helper, None
        if helper:
            helper.close()


def aside(function: str, *arguments: Any) -> Any:
    """Call a function that is named as "module:name", in the helper if there is one."""
    if _helper:
        with suppress(Exception):  # if the fault is the task's, it is raised again below
            return _helper.answer(_helper.submit(function, *arguments))
    return _call(function, arguments)


def share(tasks: Sequence[Callable[[], Value]]) -> list[Value]:
    """Return each task's value. The helper works from the front, and this process from the back."""
    offers = [_helper.submit(task) for task in tasks] if _helper else []
    values: dict[int, Value] = {}
    for index in reversed(range(len(tasks))):
        if _helper and not offers[index].cancel():
            with suppress(Exception):
                values[index] = _helper.answer(offers[index])
        if index not in values:
            values[index] = tasks[index]()
    return [values[index] for index in range(len(tasks))]


def precompile() -> None:
    """Have the helper compile what will be wanted later, once."""
    if (helper := _helper) and helper.compiler:
        compiler, helper.compiler = helper.compiler, ""
        helper.submit(compiler)


def load(modules: Sequence[str]) -> None:
    """Import modules. They make a million lasting objects, which need never be searched."""
    if sys.modules.keys() >= {*modules}:
        return
    gc.disable()
    try:
        for module in modules:
            import_module(module)
    finally:
        gc.freeze()
        gc.enable()
