"""The subjects of a cohort: their names, their groups, and which of their quantities compare."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from emuinfer.assessment.pooling.subjects import Subject
from emuinfer.core.arrays import Floats
from emuinfer.core.errors import InputError, did_you_mean
from emuinfer.core.findings import Finding, label_subject_findings
from emuinfer.results.batch import BatchDocument
from emuinfer.results.cohort import CohortSubject
from emuinfer.results.inference import InferenceDocument, ModelResult
from emuinfer.storage.json_files import read_document
from emuinfer.storage.model_files import with_draws
from emuinfer.storage.paths import path_inside
from emuinfer.storage.results import read_inference

Folders = Sequence[str | Path] | str | Path


@dataclass(frozen=True, eq=False)
class Member:
    """One subject's result. `key` is that of its provenance."""

    name: str
    group: str | None
    result: ModelResult
    key: str

    @cached_property
    def units(self) -> dict[str, str]:
        """The unit of each physical quantity. A factor on a subject's own nominal value is none."""
        result = self.result
        relative = result.study.relative if result.study else []
        physical = [name for name in result.parameter_names if name not in relative]
        units = {name: result.units[name] for name in physical}
        return units | {name: quantity.unit for name, quantity in result.derived.items()}

    @cached_property
    def draws(self) -> dict[str, Floats]:
        """The draws of each parameter and derived quantity, with the chains end to end."""
        result = self.result
        draws = {name: chains.ravel() for name, chains in result.draws.items()}
        stored = result.predictions.derived if result.predictions else {}
        for name, quantity in result.derived.items():
            # Early releases stored only the summary of a derived quantity.
            draws[name] = stored[name] if name in stored else quantity.as_draws()
        return draws

    def describe(self) -> CohortSubject:
        """Return what the cohort's result says of this subject."""
        result = self.result
        return CohortSubject(
            group=self.group,
            model=result.model,
            noise=result.noise,
            wall=result.study.walls.get(result.model) if result.study else None,
            converged=result.converged,
            approximate=result.approximate,
            fits=result.fits,
            prior_led=result.prior_led,
        )

    def findings(self) -> list[Finding]:
        """Return the subject's findings, as a cohort passes them on."""
        findings = list(self.result.findings)
        if self.result.predictions and not self.result.predictions.derived:
            text = (
                "It has no derived.csv, so its clinical quantities are approximated from their "
                "medians and intervals. Repeat infer to have their draws."
            )
            findings.append(Finding.of("earlier-release", text))
        return label_subject_findings(self.name, findings)


def read_members(
    folders: Folders, groups: Mapping[str, Folders], model: str | None
) -> list[Member]:
    """Read the result in each folder, in the order given."""
    group_of = _group_of_folders(folders, groups)
    inferences = {path: read_inference(path, InferenceDocument) for path in group_of}
    if len(inferences) < 2:
        raise InputError("A cohort needs at least two results. Give the --out folder of each.")
    if groups:
        _require_full_groups(group_of, list(groups))
    offered = {path: list(stored.document.models) for path, stored in inferences.items()}
    model_of = _choose_models(offered, model)
    members = []
    for name, (path, stored) in zip(
        _short_names(list(inferences)), inferences.items(), strict=True
    ):
        stateless = replace(stored.document.models[model_of[path]], states={})
        result = with_draws(path, stateless, stored.provenance)
        members.append(Member(name, group_of[path], result, stored.provenance.key))
    return members


def subjects_to_pool(members: Sequence[Member], parameters: Sequence[str]) -> dict[str, Subject]:
    """Return each member's draws with its priors, which pooling takes out of them."""
    subjects = {}
    for member in members:
        result = member.result
        for parameter in parameters:
            _require_removable_prior(member, parameter)
        priors = {
            name: prior
            for name, prior in result.own_priors.items()
            if prior and np.ptp(prior.grid) > 0
        }
        ess = min(result.posterior[name].ess or 1.0 for name in parameters)
        # Not the member's draws, where a derived quantity replaces a parameter of the same name.
        draws = {name: result.draws[name].ravel() for name in priors}
        subjects[member.name] = Subject(draws, priors, ess)
    for parameter in parameters:
        if len({subject.priors[parameter].log for subject in subjects.values()}) > 1:
            raise InputError(
                f"Only some subjects have '{parameter}' on a log scale. Infer all of them alike."
            )
    return subjects


