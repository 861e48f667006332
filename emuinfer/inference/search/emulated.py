"""Optima that cost no solve: the paper's SQP on the global emulator, and climbs on a local one."""

import copy
from dataclasses import replace

import numpy as np
from scipy.optimize import minimize

from emuinfer.core.arrays import Floats
from emuinfer.designs.plans import plan
from emuinfer.designs.store import RunStore
from emuinfer.emulation.emulator import Emulator
from emuinfer.inference.budget import Budget
from emuinfer.inference.posterior.exact import Posterior
from emuinfer.inference.proposals.surrogate import build_surrogate, evaluate, new_scratch
from emuinfer.inference.search.linear import LinearModel
from emuinfer.inference.search.trust_region import Climber
from emuinfer.machinery.executor import SerialExecutor
from emuinfer.problems.simulator import Outcome, Runs, Simulator

SQP_STARTS = 20
_MAX_ITERATIONS = 100
_WELL = 0.5  # the median error, over the data's variation and over half that of the runs
_RIVAL = 3.0  # times the best emulated misfit, within which an optimum may be the true best
_SDS = 2.0
_PASS = 0.5  # dip in log density between two ends, up to which they are one optimum


def predicts_the_data(emulator: Emulator, best: LinearModel, tested: Runs, lenient: bool) -> bool:
    """Tell whether its error on fresh runs is small beside their variation, and the data's.

    A design of few runs can only be asked for the first, if the test is `lenient`.
    """
    problem, fresh = best.posterior.problem, tested.successes()

    def usual_size(rows: Floats) -> float:
        return float(np.median(np.linalg.norm(best.standardise(rows.clip(-1e100, 1e100)), axis=1)))

    features = np.concatenate([signal.values - signal.values.mean() for signal in problem.signals])
    scale = usual_size(fresh.outputs - emulator.mean)
    scale = scale if lenient else min(0.5 * scale, usual_size(features[None]))
    return usual_size(emulator.predict(fresh.thetas) - fresh.outputs) < _WELL * scale


def emulated_rivals(emulator: Emulator, best: LinearModel, known: list[Floats]) -> list[Floats]:
    """Return the optima that could rival the best and are not `known`, the highest first."""
    posterior, space = best.posterior, best.posterior.problem.space
    (lower, upper), size = space.support, best.jacobian.shape[0]
    surrogate = build_surrogate(posterior, emulator)
    no_border = emulator.feasibility._replace(coefficients=np.empty(0))
    surrogate = surrogate._replace(border=no_border, power=1 / size)
    scratch = new_scratch(surrogate)

    def cost(point: Floats) -> tuple[float, Floats]:
        return -evaluate(surrogate, point.clip(lower, upper), scratch, True), -scratch.slopes.copy()

    def misfit(point: Floats) -> float:
        residual = posterior.problem.observations - emulator.predict_unit(point[None])[0]
        return float(np.linalg.norm(best.standardise(residual)))

    def doubt(point: Floats) -> float:
        """How much of that may be the emulator's own error, which is largest at a border."""
        sds = np.sqrt(emulator.variance(space.from_unit(point))[0])
        return _SDS * float(np.linalg.norm(best.standardise(sds)))

    def joined(first: Floats, second: Floats) -> bool:
        """The emulator's error blurs the dips, so a small one does not part two optima."""
        costs = [cost(point)[0] for point in np.linspace(first, second, 9)]
        return max(costs) - max(costs[0], costs[-1]) < max(_PASS / size, 0.02)

    def short_of_failure(point: Floats) -> Floats:
        """The true border may lie anywhere up to the runs that failed, whose margin is −1."""
        return emulator.feasibility.margin(point[None]) + 1

    ends = [
        minimize(
            cost,
            start.clip(lower, upper),
            jac=True,
            method="SLSQP",
            bounds=np.column_stack([lower, upper]),
            constraints={"type": "ineq", "fun": short_of_failure},
            options={"ftol": 1e-6, "maxiter": _MAX_ITERATIONS},
        )
        for start in space.design_points(
            lower + plan("sobol", SQP_STARTS, lower.size) * (upper - lower)
        )
    ]
    ends = sorted((end for end in ends if np.isfinite(end.fun)), key=lambda end: end.fun)
    points = [end.x.clip(lower, upper) for end in ends]
    distinct = list(known)
    for point in points:
        rivals = misfit(point) - doubt(point) < _RIVAL * misfit(points[0]) + np.sqrt(size)
        if rivals and not any(joined(point, other) for other in distinct):
            distinct.append(point)
    return distinct[len(known) :]


def emulated_peak(
    emulator: Emulator, posterior: Posterior, start: Floats, extent: Floats
) -> LinearModel:
    """Climb on an emulator, within a box round the start. On its side, a fit is not settled."""
    boxed, problem = copy.copy(posterior), posterior.problem.with_simulator(_Emulated(emulator))
    boxed.problem, problem.space = problem, copy.copy(problem.space)
    lower, upper = problem.space.support
    problem.space.support = np.maximum(lower, start - extent), np.minimum(upper, start + extent)
    climber = Climber(budget := Budget(RunStore(problem, SerialExecutor())), boxed)
    if (fit := budget.wait(climber.start_at(start))) is None:
        raise np.linalg.LinAlgError("the emulator's prediction is absurd")
    fit = budget.wait(climber.polished(budget.wait(climber.climb(fit))))
    inside = bool(np.all(np.abs(fit.point - start) < 0.99 * extent))
    return LinearModel(posterior, replace(fit, settled=fit.settled and inside))


class _Emulated(Simulator):
    deterministic = True

    def __init__(self, emulator: Emulator) -> None:
        self._emulator = emulator
        self.inputs, self.outputs = len(emulator.space), emulator.mean.size

    def solve(self, theta: Floats) -> Outcome:
        return self._emulator.predict(theta)[0], ""
