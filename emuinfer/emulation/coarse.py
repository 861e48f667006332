"""A coarse model as an emulator, and the test of whether it is worth using."""

from collections.abc import Callable

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.core.errors import InputError
from emuinfer.emulation.emulator import MIN_RUNS, Emulator, fit_emulator, spread_standardiser
from emuinfer.emulation.feasibility import fit_feasibility
from emuinfer.emulation.gaussian_process import RBF, GaussianProcess
from emuinfer.problems.problem import Problem
from emuinfer.problems.simulator import Outcome, Runs, Simulator

# A judgement: the most error, as a share of the outputs' variation over a design. A model that errs
# by more saves few solves, and its slopes would mislead an optimisation.
_MAX_RELATIVE_ERROR = 0.25


def follows_design(problem: Problem, design: Runs) -> bool:
    """Tell whether the coarse model is near the runs of a design, but for a constant.

    Raises:
        InputError: If it fails at all of them, which is a fault in the function.
    """
    assert problem.coarse
    successes = design.successes()
    if len(successes) < MIN_RUNS:
        return False
    differences = successes.outputs - problem.coarse.outputs_at(successes.thetas)
    has_failed = np.isnan(differences).any(axis=1)
    if has_failed.all():
        _, reason = problem.coarse.solve(successes.thetas[0])
        raise InputError(
            f"The coarse model fails wherever the simulator succeeds: {reason.rstrip('.')}. It "
            "must take and return what the simulator does. Mend it, or leave it out."
        )
    standardise = spread_standardiser(problem, successes)

    def variation(rows: Floats) -> float:
        centred = standardise(rows - np.median(rows, axis=0))
        return float(np.median(np.linalg.norm(centred, axis=1)))

    with np.errstate(over="ignore", invalid="ignore"):
        is_near = variation(differences) < _MAX_RELATIVE_ERROR * variation(successes.outputs)
    return is_near and not has_failed.any()


def uncorrected(problem: Problem, coarse: Simulator, runs: Runs) -> Emulator:
    """Return an emulator that adds nothing to a coarse model. Some runs give its variance."""
    dimension, successes = len(problem.space), runs.successes()
    errors = np.nan_to_num(successes.outputs - coarse.outputs_at(successes.thetas))
    nothing = GaussianProcess(
        centre=np.zeros(dimension),
        transform=np.eye(dimension),
        knots=np.zeros((dimension, 1)),
        weights=np.zeros((1, 2)),
        variances=np.zeros(1),
        nugget=0.0,
        kernel=RBF,
        degree=0,
    )
    return Emulator(
        target="waveform",
        space=problem.space,
        process=nothing,
        feasibility=fit_feasibility(np.empty((0, dimension)), np.empty(0, dtype=bool)),
        mean=np.zeros(coarse.outputs),
        basis=np.zeros((1, coarse.outputs)),
        truncation=np.square(errors).mean(axis=0),
        coarse=coarse,
    )


def standing_alone(emulator: Emulator, problem: Problem, points: Floats) -> Emulator:
    """Return an emulator that needs no coarse model, and so can be stored.

    If the given one does need it, a plain one is fitted to its predictions at some points.
    """
    if emulator.coarse is None:
        return emulator
    points = problem.space.as_solved(points)
    thetas, outputs = problem.space.from_unit(points), emulator.predict_unit(points)
    runs = Runs(thetas, outputs, np.full(len(points), ""))[np.isfinite(outputs.sum(axis=1))]
    return fit_emulator(problem, runs, "waveform", "rbf", curved=True, is_tuned=False)


class FilledIn(Simulator):
    """A coarse model that never fails, since the simulator may have mass where it does.

    Args:
        coarse: The model.
        tangent: Gives the outputs that fill its gaps, at rows of parameters.
    """

    def __init__(self, coarse: Simulator, tangent: Callable[[Floats], Floats]) -> None:
        self._coarse, self._tangent = coarse, tangent
        self.copy_traits_from(coarse)
        self.outputs = coarse.outputs

    def solve(self, theta: Floats) -> Outcome:
        return self.outputs_at(theta[None])[0], ""

    def outputs_at(self, thetas: Floats) -> Floats:
        outputs = self._coarse.outputs_at(thetas)
        gaps = np.isnan(outputs).any(axis=1)
        outputs[gaps] = self._tangent(thetas[gaps])
        return outputs
