"""What to measure next: candidates, ranked by their expected information."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Unpack

import numpy as np

from emuinfer.assessment.expected_information import (
    Draws,
    ExpectedInformation,
    best_sets,
    expected_information,
    principal_components,
)
from emuinfer.core import progress
from emuinfer.core.arrays import Floats
from emuinfer.core.errors import InputError, require_choice, require_count
from emuinfer.core.findings import Finding
from emuinfer.designs.plans import plan
from emuinfer.machinery.plain_data import digest
from emuinfer.problems.candidate import Candidate
from emuinfer.problems.parameter import Parameter
from emuinfer.problems.problem import SOLE_MODEL_NAME, Problem
from emuinfer.problems.space import ParameterSpace
from emuinfer.report.media.notebook import Shown
from emuinfer.results.inference import InferenceDocument, ModelResult
from emuinfer.results.ranking import JointInformation, RankingDocument, imprecision_findings
from emuinfer.storage.model_files import with_draws
from emuinfer.storage.results import read_inference
from emuinfer.study.study import Study
from emuinfer.workflow.evaluation import evenly_spaced
from emuinfer.workflow.inference.infer import infer
from emuinfer.workflow.inference.reference_runs import simulators_are_unchanged
from emuinfer.workflow.job import run_job
from emuinfer.workflow.ranking.candidates import (
    LEAST_DRAWS,
    CandidateOutputs,
    evaluate_functions,
    solve_candidates,
)
from emuinfer.workflow.workspace import (
    Options,
    Subject,
    Workspace,
    open_workspace,
    problems_of,
    result_key,
    split_options,
)

# By default. Each draw of a study is a solve, where a user's candidates are often mere formulas.
_DRAWS_OF_STUDY, _DRAWS_OF_FUNCTIONS = 500, 2000
_MOST_DRAWS = 20_000


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Ranking(Shown, RankingDocument):
    """Candidates by their expected information.

    Attributes:
        candidates: The `information` in nats, its `error` and the `sd_ratio` of each; best first.
        best_pair: The same of the best two together, with their `names`.
        best_triple: The same of the best three.
        target: The parameters whose information counts; all, if it is empty.
        basis: "posterior" or "prior".
        findings: Its own, and those of the posterior that it rests on. They give its `verdict`.
        converged: Whether that posterior did.
        solves: Those made beyond the inference.
        sites: What each of a study's candidates is, and where.
    """


def suggest(
    subject: Subject | Sequence[Parameter],
    model: str | None = None,
    *,
    candidates: Mapping[str, Candidate] | None = None,
    target: str | Sequence[str] | None = None,
    draws: int | None = None,
    out: str | Path | None = None,
    force: bool = False,
    **options: Unpack[Options],
) -> Ranking:
    """Rank the measurements that could be made next, by what they are expected to teach.

    Args:
        subject: A study or a problem, whose posterior is what is known. A study without
            measurements, or just a list of parameters, has only its prior.
        model: Of a study. By default the first that has the target, or "5d".
        candidates: By their names. For a study they are by default its `[[candidate]]` tables, or
            else a pressure and a flow in every vessel.
        target: The parameters, or their groups, whose information counts. By default all do.
        draws: At which the candidates are evaluated: 500 for a study's own, and else 2,000.
        out: A folder for suggest.json and the report. If it holds an inference of the same
            subject, that is used.
        force: Whether to replace a different ranking there.
        **options: Those of `infer`.
    """
    settings, placement = split_options(options)
    targets = [target] if isinstance(target, str) else list(target or ())
    name, space = _model_of(subject, model, targets)
    target_columns = _columns_of(space, targets)
    if draws is None:
        draws = _DRAWS_OF_FUNCTIONS if candidates else _DRAWS_OF_STUDY
    require_count("The number of draws", draws, LEAST_DRAWS, _MOST_DRAWS)
    _require_candidates(candidates, subject)
    study = subject if isinstance(subject, Study) else None
    has_data = bool(study.inputs.measurements) if study else isinstance(subject, Problem)
    solvable: Any = subject  # a list of parameters has no model to solve
    models = [name] if has_data else []
    with open_workspace(solvable, models, placement, thread_safe=not candidates) as workspace:

        def work() -> Ranking:
            posterior = _posterior(solvable, name, out, options, workspace) if has_data else None
            thetas = _draws(space, posterior, draws, settings.seed)
            with progress.stage("Measuring the candidates at the draws"):
                if study and not candidates:
                    outputs = solve_candidates(study, name, thetas, workspace.backend, settings)
                else:
                    outputs = evaluate_functions(candidates or {}, space, thetas, workspace.backend)
            worths, sets = _weigh(outputs, space, target_columns, settings.seed)
            inherited = posterior.findings if posterior else []
            return Ranking(
                findings=[*inherited, *_failures(outputs), *imprecision_findings(worths.values())],
                candidates=worths,
                best_pair=sets[0] if sets else None,
                best_triple=sets[1] if len(sets) > 1 else None,
                target=[space.names[column] for column in target_columns],
                basis="posterior" if posterior else "prior",
                converged=posterior.converged if posterior else True,
                solves=outputs.solves,
                sites=outputs.sites,
                model=name,
                draws=len(outputs.thetas),
                study=workspace.describe_study([name]),
            )

        provenance = workspace.provenance(settings)
        # A study's candidates are no part of its problem, so its whole file goes into the key.
        study_file = (study.inputs.keys, study.inputs.hashes) if study else None
        key = digest(provenance.key, repr(study_file), name, targets, draws, list(candidates or ()))
        return run_job(Ranking, work, replace(provenance, key=key), out, force, workspace.inputs)


def _model_of(subject: Any, model: str | None, targets: list[str]) -> tuple[str, ParameterSpace]:
    """Return the name and the parameters of the model whose information counts."""
    if isinstance(subject, Problem):
        return SOLE_MODEL_NAME, subject.space
    if isinstance(subject, Study):
        name = model or _first_model_with(subject, targets)
        return name, ParameterSpace(subject.catalogue.solvable(name).free)
    if not (isinstance(subject, Sequence) and subject):
        raise InputError("Give a Study, a Problem, or a list of Parameters.")
    return SOLE_MODEL_NAME, ParameterSpace(subject)


def _first_model_with(study: Study, targets: list[str]) -> str:
    """Name the first of a study's models that infers all the targets, or else its main one."""
    for name in (study.main_model, *study.models):
        if set(targets) <= set(_names_and_groups(study.catalogue[name].free)):
            return name
    return study.main_model


