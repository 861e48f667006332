"""The main job: posteriors, their predictions, and the choice between models."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Unpack

from emuinfer.assessment.fit import misfit_findings
from emuinfer.assessment.residuals import outliers
from emuinfer.core.findings import Finding, log
from emuinfer.engine.stages import locate, search
from emuinfer.inference.search.linear import LinearModel
from emuinfer.inference.settings import Settings
from emuinfer.results.assembly import assemble_result, with_evidence
from emuinfer.results.network import spread_draws
from emuinfer.results.result import Comparison, Result, choose
from emuinfer.results.states import is_of_states, with_states
from emuinfer.results.stored import finished, write_model
from emuinfer.results.subject import with_subject
from emuinfer.results.witness import witnesses_of
from emuinfer.study.description import describe_subject
from emuinfer.study.predictions import WholeNetwork
from emuinfer.study.study import Study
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
    truth: Mapping[str, float] | None = None,
    label: str | None = None,
) -> Comparison:
    """Infer each model.

    `truth` marks the data as synthetic, made with these parameters. `label` is the subject's in a
    batch, and names the result unless its study has a name.
    """
    settings, placement = split_options(options)
    with open_workspace(subject, models, placement, bool(settings.max_solves)) as workspace:
        provenance = workspace.provenance(settings)
        provenance["subject"] = provenance["subject"] or label
        destination = workspace.destination(out, "summary.json", provenance, force)
        study = describe(workspace.study, workspace.evaluators)
        results = (
            {}
            if force or out is None
            else _reused(workspace, Path(out), provenance["key"], settings)
        )
        if not results or (evidence and not all("evidence" in r.solves for r in results.values())):
            results = _inferred(workspace, settings, evidence)
        where = {
            key: value
            for key, value in placement.items()
            if key in ("workers", "processes", "scheduler")
        }
        for name, result in results.items():
            results[name] = result = replace(result, study=study, placement=where)
            if workspace.study:
                results[name] = with_states(
                    result,
                    workspace.study,
                    settings,
                    workspace.evaluators[name],
                )
            log(
                (own for own in results[name].findings if is_of_states(own, results[name])),
                f"{name}: ",
            )
        comparison = Comparison(results, choose(results))
        if destination:
            document = comparison.summary() | {"study": study, "truth": truth}
            document["witnesses"] = witnesses_of(workspace.evaluators)
            with destination.writing(document) as folder:
                for name, result in results.items():
                    write_model(folder / name, result, provenance)
    return comparison


def _inferred(workspace: Workspace, settings: Settings, evidence: bool) -> dict[str, Result]:
    """Search for every model first, since they share their model of the noise."""
    study, results, searches, told = workspace.study, {}, {}, {}
    for name, evaluator in workspace.evaluators.items():
        searches[name] = search(evaluator, settings)
        told[name] = _tell_of_fit(name, searches[name].search.best)
    for name, searched in searches.items():
        whole = WholeNetwork.of(study, name) if study else None
        drawn = workspace.run(locate(searched, list(searches.values())), whole)
        result = replace(assemble_result(drawn, Counter()), model=name)
        result = with_evidence(result, drawn) if evidence else result
        if study and whole:
            result = with_subject(result, study, whole, drawn)
        log(
            (own for own in result.findings if (own.code, own.about) not in told[name]), f"{name}: "
        )
        results[name] = result
    return results


def _reused(workspace: Workspace, out: Path, key: str, settings: Settings) -> dict[str, Result]:
    """Predictions do not change a posterior, so a finished one serves for new predictions."""
    if not (workspace.study and workspace.study.inputs.keys.states):
        return {}
    results = finished(out, key)
    for result in results.values():
        chosen = spread_draws(next(iter(result.draws.values()))[..., None], settings)
        if not result.predictions or len(chosen) != len(
            next(iter(result.predictions.derived.values()), ())
        ):
            return {}  # some draws failed, so it is not known which the others were
    for name, result in results.items():
        log((own for own in result.findings if not is_of_states(own, result)), f"{name}: ")
    return {
        name: replace(own, solves=dict.fromkeys(own.solves, 0), rounds=0)
        for name, own in results.items()
    }


def describe(study: Study | None, inferred: Collection[str]) -> dict[str, Any] | None:
    """Return what a report says of the subject, if that is a study."""
    return describe_subject(study.inputs, study.catalogue, inferred) if study else None


def _tell_of_fit(name: str, best: LinearModel) -> set[tuple[str, str]]:
    """Warn of what the best fit misses, before any sampling. Return what need not be told again."""
    misfits = list(misfit_findings(best, best.fit.residual))
    log(misfits, f"{name}: ", early=True)
    for signal, (words, remedy) in outliers(best).items():
        wild = Finding.of("noise-rejected", f"'{signal}' has {words}. {remedy}", signal)
        log([wild], f"{name}: ", early=True)
    return {(own.code, own.about) for own in misfits}
