"""The files of an output folder. It lists those that emuinfer wrote, and no others are touched."""

import shutil
import tempfile
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from emuinfer.core.errors import InputError, StorageError
from emuinfer.machinery.files import (
    read_json,
    reading,
    require_folder_names,
    require_no_input,
    storing,
    write_json,
)
from emuinfer.report.blocks import Document

LIST = "emuinfer-files.json"
REPORT = "report.html"
# Each kind of result, by its main document, with the tables that it has beside that.
DOCUMENTS = {
    "summary.json": (),
    "validation.json": (),
    "doe.json": ("doe.csv",),
    "sensitivity.json": ("sensitivity.csv",),
    "suggest.json": (),
    "batch.json": (),
    "cohort.json": ("cohort.csv", "differences.csv"),
}
_EARLIER_FIGURES = "figures of an earlier release"  # which may be replaced, and are never deleted
_REMEDY = "Repeat the command that made it, with --force."


class OutputFolder:
    """Writes the files of one result, or of the report, together.

    Args:
        path: The folder.
        force: Whether a file that emuinfer did not write may be replaced.
        inputs: Files that are never replaced or deleted.
    """

    def __init__(self, path: Path, force: bool = False, inputs: Collection[Path] = ()) -> None:
        self.path, self._force, self._inputs = path, force, inputs

    def documents(self) -> dict[str, Document]:
        """Return the main document of each result that the folder holds, if it is whole."""
        found = {}
        for name in (name for name in DOCUMENTS if (self.path / name).is_file()):
            with suppress(StorageError):
                if isinstance(
                    (document := read_json(self.path / name, "")).get("provenance"), dict
                ):
                    found[name] = document
        return found

    def require_free(self, names: Iterable[str]) -> None:
        """Refuse to write files, by their paths within the folder, that are someone else's."""
        ours = {name for listed in self._listed().values() for name in listed}
        for name in names:
            require_no_input(path := inside(self.path, name), self._inputs)
            if path.is_dir():
                raise InputError(f"{path} is a folder. Move it, or choose another --out.")
            if path.exists() and name not in ours and not self._force:
                raise InputError(
                    f"{path} is no part of a result, and would be replaced. Move it, choose "
                    "another --out, or add --force. Finished solves are kept."
                )

    @contextmanager
    def replacing(self, main: str) -> Iterator[Path]:
        """Yield an empty folder, whose files then take the place of all that go with `main`.

        That file marks the others as whole, so it is removed first and put in place last.
        """
        with storing(self.path):
            draft = Path(tempfile.mkdtemp(".partial", ".", self.path))
        try:
            yield draft
            paths = (path for path in draft.rglob("*") if path.is_file())
            names = sorted(path.relative_to(draft).as_posix() for path in paths)
            self.require_free(names)
            former = self._listed().get(main, [])
            self._list(main, [*former, *names])  # so that a job which is killed now can go on
            self._delete([main, *(name for name in former if name not in names)])
            for name in sorted(names, key=main.__eq__):
                with storing(target := self.path / name):
                    target.parent.mkdir(parents=True, exist_ok=True)
                    (draft / name).replace(target)
            self._list(main, names)
        finally:
            shutil.rmtree(draft, ignore_errors=True)

    def remove(self, main: str) -> None:
        """Delete a result, by its main document."""
        self._delete([main, *self._listed().get(main, [])])
        self._list(main, [])

    def _listed(self) -> dict[str, list[str]]:
        """Return the files of each result. Those of an earlier release follow from its document."""
        listed: dict[str, list[str]] = {}
        if (path := inside(self.path, LIST)).exists():
            with reading(path, "Delete the file, and add --force."):
                stored = read_json(path, "Delete the file, and add --force.")["files"]
                listed = {main: [*map(str, names)] for main, names in stored.items()}
        if all(main in listed or not (self.path / main).exists() for main in DOCUMENTS):
            return listed
        for main, document in self.documents().items():
            if main not in listed:
                with reading(self.path / main, _REMEDY):
                    listed[main] = [main, *DOCUMENTS[main], *_files_of_models(main, document)]
                figures = self.path.glob("figures/*.p[dn][fg]")
                listed.setdefault(_EARLIER_FIGURES, [f"figures/{path.name}" for path in figures])
                listed.setdefault(REPORT, [REPORT])
        return listed

    def _list(self, main: str, names: list[str]) -> None:
        listed = self._listed() | {main: sorted({*names})}
        write_json(self.path / LIST, {"files": {key: own for key, own in listed.items() if own}})

    def _delete(self, names: list[str]) -> None:
        """Delete files, and the subfolders that this leaves empty. A study's inputs stay."""
        for path in [inside(self.path, name) for name in names]:
            with suppress(InputError), storing(path):
                require_no_input(path, self._inputs)
                path.unlink(missing_ok=True)
                for parent in path.relative_to(self.path).parents[:-1]:
                    with suppress(OSError):
                        (self.path / parent).rmdir()


def inside(folder: Path, name: str) -> Path:
    """Return a path within a folder, or refuse one that a name or a link leads out of it."""
    path = folder / name
    is_plain = "\0" not in name and not Path(name).is_absolute() and ".." not in Path(name).parts
    if not (is_plain and path.resolve().is_relative_to(folder.resolve())):
        raise StorageError(
            f"'{name[:200]}' leads out of {folder}, by its name or by a link, so that folder is "
            "not as emuinfer wrote it. Ask for it again, or choose another."
        )
    return path


def require_own_names(path: Path, document: Document) -> None:
    """Refuse a document whose models or states could not be folders beside it."""
    models = document.get("models") or {}
    try:
        require_folder_names("model", models)
        for name, model in models.items():
            require_folder_names("state", model.get("states") or ())
            inside(path.parent, name)
    except InputError as error:
        raise StorageError(f"{path} is not as emuinfer wrote it. {error}") from None


def _files_of_models(main: str, document: Document) -> Iterator[str]:
    """Name the further files that a release without a list wrote for a document."""
    if main == "cohort.json" and document.get("pooled"):
        yield "pooled.csv"
    for name, model in (document.get("models") or {}).items():
        if main == "validation.json":
            methods = ("full-solver", "corrected", "emulator-waveform", "emulator-rss")
            yield from (f"{name}/validation/{method}.nc" for method in methods)
            continue
        yield from (f"{name}/posterior.nc", f"{name}/fit.csv")
        if model.get("emulation"):
            yield f"{name}/emulator.npz"
        if study := document.get("study"):
            tables = ["vessels", "derived", *(["ventricle"] if study.get("heart") else [])]
            places = [name, *(f"{name}/states/{state}" for state in model.get("states") or ())]
            yield from (f"{place}/{table}.csv" for place in places for table in tables)
