"""The main job: posteriors, their predictions, and the choice between models."""

import logging
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Unpack

import numpy as np

from emuinfer.assessment.residuals import REJECTION
from emuinfer.assessment.selection import Selection, select
from emuinfer.machinery.files import plain, write_csv
from emuinfer.report.netcdf import write_posterior
from emuinfer.study.predictions import QUANTILES, UNITS, Predictions, WholeNetwork
from emuinfer.study.study import Study
from emuinfer.workflow.capped import pipelines_for
from emuinfer.workflow.network import predict_network
from emuinfer.workflow.result import Result, assemble_result
from emuinfer.workflow.workspace import (
    Destination,
    Options,
    Subject,
    model_names,
    open_workspace,
    split_options,
)

logger = logging.getLogger("emuinfer")


@dataclass(frozen=True, eq=False)
class Comparison:
    """A result for each model and, if there are several, the choice among them."""

    models: dict[str, Result]
    selection: Selection | None

    @property
    def converged(self) -> bool:
        return all(result.converged for result in self.models.values())

    def summary(self) -> dict[str, Any]:
        """Return what summary.json holds, without its provenance."""
        models = {name: result.summary() for name, result in self.models.items()}
        return {"models": models, "selection": plain(self.selection)}


def infer(
    subject: Subject,
    model: str | None = None,
    *,
    out: str | Path | None = None,
    force: bool = False,
    **options: Unpack[Options],
) -> Result:
    """Return the posterior of a study's model (its first, or "5d"), or of a problem.

    With `out`, also write the summary, the draws and the report there.
    """
    (result,) = run_inference(subject, [model], options, out, force).models.values()
    return result


def compare(
    study: Study,
    models: Sequence[str] | None = None,
    *,
    out: str | Path | None = None,
    force: bool = False,
    **options: Unpack[Options],
) -> Comparison:
    """Infer the named models, or all that run by default, and weigh them against each other."""
    return run_inference(study, model_names(study, models), options, out, force)


def run_inference(
    subject: Subject,
    models: Sequence[str | None],
    options: Options,
    out: str | Path | None,
    force: bool,
    truth: Mapping[str, float] | None = None,
) -> Comparison:
    """Infer each model. `truth` marks the data as synthetic, made with these parameters."""
    settings, placement = split_options(options)
    with open_workspace(subject, models, placement, bool(settings.max_solves)) as workspace:
        provenance = workspace.provenance(settings)
        destination = None if out is None else Destination(out, "summary.json", provenance, force)
        pipelines = pipelines_for(workspace.stores, settings)
        results, rss = {}, {}
        for name, pipeline in pipelines.items():
            sampled = pipeline.sample(workspace)
            result, rss[name] = assemble_result(pipeline, sampled, Counter()), sampled.trace.rss
            if workspace.study:
                whole = WholeNetwork(workspace.study, name)
                result = _with(result, predict_network(whole, pipeline, sampled.trace))
            for warning in result.warnings:
                if not warning.startswith(REJECTION):
                    logger.warning("%s: %s", name, warning)
            results[name] = result
        doubts = [
            text
            for each in results.values()
            for text in each.warnings
            if text.startswith(REJECTION)
        ]
        for doubt in doubts[-1:]:
            logger.warning(doubt, extra={"in_verdict": True})
        comparison = Comparison(results, choose(results))
        if destination:
            destination.begin()
            for name, result in results.items():
                _write_model(
                    destination.folder / name, result, rss[name], workspace.study, provenance
                )
            destination.finish(comparison.summary() | describe(workspace.study) | {"truth": truth})
    return comparison


def choose(results: Mapping[str, Result]) -> Selection | None:
    """Compare models' results; one alone leaves nothing to choose."""
    if len(results) < 2:
        return None
    selection = select(
        {name: result.criteria for name, result in results.items()},
        {name: result.waic_terms for name, result in results.items()},
        trusted=not min(results.values(), key=lambda result: result.criteria.waic).noise_rejected,
    )
    if all(result.converged for result in results.values()):
        return selection
    return replace(selection, choice=None, verdict=f"From unconverged chains: {selection.verdict}")


def describe(study: Study | None) -> dict[str, Any]:
    """Return what a report says of the subject."""
    if study is None:
        return {"study": None}
    vessels = [
        {
            "name": v.name,
            "parent": v.parent,
            "length": v.length,
            "radius": v.radius,
            "joins": v.joins,
            "backwards": v.backwards,
        }
        for v in study.inputs.model.network.vessels
    ]
    site = {"vessel": vessels[study.inputs.site[0]]["name"], "position": study.inputs.site[1]}
    return {
        "study": {**study.describe(), "notes": study.inputs.notes, "site": site, "tree": vessels}
    }


def _with(result: Result, predictions: Predictions | None) -> Result:
    if predictions is None:
        return result
    derived = {
        name: {
            "mean": float(values.mean()),
            "sd": float(values.std(ddof=1)),
            **dict(
                zip(
                    ("lower", "median", "upper"),
                    np.quantile(values, QUANTILES).tolist(),
                    strict=True,
                )
            ),
            "unit": UNITS[name],
        }
        for name, values in predictions.derived.items()
    }
    solves = result.solves | {"prediction": predictions.solves}
    return replace(result, derived=derived, predictions=predictions, solves=solves)


def _write_model(
    folder: Path, result: Result, rss: np.ndarray, study: Study | None, provenance: dict[str, Any]
) -> None:
    about = {"method": result.method, "converged": result.converged, "provenance": provenance}
    write_posterior(folder / "posterior.nc", result.draws, {"rss": rss}, about)
    header, table = list(result.bands), np.column_stack([*result.bands.values()]).tolist()
    if len(result.measurements) > 1:
        names = [name for name, each in result.measurements.items() for _ in range(each["samples"])]
        header, table = (
            ["measurement", *header],
            [[n, *r] for n, r in zip(names, table, strict=True)],
        )
    write_csv(folder / "fit.csv", header, table)
    if result.emulator:
        result.emulator.save(folder / "emulator.npz", provenance=provenance)
    if study and (bands := result.predictions):
        labels = [f"{q}_{end}" for q in bands.bands for end in ("lower", "median", "upper")]
        values = np.concatenate([*bands.bands.values()]).transpose(1, 2, 0)
        rows = (
            [vessel.name, time, *row]
            for vessel, beat in zip(study.inputs.model.network.vessels, values, strict=True)
            for time, row in zip(bands.times.tolist(), beat.tolist(), strict=True)
        )
        write_csv(folder / "vessels.csv", ["vessel", "time", *labels], rows)
