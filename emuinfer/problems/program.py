"""An external program as the function of a `Problem`."""

import hashlib
import logging
import os
import re
import shutil
import subprocess
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from tempfile import TemporaryFile
from threading import Lock
from typing import IO, Any

from emuinfer.core.arrays import Floats
from emuinfer.core.errors import InputError, Outage, suggest
from emuinfer.machinery.children import ProcessGroup, leashed, scratch_folder, starting
from emuinfer.machinery.opened import opened_files
from emuinfer.problems.faults import Failed, blame_machine, ending_by_code
from emuinfer.problems.output_table import read_output

_MOST_BYTES = 256 * 2**20  # of a folder, which is held in memory
_TAIL_BYTES, _TAIL_LINES = 2000, 6  # of the standard error, that a failure keeps
_FULL_BYTES = 2**16  # free on a disk, with which a program may have failed to write
_LAID_OUT = 10**18  # the time of a file that the program has not written, in ns: a day in 2001
_NAME = re.compile(r"\{\{|\}\}|\{([A-Za-z_][\w.]*)\}")
# A child that starts while a file is being written holds it open, and the file then cannot be run.
_STARTING = Lock()
logger = logging.getLogger("emuinfer")


class Program:
    """An external program, as the function of a `Problem`. Each solve has a folder of its own.

    A solve has failed if the program exits with an error, or leaves no output.

    Args:
        command: The program and its arguments, as a list, since no shell reads it. {NAME} is that
            parameter's value with all its digits, and {{ and }} are plain braces.
        folder: Its files are read once, and written afresh for each solve, which runs among them.
        templates: Those of its files in which {NAME} is filled in. Other braces are left alone.
        output: The table of numbers that the program writes. By default its standard output.
        read: In place of `output`, a function that is given the solve's folder as a `Path`, and
            returns the outputs.
    """

    def __init__(
        self,
        command: Sequence[str | Path],
        *,
        folder: str | Path | None = None,
        templates: Sequence[str | Path] | str | Path = (),
        output: str | Path | None = None,
        read: Callable[[Path], Any] | None = None,
    ) -> None:
        if isinstance(command, str | bytes | Path) or not command:
            raise InputError(
                'Give the command as a list, as in ["solver", "--rate={rate}"]; no shell reads it.'
            )
        if read is not None and (output is not None or not callable(read)):
            raise InputError("Give a Program either its output file, or a function to read with.")
        self.read, self._output = read, None if output is None else _inside(output, "output")
        self._files = {} if folder is None else _contents(Path(folder))
        listed = [templates] if isinstance(templates, str | Path) else templates
        self._templates = sorted(_inside(name, "template") for name in listed)
        for name in (own for own in self._templates if own not in self._files):
            hint = suggest(name, self._files) if self._files else "Give the folder that holds it."
            raise InputError(f"The Program's folder has no template '{name}'. {hint}")
        if self._output not in self._templates:  # an old one must never be read for a new one
            self._files.pop(self._output or "", None)
        first, *others = map(str, command)
        self._command = [self._located(first), *others]
        self.identity = self._hash()

    def of(
        self, names: Sequence[str], sizes: Mapping[str, int], units: Mapping[str, str]
    ) -> Callable[[Floats], Any]:
        """Return the function of these parameters that gives signals of these sizes and units."""
        for word in self._command:
            for name in (own for own in _NAME.findall(word) if own and own not in names):
                raise InputError(
                    f"The command has {{{name}}}, which is no parameter. {suggest(name, names)} "
                    "Double the braces if they are the program's own."
                )
        texts = [
            *map(os.fsencode, self._command),
            *(self._files[n][0] or b"" for n in self._templates),
        ]
        unused = [name for name in names if not any(f"{{{name}}}".encode() in t for t in texts)]
        if len(unused) == len(names):
            raise InputError(
                f"No parameter reaches the program. Write {{{names[0]}}} in its command, or in a "
                "file that is listed in templates."
            )
        if unused:
            logger.warning("Neither the command nor a template has {%s}.", "}, {".join(unused))
        read = partial(read_output, sizes=sizes, units=units)
        return lambda theta: self._solve(dict(zip(names, theta.tolist(), strict=True)), read)

    def _solve(self, values: dict[str, float], read_table: Callable[[bytes], Any]) -> Any:
        with scratch_folder() as place, TemporaryFile() as printed, TemporaryFile() as complaints:
            self._lay_out(place, values)
            command = [_filled(word, values, "{{", "}}") for word in self._command]
            if command[0].startswith(f".{os.sep}"):  # Windows would look for it in the job's folder
                command[0] = str(place / command[0])
            code = _run(command, place, printed, complaints)
            if shutil.disk_usage(place).free < _FULL_BYTES:
                blame_machine("No space left on device")
            # Many programs tell of their errors on the standard output.
            said = _within(place, _tail(complaints) or _tail(printed))
            try:
                if code:
                    raise Failed(f"{ending_by_code(code, said)}: {said or 'it printed nothing'}")
                return self._outputs(place, printed, said, read_table)
            except Failed:
                blame_machine(said)
                raise

    def _outputs(
        self, place: Path, printed: IO[bytes], said: str, read_table: Callable[[bytes], Any]
    ) -> Any:
        """Return what a program has written, once it has ended well."""
        if self.read:
            return self._read_by_user(self.read, place, said)
        if self._output is None:
            printed.seek(0)
            return read_table(printed.read())
        if not (place / self._output).is_file():
            raise Failed(f"no output: it wrote no {self._output}. {said}".strip())
        return read_table((place / self._output).read_bytes())

    def _read_by_user(self, read: Callable[[Path], Any], place: Path, said: str) -> Any:
        """Call the user's reader, which must read something that the program has written."""
        try:
            with opened_files() as opened:
                outputs = read(place)
        except FileNotFoundError as error:
            if str(place) not in str(error):
                raise
            raise Failed(f"no output: {_within(place, str(error))} {said}".strip()) from None
        seen = [path for path in opened if path.is_relative_to(place)] or place.rglob("*")
        times = {path.stat().st_mtime_ns for path in seen if path.is_file()}
        if times == {_LAID_OUT}:
            raise Failed(f"no output: it did not write the files that are read. {said}".strip())
        return outputs

    def _lay_out(self, place: Path, values: dict[str, float]) -> None:
        for name, (content, mode) in self._files.items():
            if content is None:
                (place / name).mkdir()
                continue
            if name in self._templates:
                text = _filled(content.decode(errors="surrogateescape"), values)
                content = text.encode(errors="surrogateescape")
            with _STARTING if mode & 0o100 else nullcontext():
                (place / name).write_bytes(content)
            (place / name).chmod(mode | 0o600)
            os.utime(place / name, ns=(_LAID_OUT, _LAID_OUT))

    def _located(self, program: str) -> str:
        """One that is in the folder runs in the copy. Any other is found now, and once."""
        content, mode = self._files.get(Path(program).as_posix(), (None, 0))
        if content is not None and (mode & 0o100 or os.name == "nt"):
            return f".{os.sep}{Path(program)}"
        if content is None and (found := shutil.which(program)):
            return str(Path(found).absolute())
        if content is not None or Path(program).is_file():
            raise InputError(
                f"'{program}' is not executable. Make it so, or name its interpreter before it."
            )
        raise InputError(f"No program '{program}' is found. Install it, or give its whole path.")

    def _hash(self) -> str:
        """The program itself counts too, and so does any file that the command names in full."""
        total = hashlib.sha256(repr([self._command, self._templates, self._output]).encode())
        for name, (content, _) in self._files.items():
            total.update(os.fsencode(name) + hashlib.sha256(content or b"").digest())
        for word in self._command:
            if Path(word).is_absolute() and os.access(word, os.R_OK) and Path(word).is_file():
                with Path(word).open("rb") as file:
                    total.update(hashlib.file_digest(file, "sha256").digest())
        return total.hexdigest()


