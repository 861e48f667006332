"""The main job: posteriors, their predictions, and the choice between models."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Unpack

from emuinfer.assessment.misfit import misfit_findings
from emuinfer.assessment.residuals import describe_outliers
from emuinfer.core import progress
from emuinfer.core.errors import InputError
from emuinfer.core.findings import Finding, log_findings
from emuinfer.designs.backend import Backend
from emuinfer.engine.stages import Located, locate_together, search
from emuinfer.engine.table import is_table_only
from emuinfer.inference.search.linear import LinearModel
from emuinfer.inference.settings import Settings
from emuinfer.storage.model_files import usual_model_files
from emuinfer.storage.results import read_inference
from emuinfer.study.study import Study
from emuinfer.workflow.evaluation import WORKER_OPTIONS
from emuinfer.workflow.inference.assembly import (
    assemble_result,
    with_evidence,
    without_prior_groups,
)
from emuinfer.workflow.inference.from_table import infer_from_table
from emuinfer.workflow.inference.predictions import draws_to_predict, with_predictions
from emuinfer.workflow.inference.reference_runs import reference_runs_of
from emuinfer.workflow.inference.result import Comparison, Result, load_model
from emuinfer.workflow.inference.selection import choose_model, findings_of_models
from emuinfer.workflow.inference.states import is_about_states, with_states
from emuinfer.workflow.job import run_job
from emuinfer.workflow.trends.trend import with_trend
from emuinfer.workflow.workspace import (
    Options,
    Subject,
    Workspace,
    model_names,
    open_workspace,
    split_options,
)


def infer(
    subject: Subject,
    model: str | None = None,
    *,
    evidence: bool = False,
    out: str | Path | None = None,
    force: bool = False,
    **options: Unpack[Options],
) -> Result:
    """Return the posterior of one model of a study, or of a problem, as a `Result`.

    Args:
        subject: A `Study` or a `Problem`.
        model: The name of a study's model. By default its first, or "5d".
        evidence: Whether to estimate the marginal likelihood too, which takes about 500 solves.
        out: A folder for the results and the report. Without it nothing is written.
        force: Whether to replace a different result in that folder.
        **options: The keywords that `Options` lists.
    """
    (result,) = run_inference(subject, [model], options, out, force, evidence).models.values()
    return result


def compare(
    study: Study,
    models: Sequence[str] | None = None,
    *,
    evidence: bool = False,
    out: str | Path | None = None,
    force: bool = False,
    **options: Unpack[Options],
) -> Comparison:
    """Infer several models of a study, and weigh them against each other in a `Comparison`.

    Args:
        study: What was measured.
        models: Their names. By default the study's own, or "4d" and "5d".
        evidence: Whether to estimate their marginal likelihoods, and so their probabilities.
        out: A folder for the results and the report. Without it nothing is written.
        force: Whether to replace a different result in that folder.
        **options: The keywords that `Options` lists.
    """
    return run_inference(study, model_names(study, models), options, out, force, evidence)


def run_inference(
    subject: Subject,
    models: Sequence[str | None],
    options: Options,
    out: str | Path | None,
    force: bool,
    evidence: bool = False,
    truth: dict[str, float] | None = None,
    label: str | None = None,
    backend: Backend | None = None,
    is_brief: bool = False,
) -> Comparison:
    """Infer each model, and store the results. The other arguments are those of `compare`.

    Args:
        truth: Marks the data as synthetic, and gives the parameters that made them.
        label: The subject's name in a batch, which names the result unless its study has a name.
        backend: That of a campaign, whose solves the user makes.
        is_brief: Whether to leave out the report, the bands in every vessel, and ArviZ's groups
            of the prior.
    """
    settings, placement = split_options(options)
    is_capped = bool(settings.max_solves)
    if is_capped and isinstance(subject, Study) and subject.windows:
        raise InputError("A [trend] makes a few solves for each window. Remove --max-solves.")
    with open_workspace(
        subject, models, placement, keeps_whole_network=is_capped, backend=backend
    ) as workspace:
        provenance = workspace.provenance(settings)
        provenance = replace(provenance, subject=provenance.subject or label)
        workers = {name: choice for name, choice in placement.items() if name in WORKER_OPTIONS}

        def work() -> Comparison:
            study = workspace.describe_study(workspace.evaluators)
            posteriors = None
            if out is not None and not force:
                posteriors = _reusable(workspace, Path(out), provenance.key, settings, evidence)
            if posteriors is None:
                posteriors = _sample_posteriors(workspace, settings, evidence, is_brief)
            results = {}
            for name, posterior in posteriors.items():
                result = replace(posterior, study=study, placement=workers)
                results[name] = _predict_states(workspace, result, settings)
            return Comparison(
                findings=findings_of_models(results),
                models=results,
                selection=choose_model(results),
                study=study,
                truth=truth,
                witnesses=reference_runs_of(workspace.evaluators),
            )

        expected = usual_model_files(workspace.evaluators, of_study=workspace.study is not None)
        return run_job(
            Comparison,
            work,
            provenance,
            out,
            force,
            workspace.inputs,
            expected,
            with_report=not is_brief,
        )


def _sample_posteriors(
    workspace: Workspace, settings: Settings, evidence: bool, is_brief: bool
) -> dict[str, Result]:
    """Run the engine for each model. All are searched first, since they share their noise model."""
    searches, early_warnings = {}, {}
    for name, evaluator in workspace.evaluators.items():
        if is_table_only(evaluator):  # which only the sole model of a Problem can be
            result = infer_from_table(name, evaluator, settings, evidence)
            log_findings(result.findings, f"{name}: ")
            return {name: result}
        with progress.naming(name, workspace.evaluators):
            searches[name] = search(evaluator, settings)
        early_warnings[name] = _warn_of_misfit(name, searches[name].search.best)
    results = {}
    for name, located in locate_together(searches).items():
        with progress.naming(name, searches):
            result = _result_of(name, located, workspace, evidence, is_brief)
        not_yet_logged = [
            finding
            for finding in result.findings
            if (finding.code, finding.about) not in early_warnings[name]
        ]
        log_findings(not_yet_logged, f"{name}: ")
        results[name] = result
    return results


def _result_of(
    model: str, located: Located, workspace: Workspace, evidence: bool, is_brief: bool
) -> Result:
    """Train and draw where a model's mass lies, and add what follows from the draws."""
    study, whole_network = workspace.study, workspace.whole_network(model)
    drawn = workspace.train_and_draw(located, whole_network, needs_emulator=False)
    result, marking_sample = assemble_result(model, drawn)
    if is_brief:
        result = without_prior_groups(result)
    if evidence:
        result = with_evidence(result, drawn)
    if study and whole_network:
        result = with_predictions(result, study, whole_network, drawn, marking_sample, is_brief)
    if study and study.windows:
        result = with_trend(result, study, drawn)
    return result


