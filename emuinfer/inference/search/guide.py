"""The global emulator as a guide: its optima are the starts of optimisations on the simulator.

They are found by sequential quadratic programming (SQP) from many starts, as in the paper. A
*rival* is an optimum of the emulator that fits well enough to be the true best.
"""

from contextlib import suppress

import numpy as np
from scipy.optimize import minimize

from emuinfer.core.arrays import Floats
from emuinfer.core.errors import InputError
from emuinfer.designs.plans import plan
from emuinfer.emulation.emulator import MIN_RUNS, Emulator, fit_emulator
from emuinfer.inference.effort import STARTS_AT_ONCE
from emuinfer.inference.posterior.exact import HUGE
from emuinfer.inference.proposals.surrogate import (
    CoarseSurrogate,
    build_surrogate,
    compiled_part,
    emulated_log_densities,
    evaluate,
    new_scratch,
    without_feasibility,
)
from emuinfer.inference.search.linear import Fit, LinearModel
from emuinfer.inference.search.optima import NOTABLE_GAP, Optima
from emuinfer.machinery.asking import Asking, together
from emuinfer.problems.simulator import Runs

SQP_STARTS = 20  # as in the paper

# The rest are judgements. Trusting the emulator more saves solves, and may miss an optimum.
_RUNS_PER_TEST_RUN = 8  # of the design
_MAX_RELATIVE_ERROR = 0.5  # the median error, over the data's variation and over half the runs'

_RIVAL_MISFIT_RATIO = 3.0  # to the best emulated misfit
# Two ends of SQP are one optimum unless the log density dips between them by both of these.
_MIN_DIP, _MIN_DIP_PER_OBSERVATION = 0.5, 0.02
_DIFFERENCE_STEP = 1e-6  # in the unit cube, for the slopes of a coarse model
_LINE_SAMPLES = 9  # along a line between two points


