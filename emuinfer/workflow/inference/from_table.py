"""Inference from a table of finished runs alone, with no simulator to correct it."""

from dataclasses import replace

import numpy as np

from emuinfer.assessment.emulator_error import MOST_SHIFT, Approximation
from emuinfer.assessment.table_error import bound_table_error, propose_runs
from emuinfer.core.arrays import Floats
from emuinfer.core.findings import Finding
from emuinfer.designs.evaluator import Evaluator
from emuinfer.engine.chains import draw
from emuinfer.engine.stages import locate, search, train
from emuinfer.engine.table import emulate_table, evaluator_on
from emuinfer.inference.settings import Settings
from emuinfer.results.inference import Emulation, EmulatorTraining
from emuinfer.workflow.inference.assembly import assemble_result, with_evidence
from emuinfer.workflow.inference.result import Result

CHECKED_DRAWS = 256  # at which the emulator's error is taken; they give an RMS to about 5%
# In posterior sds. A smaller error needs no warning, since it is about what the default number of
# draws leaves anyway, at 99% confidence.
_NEGLIGIBLE_SHIFT = 0.1
_MOST_NAMED = 6  # parameters in a message


def infer_from_table(name: str, evaluator: Evaluator, settings: Settings, evidence: bool) -> Result:
    """Sample the posterior on the emulator of a table, and bound its error by cross-validation."""
    table = emulate_table(evaluator)
    # That emulator costs little to call, so nothing is capped, and the chains are exact on it.
    method = "corrected" if settings.method == "emulator" else settings.method
    settings = replace(settings, method=method, max_solves=None, training_runs=None)
    drawn = draw(
        train(locate(search(evaluator_on(table, evaluator), settings)), only_if_useful=True)
    )
    result, _ = assemble_result(name, drawn)
    if evidence:
        result = with_evidence(result, drawn)

    space = evaluator.problem.space
    positions = drawn.sampled.trace.positions.reshape(-1, drawn.posterior.dimension)
    positions = positions[np.linspace(0, len(positions) - 1, CHECKED_DRAWS).astype(int)]
    bound = bound_table_error(table, drawn.peaks[0].model, positions)
    whole_bound = None
    if bound.mean_shift <= MOST_SHIFT:  # it is of first order, and so holds only if it is small
        whole_bound = bound.with_sampling_error({name: result.draws[name] for name in space.names})
    findings = [_approximate_finding(len(table.runs), bound, whole_bound)]
    next_runs: dict[str, Floats] = {}
    if bound.mean_shift > _NEGLIGIBLE_SHIFT:
        thetas = propose_runs(table, drawn.posterior.theta(positions), bound.mean_shift)
        next_runs = dict(zip(space.names, thetas.T, strict=True))
        findings.append(_thin_table_finding(bound, next_runs))
    findings += [finding for finding in result.findings if finding.code != "slow-emulator"]

    training = EmulatorTraining(len(table.runs), table.runs.failures(), table.accuracy)
    return replace(
        result,
        findings=findings,
        method="emulator",
        approximate=True,
        approximation=whole_bound,
        next_runs={name: column.tolist() for name, column in next_runs.items()},
        converged=result.converged and bound.mean_shift <= MOST_SHIFT,
        solves=dict.fromkeys(result.solves, 0),
        rounds=0,
        sampling=replace(result.sampling, solves_per_effective_draw=0.0),
        emulation=Emulation("waveform", bound.mean_shift, None, 0, training, training),
        emulator=table.emulator,
    )


def _approximate_finding(
    run_count: int, bound: Approximation, whole_bound: Approximation | None
) -> Finding:
    """Say what the result rests on. The `whole_bound` has the Monte Carlo error too."""
    text = f"APPROXIMATE: all of this comes from an emulator of a table of {run_count} runs."
    if whole_bound:
        text += f" {whole_bound.describe('cross-validated runs round the posterior')}"
    return Finding.of("approximate", text, matters=bound.mean_shift > _NEGLIGIBLE_SHIFT)


def _thin_table_finding(bound: Approximation, next_runs: dict[str, Floats]) -> Finding:
    """Say how thin the table is round the posterior, and where to run next."""
    ranges = [
        f"{name} from {column.min():.4g} to {column.max():.4g}"
        for name, column in next_runs.items()
    ]
    run_count = len(next(iter(next_runs.values())))
    is_too_thin = bound.mean_shift > MOST_SHIFT
    if is_too_thin:
        opening, error = "NOT CONVERGED: the table is too thin", "sd, or far more"
    else:
        opening, error = "The table is thin", "sd"
    return Finding.of(
        "table-too-thin",
        f"{opening} where the posterior lies, so a mean may be off by {bound.mean_shift:.2g} "
        f"{error}. Run the {run_count} points of next_runs, with "
        f"{', '.join(ranges[:_MOST_NAMED])}. Import them, and infer again.",
        matters=is_too_thin,
    )