def _predict_states(workspace: Workspace, result: Result, settings: Settings) -> Result:
    """Add a study's states to a result, and log their findings."""
    if workspace.study:
        result = with_states(result, workspace.study, settings, workspace.evaluators[result.model])
    of_states = [finding for finding in result.findings if is_about_states(finding, result)]
    log_findings(of_states, f"{result.model}: ")
    return result


def _reusable(
    workspace: Workspace, out: Path, key: str, settings: Settings, needs_evidence: bool
) -> dict[str, Result] | None:
    """Return the posteriors that a folder holds, if they can serve for a study's new states.

    A predicted state does not change the posterior, which then need not be sampled again.
    """
    if not (workspace.study and workspace.study.inputs.keys.states):
        return None
    try:
        stored = read_inference(out, Comparison)
        if not stored.provenance.is_of_run(key):
            return None
        results = {name: load_model(out, stored, name) for name in stored.document.models}
    except InputError:
        return None
    if not all(_every_draw_was_solved(result, settings) for result in results.values()):
        return None
    if needs_evidence and not all("evidence" in result.solves for result in results.values()):
        return None
    for name, result in results.items():
        of_posterior = [
            finding for finding in result.findings if not is_about_states(finding, result)
        ]
        log_findings(of_posterior, f"{name}: ")
        results[name] = replace(result, solves=dict.fromkeys(result.solves, 0), rounds=0)
    return results


def _every_draw_was_solved(result: Result, settings: Settings) -> bool:
    """Tell whether no prediction failed, since stored ones can only then be paired with draws."""
    if not (result.predictions and result.predictions.derived):
        return False
    if result.study and result.study.vessels and not result.predictions.bands:  # it is brief
        return False
    chains = next(iter(result.draws.values()))
    predicted = next(iter(result.predictions.derived.values()))
    return len(predicted) == len(draws_to_predict(chains[..., None], settings))


def _warn_of_misfit(model: str, best: LinearModel) -> set[tuple[str, str]]:
    """Log what the best fit misses, before any sampling.

    Return the code and the signal of each finding that need not be logged again.
    """
    misfits = list(misfit_findings(best, best.fit.residual))
    log_findings(misfits, f"{model}: ", early=True)
    for signal, (description, remedy) in describe_outliers(best).items():
        text = f"'{signal}' has {description}. {remedy}"
        log_findings([Finding.of("noise-rejected", text, signal)], f"{model}: ", early=True)
    return {(finding.code, finding.about) for finding in misfits}
