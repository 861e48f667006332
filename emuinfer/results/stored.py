"""A result's files: written, and read back into the same objects."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import fields, is_dataclass, replace
from pathlib import Path
from types import UnionType
from typing import Any, get_args, get_origin, get_type_hints

import numpy as np

from emuinfer.assessment.criteria import waic_terms
from emuinfer.assessment.fit import all_fit, relative_misfit
from emuinfer.assessment.selection import Selection
from emuinfer.core.errors import InputError, StorageError, require_choice
from emuinfer.core.version import __version__
from emuinfer.emulation.emulator import Emulator
from emuinfer.machinery.files import read_json, reading, write_csv
from emuinfer.report.blocks import Document
from emuinfer.report.folder import require_own_names
from emuinfer.report.netcdf import by_draw, read_groups, write_groups
from emuinfer.report.tables import read_table, read_ventricle
from emuinfer.report.upgrade import complete_summary, unworded_misfits
from emuinfer.results.result import Comparison, Result
from emuinfer.study.predictions import ENDS, Predictions

_REMEDY = "Repeat the command that made it, with --force."


def load(folder: str | Path, model: str | None = None) -> Result | Comparison:
    """Read a stored `Result`.

    Args:
        folder: What `infer` or `compare` was given as `out`.
        model: The one to read. Without it, a folder of several gives their `Comparison`.
    """
    summary = read_summary(folder := Path(folder))
    names = list(summary["models"]) if model is None else [model]
    results = {name: read_model(folder, summary, name) for name in names}
    if len(names) == 1:
        return results[names[0]]
    return Comparison(results, _revived(Selection, summary["selection"]))


def write_model(folder: Path, result: Result, provenance: Document) -> None:
    """Write one model's files."""
    about = {"method": result.method, "converged": result.converged, "provenance": provenance}
    write_groups(
        folder / "posterior.nc", {"posterior": by_draw(result.draws), **result.groups}, about
    )
    signals = dict(zip(result.measurements, result.signal_bands(), strict=True))
    _write_columns(folder / "fit.csv", "measurement" if len(signals) > 1 else None, signals)
    if result.emulator:
        result.emulator.save(folder / "emulator.npz", provenance=provenance)
    if result.study and result.predictions:
        names = [vessel["name"] for vessel in result.study["tree"]]
        states = {folder / "states" / name: own for name, own in result.state_predictions.items()}
        for place, own in ({folder: result.predictions} | states).items():
            _write_columns(
                place / "vessels.csv", "vessel", dict(zip(names, own.by_vessel(), strict=True))
            )
            _write_columns(place / "derived.csv", None, {"": own.derived})
            if own.ventricle:
                _write_columns(place / "ventricle.csv", None, {"": own.ventricle})


def files_of_models(models: Iterable[str], of_study: bool) -> list[str]:
    """Name the files that `write_model` usually writes, within a result's folder."""
    names = ["posterior.nc", "fit.csv", "emulator.npz"]
    names += ["vessels.csv", "derived.csv"] if of_study else []
    return [f"{model}/{name}" for model in models for name in names]


def finished(folder: Path, key: str) -> dict[str, Result]:
    """Return the results of this very run, if a folder holds them whole and able to gain states."""
    with suppress(InputError):
        summary = read_summary(folder)
        if is_of_run(summary, key):
            return {name: read_model(folder, summary, name) for name in summary["models"]}
    return {}


def is_of_run(summary: Document, key: str) -> bool:
    """Tell whether a stored result is the one that this release would give for a key.

    An earlier release had other defaults, which the key of a `Problem` does not show.
    """
    provenance = summary["provenance"]
    return (provenance["key"], provenance["versions"]["emuinfer"]) == (key, __version__)


def read_summary(folder: Path) -> Document:
    """Return a folder's summary.json, of any release, with the keys of this one."""
    if not (path := folder / "summary.json").is_file():
        raise InputError(f"{folder} holds no finished inference. Give the --out folder of infer.")
    with reading(path, _REMEDY):
        require_own_names(path, summary := read_json(path, _REMEDY))
        return complete_summary(summary)


def read_model(root: Path, summary: Document, name: str) -> Result:
    """Return one model's result, with its arrays."""
    require_choice("model", name, summary["models"])
    groups, key = read_groups((folder := root / name) / "posterior.nc")
    with reading(root / "summary.json", _REMEDY):
        if key != summary["provenance"]["key"]:
            raise StorageError(f"{folder} is of another run than its summary.json. {_REMEDY}")
        result, posterior = _revived(Result, summary["models"][name]), groups.pop("posterior")
        signals = read_table(folder / "fit.csv")
        for own, bands in zip(result.measurements.values(), signals, strict=True):
            own.setdefault("samples", bands["time"].size)
            observed = bands["observed"]
            own.setdefault("misfit", relative_misfit(observed, observed - bands["median"]))
        pointwise = [v for axes, v in groups.get("log_likelihood", {}).values() if len(axes) == 3]
        rows = (row.astype(float) for chains in pointwise for chain in chains for row in chain)
        return replace(
            result.with_findings(unworded_misfits(result.findings, result.measurements)),
            draws={quantity: posterior[quantity][1] for quantity in result.posterior},
            bands={key: np.concatenate([bands[key] for bands in signals]) for key in signals[0]},
            waic_terms=waic_terms(rows)[0] if pointwise else np.empty(0),
            emulator=Emulator.load(folder / "emulator.npz") if result.emulation else None,
            predictions=_read_predictions(folder, result) if result.derived else None,
            state_predictions={
                state: _read_predictions(folder / "states" / state, result)
                for state, own in result.states.items()
                if own["derived"]
            },
            fits=all_fit(own["misfit"] for own in result.measurements.values()),
            groups=groups,
            model=name,
            study=summary["study"],
        )


def _write_columns(path: Path, label: str | None, parts: Mapping[str, Mapping[str, Any]]) -> None:
    """Write tables one after another. With a `label`, a first column says which each row is of."""
    rows = (
        [name, *row] if label else row
        for name, columns in parts.items()
        for row in np.column_stack([*columns.values()]).tolist()
    )
    write_csv(path, [*filter(None, [label]), *next(iter(parts.values()))], rows)


def _read_predictions(folder: Path, result: Result) -> Predictions:
    """A result of format 1 may have no draws of the derived quantities."""
    beats, derived = read_table(folder / "vessels.csv"), folder / "derived.csv"
    quantities = [key.removesuffix("_median") for key in beats[0] if key.endswith("_median")]
    bands = {
        quantity: np.array([[beat[f"{quantity}_{end}"] for beat in beats] for end in ENDS])
        for quantity in quantities
    }
    draws = read_table(derived)[0] if derived.exists() else {}
    solves = result.solves.get("prediction", 0)
    return Predictions(beats[0]["time"], bands, draws, solves, None, read_ventricle(folder))


def _revived(kind: Any, value: Any) -> Any:
    """Undo `plain`, by the annotations. What an earlier release left out takes its default."""
    members = get_args(kind)
    if value is None:
        return None
    if isinstance(kind, UnionType):
        return _revived(members[0], value)
    if is_dataclass(kind):
        hints = get_type_hints(kind)
        known = [field.name for field in fields(kind) if field.name in value]
        return kind(**{name: _revived(hints[name], value[name]) for name in known})  # type: ignore[operator]
    if get_origin(kind) is dict:
        return {key: _revived(members[1], item) for key, item in value.items()}
    if get_origin(kind) in (list, tuple):
        return get_origin(kind)(_revived(members[0], item) for item in value)
    return value
