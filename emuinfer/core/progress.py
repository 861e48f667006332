"""Progress of long stages. The library is silent unless a front end installs a display."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar

Update = Callable[[float, float | None], None]  # work done, and expected if that is known
Display = Callable[[str], AbstractContextManager[Update]]

display: ContextVar[Display | None] = ContextVar("display", default=None)


def in_words(description: str, done: float, total: float | None) -> str:
    """Say how far a stage has come."""
    return f"{description}: {done:,.0f} {'so far' if total is None else f'of {total:,.0f}'}"


@contextmanager
def showing(chosen: Display | None) -> Iterator[None]:
    """Install a display for a while."""
    token = display.set(chosen)
    try:
        yield
    finally:
        display.reset(token)


@contextmanager
def stage(description: str) -> Iterator[Update]:
    """Announce a stage, and yield the function that reports how far it has come.

    Stages within it are silent.
    """
    show = display.get()
    if show is None:
        yield lambda done, total: None
    else:
        with show(description) as update, showing(None):
            yield update
