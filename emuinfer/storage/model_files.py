"""The arrays of one model's result, in the folder that has the model's name.

MODEL/posterior.nc     the draws, and ArviZ's other groups
MODEL/fit.csv          the measurements with their bands
MODEL/emulator.npz     the local emulator, if there was one
MODEL/next_runs.csv    where to run next, if the result rests on a thin table
MODEL/trend.csv        each quantity in each window of a long recording
MODEL/vessels.csv      a study's bands in every vessel, unless the result is brief
MODEL/derived.csv      the draws of its derived quantities
MODEL/ventricle.csv    the bands of its heart, if it has one
MODEL/circulation.csv  the same for each part of a closed circulation
MODEL/central.csv      the bands of a person's central wave
MODEL/corrections.csv  what a person's recordings have added to the derived quantities' draws
MODEL/states/NAME/     the last six again, for each state
"""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

import numpy as np

from emuinfer.assessment.criteria import waic_terms
from emuinfer.core.arrays import Floats, Group
from emuinfer.core.errors import StorageError
from emuinfer.emulation.emulator import Emulator
from emuinfer.machinery.files import explaining_read_errors
from emuinfer.results.document import Provenance
from emuinfer.results.inference import InferenceDocument, ModelResult
from emuinfer.storage import csv_files, netcdf
from emuinfer.storage.paths import REMAKE
from emuinfer.study.interpretation.predictions import QUANTILE_NAMES, Predictions

AnyResult = TypeVar("AnyResult", bound=ModelResult)


def usual_model_files(models: Iterable[str], of_study: bool) -> list[str]:
    """Name the files that `write_model` usually writes, by their paths in the output folder."""
    names = ["posterior.nc", "fit.csv", "emulator.npz"]
    if of_study:
        names += ["vessels.csv", "derived.csv"]
    return [f"{model}/{name}" for model in models for name in names]


def write_model(folder: Path, result: ModelResult, provenance: Provenance) -> None:
    """Write one model's arrays into its folder."""
    groups = {"posterior": netcdf.group_of_draws(result.draws), **result.groups}
    attributes = {"method": result.method, "converged": result.converged, "provenance": provenance}
    netcdf.write_groups(folder / "posterior.nc", groups, attributes)
    if len(result.measurements) > 1:
        signals = {name: vars(bands) for name, bands in result.signal_bands().items()}
        csv_files.write_blocks(folder / "fit.csv", csv_files.BY_MEASUREMENT, signals)
    elif result.measurements:
        csv_files.write_columns(folder / "fit.csv", result.bands)
    if result.emulator:
        result.emulator.save(folder / "emulator.npz", provenance=provenance)
    if result.next_runs:
        columns = {name: np.array(column) for name, column in result.next_runs.items()}
        csv_files.write_columns(folder / "next_runs.csv", columns)
    if result.trend:
        csv_files.write_columns(folder / "trend.csv", result.trend)
    if result.study and result.predictions:
        vessel_names = [vessel.name for vessel in result.study.tree]
        _write_predictions(folder, result.predictions, vessel_names)
        for state, predictions in result.state_predictions.items():
            _write_predictions(folder / "states" / state, predictions, vessel_names)


def with_draws(out: Path, result: AnyResult, provenance: Provenance) -> AnyResult:
    """Attach what a report or a cohort needs: the draws, the bands and the predictions."""
    folder = out / result.model
    with explaining_read_errors(out / InferenceDocument.FILE, REMAKE):
        draws, key = netcdf.read_draws(folder / "posterior.nc", list(result.posterior))
        if key != provenance.key:
            raise StorageError(f"{folder} is of another run than its summary.json. {REMAKE}")
        bands = _read_bands(folder / "fit.csv", len(result.measurements))
        solves = result.solves.get("prediction", 0)
        return replace(
            result,
            draws=draws,
            bands=bands,
            trend=_columns_if_any(folder / "trend.csv"),
            predictions=_read_predictions(folder, solves) if result.derived else None,
            state_predictions={
                name: _read_predictions(folder / "states" / name, solves)
                for name, state in result.states.items()
                if state.derived
            },
        )


def with_all_arrays(out: Path, result: AnyResult, provenance: Provenance) -> AnyResult:
    """Attach the draws and all the rest: ArviZ's groups, the terms of WAIC and the emulator."""
    result = with_draws(out, result, provenance)
    folder = out / result.model
    groups = netcdf.read_groups(folder / "posterior.nc")
    del groups["posterior"]
    return replace(
        result,
        groups=groups,
        waic_terms=_waic_terms(groups.get("log_likelihood", {})),
        emulator=Emulator.load(folder / "emulator.npz") if result.emulation else None,
    )


def _read_bands(path: Path, expected: int) -> dict[str, Floats]:
    """Join the columns of so many signals of fit.csv. A bare log-likelihood has no such file."""
    if not expected:
        return {}
    signals = csv_files.read_blocks(path)
    if len(signals) != expected:
        raise ValueError("fit.csv has other measurements than summary.json")
    return {column: np.concatenate([signal[column] for signal in signals]) for column in signals[0]}


def _waic_terms(log_likelihood: Group) -> Floats:
    """Return each observation's term of WAIC. Early releases stored no log-likelihood."""
    # The group also holds the labels of its axes, which have one dimension.
    pointwise = [values for axes, values in log_likelihood.values() if len(axes) == 3]
    if not pointwise:
        return np.empty(0)
    rows = (draw.astype(float) for chains in pointwise for chain in chains for draw in chain)
    return waic_terms(rows)[0]


def _write_predictions(folder: Path, predictions: Predictions, vessel_names: list[str]) -> None:
    """Write the predictions of a model or of a state."""
    if predictions.bands:
        vessels = dict(zip(vessel_names, predictions.by_vessel(), strict=True))
        csv_files.write_blocks(folder / "vessels.csv", csv_files.BY_VESSEL, vessels)
    csv_files.write_columns(folder / "derived.csv", predictions.derived)
    for name in ("ventricle", "circulation", "central", "corrections"):
        if columns := getattr(predictions, name):
            csv_files.write_columns(folder / f"{name}.csv", columns)


def _read_predictions(folder: Path, solves: int) -> Predictions:
    """Read the predictions of a model or of a state. Early releases wrote no derived.csv."""
    is_brief = (folder / "derived.csv").exists() and not (folder / "vessels.csv").exists()
    vessels = [{"time": np.empty(0)}] if is_brief else csv_files.read_blocks(folder / "vessels.csv")
    medians = [column for column in vessels[0] if column.endswith("_median")]
    bands = {}
    for quantity in (column.removesuffix("_median") for column in medians):
        rows = [[vessel[f"{quantity}_{end}"] for vessel in vessels] for end in QUANTILE_NAMES]
        bands[quantity] = np.array(rows)
    return Predictions(
        times=vessels[0]["time"],
        bands=bands,
        derived=_columns_if_any(folder / "derived.csv"),
        solves=solves,
        ventricle=_columns_if_any(folder / "ventricle.csv"),
        circulation=_columns_if_any(folder / "circulation.csv"),
        central=_columns_if_any(folder / "central.csv"),
        corrections=_columns_if_any(folder / "corrections.csv"),
    )


def _columns_if_any(path: Path) -> dict[str, Floats]:
    return csv_files.read_blocks(path)[0] if path.exists() else {}