def _names_and_groups(parameters: Sequence[Parameter] | ParameterSpace) -> list[str]:
    """List what may be a target: the name of each parameter, and that of its group."""
    names = []
    for parameter in parameters:
        names.append(parameter.name)
        if parameter.group:
            names.append(parameter.group)
    return names


def _columns_of(space: ParameterSpace, targets: list[str]) -> list[int]:
    """Return the indices of the parameters that the targets name."""
    for target in targets:
        require_choice("target", target, _names_and_groups(space))
    return [
        column
        for column, parameter in enumerate(space)
        if parameter.name in targets or parameter.group in targets
    ]


def _require_candidates(candidates: Any, subject: Any) -> None:
    """Refuse anything but a mapping of candidates. A study needs none, since it has its own."""
    if isinstance(subject, Study) and not candidates:
        return
    is_mapping = isinstance(candidates, Mapping) and len(candidates) > 0
    if not (
        is_mapping and all(isinstance(candidate, Candidate) for candidate in candidates.values())
    ):
        raise InputError('Give the candidates by name, as in {"late": Candidate(function, sd)}.')


def _posterior(
    subject: Subject, model: str, out: str | Path | None, options: Options, workspace: Workspace
) -> ModelResult:
    """Use the inference that the folder holds. A new one is kept there, unless it holds another."""
    if out is None or not (Path(out) / InferenceDocument.FILE).exists():
        return infer(subject, model, out=out, **options)
    try:
        stored = _stored_posterior(subject, model, Path(out), options.get("noise"), workspace)
    except InputError:
        stored = None
    return stored or infer(subject, model, **options)


def _stored_posterior(
    subject: Subject, model: str, folder: Path, noise: str | None, workspace: Workspace
) -> ModelResult | None:
    """Return a folder's result of this subject and noise, whatever its other settings were."""
    stored = read_inference(folder, InferenceDocument)
    inference, provenance = stored.document, stored.provenance
    key = result_key(problems_of(subject, list(inference.models)), provenance.settings)
    if not provenance.is_of_run(key) or noise not in (None, provenance.settings["noise"]):
        return None
    if model in inference.models and simulators_are_unchanged(inference, workspace.evaluators):
        return with_draws(folder, inference.models[model], provenance)
    return None


def _draws(space: ParameterSpace, posterior: ModelResult | None, count: int, seed: int) -> Floats:
    """Return evenly spaced draws of the posterior if there is one, or else of the prior."""
    if posterior:
        return evenly_spaced(posterior.thetas(), count)
    uniform = plan("sobol", count, len(space), seed)
    return space.from_prior(np.random.default_rng(seed).permutation(uniform))


def _weigh(
    outputs: CandidateOutputs, space: ParameterSpace, target_columns: list[int], seed: int
) -> tuple[dict[str, ExpectedInformation], list[JointInformation]]:
    """Return the worth of each candidate, the best first, and that of the best pair and triple."""
    is_constant = np.ptp(outputs.thetas, axis=0) == 0
    if np.any(is_constant & ~outputs.space.is_integer):
        raise InputError("The chains never moved, so nothing can be ranked. Allow more draws.")
    # A whole number may be certain already. A spread that no output follows has nothing to teach.
    spread = np.random.default_rng(seed).uniform(-0.5, 0.5, outputs.thetas.shape)
    thetas = outputs.thetas + np.where(is_constant, spread, 0.0)
    counted = target_columns or list(range(len(space)))
    has_nuisances = len(counted) < len(outputs.space)
    points = outputs.space.to_unit(thetas)
    draws = Draws(space.names, thetas, points, counted if has_nuisances else None, seed)
    signals = {name: principal_components(signal) for name, signal in outputs.signals.items()}
    with progress.stage("Weighing the candidates"):
        worths = {name: expected_information(draws, [signal]) for name, signal in signals.items()}
        ranked = sorted(worths, key=lambda name: -worths[name].information)
        sets = [
            JointInformation(**vars(worth), names=names)
            for names, worth in best_sets(draws, signals, ranked)
        ]
    return {name: worths[name] for name in ranked}, sets


def _failures(outputs: CandidateOutputs) -> list[Finding]:
    """Return a warning if the candidates could not be had at every draw."""
    if not outputs.failures:
        return []
    text = (
        f"{outputs.solves - len(outputs.thetas)} of {outputs.solves} draws failed "
        f"({', '.join(outputs.failures)}), and the ranking is of the others alone."
    )
    return [Finding.of("ranking-rough", text)]
