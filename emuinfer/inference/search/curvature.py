"""The curvature of a bare log-likelihood ℓ, which has no residuals that would show it.

With a small step hᵢ along each axis, the second differences

    Hᵢⱼ = [ℓ(x + hᵢ + hⱼ) − ℓ(x + hᵢ) − ℓ(x + hⱼ) + ℓ(x)] / (hᵢ hⱼ)

take d (d + 1) / 2 solves beyond those of the slopes. They also remove the slopes' own error, which
is hᵢ Hᵢᵢ / 2.
"""

from dataclasses import replace

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.inference.budget import Budget
from emuinfer.inference.posterior.exact import HUGE
from emuinfer.inference.search.linear import Fit
from emuinfer.machinery.asking import Asking


def with_curvature(budget: Budget, fit: Fit, steps: Floats) -> Asking[Fit]:
    """Add the curvature to a fit whose slopes were measured by these steps.

    Next to a place where ℓ is −∞ or fails, it is left out.
    """
    first, second = np.tril_indices(steps.size)
    corners = fit.point + np.diag(steps)[first] + np.diag(steps)[second]
    if not budget.evaluator.problem.space.supports(corners).all():
        return fit
    runs = yield from budget.ask(corners, for_training=False)
    if not np.all(np.abs(runs.outputs) < HUGE):
        return fit
    # The residual is −ℓ, so these are the second derivatives of that.
    rises = fit.jacobian[:, 0] * steps
    differences = -runs.outputs[:, 0] - fit.residual[0] - rises[first] - rises[second]
    hessian = np.empty((steps.size, steps.size))
    hessian[first, second] = hessian[second, first] = differences / (steps[first] * steps[second])
    curvatures, axes = np.linalg.eigh(hessian)
    return replace(
        fit,
        jacobian=fit.jacobian - (steps * hessian.diagonal() / 2)[:, None],
        curvature_rows=(axes * np.sqrt(curvatures.clip(min=0))).T,
    )
