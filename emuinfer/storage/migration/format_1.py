"""From format 1 to format 2.

Every release up to 0.2 wrote format 1, and each added keys to it. So a key that a file lacks gets
the value that the rest of the file implies. In format 2 every key is there, and a `verdict` is
always a level: the sentences that had that name are a `text`.
"""

from collections.abc import Iterable
from dataclasses import asdict
from pathlib import Path

from emuinfer.assessment.criteria import meaningful_criteria
from emuinfer.assessment.misfit import MOST_MISFIT, all_fit, relative_misfit
from emuinfer.core.findings import (
    BAD,
    GOOD,
    Finding,
    label_subject_findings,
    merge_model_findings,
    verdict_of,
)
from emuinfer.storage.csv_files import read_blocks
from emuinfer.storage.migration import sentences
from emuinfer.storage.migration.sentences import Json


def to_format_2(path: Path, content: Json) -> Json:
    """Migrate a document of any kind, in place. Its file's name says which kind it is."""
    if path.name == "summary.json":
        _migrate_inference(content, path.parent)
    else:
        _MIGRATIONS[path.name](content)
    return content


def _migrate_inference(inference: Json, folder: Path) -> None:
    """Migrate summary.json, which once knew a single measurement and at most two models."""
    study, models = inference["study"], inference["models"]
    for name, model in models.items():
        if study:
            _migrate_model(model, "pressure", "mmHg")
        else:
            _migrate_model(model, "output", "")
        _measure_fit(model, folder / name / "fit.csv")
    _set_findings(
        inference, merge_model_findings({name: _findings(model) for name, model in models.items()})
    )
    if inference["selection"]:
        _migrate_selection(inference["selection"], inference["findings"])
    if study:
        _migrate_study(study, models.values())


def _migrate_model(model: Json, signal: str, unit: str) -> None:
    """Migrate one model's result. If it lists no measurements, it had this one."""
    residuals = model["residuals"]
    only_measurement = {
        "rms_error": residuals["rms"],
        "unit": unit,
        "noise": model["noise"],
        "residuals": residuals,
    }
    _fill(model, measurements={signal: only_measurement}, fits=True, rounds=None, states={})
    _fill(model, prior={}, own_priors={}, combinations=[], modes=[], grid=None, approximation=None)
    model["search"] = model.get("search") or None
    if model["emulation"]:
        _fill(model["emulation"], hidden_mass=None)
    criteria = model["criteria"]
    # Under correlated noise an observation of WAIC was a harmonic, which is two values.
    values = criteria["observations"] * (1 if model["noise"] == "iid" else 2)
    if "meaningful" not in criteria:
        criteria["meaningful"] = meaningful_criteria(
            values, criteria["parameters"], criteria["p_waic"]
        )
    if "findings" not in model:
        _set_findings(model, sentences.findings_of_model(model))
        model["prior_led"] = sentences.prior_led_marks(model["warnings"])


def _measure_fit(model: Json, fit_file: Path) -> None:
    """Test the fit from fit.csv, for a result of a release that did not test it."""
    measurements = model["measurements"]
    if all("misfit" in measurement for measurement in measurements.values()):
        return
    findings = _findings(model)
    already_missed = {finding.about for finding in findings if finding.code == "misfit"}
    for (name, measurement), bands in zip(measurements.items(), read_blocks(fit_file), strict=True):
        misfit = relative_misfit(bands["observed"], bands["observed"] - bands["median"])
        _fill(measurement, samples=bands["time"].size, misfit=misfit)
        if (misfit or 0) > MOST_MISFIT and name not in already_missed:
            text = f"The model misses '{name}' by {misfit:.0%} of its sd over time."
            model["findings"].append(asdict(Finding.of("misfit", text, name)))
    model["fits"] = all_fit(measurement["misfit"] for measurement in measurements.values())


def _migrate_selection(selection: Json, findings: list[Json]) -> None:
    """Migrate a choice among models. One without a `pair` was between two."""
    _fill(selection, findings=findings, pair=selection["models"])
    best = selection["preferred"]["waic"]

    def above_best(size: float) -> dict[str, float]:
        return {name: 0.0 if name == best else size for name in selection["models"]}

    if "waic_gaps" not in selection:
        selection["waic_gaps"] = above_best(abs(selection["differences"]["waic"]))
        selection["waic_gap_se"] = above_best(selection["waic_difference_se"])
    _verdict_to_level(selection, verdict_of(_findings(selection)))


