"""The proof: emulated posteriors against full-solver DRAM chains that no emulator touched."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple, Unpack

import numpy as np

from emuinfer.assessment import agreement
from emuinfer.assessment.criteria import LABELS
from emuinfer.assessment.diagnostics import mcse_mean, why_undiagnosable
from emuinfer.core.arrays import Floats
from emuinfer.core.errors import InputError
from emuinfer.core.findings import Finding, merge_model_findings
from emuinfer.emulation.accuracy import measure_accuracy
from emuinfer.engine.chains import Drawn
from emuinfer.engine.stages import Located, Searched, locate, locate_together, search
from emuinfer.inference.sampling.trace import Trace
from emuinfer.inference.settings import Settings
from emuinfer.inference.training.local_emulator import log_likelihood_errors
from emuinfer.problems.simulator import Runs
from emuinfer.report.media.notebook import Shown
from emuinfer.results.validation import (
    CORRECTED,
    REFERENCE,
    EmulatorError,
    MethodSelection,
    ModelValidation,
    Thresholds,
    Trial,
    ValidationDocument,
)
from emuinfer.workflow.inference.assembly import assemble_result
from emuinfer.workflow.inference.predictions import with_predictions
from emuinfer.workflow.inference.result import Result
from emuinfer.workflow.inference.selection import choose_model
from emuinfer.workflow.job import run_job
from emuinfer.workflow.workspace import (
    Options,
    Subject,
    Workspace,
    model_names,
    open_workspace,
    split_options,
)

DEFAULT_ESS = 400
THRESHOLDS = Thresholds(
    max_z=agreement.MAX_Z,
    min_marginal_p=agreement.MIN_MARGINAL_P,
    min_joint_p=agreement.MIN_JOINT_P,
    max_criterion_gap=2.0,  # the usual least difference between models that means anything
    max_uncorrected_log_likelihood_error=0.3,  # which moves no mean by more than so many sds
)
_MOST_FAILURES = 3  # that a finding spells out


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Validation(Shown, ValidationDocument):
    """How each method agrees with the full solver.

    Attributes:
        references: Each model's `Result` on the full solver.
        verdicts: For each model and method, whether it `passed`, and its `failures`.
        findings: Whether it failed, and the findings of the posteriors that it compared. So a
            `verdict` of "warning" means a faithful sample of a posterior that is in doubt.
    """


class _Chains(NamedTuple):
    """One method's result, and the engine's stage from which it was made."""

    result: Result
    drawn: Drawn


def validate(
    subject: Subject,
    model: str | Sequence[str] | None = None,
    *,
    out: str | Path | None = None,
    force: bool = False,
    **options: Unpack[Options],
) -> Validation:
    """Check the posteriors against chains that use no emulator. Return a `Validation`.

    Args:
        subject: A `Study` or a `Problem`.
        model: One name or several. By default all of a study's models.
        out: A folder for the results and the report. Without it nothing is written.
        force: Whether to replace a different result in that folder.
        **options: The keywords that `Options` lists.
    """
    if "method" in options or options.get("sampler") == "emcee":
        raise InputError(
            "validate runs every method, on DRAM or its kin. Give no method, nor emcee."
        )
    if options.get("max_solves"):
        raise InputError("validate runs chains on the full solver. Give no max_solves.")
    settings, placement = split_options(options, min_ess=DEFAULT_ESS)
    with open_workspace(subject, model_names(subject, model), placement) as workspace:
        provenance = workspace.provenance(settings)
        return run_job(
            Validation,
            lambda: _validate(workspace, settings),
            provenance,
            out,
            force,
            workspace.inputs,
        )


def _validate(workspace: Workspace, settings: Settings) -> Validation:
    """Validate each model. All are searched first, since they share their noise model."""
    searches = {
        name: search(evaluator, settings) for name, evaluator in workspace.evaluators.items()
    }
    models = {
        name: _validate_model(workspace, name, located, list(searches.values()))
        for name, located in locate_together(searches).items()
    }
    return Validation(
        findings=merge_model_findings({name: _findings(model) for name, model in models.items()}),
        thresholds=THRESHOLDS,
        models=models,
        selection=_selections(models),
    )


def _validate_model(
    workspace: Workspace, name: str, first: Located, peers: list[Searched]
) -> ModelValidation:
    """Sample one model by each method, and then on the full solver."""
    evaluator, settings = first.evaluator, first.settings

    drawn = workspace.train_and_draw(first)
    result, marking_sample = assemble_result(name, drawn)
    whole_network = workspace.whole_network(name)
    if workspace.study and whole_network:
        result = with_predictions(result, workspace.study, whole_network, drawn, marking_sample)
    methods = {CORRECTED: _Chains(result, drawn)}

    def sample(
        variant: Settings, design_seed: int | None = None, checked: Searched | None = None
    ) -> _Chains:
        spent_before = evaluator.spent()
        located = locate(search(evaluator, variant, design_seed=design_seed), peers, checked)
        drawn = workspace.train_and_draw(located)
        result, _ = assemble_result(name, drawn, spent_before)
        return _Chains(result, drawn)

    targets = ["waveform"]
    if evaluator.problem.has_one_variance(settings.noise) and settings.sampler != "hmc":
        targets.append("rss")
    for target in targets:
        methods[f"emulator-{target}"] = sample(
            replace(settings, method="emulator", emulator=target)
        )
    # The reference has another design, no emulator, and tempering. It shares only the scale of the
    # noise, which the first search's best fit gives.
    on_solver = replace(settings, method="exact", sampler="dram", training_runs=None)
    reference = sample(on_solver, design_seed=settings.seed + 1, checked=first)
    trials = {method: _judge(chains, reference) for method, chains in methods.items()}
    return ModelValidation(reference.result, trials)


def _judge(candidate: _Chains, reference: _Chains) -> Trial:
    """Compare one method with the full solver, and list the thresholds that it breaks."""
    failures = []
    if not candidate.result.converged:
        failures.append("its chains did not converge")
    if not reference.result.converged:
        failures.append("the reference chains did not converge")
    comparison = agreement.compare_draws(_comparable(candidate), _comparable(reference))
    failures += comparison.failures
    gaps = _criterion_gaps(candidate.result, reference.result)
    exact_trace = reference.drawn.sampled.trace
    failures += _criterion_failures(gaps, [candidate.drawn.sampled.trace, exact_trace])
    error = emulator_error(candidate.drawn, exact_trace)
    is_rough = error.log_likelihood_error > THRESHOLDS.max_uncorrected_log_likelihood_error
    if candidate.result.approximate and is_rough:
        failures.append(f"its log-likelihood is off by {error.log_likelihood_error:.2g} (sd)")
    return Trial(candidate.result, comparison, gaps, error, failures)


def _comparable(chains: _Chains) -> dict[str, Floats]:
    """Return the draws with whole numbers not yet rounded, so that a certain one still moves."""
    posterior = chains.drawn.posterior
    unrolled = chains.drawn.sampled.trace.unrolled_draws(posterior)
    whole = [parameter.name for parameter in posterior.problem.space if parameter.integer]
    return {**chains.result.draws, **{name: unrolled[name] for name in whole}}


def _criterion_gaps(candidate: Result, reference: Result) -> dict[str, float]:
    """Return the difference in each criterion that both results have."""
    gaps = {}
    for criterion in reference.criteria.meaningful:
        emulated = getattr(candidate.criteria, criterion)
        exact = getattr(reference.criteria, criterion)
        if emulated is not None and exact is not None:
            gaps[criterion] = emulated - exact
    return gaps


def _criterion_failures(gaps: dict[str, float], traces: list[Trace]) -> Iterator[str]:
    """Say which criteria differ by more than the threshold, and by more than chance."""
    log_likelihoods = [trace.log_likelihood for trace in traces]
    errors = [mcse_mean(chains) for chains in log_likelihoods if not why_undiagnosable(chains)]
    # DIC and WAIC are about four times a mean log-likelihood, and share its Monte Carlo error.
    monte_carlo_error = 4 * math.hypot(*errors)
    for criterion, gap in gaps.items():
        allowed = THRESHOLDS.max_criterion_gap
        if criterion in ("dic", "waic"):
            allowed = max(allowed, THRESHOLDS.max_z * monte_carlo_error)
        if abs(gap) > allowed:
            yield f"{LABELS[criterion]} is off by {gap:+.1f}"


def emulator_error(drawn: Drawn, exact: Trace) -> EmulatorError:
    """Measure the local emulator at exact draws, whose solver output the trace has kept."""
    problem, posterior, local = drawn.problem, drawn.posterior, drawn.main_emulator
    positions, residuals = exact.thinned(exact.positions), exact.residual_rows().astype(float)
    in_main_mode = drawn.modes.mixture.likeliest_labels(positions) == 0
    if in_main_mode.any():
        positions, residuals = positions[in_main_mode], residuals[in_main_mode]
    no_failures = np.full(len(positions), "")
    runs = Runs(posterior.theta(positions), problem.observations - residuals, no_failures)
    errors = log_likelihood_errors(posterior, local.surrogate, positions, residuals)
    accuracy = measure_accuracy(local.emulator, problem, runs)
    assert accuracy  # since every one of those runs succeeded
    return EmulatorError(
        **accuracy,
        target=local.emulator.target,
        log_likelihood_error=float(errors.std()),
    )


def _findings(model: ModelValidation) -> list[Finding]:
    """Return one model's findings. What both runs find of their one posterior is said once."""
    corrected = model.methods[CORRECTED]
    findings = []
    if corrected.failures:
        text = f"The corrected posterior fails: {'; '.join(corrected.failures[:_MOST_FAILURES])}."
        findings.append(Finding.of("not-validated", text))
    findings += corrected.result.findings
    already_said = {(finding.code, finding.about) for finding in corrected.result.findings}
    for finding in model.reference.findings:
        if (finding.code, finding.about) not in already_said:
            findings.append(replace(finding, text=f"On the full solver: {finding.text}"))
    return findings


def _selections(models: dict[str, ModelValidation]) -> dict[str, MethodSelection] | None:
    """Return the choice among the models that each method makes, if there are several."""
    results = {name: model.results() for name, model in models.items()}
    choices = {}
    for method in next(iter(results.values())):
        choice = choose_model({name: by_method[method] for name, by_method in results.items()})
        if choice is None:
            return None
        choices[method] = choice
    expected = choices[REFERENCE].preferred
    return {
        method: MethodSelection(**vars(choice), same_as_reference=choice.preferred == expected)
        for method, choice in choices.items()
    }
