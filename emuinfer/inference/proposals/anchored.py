"""A leapfrog step whose force comes from the simulator's residual and the emulator's slopes.

Where the emulator is far too low, every move on it heads for its own ridge and is refused. This
step is short, but blind to that error. Any force that depends on the position alone keeps it exact.
"""

from collections.abc import Callable

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.emulation.emulator import Emulator
from emuinfer.inference.posterior.exact import Posterior
from emuinfer.inference.posterior.prior import Prior
from emuinfer.inference.proposals.centring import Centring, to_latent, to_position
from emuinfer.inference.proposals.hamiltonian import Hamiltonian, Metric, drift, kick, kinetic
from emuinfer.inference.proposals.surrogate import (
    Scratch,
    Surrogate,
    build_surrogate,
    emulated_log_density,
    evaluate,
    new_scratch,
)
from emuinfer.machinery.compiled import kernel

_STEPS = (0.4, 1.6)  # times the trajectories' own
_SHARES = (1.0, 4.0), (0.03, 0.85)  # errors in log density, and the shares of such steps there


class AnchoredStep:
    """It takes its metric and its size from a tuned Hamiltonian move."""

    def __init__(self, posterior: Posterior, emulator: Emulator, move: Hamiltonian) -> None:
        self._posterior, self._noise, self._move = posterior, posterior.noise, move
        self._surrogate = build_surrogate(posterior, emulator, compressed=False)

    def share(self, position: Floats, residual: Floats | None) -> float:
        """Return the chance of taking such a step, which grows as the emulator is too low."""
        error = self._posterior.log_density(position, residual)
        return float(np.interp(error - emulated_log_density(self._surrogate, position), *_SHARES))

    def propose(
        self,
        start: Floats,
        residual: Floats,
        solve: Callable[[Floats], Floats | None],
        rng: np.random.Generator,
    ) -> tuple[Floats, Floats | None, float]:
        """Return a point, its residual, and what the exact gain must be measured against."""
        move, prior = self._move, self._surrogate.prior
        step, end = move.step * rng.uniform(*_STEPS), np.empty(start.size)
        latent = to_latent(prior, move.centring, start)
        velocity = move.metric.factor @ rng.standard_normal(start.size)

        def push(residual: Floats) -> tuple[float, float]:
            surrogate = self._surrogate._replace(offset=self._surrogate.offset.copy())
            given = surrogate, new_scratch(surrogate), move.metric, move.centring, latent, velocity
            return _push(*given, self._noise.project(residual), 0.5 * step)

        before = push(residual)[0]
        if not _fly(prior, move.metric, move.centring, latent, velocity, step, end):
            return start, None, 0.0
        found = solve(end)
        return end, found, 0.0 if found is None else push(found)[1] - before


@kernel
def _push(
    surrogate: Surrogate,
    scratch: Scratch,
    metric: Metric,
    centring: Centring,
    latent: Floats,
    velocity: Floats,
    coefficients: Floats,
    time: float,
) -> tuple[float, float]:
    """Kick the velocity; return the energy, but for the posterior's share, before and after."""
    position = np.empty(latent.size)
    log_jacobian = to_position(surrogate.prior, centring, latent, position)
    before = kinetic(metric, velocity) - log_jacobian
    for anchored in range(2):
        evaluate(surrogate, position, scratch, anchored > 0)
        for i in range(coefficients.size):
            surrogate.offset[i] += coefficients[i] - scratch.coefficients[i]
    kick(surrogate.prior, metric, centring, latent, scratch.slopes, velocity, time)
    return before, kinetic(metric, velocity) - log_jacobian


@kernel
def _fly(
    prior: Prior,
    metric: Metric,
    centring: Centring,
    latent: Floats,
    velocity: Floats,
    time: float,
    position: Floats,
) -> bool:
    arrived = drift(metric, latent, velocity, time)
    return np.isfinite(to_position(prior, centring, latent, position)) and arrived
