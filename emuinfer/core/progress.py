"""Progress of long stages. The library is silent unless a front end installs a display."""

import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field

Update = Callable[[float, float | None], None]  # work done, and expected if that is known
_UNITS = ((86400, "days"), (3600, "h"), (60, "min"), (1, "s"))


@dataclass
class Meter:
    """How far a stage has come."""

    description: str
    done: float = 0.0
    total: float | None = None
    rounds: int = 0  # batches of solves, each of which has waited for the one before
    began: float = field(default_factory=time.monotonic)
    inherited: float | None = None  # the work that was done when the stage first reported

    @property
    def seconds_left(self) -> float | None:
        """Foreseen at the pace so far."""
        if not (self.total and (made := self.done - (self.inherited or 0.0)) > 0):
            return None
        return (time.monotonic() - self.began) * max(self.total - self.done, 0) / made

    def in_words(self) -> str:
        whole = "so far" if self.total is None else f"of {self.total:,.0f}"
        parts = [f"{self.done:,.0f} {whole}", *[f"round {self.rounds:,}"] * (self.rounds > 0)]
        if (left := self.seconds_left) is not None:
            size, unit = next((own for own in _UNITS if left >= 2 * own[0]), _UNITS[-1])
            parts.append(f"about {left / size:.0f} {unit} left")
        return ", ".join(parts)


Display = Callable[[Meter], AbstractContextManager[Callable[[], None]]]  # yields its redrawing

display: ContextVar[Display | None] = ContextVar("display", default=None)
_meter: ContextVar[Meter | None] = ContextVar("meter", default=None)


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
    if (show := display.get()) is None:
        yield lambda done, total: None
        return

    def update(done: float, total: float | None) -> None:
        meter.done, meter.total = done, total
        meter.inherited = done if meter.inherited is None else meter.inherited
        redraw()

    token = _meter.set(meter := Meter(description))
    try:
        with show(meter) as redraw, showing(None):
            yield update
    finally:
        _meter.reset(token)


def count_rounds(count: int) -> None:
    """Add to those of the stage that is shown."""
    if meter := _meter.get():
        meter.rounds += count


@contextmanager
def apart() -> Iterator[None]:
    """Keep the rounds of some work from the stage that is shown, since others run beside it."""
    token = _meter.set(None)
    try:
        yield
    finally:
        _meter.reset(token)
