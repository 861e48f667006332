"""The files of a result that was stored before output folders kept a list of them."""

from collections.abc import Iterator
from pathlib import Path

from emuinfer.core.errors import StorageError
from emuinfer.machinery.files import explaining_read_errors, read_json
from emuinfer.storage.migration.sentences import Json
from emuinfer.storage.paths import REMAKE, REPORT

# Each kind of result of format 1, by its main file, with the tables that it always had.
_TABLES = {
    "summary.json": (),
    "validation.json": (),
    "doe.json": ("doe.csv",),
    "sensitivity.json": ("sensitivity.csv",),
    "suggest.json": (),
    "batch.json": (),
    "cohort.json": ("cohort.csv", "differences.csv"),
}
_VALIDATED_METHODS = ("full-solver", "corrected", "emulator-waveform", "emulator-rss")
_EARLIER_FIGURES = "figures of an earlier release"  # which may be replaced, and are never deleted


def with_unlisted_results(folder: Path, listed: dict[str, list[str]]) -> dict[str, list[str]]:
    """Add to a folder's list the files that follow from each document that is not in it."""
    listed = dict(listed)
    for main_file, tables in _TABLES.items():
        if main_file in listed:
            continue
        content = _result_if_any(folder / main_file)
        if content is None:
            continue
        with explaining_read_errors(folder / main_file, REMAKE):
            listed[main_file] = [main_file, *tables, *_further_files(main_file, content)]
        figures = [f"figures/{path.name}" for path in folder.glob("figures/*.p[dn][fg]")]
        listed.setdefault(_EARLIER_FIGURES, figures)
        listed.setdefault(REPORT, [REPORT])
    return listed


def _result_if_any(path: Path) -> Json | None:
    """Return a file's content if emuinfer wrote it. Someone else's may have the same name."""
    if not path.is_file():
        return None
    try:
        content = read_json(path, "")
    except StorageError:
        return None
    return content if isinstance(content.get("provenance"), dict) else None


def _further_files(main_file: str, content: Json) -> Iterator[str]:
    """Name the files that depend on what a document holds."""
    if main_file == "cohort.json" and content.get("pooled"):
        yield "pooled.csv"
    for name, model in (content.get("models") or {}).items():
        if main_file == "validation.json":
            yield from (f"{name}/validation/{method}.nc" for method in _VALIDATED_METHODS)
        else:
            yield from _files_of_model(name, model, content.get("study"))


def _files_of_model(name: str, model: Json, study: Json | None) -> Iterator[str]:
    """Name the files of one model of an inference."""
    yield f"{name}/posterior.nc"
    yield f"{name}/fit.csv"
    if model.get("emulation"):
        yield f"{name}/emulator.npz"
    if not study:
        return
    tables = ["vessels.csv", "derived.csv"]
    if study.get("heart"):
        tables.append("ventricle.csv")
    folders = [name, *(f"{name}/states/{state}" for state in model.get("states") or ())]
    yield from (f"{folder}/{table}" for folder in folders for table in tables)