def _require_removable_prior(member: Member, parameter: str) -> None:
    """Refuse a quantity whose prior cannot be taken out of a subject's draws."""
    result = member.result
    if parameter not in result.parameter_names:
        raise InputError(
            f"'{parameter}' is no parameter of {member.name}, and only a parameter has a prior "
            f"to take out. {did_you_mean(parameter, result.parameter_names)}"
        )
    if parameter not in result.own_priors:
        raise InputError(
            f"The result of {member.name} was stored by an earlier release, and lacks the "
            "density and the bounds of its priors. Repeat its infer with --force."
        )
    prior = result.own_priors[parameter]
    if prior is None:
        raise InputError(
            f"In {member.name}, the prior of '{parameter}' depends on other parameters, or is that "
            "of a whole number or an angle, so it cannot be taken out. Pool another."
        )
    if np.ptp(prior.grid) == 0:
        raise InputError(
            f"In {member.name}, the chains of '{parameter}' never moved. Infer it again, or leave "
            "it out with --skip-troubled."
        )


def _group_of_folders(folders: Folders, groups: Mapping[str, Folders]) -> dict[Path, str | None]:
    """Return every folder with its group, if any. A folder may be both listed and grouped."""
    listed = _paths(folders)
    grouped = [(path, group) for group, members in groups.items() for path in _paths(members)]
    for paths in (listed, [path for path, _ in grouped]):
        repeated = [path for path, count in Counter(paths).items() if count > 1]
        if repeated:
            raise InputError(f"{repeated[0]} is given twice. Give each subject once, in one group.")
    return dict.fromkeys(listed) | dict(grouped)


def _require_full_groups(group_of: Mapping[Path, str | None], groups: list[str]) -> None:
    """Refuse groups that leave out a subject, are empty, or are fewer than two."""
    ungrouped = [path for path, group in group_of.items() if not group]
    if ungrouped:
        raise InputError(
            f"{ungrouped[0]} is in no group. Put every subject in one, or give no groups."
        )
    if len(groups) < 2 or set(groups) != set(group_of.values()):
        raise InputError("Give at least two groups, each with a subject; or give none.")


def _paths(folders: Folders) -> list[Path]:
    """Return the folders of results, with those of a batch's subjects in place of its own."""
    paths = []
    for folder in [folders] if isinstance(folders, str | Path) else folders:
        path = Path(folder).resolve()
        if (path / BatchDocument.FILE).is_file() and not (path / InferenceDocument.FILE).is_file():
            subjects = read_document(path, BatchDocument).document.subjects
            paths += [path_inside(path, name) for name, of in subjects.items() if of.has_result]
        else:
            paths.append(path)
    return paths


def _short_names(paths: list[Path]) -> list[str]:
    """Return the shortest ends of the paths that tell them apart, less the end that all share."""
    all_parts = [path.parts for path in paths]
    while len({parts[-1:] for parts in all_parts}) == 1:
        all_parts = [parts[:-1] for parts in all_parts]
    depth = 1
    while len({parts[-depth:] for parts in all_parts}) < len(paths):
        depth += 1
    return ["/".join(parts[-depth:]) for parts in all_parts]


def _choose_models(offered: Mapping[Path, list[str]], wanted: str | None) -> dict[Path, str]:
    """Choose the model of each folder. By default it is one that all have: "5d", or the first."""
    if wanted is None:
        first = next(iter(offered.values()))
        shared = [model for model in first if all(model in models for models in offered.values())]
        if shared:
            wanted = "5d" if "5d" in shared else shared[0]
    if wanted is None:
        if any(len(models) > 1 for models in offered.values()):
            raise InputError("No model is in every result. Infer the same one for each subject.")
        return {path: models[0] for path, models in offered.items()}
    for path, models in offered.items():
        if wanted not in models:
            raise InputError(
                f"{path} has no model '{wanted}', but {', '.join(models)}. Give another."
            )
    return dict.fromkeys(offered, wanted)