def _inside(name: str | Path, role: str) -> str:
    if Path(name).is_absolute() or ".." in Path(name).parts:
        raise InputError(
            f"The {role} '{name}' lies outside the solve's own folder, where solves would mix "
            "their files up. Give its name within the folder."
        )
    return Path(name).as_posix()


def _contents(folder: Path) -> dict[str, tuple[bytes | None, int]]:
    """Return the bytes and the mode of each file, by its name. A subfolder has no bytes."""
    if not folder.is_dir():
        raise InputError(f"The Program's folder '{folder}' is not found. Check its path.")
    found, size = dict[str, tuple[bytes | None, int]](), 0
    try:
        for root, folders, files in os.walk(folder, followlinks=True):
            for path in (Path(root, name) for name in (*folders, *files)):
                if (size := size + (status := path.stat()).st_size) > _MOST_BYTES:
                    raise InputError(
                        f"The folder '{folder}' holds over {_MOST_BYTES >> 20} MB, which would be "
                        "copied for each solve. Keep large files elsewhere, and name them in full."
                    )
                content = path.read_bytes() if path.is_file() else None
                found[path.relative_to(folder).as_posix()] = content, status.st_mode & 0o777
    except OSError as error:
        raise InputError(
            f"Cannot read the Program's folder ({error}). Mend or remove that."
        ) from None
    return dict(sorted(found.items()))


def _filled(text: str, values: dict[str, float], *doubled: str) -> str:
    fillings = {own: own[0] for own in doubled} | {f"{{{n}}}": repr(v) for n, v in values.items()}
    return re.sub("|".join(map(re.escape, fillings)), lambda found: fillings[found[0]], text)


def _run(command: list[str], place: Path, printed: IO[bytes], complaints: IO[bytes]) -> int:
    """Return the exit code. However this ends, the program's children end with it."""
    try:
        with _STARTING, starting() as environment:
            process = subprocess.Popen(
                command,
                cwd=place,
                stdin=subprocess.DEVNULL,
                stdout=printed,
                stderr=complaints,
                env=environment,
                start_new_session=True,
            )
            group = ProcessGroup(process.pid)
    except OSError as error:
        raise Outage(
            f"Cannot start {command[0]} ({error.strerror}). It must be able to run on every worker."
        ) from None
    try:
        with leashed(group.kill):
            return process.wait()
    finally:
        group.kill()
        process.wait()


def _within(place: Path, text: str) -> str:
    """Give the paths in a text relative to the solve's folder, whose name is new each time."""
    return text.replace(f"{place}{os.sep}", "")


def _tail(stream: IO[bytes]) -> str:
    stream.seek(max(stream.seek(0, os.SEEK_END) - _TAIL_BYTES, 0))
    lines = filter(None, map(str.strip, stream.read().decode(errors="replace").splitlines()))
    return " | ".join([*lines][-_TAIL_LINES:])
