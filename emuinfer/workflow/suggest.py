"""What to measure next: candidates, ranked by their expected information."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, Unpack

import numpy as np

from emuinfer.assessment.information import Draws, Worth, best_sets, principal_components, worth_of
from emuinfer.core import progress
from emuinfer.core.arrays import Floats
from emuinfer.core.errors import InputError, require_choice, require_count
from emuinfer.core.findings import Finding
from emuinfer.designs.plans import plan
from emuinfer.machinery.files import digest
from emuinfer.problems.candidate import Candidate
from emuinfer.problems.parameter import Parameter
from emuinfer.problems.problem import OWN_MODEL, Problem
from emuinfer.problems.space import ParameterSpace
from emuinfer.report import ranking_text
from emuinfer.results.ranking import Joint, Ranking
from emuinfer.results.result import Result
from emuinfer.results.stored import is_of_run, read_model, read_summary
from emuinfer.results.witness import is_current
from emuinfer.study.study import Study
from emuinfer.workflow.candidates import LEAST_DRAWS, Measured, measure_functions, measure_study
from emuinfer.workflow.infer import describe, infer
from emuinfer.workflow.workspace import (
    Options,
    Subject,
    Workspace,
    open_workspace,
    problems_of,
    result_key,
    split_options,
)

_DRAWS_OF_STUDY, _DRAWS_OF_FUNCTIONS = 500, 2000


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
    columns = _columns(space, targets)
    count = draws or (_DRAWS_OF_FUNCTIONS if candidates else _DRAWS_OF_STUDY)
    require_count("The number of draws", count if draws is None else draws, LEAST_DRAWS, 20_000)
    _check(candidates, subject)
    study = subject if isinstance(subject, Study) else None
    is_measured = bool(study.inputs.measurements) if study else isinstance(subject, Problem)
    known: Any = subject
    with open_workspace(
        known, [name] * is_measured, placement, thread_safe=not candidates
    ) as workspace:
        provenance = workspace.provenance(settings)
        of_study = study and (study.inputs.keys, study.inputs.hashes)
        provenance["key"] = digest(
            provenance["key"], repr(of_study), name, targets, count, [*(candidates or ())]
        )
        destination = workspace.destination(out, "suggest.json", provenance, force)
        result = _posterior(known, name, out, options, workspace) if is_measured else None
        thetas = _rows(space, result, count, settings.seed)
        with progress.stage("Measuring the candidates at the draws"):
            if study and not candidates:
                measured = measure_study(
                    study, name, thetas, workspace, settings.noise, settings.seed
                )
            else:
                measured = measure_functions(candidates or {}, space, thetas, workspace)
        ranking = _rank(measured, space, columns, name, result, settings.seed)
        if destination:
            with destination.writing(ranking.summary() | {"study": describe(study, [name])}):
                pass
    return ranking


def _model_of(subject: Any, model: str | None, targets: list[str]) -> tuple[str, ParameterSpace]:
    if isinstance(subject, Problem):
        return OWN_MODEL, subject.space
    if not isinstance(subject, Study):
        if not (isinstance(subject, Sequence) and subject):
            raise InputError("Give a Study, a Problem, or a list of Parameters.")
        return OWN_MODEL, ParameterSpace(subject)
    for name in () if model else (subject.main_model, *subject.models):
        if {*targets} <= {n for own in subject.catalogue[name].free for n in (own.name, own.group)}:
            model = model or name
    name = model or subject.main_model
    return name, ParameterSpace(subject.catalogue.solvable(name).free)


def _columns(space: ParameterSpace, targets: list[str]) -> list[int]:
    for name in targets:
        require_choice("target", name, [n for own in space for n in (own.name, own.group) if n])
    return [index for index, own in enumerate(space) if {own.name, own.group} & {*targets}]


def _check(candidates: Mapping[str, Candidate] | None, subject: Any) -> None:
    given = candidates.values() if isinstance(candidates, Mapping) else [candidates]
    is_optional = isinstance(subject, Study) and not candidates
    if not (is_optional or (given and all(isinstance(own, Candidate) for own in given))):
        raise InputError('Give the candidates by name, as in {"late": Candidate(function, sd)}.')


def _posterior(
    subject: Subject, model: str, out: str | Path | None, options: Options, workspace: Workspace
) -> Result:
    """Use the inference that the folder holds. A new one is kept there, unless it holds another."""
    if out is not None and (Path(out) / "summary.json").exists():
        with suppress(InputError):
            summary = read_summary(Path(out))
            stored = summary["provenance"]
            key = result_key(problems_of(subject, list(summary["models"])), stored["settings"])
            noise = options.get("noise") or stored["settings"]["noise"]
            is_asked = is_of_run(summary, key) and noise == stored["settings"]["noise"]
            if is_asked and is_current(summary, workspace.evaluators):
                return read_model(Path(out), summary, model)
        out = None
    return infer(subject, model, out=out, **options)


def _rows(space: ParameterSpace, result: Result | None, count: int, seed: int) -> Floats:
    if result is None:
        shares = plan("sobol", count, len(space), seed)
        return space.from_prior(np.random.default_rng(seed).permutation(shares))
    thetas = np.column_stack([result.draws[name].ravel() for name in space.names])
    return thetas[np.unique(np.linspace(0, len(thetas) - 1, count).astype(int))]


def _rank(
    measured: Measured,
    space: ParameterSpace,
    columns: list[int],
    model: str,
    result: Result | None,
    seed: int,
) -> Ranking:
    thetas, everything = measured.thetas, len(measured.space)
    if np.any(np.ptp(thetas, axis=0) == 0):
        raise InputError("The chains never moved, so nothing can be ranked. Allow more draws.")
    counted = columns or list(range(len(space)))
    points = measured.space.to_unit(thetas)
    draws = Draws(space.names, thetas, points, counted if len(counted) < everything else None, seed)
    signals = {name: principal_components(own) for name, own in measured.signals.items()}
    with progress.stage("Weighing the candidates"):
        worths = {name: worth_of(draws, [signal]) for name, signal in signals.items()}
        ranked = sorted(worths, key=lambda name: -worths[name].information)
        best = [
            Joint(**vars(worth), names=names) for names, worth in best_sets(draws, signals, ranked)
        ]
    return Ranking(
        candidates={name: worths[name] for name in ranked},
        best_pair=best[0] if best else None,
        best_triple=best[1] if len(best) > 1 else None,
        target=[space.names[index] for index in columns],
        basis="posterior" if result else "prior",
        converged=result.converged if result else True,
        solves=measured.solves,
        sites=measured.sites,
        model=model,
        draws=len(thetas),
        findings=[*(result.findings if result else ()), *_findings(measured, worths)],
    )


def _findings(measured: Measured, worths: Mapping[str, Worth]) -> Iterator[Finding]:
    if measured.failures:
        yield Finding.of(
            "ranking-rough",
            f"{measured.solves - len(measured.thetas)} of {measured.solves} draws failed "
            f"({', '.join(measured.failures)}), and the ranking is of the others alone.",
        )
    if any(own.error > ranking_text.VAGUE * (1 + own.information) for own in worths.values()):
        yield Finding.of("ranking-rough", ranking_text.ROUGH)
