"""A model's evidence: by the solver, or by the emulator where the solver is not to be used."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from emuinfer.assessment.evidence import Evidence, estimate_evidence
from emuinfer.core import progress
from emuinfer.core.arrays import Floats
from emuinfer.engine.best_fit import emulated_residual
from emuinfer.engine.chains import Drawn
from emuinfer.problems.simulator import SolveRequest


def evidence_of(drawn: Drawn) -> Evidence | None:
    """Estimate the evidence, under the priors of the noise that all the compared models share.

    An estimate that rests on emulators has the worst of their errors added to its own.
    """
    residuals_at = _emulated_residuals if drawn.spares_solver else _solved_residuals
    with progress.stage("Estimating the evidence"):
        evidence = estimate_evidence(
            drawn.posterior,
            drawn.shared_noise,
            drawn.sampled.trace,
            drawn.modes.mixture,
            partial(residuals_at, drawn),
            np.random.default_rng([drawn.settings.seed, *b"evidence"]),
        )
    if evidence and drawn.spares_solver:
        emulator_error = max(local.error for local in drawn.modes.emulators)
        return replace(evidence, error=float(np.hypot(evidence.error, emulator_error)))
    return evidence


def _solved_residuals(drawn: Drawn, points: Floats) -> Iterator[Floats | None]:
    """Solve the points in one batch. A residual is None where the simulator fails."""
    requests = [SolveRequest(theta, "evidence") for theta in drawn.posterior.theta(points)]
    outcomes = drawn.evaluator.solve(requests)
    return (drawn.posterior.residual(output) for output, _ in outcomes)


def _emulated_residuals(drawn: Drawn, points: Floats) -> Iterator[Floats | None]:
    """Yield the emulated residual at each point, or None where failure is expected."""
    for point in points:
        position = np.append(point, drawn.peaks[0].model.hyper)
        local = drawn.modes.emulators[drawn.modes.mixture.likeliest_labels(position)]
        is_feasible = local.emulator.feasibility.margin(point[None])[0] > 0
        yield emulated_residual(drawn, point) if is_feasible else None