class Guide:
    """The global emulator, which is fitted to the design less its last runs, and tested on those.

    It adds to any coarse model. Under a cap the design is small, so it is fitted to the search's
    own runs too.

    Args:
        optima: The optima on the simulator, to which it adds.
        design: The runs over the whole box.
        kernel: The kernel of its Gaussian process.
    """

    def __init__(self, optima: Optima, design: Runs, kernel: str) -> None:
        self.emulator: Emulator | None = None
        self._optima = optima
        self._budget = optima.optimiser.budget
        self._posterior = optima.optimiser.posterior
        self._kernel = kernel
        self._design_size = len(design)
        self._tried: list[Floats] = []
        test_count = max(len(design) // _RUNS_PER_TEST_RUN, MIN_RUNS + 1)
        last_solved = np.flatnonzero(design.solved)[-MIN_RUNS:]
        first_test_row = last_solved.min(initial=max(len(design) - test_count, 0))
        self.test_runs = design[first_test_row:]

    def optimise_from_rivals(self) -> bool:
        """Optimise on the simulator from each rival. Tell whether there are credibly no others."""
        optima, budget = self._optima, self._budget
        at_once = 1 if budget.effort.guide_learns else STARTS_AT_ONCE
        rivals = self._untried_rivals()
        while rivals and len(self._tried) < STARTS_AT_ONCE:  # more make the emulator doubtful
            optima_before = optima.relevant()
            starts, rivals = rivals[:at_once], rivals[at_once:]
            self._tried += starts
            has_started = any(budget.wait(together(map(self._optimise_near, starts))))
            if budget.effort.guide_learns:  # then solves are few, and one false rival is enough
                is_new = optima.relevant() != optima_before
                goes_on = not has_started or (is_new and self._predicts_well())
                rivals = self._untried_rivals() if goes_on else []
        best_run = self._best_run()
        if best_run and not (
            optima.ranked and optima.best.log_density > best_run.log_density - NOTABLE_GAP
        ):
            optima.optimise_all([best_run.fit.point], is_speculative=True)
        return not rivals and self._predicts_well()

    def _optimise_near(self, rival: Floats) -> Asking[bool]:
        """Optimise from a rival or, if it fails, from the way to the nearest run that solves.

        Tell whether any start was made.
        """
        if (yield from self._optima.optimise_from(rival, is_speculative=True)):
            return True
        solved = self._posterior.problem.space.to_unit(self._budget.runs.successes().thetas)
        nearest = solved[np.square(solved - rival).sum(axis=1).argmin()]
        for retreat in np.linspace(rival, nearest, _LINE_SAMPLES)[1:]:
            if (yield from self._optima.optimise_from(retreat)):
                return True
        return False

    def _predicts_well(self) -> bool:
        """Tell whether the error on the test runs is small beside their variation, and the data's.

        The few runs of a design under a cap can only be asked for the first.
        """
        emulator, tests = self.emulator, self.test_runs.successes()
        if not (self._optima.ranked and emulator and len(tests) >= MIN_RUNS):
            return False

        def median_norm(rows: Floats) -> float:
            standard = self._optima.best.standardise(rows.clip(-HUGE, HUGE))
            return float(np.median(np.linalg.norm(standard, axis=1)))

        variation = median_norm(tests.outputs - emulator.mean)
        if not self._budget.effort.guide_learns:
            signals = self._posterior.problem.signals
            centred = np.concatenate([signal.values - signal.values.mean() for signal in signals])
            variation = min(0.5 * variation, median_norm(centred[None]))
        error = median_norm(emulator.predict(tests.thetas) - tests.outputs)
        return error < _MAX_RELATIVE_ERROR * variation

    def _untried_rivals(self) -> list[Floats]:
        """Refit the emulator, and return its rivals that are neither tried nor known optima."""
        self._refit()
        if self.emulator is None:
            return []
        best_run = self._best_run()
        if best_run is None:
            return []
        known = [*self._tried, *(optimum.model.fit.point for optimum in self._optima.ranked)]
        return _EmulatedObjective(self.emulator, best_run).rivals(known)

    def _refit(self) -> None:
        """Fit the emulator to all but the test runs. If that fails, keep the last one."""
        runs, problem = self._budget.runs, self._posterior.problem
        rows = np.arange(len(runs))
        if not self._budget.effort.guide_learns:
            rows = rows[: self._design_size]
        is_test = (rows >= self._design_size - len(self.test_runs)) & (rows < self._design_size)
        runs = runs[rows[~is_test]]
        if runs.solved.sum() >= len(problem.space) + MIN_RUNS:  # enough for a linear trend
            with suppress(np.linalg.LinAlgError, InputError):
                folder, coarse = self._budget.evaluator.store.folder, self._budget.coarse
                self.emulator = fit_emulator(
                    problem, runs, "waveform", self._kernel, folder, coarse=coarse
                )

    def _best_run(self) -> LinearModel | None:
        """Return the best run as a model with no slopes, for its log density and its noise."""
        runs, posterior = self._budget.runs, self._posterior
        points, log_densities = posterior.at_runs(runs)
        best = log_densities.argmax()
        if log_densities[best] == -np.inf:
            return None
        residual = posterior.problem.observations - runs.outputs[best]
        slopes = np.zeros((points.shape[1], residual.size))
        return LinearModel(posterior, Fit(points[best], residual, slopes))


class _EmulatedObjective:
    """The negative emulated log density for each observation, which SQP minimises over the box.

    The `best_run` gives the posterior, and the noise in whose units misfits are measured.
    """

    def __init__(self, emulator: Emulator, best_run: LinearModel) -> None:
        self._emulator = emulator
        self._best_run = best_run
        self._problem = best_run.posterior.problem
        self._observation_count = best_run.jacobian.shape[0]
        self._surrogate = without_feasibility(build_surrogate(best_run.posterior, emulator))
        self._scratch = new_scratch(compiled_part(self._surrogate))

    def rivals(self, known: list[Floats]) -> list[Floats]:
        """Return the distinct optima that could rival the best and are not `known`, best first."""
        minima = self._minima()
        if not minima:
            return []
        # The root of the number of observations is the misfit that the noise alone leaves.
        max_misfit = _RIVAL_MISFIT_RATIO * self._misfit(minima[0])
        max_misfit += np.sqrt(self._observation_count)
        rivals: list[Floats] = []
        for point in minima:
            could_be_best = self._misfit(point) - self._misfit_error(point) < max_misfit
            others = (*known, *rivals)
            if could_be_best and not any(self._are_joined(point, other) for other in others):
                rivals.append(point)
        return rivals

    def _minima(self) -> list[Floats]:
        """Run SQP from a Sobol set of starts, and return where they end, the best first."""
        space, feasibility = self._problem.space, self._emulator.feasibility
        lower, upper = space.box

        def margin_beyond_failed_runs(point: Floats) -> Floats:
            """The true border may lie anywhere up to the runs that failed, whose margin is −1."""
            return feasibility.margin(point[None]) + 1

        constraint = {"type": "ineq", "fun": margin_beyond_failed_runs, "jac": feasibility.gradient}
        starts = space.design_points(space.solvable_plan(plan("sobol", SQP_STARTS, len(space))))
        ends = [
            minimize(
                self._cost_and_gradient,
                start.clip(lower, upper),
                jac=True,
                method="SLSQP",
                bounds=np.column_stack([lower, upper]),
                constraints=constraint,
            )
            for start in starts
        ]
        ends = sorted((end for end in ends if end.fun < HUGE), key=lambda end: end.fun)
        return [end.x.clip(lower, upper) for end in ends]

    def _cost_and_gradient(self, point: Floats) -> tuple[float, Floats]:
        point, scale = point.clip(*self._problem.space.box), -1 / self._observation_count
        if isinstance(self._surrogate, CoarseSurrogate):
            steps = _DIFFERENCE_STEP * np.where(point < np.mean(self._problem.space.box, 0), 1, -1)
            points = np.vstack([point, point + np.diag(steps)])
            log_density, *nearby = emulated_log_densities(self._surrogate, points).clip(min=-HUGE)
            gradient = np.subtract(nearby, log_density) / steps
        else:
            log_density = evaluate(self._surrogate, point, self._scratch, True)
            gradient = self._scratch.gradient
        return min(scale * log_density, HUGE), scale * gradient  # SQP needs a finite cost

    def _misfit(self, point: Floats) -> float:
        """Return the norm of the emulated residual, in units of the noise."""
        residual = self._problem.observations - self._emulator.predict_unit(point[None])[0]
        return float(np.linalg.norm(self._best_run.standardise(residual)))

    def _misfit_error(self, point: Floats) -> float:
        """Return two sds of the emulator's own error in the misfit, which peaks at a border."""
        sds = np.sqrt(self._emulator.variance(self._problem.space.from_unit(point))[0])
        return 2 * float(np.linalg.norm(self._best_run.standardise(sds)))

    def _are_joined(self, first: Floats, second: Floats) -> bool:
        """Tell whether two points are one optimum. The emulator's error blurs a small dip."""
        line = np.linspace(first, second, _LINE_SAMPLES)
        costs = [self._cost_and_gradient(point)[0] for point in line]
        min_dip = max(_MIN_DIP / self._observation_count, _MIN_DIP_PER_OBSERVATION)
        return max(costs) - max(costs[0], costs[-1]) < min_dip
