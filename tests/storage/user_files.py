"""Files of a user's, which emuinfer must leave as they are."""

from pathlib import Path


def write_user_files(*names):
    """Write some files, and return a function that lists those that have changed since."""
    for path in map(Path, names):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text("the user's")
    return lambda: [name for name in names if Path(name).read_bytes() != b"the user's"]


def files_in(folder):
    """Return the path within a folder of each file below it."""
    return {path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file()}
