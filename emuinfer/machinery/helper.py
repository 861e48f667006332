"""A second process, for work that threads cannot share: loading torch, drawing and compiling.

The command line starts one. Its tasks are pure functions, so where there is no helper, or it fails
in any way, this process does them with the same result.
"""

import gc
import os
import pickle
import secrets
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from importlib import import_module
from pkgutil import resolve_name
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

Value = TypeVar("Value")

ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
TO_FIT = "emuinfer.emulation.tuning"
TO_DRAW = ("emuinfer.report.drawings", "matplotlib.backends.backend_pdf", "fontTools.subset")
_START = "import gc, sys; gc.disable(); sys.path[:] = sys.argv[2:]; import {0}; {0}.serve({1})"
_PATIENCE = 120.0  # seconds, after which the helper is taken to hang
_IDLE = 0.05  # seconds without a task, after which it imports what is needed later


class _Helper:
    """Takes tasks in turn. A task names its function, so that this process need not import it."""

    def __init__(self, compiler: str, later: Sequence[str]) -> None:
        self.compiler, self._later, self._mark = compiler, list(later), secrets.token_hex(16)
        self._line = ThreadPoolExecutor(1)
        self._process = subprocess.Popen(
            [sys.executable, "-c", _START.format(__name__, self._later), self._mark, *sys.path],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | ONE_THREAD,
        )

    def submit(self, function: str | Callable[..., Any], *arguments: Any) -> Future:
        return self._line.submit(self._ask, function, arguments)

    def answer(self, offer: Future) -> Any:
        """Wait for a task's value. If the helper hangs it is ended, so no other task waits too."""
        while self._later and not offer.done():
            load([self._later.pop(0)])
        if not wait([offer], _PATIENCE).done:
            self._process.kill()
        return offer.result()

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
        # What Python's start-up has printed comes before the first answer's mark.
        while not (line := answers.readline()).endswith(f"{self._mark}\n".encode()):
            if not line:
                raise EOFError("the helper has ended")
        (answer,) = pickle.loads(pickle.load(answers))
        return answer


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
    with suppress(OSError):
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
    return resolve_name(function)(*arguments)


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


def serve(later: list[str]) -> None:
    """Be the helper. It ends with its parent, however that ends, and whatever it is doing."""
    # The pipes leave the standard streams. So nothing can print into the answers, and no library
    # that looks at standard input while it loads waits for our read, as numpy does on Windows.
    asked, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    for stream in (0, 1):
        os.dup2(os.open(os.devnull, os.O_RDWR), stream)
    gc.set_threshold(200_000)
    gc.enable()
    tasks: SimpleQueue[bytes] = SimpleQueue()

    def listen() -> None:
        try:
            while True:
                tasks.put(pickle.load(asked))
        finally:
            os._exit(0)

    def next_task() -> bytes:
        for module in later:
            with suppress(Empty):
                return tasks.get(timeout=0 if module in sys.modules else _IDLE)
            with suppress(Exception):
                load([module])
        return tasks.get()

    threading.Thread(target=listen, daemon=True).start()
    while True:
        try:
            function, arguments = pickle.loads(next_task())
            function = resolve_name(function) if isinstance(function, str) else function
            answer = pickle.dumps([function(*arguments)])
        except Exception:
            answer = pickle.dumps([])
        answers.write(f"{sys.argv[1]}\n".encode() + pickle.dumps(answer))
        answers.flush()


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
