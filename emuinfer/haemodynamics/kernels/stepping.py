"""The rule in time: Crank and Nicolson's, with a damping of waves that last only a few steps.

Step n takes an unknown x from xⁿ to xⁿ⁺¹ = xⁿ + δⁿ. Every equation holds in the middle of the step,
where dx/dt is δⁿ/Δt, and x is the mean of its two ends plus a little of its second difference:

    x̄ = (xⁿ + xⁿ⁺¹)/2 + D (δⁿ − δⁿ⁻¹) = xᵇ + θ δⁿ

The rule is of second order, and stable for any step. Nonlinear terms are linearised round a guess
x* of x̄, which continues the means of the two steps before in a straight line.

    Symbol   In the code   Is
    D        DAMPING
    θ        THETA         1/2 + D
    xⁿ       value         x at the start of the step
    xᵇ       base          xⁿ − D δⁿ⁻¹, the part of x̄ that is known before the step
    x*       guess         xⁿ + δⁿ⁻²/2

The three stored numbers imply the two latest changes, so those need no arrays.
"""

from emuinfer.haemodynamics.kernels.mesh import Unknown
from emuinfer.machinery.compiler.jit import inner

# The fastest waves have x̄ = 0, so each step multiplies them by a root of θ r² + (1/2 − 2D) r + D.
# With this D that is −0.74, where Crank and Nicolson's −1 would let them ring for ever. A larger D
# would add to the error in the speed of the waves that matter, which is in proportion to 1/12 + D.
DAMPING = 1 / 32
THETA = 0.5 + DAMPING


@inner
def advance_by(unknown: Unknown, i: int, change: float) -> None:
    """Take a step of element i, given its change δ."""
    before = unknown.value[i]
    after = before + change
    unknown.guess[i] = after + 0.5 / DAMPING * (before - unknown.base[i])
    unknown.value[i] = after
    unknown.base[i] = after - DAMPING * change


@inner
def advance_through(unknown: Unknown, i: int, middle: float) -> None:
    """Take a step of element i, given its value x̄ in the middle of the step."""
    advance_by(unknown, i, (middle - unknown.base[i]) * (1.0 / THETA))


@inner
def last_step(unknown: Unknown, i: int) -> tuple[float, float]:
    """Return x̄ and δ of the step that has just been taken."""
    end = unknown.value[i]
    change = (end - unknown.base[i]) / DAMPING
    previous_change = 2.0 * (unknown.guess[i] - end)
    return end - (1.0 - THETA) * change - DAMPING * previous_change, change


@inner
def set_steady(unknown: Unknown, i: int, level: float) -> None:
    """Set element i as if it had been at this level for several steps."""
    unknown.value[i] = unknown.base[i] = unknown.guess[i] = level


@inner
def restart_at(unknown: Unknown, i: int, level: float, step_ratio: float) -> None:
    """Move element i to another level, and keep its rate of change.

    The steps that follow are `step_ratio` times as long as those before.
    """
    unknown.base[i] = level + step_ratio * (unknown.base[i] - unknown.value[i])
    unknown.guess[i] = level + step_ratio * (unknown.guess[i] - unknown.value[i])
    unknown.value[i] = level
