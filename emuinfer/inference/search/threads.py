"""A climb that takes no differences: each step is made on an emulator of the runs nearby."""

import copy
from dataclasses import replace

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.core.limits import MAX_TRAINING_POINTS
from emuinfer.designs.store import RunStore
from emuinfer.emulation.emulator import Emulator, fit_emulator
from emuinfer.inference.posterior.exact import Posterior
from emuinfer.inference.posterior.region import Region
from emuinfer.inference.search.linear import LinearModel
from emuinfer.inference.search.optimize import Climber
from emuinfer.machinery.executor import SerialExecutor
from emuinfer.problems.simulator import Outcome, Runs, Simulator
from emuinfer.problems.space import ParameterSpace

_FIRST_REACH, _MOST_REACH, _LEAST_REACH = 0.25, 0.5, 1e-7  # of a step, in the unit cube
_LEAST_INFLATION = 2.0  # of a batch's spread over the posterior's
_NEAREST = 10  # runs for each parameter
_FAR = 4.0  # times a region's typical radius
_CLIMB = (0.01, 30)  # tolerance and steps
_SETTLED = (1.0, 2.0)  # the emulator's error in sds of the noise, and the gain that it promises


class _Emulated(Simulator):
    def __init__(self, emulator: Emulator) -> None:
        self._emulator = emulator
        self.inputs, self.outputs = len(emulator.space), emulator.mean.size

    def solve(self, theta: Floats) -> Outcome:
        return self._emulator.predict(theta)[0], ""


def emulated_climber(
    emulator: Emulator, posterior: Posterior, start: Floats, reach: Floats | float
) -> Climber:
    """Return a climber that makes no solve, and keeps within a box round the start."""
    boxed, problem = copy.copy(posterior), posterior.problem.with_simulator(_Emulated(emulator))
    boxed.problem, problem.space = problem, copy.copy(problem.space)
    lower, upper = problem.space.support
    problem.space.support = np.maximum(lower, start - reach), np.minimum(upper, start + reach)
    return Climber(RunStore(problem, SerialExecutor()), boxed)


def emulated_peak(
    emulator: Emulator, posterior: Posterior, start: Floats, reach: Floats | float
) -> LinearModel:
    """Climb on an emulator. On a side of the box round the start, the fit is not settled."""
    climber = emulated_climber(emulator, posterior, start, reach)
    if (fit := climber.start_at(start)) is None:
        raise np.linalg.LinAlgError("the emulator's prediction is absurd")
    fit = climber.climb(fit, *_CLIMB)
    inside = bool(np.all(np.abs(fit.point - start) < 0.99 * reach))
    return LinearModel(posterior, replace(fit, settled=fit.settled and inside))


def nearest(runs: Runs, space: ParameterSpace, region: Region, each: int) -> Runs:
    """Return the runs in and round a region, the newest first.

    There are at least `each` for each parameter, however far those lie.
    """
    size, radii = len(space), region.leading(len(space)).radius(space.to_unit(runs.thetas))
    enough = np.sort(radii[runs.solved])[: each * size + 2].max()
    return runs[radii <= max(enough, _FAR * np.sqrt(size))][::-1][:MAX_TRAINING_POINTS]


class Thread:
    """A trust region round the best run from one start. All threads learn from all runs."""

    model: LinearModel  # at the emulator's optimum within that region
    emulator: Emulator

    def __init__(self, posterior: Posterior, point: Floats, height: float = -np.inf) -> None:
        self.posterior, self.point, self.height = posterior, point, height
        self.reach, self.error, self.promise, self.rounds = _FIRST_REACH, np.inf, np.inf, 0
        spread = np.eye(point.size) * (0.5 * self.reach) ** 2
        self.region = Region(point, spread, *posterior.problem.space.support)

    @property
    def is_settled(self) -> bool:
        """Whether the last batch bore out an optimum, or no step however short gains anything."""
        accurate = self.error < _SETTLED[0] and self.promise < _SETTLED[1]
        return (accurate and self.model.fit.settled) or self.reach < _LEAST_REACH

    def look(self, runs: Runs) -> None:
        """Find where to go next, and how widely the true optimum may lie round that."""
        posterior, problem = self.posterior, self.posterior.problem
        near = nearest(runs, problem.space, self.region, _NEAREST)
        self.emulator = fit_emulator(problem, near, "waveform", "rbf")
        self.model = model = emulated_peak(self.emulator, posterior, self.point, self.reach)
        here = problem.observations - self.emulator.predict_unit(self.point[None])[0]
        self.promise = max(model.height - posterior.log_density(self.point, here), 0.0)
        moved = float(np.linalg.norm(model.jacobian @ (model.fit.point - self.point)))
        inflation = max(_LEAST_INFLATION, 0.3 * moved + 0.5 * min(self.error, 4 * moved + 30))
        sizes, axes = np.linalg.eigh(model.region().covariance)
        sizes = 1 / (
            1 / (inflation**2 * sizes.clip(min=1e-13 * sizes[-1])) + (2.5 / self.reach) ** 2
        )
        self.region = replace(self.region, centre=model.fit.point, covariance=axes * sizes @ axes.T)

    def batch(self, count: int, rng: np.random.Generator) -> Floats:
        """Return the emulator's optimum, and points round it."""
        return np.vstack([self.region.centre, self.region.spread(count - 1, 1.0, rng)])

    def learn(self, points: Floats, runs: Runs) -> None:
        """Move to the best of a batch, and trust the emulator as far as it has earned."""
        residuals = list(map(self.posterior.residual, runs.outputs))
        gains = np.fromiter(map(self.posterior.log_density, points, residuals), float)
        step, self.rounds = float(np.abs(points[0] - self.point).max()), self.rounds + 1
        if (residual := residuals[0]) is not None:
            missed = self.model.standardise(residual - self.model.fit.residual)
            self.error = float(np.linalg.norm(missed))
        if gains[0] > self.height + 0.3 * self.promise:
            self.reach = min(max(self.reach, 2 * step), _MOST_REACH)
        elif gains.max() < self.height + 0.1 * self.promise and not self.is_settled:
            self.reach = max(0.5 * step, 0.25 * self.reach)
        if gains.max() > self.height:
            self.point, self.height = points[gains.argmax()], float(gains.max())
