"""The names that every output folder has, and paths that cannot lead out of it."""

from pathlib import Path

from emuinfer.core.errors import StorageError

REPORT = "report.html"
REMAKE = "Repeat the command that made it, with --force."  # the remedy for a damaged file


def path_inside(folder: Path, name: str) -> Path:
    """Return a path within a folder, or refuse one that a name or a link leads out of it."""
    path = folder / name
    is_plain = "\0" not in name and not Path(name).is_absolute() and ".." not in Path(name).parts
    if not (is_plain and path.resolve().is_relative_to(folder.resolve())):
        raise StorageError(
            f"'{name[:200]}' leads out of {folder}, by its name or by a link, so that folder is "
            "not as emuinfer wrote it. Ask for it again, or choose another."
        )
    return path
