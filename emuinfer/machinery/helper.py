"""A second process, for work that threads cannot share: loading torch, drawing and compiling.

The command line starts one. Its tasks are pure functions, so where there is no helper, or it fails
in any way, this process does them with the same result.
"""

import gc
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from importlib import import_module
from pkgutil import resolve_name
from queue import SimpleQueue
from typing import Any, TypeVar

Value = TypeVar("Value")

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_START = "import gc, sys; gc.disable(); sys.path[:] = sys.argv[1:]; import {0}; {0}.serve()"


class _Helper:
    """Takes tasks in turn. A task names its function, so that this process need not import it."""

    def __init__(self, compiler: str) -> None:
        self.compiler = compiler
        self._line = ThreadPoolExecutor(1)
        self._process = subprocess.Popen(
            [sys.executable, "-c", _START.format(__name__), *sys.path],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | _ONE_THREAD,
        )

    def submit(self, function: str | Callable[..., Any], *arguments: Any) -> Future:
        return self._line.submit(self._ask, function, arguments)

    def close(self) -> None:
        self._process.kill()
        self._line.shutdown(cancel_futures=True)
        with suppress(OSError):
            self._process.communicate()

    def _ask(self, *task: Any) -> Any:
        tasks, answers = self._process.stdin, self._process.stdout
        assert tasks and answers
        pickle.dump(pickle.dumps(task), tasks)
        tasks.flush()
        (answer,) = pickle.load(answers)
        return answer


_helper: _Helper | None = None


@contextmanager
def helper_process(modules: Sequence[str], compiler: str) -> Iterator[None]:
    """Keep a helper, which begins by importing `modules`.

    `compiler` names a function that it runs if this process turns out to need compiling.
    """
    global _helper
    with suppress(OSError):
        _helper = _Helper(compiler)
        _helper.submit(_load, modules)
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
            return _helper.submit(function, *arguments).result()
    return resolve_name(function)(*arguments)


def share(tasks: Sequence[Callable[[], Value]]) -> list[Value]:
    """Return each task's value. The helper works from the front, and this process from the back."""
    offers = [_helper.submit(task) for task in tasks] if _helper else []
    values: dict[int, Value] = {}
    for index in reversed(range(len(tasks))):
        if offers and not offers[index].cancel():
            with suppress(Exception):
                values[index] = offers[index].result()
        if index not in values:
            values[index] = tasks[index]()
    return [values[index] for index in range(len(tasks))]


def precompile() -> None:
    """Have the helper compile what will be wanted later, once."""
    if (helper := _helper) and helper.compiler:
        compiler, helper.compiler = helper.compiler, ""
        helper.submit(compiler)


def serve() -> None:
    """Be the helper. It ends with its parent, however that ends, and whatever it is doing."""
    answers, sys.stdout = sys.stdout.buffer, sys.stderr
    tasks: SimpleQueue[bytes] = SimpleQueue()

    def listen() -> None:
        try:
            while True:
                tasks.put(pickle.load(sys.stdin.buffer))
        finally:
            os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    while True:
        try:
            function, arguments = pickle.loads(tasks.get())
            function = resolve_name(function) if isinstance(function, str) else function
            answer = pickle.dumps([function(*arguments)])
        except Exception:
            answer = pickle.dumps([])
        answers.write(answer)
        answers.flush()


def _load(modules: Sequence[str]) -> None:
    for module in modules:
        import_module(module)
    gc.freeze()  # imports make a million lasting objects, which need never be searched
    gc.set_threshold(200_000)
    gc.enable()