def _migrate_study(study: Json, models: Iterable[Json] = ()) -> None:
    """Migrate the description of a study."""
    if "measurements" not in study:
        pressure = {"quantity": "pressure", "unit": "mmHg", **study["site"], **study["pressure"]}
        study["measurements"] = {"pressure": pressure}
    for measurement in study["measurements"].values():
        _fill(measurement, state=None, sd=None)
    for vessel in study["tree"]:
        _fill(vessel, joins=None, backwards=False)
    _fill(study, shape=None, heart=None, person=None, inlets={}, stenoses={}, states={}, loops=0)
    _fill(study, default_bounds=[], priors={}, members={}, models={}, walls={})
    # A parameter without a unit was a factor on a nominal value, but for the taper.
    unitless = [name for model in models for name in model["mle"] if model["units"].get(name) == ""]
    _fill(study, relative=[name for name in dict.fromkeys(unitless) if name != "xi"])


def _migrate_validation(validation: Json) -> None:
    """Migrate validation.json, with the result of each method in it."""
    _set_findings(validation, sentences.findings_of_validation(validation))
    for model in validation["models"].values():
        results = [model["reference"], *(trial["result"] for trial in model["methods"].values())]
        for result in results:
            _migrate_model(result, "output", "")
            for measurement in result["measurements"].values():
                # A validation keeps no fit.csv, from which these could be had.
                _fill(measurement, samples=0, misfit=None)
    for selection in (validation["selection"] or {}).values():
        _migrate_selection(selection, [])


def _migrate_design_study(study: Json) -> None:
    """Migrate doe.json, which was once always judged under independent noise."""
    _set_findings(study, sentences.findings_of_design_study(study))
    _fill(study, noise="iid")
    recommendation = study["recommendation"]
    _verdict_to_level(recommendation, GOOD if recommendation["met"] else BAD)


def _migrate_sensitivity(sensitivity: Json) -> None:
    _set_findings(sensitivity, sentences.as_notes(sensitivity["warnings"]))
    _fill(sensitivity, error=None, along="the output", sources=[], information={})


def _migrate_ranking(ranking: Json) -> None:
    _set_findings(ranking, sentences.findings_of_ranking(ranking))
    if ranking["study"]:
        _migrate_study(ranking["study"])


def _migrate_batch(batch: Json) -> None:
    """Migrate batch.json, whose subjects once had only a status and a sentence."""
    findings = []
    for name, subject in batch["subjects"].items():
        _set_findings(subject, sentences.findings_of_batch_subject(subject))
        _verdict_to_level(subject, verdict_of(_findings(subject)))
        findings += label_subject_findings(name, _findings(subject))
    _set_findings(batch, findings)


def _migrate_cohort(cohort: Json) -> None:
    _set_findings(cohort, sentences.findings_of_cohort(cohort))
    for subject in cohort["subjects"].values():
        _fill(subject, wall=None, fits=True, prior_led={})


_MIGRATIONS = {
    "validation.json": _migrate_validation,
    "doe.json": _migrate_design_study,
    "sensitivity.json": _migrate_sensitivity,
    "suggest.json": _migrate_ranking,
    "batch.json": _migrate_batch,
    "cohort.json": _migrate_cohort,
}


def _fill(part: Json, **implied: object) -> None:
    """Give a part of a document the keys that it lacks."""
    part.update(implied | part)


def _findings(part: Json) -> list[Finding]:
    return [Finding(**finding) for finding in part["findings"]]


def _set_findings(part: Json, findings: Iterable[Finding]) -> None:
    """Give a part of a document these findings, unless it was stored with its own."""
    if "findings" not in part:
        part["findings"] = [asdict(finding) for finding in findings]


def _verdict_to_level(part: Json, level: str) -> None:
    """Move the sentence that was a part's `verdict` to its `text`."""
    part["text"], part["verdict"] = part["verdict"], level
