"""A record of which files a piece of Python code opens, kept by an audit hook (PEP 578)."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from typing import Any

_recorded_paths: ContextVar[set[Path] | None] = ContextVar("recorded_paths", default=None)


@contextmanager
def opened_files() -> Iterator[set[Path]]:
    """Yield a set that gains each file which this thread opens.

    Files that compiled libraries open go unseen.
    """
    _install_audit_hook()
    paths: set[Path] = set()
    token = _recorded_paths.set(paths)
    try:
        yield paths
    finally:
        _recorded_paths.reset(token)


@cache
def _install_audit_hook() -> None:
    """Install the hook on first use. It is done only once, since a hook cannot be removed."""
    sys.addaudithook(_record_open)


def _record_open(event: str, arguments: tuple[Any, ...]) -> None:
    """Record the path of an "open" event, if this thread is recording."""
    if event != "open":
        return
    paths, file = _recorded_paths.get(), arguments[0]
    if paths is not None and not isinstance(file, int):  # a number is a file descriptor
        paths.add(Path(os.fsdecode(file)))
