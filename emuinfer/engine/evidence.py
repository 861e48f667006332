"""A model's evidence: by the solver, or by the emulator where the solver is not to be used."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from emuinfer.assessment.evidence import Evidence, estimate_evidence
from emuinfer.core import progress
from emuinfer.core.arrays import Floats
from emuinfer.engine.best_fit import emulated_residual
from emuinfer.engine.stages import Drawn
from emuinfer.problems.simulator import Order


def evidence_of(drawn: Drawn) -> Evidence | None:
    """Return it under the priors of the noise that all the compared models share."""
    posterior, evaluator, modes = drawn.posterior, drawn.evaluator, drawn.modes

    def solved(points: Floats) -> Iterator[Floats | None]:
        outcomes = evaluator.solve([Order(t, "evidence") for t in posterior.theta(points)])
        return (posterior.residual(output) for output, _ in outcomes)

    def emulated(points: Floats) -> Iterator[Floats | None]:
        for point in points:
            owner = modes.stages[modes.mixture.owners(np.append(point, drawn.peaks[0].model.hyper))]
            is_feasible = owner.emulator.feasibility.margin(point[None])[0] > 0
            yield emulated_residual(drawn, point) if is_feasible else None

    with progress.stage("Estimating the evidence"):
        evidence = estimate_evidence(
            posterior,
            drawn.shared_noise,
            drawn.sampled.trace,
            modes.mixture,
            emulated if drawn.spares_solver else solved,
            np.random.default_rng([drawn.settings.seed, *b"evidence"]),
        )
    if evidence and drawn.spares_solver:
        error = max(stage.error for stage in modes.stages)
        return replace(evidence, error=float(np.hypot(evidence.error, error)))
    return evidence
