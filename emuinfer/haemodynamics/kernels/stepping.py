"""The rule in time: Crank and Nicolson's, with a damping of waves that last only a few steps.

Every equation holds in the middle of a step. There an unknown x is the mean of its two ends, plus
DAMPING times its second difference. That is `base` + LATE × its change. The rule is of second
order, and stable for any step. The equations are made linear round a `guess` of that middle, which
continues the two middles before it.
"""

from emuinfer.haemodynamics.kernels.mesh import Unknown
from emuinfer.machinery.compiled import inner

DAMPING = 1 / 32  # the fastest waves lose a quarter in each step
LATE = 0.5 + DAMPING


@inner
def advance(unknown: Unknown, i: int, change: float) -> None:
    """Take a step."""
    before = unknown.value[i]
    after = before + change
    unknown.guess[i] = after + 0.5 / DAMPING * (before - unknown.base[i])
    unknown.value[i], unknown.base[i] = after, after - DAMPING * change


@inner
def arrive(unknown: Unknown, i: int, middle: float) -> None:
    """Take the step that has this middle."""
    advance(unknown, i, (middle - unknown.base[i]) * (1.0 / LATE))


@inner
def last_step(unknown: Unknown, i: int) -> tuple[float, float]:
    """Return the middle of the step that has just been taken, and its change."""
    value = unknown.value[i]
    change, earlier = (value - unknown.base[i]) / DAMPING, 2.0 * (unknown.guess[i] - value)
    return value - (1.0 - LATE) * change - DAMPING * earlier, change


@inner
def hold(unknown: Unknown, i: int, value: float) -> None:
    """Give it a value that it has had for some time."""
    unknown.value[i] = unknown.base[i] = unknown.guess[i] = value


@inner
def move(unknown: Unknown, i: int, value: float, stretch: float) -> None:
    """Give it another value and the same rate of change, for steps `stretch` times as long."""
    unknown.base[i] = value + stretch * (unknown.base[i] - unknown.value[i])
    unknown.guess[i] = value + stretch * (unknown.guess[i] - unknown.value[i])
    unknown.value[i] = value
