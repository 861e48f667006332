"""A few runs that a result keeps, by which a later job can tell that it is still the simulator's.

The key of a `Problem` cannot know all that its function reads or calls. That of a study can.
"""

from collections.abc import Mapping

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.designs.evaluator import RETEST, Evaluator
from emuinfer.designs.repeat import OTHER_MACHINE
from emuinfer.problems.simulator import Order, Outcome
from emuinfer.report.blocks import Document

_KEPT_OUTPUTS = 64  # sums, each of an equal part of a run's outputs


def witnesses_of(evaluators: Mapping[str, Evaluator]) -> dict[str, list[Document]]:
    """Return the runs to keep with a result, by the name of their model."""
    return {
        name: [{"theta": theta, "sums": _sums(own)} for theta, own in evaluator.witnesses()]
        for name, evaluator in evaluators.items()
        if not evaluator.problem.simulator.deterministic
    }


def is_current(summary: Document, evaluators: Mapping[str, Evaluator]) -> bool:
    """Solve a stored result's witnesses again, and tell whether they come out the same."""
    for name, evaluator in evaluators.items():
        if evaluator.problem.simulator.deterministic:
            continue
        witnesses = summary.get("witnesses", {}).get(name, [])
        outcomes = evaluator.solve([Order(np.array(run["theta"]), RETEST) for run in witnesses])
        pairs = zip((run["sums"] for run in witnesses), map(_sums, outcomes), strict=True)
        if not witnesses or not all(_are_same(stored, fresh) for stored, fresh in pairs):
            return False
    return True


def _sums(outcome: Outcome) -> Floats | None:
    output, reason = outcome
    parts = np.array_split(output, min(output.size, _KEPT_OUTPUTS))
    return None if reason else np.array([part.sum() for part in parts])


def _are_same(stored: list[float] | None, fresh: Floats | None) -> bool:
    if stored is None or fresh is None:
        return stored is None and fresh is None
    return np.allclose(fresh, stored, rtol=OTHER_MACHINE, atol=0)
