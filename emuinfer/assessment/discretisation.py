"""What the solver's own error does to the posterior, from one solve on a finer grid."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from emuinfer.core.findings import Finding
from emuinfer.inference.search.linear import LinearModel
from emuinfer.machinery.asking import Asking
from emuinfer.problems.simulator import Order

MATTERS = 0.5  # posterior standard deviations


@dataclass(frozen=True)
class GridError:
    """The change at the best fit. Both are empty if the finer solve failed."""

    largest_change: dict[str, float]  # of each signal, in its unit
    shift: dict[str, float]  # of each parameter, in posterior sds

    def findings(self) -> list[Finding]:
        if not self.shift:
            text = "The best fit fails on a finer grid, so the grid's error is not known."
            return [Finding.of("grid-error", text, matters=False)]
        name = max(self.shift, key=lambda name: abs(self.shift[name]))
        if abs(self.shift[name]) <= MATTERS:
            return []
        text = (
            f"On a finer grid, {name} would move by about {abs(self.shift[name]):.1f} posterior "
            "sd. Doubling refinement under [solver] cuts that to a quarter, at four times the cost."
        )
        return [Finding.of("grid-error", text, name)]


def grid_error(peak: LinearModel, unit_sds: Mapping[str, float]) -> Asking[GridError | None]:
    """Move the mode by the linear model. There is no answer for a simulator that has no grid."""
    problem = peak.posterior.problem
    if (finer := problem.simulator.refined()) is None:
        return None
    ((output, reason),) = yield [
        Order(problem.space.from_unit(peak.fit.point), "optimization", finer)
    ]
    if reason:
        return GridError({}, {})
    change = problem.observations - output - peak.fit.residual
    count = peak.fit.point.size
    moved = -peak.region().covariance[:count, :count] @ (peak.standardise(change) @ peak.jacobian)
    pairs = zip(problem.signals, problem.slices, strict=True)
    return GridError(
        {signal.name: float(np.abs(change[part]).max()) for signal, part in pairs},
        {name: float(step / sd) for (name, sd), step in zip(unit_sds.items(), moved, strict=True)},
    )
