"""A few runs that a result keeps, by which a later job can tell that it is still the simulator's.

The key of a `Problem` cannot know all that its function reads or calls. That of a study can.
"""

from collections.abc import Mapping

import numpy as np

from emuinfer.designs.evaluator import RETEST, Evaluator
from emuinfer.designs.repeatability import OTHER_MACHINE_TOLERANCE
from emuinfer.problems.simulator import Outcome, SolveRequest
from emuinfer.results.inference import InferenceDocument, ReferenceRun

_MOST_SUMS = 64  # that are kept of a run, each of an equal part of its outputs


def reference_runs_of(evaluators: Mapping[str, Evaluator]) -> dict[str, list[ReferenceRun]]:
    """Return the runs to keep with a result, by the name of their model."""
    kept = {}
    for model, evaluator in _of_users_simulators(evaluators).items():
        runs = evaluator.reference_runs()
        kept[model] = [ReferenceRun(theta.tolist(), _sums(outcome)) for theta, outcome in runs]
    return kept


def simulators_are_unchanged(
    inference: InferenceDocument, evaluators: Mapping[str, Evaluator]
) -> bool:
    """Solve a stored result's reference runs again, and tell whether they come out the same."""
    for model, evaluator in _of_users_simulators(evaluators).items():
        runs = inference.witnesses.get(model)
        if not runs:
            return False
        outcomes = evaluator.solve([SolveRequest(np.array(run.theta), RETEST) for run in runs])
        for run, outcome in zip(runs, outcomes, strict=True):
            if not _agree(run.sums, _sums(outcome)):
                return False
    return True


def _of_users_simulators(evaluators: Mapping[str, Evaluator]) -> dict[str, Evaluator]:
    """Leave out those of emuinfer's own solver, which its key identifies."""
    return {
        model: evaluator
        for model, evaluator in evaluators.items()
        if not evaluator.problem.simulator.deterministic
    }


def _sums(outcome: Outcome) -> list[float] | None:
    """Return the sums of equal parts of a run's outputs, or None if it failed."""
    output, reason = outcome
    if reason:
        return None
    return [float(part.sum()) for part in np.array_split(output, min(output.size, _MOST_SUMS))]


def _agree(stored: list[float] | None, fresh: list[float] | None) -> bool:
    """Tell whether two runs both failed, or gave the same sums but for rounding."""
    if stored is None or fresh is None:
        return stored is None and fresh is None
    return len(stored) == len(fresh) and np.allclose(
        fresh, stored, rtol=OTHER_MACHINE_TOLERANCE, atol=0
    )
