"""The subjects of a cohort: their names, their groups, and which of their quantities compare."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from pathlib import Path

from emuinfer.assessment.contrasts import Estimate
from emuinfer.core.arrays import Floats
from emuinfer.core.errors import InputError
from emuinfer.core.findings import Finding, of_subject
from emuinfer.report.blocks import Document
from emuinfer.results.result import Result
from emuinfer.results.stored import read_model, read_summary

Folders = Sequence[str | Path] | str | Path
_SUMMARISED = [field.name for field in fields(Estimate)]


@dataclass(frozen=True, eq=False)
class Member:
    """One subject's result. `key` is that of its provenance."""

    name: str
    group: str | None
    result: Result
    key: str

    @cached_property
    def units(self) -> dict[str, str]:
        """Its physical quantities. A study's factors are relative to its own nominal values."""
        result = self.result
        parameters = {name: result.units[name] for name in result.posterior if name in result.mle}
        if result.study:
            bare = [name for name, unit in parameters.items() if not unit and name != "xi"]
            relative = result.study.get("relative", bare)  # which format 1 may not have recorded
            parameters = {name: unit for name, unit in parameters.items() if name not in relative}
        return parameters | {name: own["unit"] for name, own in result.derived.items()}

    @cached_property
    def draws(self) -> dict[str, Floats]:
        result = self.result
        stored = result.predictions.derived if result.predictions else {}
        rebuilt = {
            name: Estimate(*(own[key] for key in _SUMMARISED)).as_draws()
            for name, own in result.derived.items()
            if name not in stored
        }
        return {name: chains.ravel() for name, chains in result.draws.items()} | stored | rebuilt

    def describe(self) -> Document:
        result = self.result
        return {
            "group": self.group,
            "model": result.model,
            "noise": result.noise,
            "wall": (result.study or {}).get("walls", {}).get(result.model),
            "converged": result.converged,
            "approximate": result.approximate,
            "noise_rejected": result.noise_rejected,
            "fits": result.fits,
            "prior_led": result.prior_led,
        }

    def findings(self) -> list[Finding]:
        """Return its own findings, as a cohort passes them on."""
        found = list(self.result.findings)
        if self.result.predictions and not self.result.predictions.derived:
            text = (
                "It has no derived.csv, so its clinical quantities are approximated from their "
                "medians and intervals. Repeat infer to have their draws."
            )
            found.append(Finding.of("earlier-release", text))
        return of_subject(self.name, found)


def read_members(
    folders: Folders, groups: Mapping[str, Folders], model: str | None
) -> list[Member]:
    """Read each folder once, in the order given."""
    listed = _paths(folders)
    grouped = [(path, group) for group, own in groups.items() for path in _paths(own)]
    for paths in (listed, [path for path, _ in grouped]):
        for twice in (path for path, count in Counter(paths).items() if count > 1):
            raise InputError(f"{twice} is given twice. Give each subject once, in one group.")
    group_of = dict.fromkeys(listed) | dict(grouped)
    summaries = {path: read_summary(path) for path in group_of}
    if len(summaries) < 2:
        raise InputError("A cohort needs at least two results. Give the --out folder of each.")
    if groups:
        for stray in (path for path, group in group_of.items() if not group):
            raise InputError(
                f"{stray} is in no group. Put every subject in one, or give no groups."
            )
        if len(groups) < 2 or {*groups} != {*group_of.values()}:
            raise InputError("Give at least two groups, each with a subject; or give none.")
    models = _models(summaries, model)
    return [
        Member(
            name,
            group_of[path],
            replace(
                read_model(path, summary, models[path]),
                groups={},
                emulator=None,
                state_predictions={},
            ),
            summary["provenance"]["key"],
        )
        for name, (path, summary) in zip(_names(list(summaries)), summaries.items(), strict=True)
    ]


def _paths(folders: Folders) -> list[Path]:
    return [Path(f).resolve() for f in ([folders] if isinstance(folders, str | Path) else folders)]


def _names(paths: list[Path]) -> list[str]:
    """Return the shortest ends of the paths that tell them apart, less the end that all share."""
    parts = [path.parts for path in paths]
    while len({own[-1:] for own in parts}) == 1:
        parts = [own[:-1] for own in parts]
    depth = 1
    while len({own[-depth:] for own in parts}) < len(parts):
        depth += 1
    return ["/".join(own[-depth:]) for own in parts]


def _models(summaries: Mapping[Path, Document], wanted: str | None) -> dict[Path, str]:
    """Left to choose, take a model that all have: "5d", or else the first."""
    offered = {path: list(summary["models"]) for path, summary in summaries.items()}
    first = next(iter(offered.values()))
    shared = [name for name in first if all(name in own for own in offered.values())]
    if wanted is None and shared:
        wanted = "5d" if "5d" in shared else shared[0]
    for path, own in offered.items():
        if wanted is None and len(own) > 1:
            raise InputError("No model is in every result. Infer the same one for each subject.")
        if wanted and wanted not in own:
            raise InputError(f"{path} has no model '{wanted}', but {', '.join(own)}. Give another.")
    return {path: wanted or own[0] for path, own in offered.items()}
