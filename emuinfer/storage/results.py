"""A whole result: its JSON file together with its tables and its draws."""

from dataclasses import replace
from pathlib import Path
from typing import TypeVar

from emuinfer.core.errors import InputError
from emuinfer.machinery.files import write_csv
from emuinfer.results.document import Document, Kind, Stored
from emuinfer.results.inference import InferenceDocument, ModelResult
from emuinfer.results.validation import REFERENCE, ModelValidation, ValidationDocument
from emuinfer.storage import netcdf
from emuinfer.storage.json_files import read_document, write_document
from emuinfer.storage.model_files import with_draws, write_model

AnyInference = TypeVar("AnyInference", bound=InferenceDocument)


def write_result(folder: Path, stored: Stored[Document]) -> None:
    """Write all the files of a result into an empty folder."""
    document = stored.document
    for table in document.csv_files():
        write_csv(folder / table.name, table.header, table.rows)
    if isinstance(document, InferenceDocument):
        for name, result in document.models.items():
            write_model(folder / name, result, stored.provenance)
    elif isinstance(document, ValidationDocument):
        for name, model in document.models.items():
            for method, result in model.results().items():
                netcdf.write_groups(
                    _validation_file(folder, name, method),
                    {"posterior": netcdf.group_of_draws(result.draws)},
                    {"method": method, "provenance": stored.provenance},
                )
    write_document(folder, stored)


def read_result(folder: Path, kind: type[Kind]) -> Stored[Kind]:
    """Read a result of any kind, with the draws that its report needs."""
    stored = read_document(folder, kind)
    document = stored.document
    if isinstance(document, InferenceDocument):
        models = {
            name: with_draws(folder, result, stored.provenance)
            for name, result in _named_models(document).items()
        }
        return replace(stored, document=replace(document, models=models))
    if isinstance(document, ValidationDocument):
        validated = {
            name: _with_validation_draws(folder, name, model)
            for name, model in document.models.items()
        }
        return replace(stored, document=replace(document, models=validated))
    return stored


def read_inference(folder: Path, kind: type[AnyInference]) -> Stored[AnyInference]:
    """Read summary.json alone. `storage.model_files` attaches the arrays of a model."""
    if not (folder / kind.FILE).is_file():
        raise InputError(f"{folder} holds no finished inference. Give the --out folder of infer.")
    stored = read_document(folder, kind)
    named = replace(stored.document, models=_named_models(stored.document))
    return replace(stored, document=named)


def _named_models(inference: InferenceDocument) -> dict[str, ModelResult]:
    """Give each model its name and the study, which the file states only once."""
    return {
        name: replace(result, model=name, study=inference.study)
        for name, result in inference.models.items()
    }


def _validation_file(folder: Path, model: str, method: str) -> Path:
    return folder / model / "validation" / f"{method}.nc"


def _with_validation_draws(folder: Path, name: str, model: ModelValidation) -> ModelValidation:
    """Attach the draws of each method of one model."""

    def attach(method: str, result: ModelResult) -> ModelResult:
        path = _validation_file(folder, name, method)
        draws, _ = netcdf.read_draws(path, list(model.reference.posterior))
        return replace(result, model=name, draws=draws)

    methods = {
        method: replace(trial, result=attach(method, trial.result))
        for method, trial in model.methods.items()
    }
    return ModelValidation(attach(REFERENCE, model.reference), methods)
