"""Which files a piece of Python code opens."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from typing import Any

_opened: ContextVar[set[Path] | None] = ContextVar("opened", default=None)


@contextmanager
def opened_files() -> Iterator[set[Path]]:
    """Yield a set that gains each file which this thread opens. Compiled libraries go unseen."""
    _listen()
    token = _opened.set(paths := set[Path]())
    try:
        yield paths
    finally:
        _opened.reset(token)


@cache
def _listen() -> None:
    def note(event: str, arguments: tuple[Any, ...]) -> None:
        paths = _opened.get() if event == "open" else None
        if paths is not None and not isinstance(arguments[0], int):
            paths.add(Path(os.fsdecode(arguments[0])))

    sys.addaudithook(note)
