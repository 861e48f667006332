"""What the solver's discretisation error does to the posterior, from one solve on a finer grid.

The best fit is solved again on a finer grid, which changes its residual by δ. In the Gauss-Newton
model of the posterior, that moves the mode by

    Δθ = −Σ Jᵀ δ,

where Σ is the posterior's covariance and J is the residual's Jacobian. Both J and δ are in units of
the noise.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from emuinfer.core.findings import Finding
from emuinfer.inference.search.linear import LinearModel
from emuinfer.machinery.asking import Asking
from emuinfer.problems.simulator import SolveRequest

# In posterior sds. A larger shift is reported. It is a judgement: one of half an sd lowers the
# coverage of a 95% interval to 92%.
_MOST_SHIFT = 0.5


@dataclass(frozen=True)
class GridError:
    """What a finer grid changes at the best fit. Both fields are empty if that solve failed.

    Attributes:
        largest_change: The largest change in each signal, in the signal's unit.
        shift: How far each parameter's best value would move, in its posterior sds.
    """

    largest_change: dict[str, float]
    shift: dict[str, float]

    def findings(self) -> list[Finding]:
        """Report the parameter that moves most, if that matters, or that the solve failed."""
        if not self.shift:
            text = "The best fit fails on a finer grid, so the grid's error is not known."
            return [Finding.of("grid-error", text, matters=False)]
        most_moved = max(self.shift, key=lambda name: abs(self.shift[name]))
        distance = abs(self.shift[most_moved])
        if distance <= _MOST_SHIFT:
            return []
        text = (
            f"On a finer grid, {most_moved} would move by about {distance:.1f} posterior "
            "sd. Doubling refinement under [solver] cuts that to a quarter, at four times the cost."
        )
        return [Finding.of("grid-error", text, most_moved)]


def grid_error(peak: LinearModel, unit_sds: Mapping[str, float]) -> Asking[GridError | None]:
    """Ask for one solve on a finer grid, and find how far it moves the mode.

    Args:
        peak: The Gauss-Newton model at the posterior's mode.
        unit_sds: The posterior sd of each parameter in the unit cube, by its name.

    Returns:
        The changes, or None if the simulator has no grid to refine.
    """
    problem = peak.posterior.problem
    finer_simulator = problem.simulator.refined()
    if finer_simulator is None:
        return None
    theta = problem.space.from_unit(peak.fit.point)
    ((output, failure),) = yield [SolveRequest(theta, "optimization", finer_simulator)]
    if failure:
        return GridError({}, {})

    residual_change = problem.observations - output - peak.fit.residual
    dimension = peak.fit.point.size
    covariance = peak.region().covariance[:dimension, :dimension]
    steps = -covariance @ (peak.standardise(residual_change) @ peak.jacobian)
    largest_change = {
        signal.name: float(np.abs(residual_change[samples]).max())
        for signal, samples in zip(problem.signals, problem.slices, strict=True)
    }
    shift = {
        name: float(step / sd) for (name, sd), step in zip(unit_sds.items(), steps, strict=True)
    }
    return GridError(largest_change, shift)
