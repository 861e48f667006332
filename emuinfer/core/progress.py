"""Progress of long stages. The library is silent unless a front end installs a display.

Code that works wraps itself in a `stage`, and reports through the function which that yields. The
terminal and notebooks each install a `Display`, which draws the stage's `Meter`.
"""

import time
from collections.abc import Callable, Iterator, Sized
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field

# It takes the work done so far, and the work expected in all if that is known.
Update = Callable[[float, float | None], None]
_SECONDS_PER_UNIT = {"days": 86400, "h": 3600, "min": 60}


@dataclass
class Meter:
    """How far a stage has come.

    Attributes:
        description: What the stage does.
        done: The work done so far, in the stage's own unit, such as solves.
        total: The work expected in all, if that is known.
        rounds: The number of batches of solves, each of which has waited for the one before.
        began: When the stage began, by the monotonic clock.
        done_at_start: The work that was already done at the first report, as in a resumed job. It
            does not count towards the pace.
    """

    description: str
    done: float = 0.0
    total: float | None = None
    rounds: int = 0
    began: float = field(default_factory=time.monotonic)
    done_at_start: float | None = None

    @property
    def seconds_left(self) -> float | None:
        """The time that the rest will take at the pace so far, if that can be estimated."""
        done_here = self.done if self.done_at_start is None else self.done - self.done_at_start
        if not self.total or done_here <= 0:
            return None
        elapsed = time.monotonic() - self.began
        return elapsed * max(self.total - self.done, 0) / done_here

    def in_words(self) -> str:
        """Describe the progress, as in "110 of 200, round 3, about 9 min left"."""
        out_of = "so far" if self.total is None else f"of {self.total:,.0f}"
        parts = [f"{self.done:,.0f} {out_of}"]
        if self.rounds > 0:
            parts.append(f"round {self.rounds:,}")
        seconds_left = self.seconds_left
        if seconds_left is not None:
            parts.append(f"about {_duration_in_words(seconds_left)} left")
        return ", ".join(parts)


def _duration_in_words(seconds: float) -> str:
    """Express a duration in the largest unit of which it holds at least two."""
    for unit, unit_seconds in _SECONDS_PER_UNIT.items():
        if seconds >= 2 * unit_seconds:
            return f"{seconds / unit_seconds:.0f} {unit}"
    return f"{seconds:.0f} s"


# A context manager that shows a meter while it is open, and yields the function that redraws it.
Display = Callable[[Meter], AbstractContextManager[Callable[[], None]]]

display: ContextVar[Display | None] = ContextVar("display", default=None)
_current_meter: ContextVar[Meter | None] = ContextVar("meter", default=None)
_prefix: ContextVar[str] = ContextVar("prefix", default="")


@contextmanager
def using_display(new_display: Display | None) -> Iterator[None]:
    """Install a display for the length of a `with` block. None silences all progress."""
    token = display.set(new_display)
    try:
        yield
    finally:
        display.reset(token)


@contextmanager
def naming(model: str, models: Sized) -> Iterator[None]:
    """Put a model's name before the stages of a `with` block, if it is one of several `models`."""
    token = _prefix.set(f"{model}: " if len(models) > 1 else "")
    try:
        yield
    finally:
        _prefix.reset(token)


@contextmanager
def stage(description: str) -> Iterator[Update]:
    """Announce a stage, and yield the function that reports how far it has come.

    Stages within it are silent.
    """
    show = display.get()
    if show is None:
        yield lambda done, total: None
        return
    meter = Meter(_prefix.get() + description)

    def update(done: float, total: float | None) -> None:
        meter.done, meter.total = done, total
        if meter.done_at_start is None:
            meter.done_at_start = done
        redraw()

    token = _current_meter.set(meter)
    try:
        with show(meter) as redraw, using_display(None):
            yield update
    finally:
        _current_meter.reset(token)


def count_rounds(count: int) -> None:
    """Add rounds of solves to the stage that is being shown, if there is one."""
    meter = _current_meter.get()
    if meter is not None:
        meter.rounds += count


@contextmanager
def rounds_uncounted() -> Iterator[None]:
    """Stop counting rounds for a while. It is for tasks that run side by side and share them."""
    token = _current_meter.set(None)
    try:
        yield
    finally:
        _current_meter.reset(token)
