"""Run an external program as the simulator of a `Problem`.

Each solve writes the program's files to a fresh folder, with the parameters' values filled in. It
runs the command there, reads the output, and removes the folder.
"""

import hashlib
import logging
import os
import re
import shutil
import stat
import subprocess
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from tempfile import TemporaryFile
from threading import Lock
from typing import IO, Any, NamedTuple

from emuinfer.core.arrays import Floats
from emuinfer.core.errors import InputError, Outage, did_you_mean
from emuinfer.machinery.child_processes import (
    ProcessGroup,
    marked_environment,
    on_cancel,
    scratch_folder,
)
from emuinfer.machinery.opened_files import opened_files
from emuinfer.problems.faults import SolveFailed, describe_exit_code, raise_if_machine_message
from emuinfer.problems.output_table import read_output

# The folder is held in memory and copied for each solve, so its size is limited.
_MAX_FOLDER_MEGABYTES = 256
# How much of the end of a program's messages the reason for a failure keeps.
_MESSAGE_BYTES = 2000
_MESSAGE_LINES = 6
# With less free space than this, a program may have failed to write its output without saying so.
_MIN_FREE_BYTES = 2**16
# Every input file is given this time of modification, a day in 2001, in nanoseconds. A file that
# still has it after the solve was not written by the program.
_INPUT_MTIME_NS = 10**18

_PLACEHOLDER = re.compile(r"\{\{|\}\}|\{([A-Za-z_][\w.]*)\}")  # a doubled brace captures no name
_DOUBLED_BRACES = {"{{": "{", "}}": "}"}
# A child process that starts while a file is being written holds that file open, which then cannot
# be run. So no thread starts a program while another writes an executable file.
_START_LOCK = Lock()
logger = logging.getLogger("emuinfer")

_TableReader = Callable[[bytes], Any]


class _InputFile(NamedTuple):
    """A file or a subfolder of the program's folder."""

    content: bytes | None  # None for a subfolder
    mode: int  # its permissions

    @property
    def is_executable(self) -> bool:
        return bool(self.mode & stat.S_IXUSR)


class Program:
    """An external program, as the function of a `Problem`. Each solve has a folder of its own.

    A solve has failed if the program exits with an error, or leaves no output.

    Args:
        command: The program and its arguments, as a list, since no shell reads it. {NAME} is that
            parameter's value with all its digits, and {{ and }} are plain braces.
        folder: The program's input files. They are read once, and written afresh for each solve,
            which runs among them.
        templates: The files of that folder in which {NAME} is filled in. Other braces are left
            alone.
        output: The file of numbers that the program writes. By default its standard output is read.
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
        if isinstance(templates, str | Path):
            templates = [templates]
        self.read = read
        self._output = None if output is None else _name_within_folder(output, "output")
        self._files = {} if folder is None else _read_folder(Path(folder))
        self._templates = sorted(_name_within_folder(name, "template") for name in templates)
        self._validate_templates()
        if self._output is not None and self._output not in self._templates:
            self._files.pop(self._output, None)  # an old output must never be read for a new one
        executable, *arguments = map(str, command)
        self._command = [self._locate(executable), *arguments]
        self.identity = self._hash()

    def as_function(
        self, names: Sequence[str], sizes: Mapping[str, int], units: Mapping[str, str]
    ) -> Callable[[Floats], Any]:
        """Return a function that runs the program at one parameter vector.

        Args:
            names: The names of the parameters, in the order of the vector.
            sizes: The number of values of each signal, by its name.
            units: The unit of each signal, by its name.
        """
        self._require_known_placeholders(names)
        self._require_used_parameters(names)
        read_table = partial(read_output, sizes=sizes, units=units)

        def solve(theta: Floats) -> Any:
            placeholders = {
                f"{{{name}}}": repr(number)
                for name, number in zip(names, theta.tolist(), strict=True)
            }
            return self._solve(placeholders, read_table)

        return solve

    def _validate_templates(self) -> None:
        """Check that every template is a file of the folder."""
        missing = [name for name in self._templates if name not in self._files]
        if missing:
            name = missing[0]
            hint = (
                did_you_mean(name, self._files) if self._files else "Give the folder that holds it."
            )
            raise InputError(f"The Program's folder has no template '{name}'. {hint}")

    def _require_known_placeholders(self, names: Sequence[str]) -> None:
        """Refuse a command in which some {NAME} is not a parameter."""
        for word in self._command:
            for name in _PLACEHOLDER.findall(word):
                if name and name not in names:
                    raise InputError(
                        f"The command has {{{name}}}, which is no parameter. "
                        f"{did_you_mean(name, names)} Double the braces if they are the program's "
                        "own."
                    )

    def _require_used_parameters(self, names: Sequence[str]) -> None:
        """Refuse a program that no parameter reaches, and warn of any parameter that does not."""
        texts = [os.fsencode(word) for word in self._command]
        texts += [self._files[template].content or b"" for template in self._templates]
        unused = []
        for name in names:
            placeholder = f"{{{name}}}".encode()
            if not any(placeholder in text for text in texts):
                unused.append(name)
        if len(unused) == len(names):
            raise InputError(
                f"No parameter reaches the program. Write {{{names[0]}}} in its command, or in a "
                "file that is listed in templates."
            )
        if unused:
            logger.warning("Neither the command nor a template has {%s}.", "}, {".join(unused))

    def _solve(self, placeholders: dict[str, str], read_table: _TableReader) -> Any:
        """Run the program once in a fresh folder, and return its outputs.

        Args:
            placeholders: The text that replaces each "{NAME}".
            read_table: Turns the bytes of an output table into the signals.
        """
        with scratch_folder() as folder, TemporaryFile() as stdout, TemporaryFile() as stderr:
            self._write_inputs(folder, placeholders)
            command = [_fill_in(word, _DOUBLED_BRACES | placeholders) for word in self._command]
            if command[0].startswith(f".{os.sep}"):  # Windows would look for it in the job's folder
                command[0] = str(folder / command[0])
            exit_code = _run(command, folder, stdout, stderr)
            if shutil.disk_usage(folder).free < _MIN_FREE_BYTES:
                raise_if_machine_message("No space left on device")
            message = _last_lines(stderr)
            if not message:  # many programs report their errors on the standard output
                message = _last_lines(stdout)
            message = _with_relative_paths(message, folder)
            try:
                if exit_code != 0:
                    ending = describe_exit_code(exit_code, message)
                    raise SolveFailed(f"{ending}: {message or 'it printed nothing'}")
                return self._read_outputs(folder, stdout, message, read_table)
            except SolveFailed:
                raise_if_machine_message(message)
                raise

    def _write_inputs(self, folder: Path, placeholders: dict[str, str]) -> None:
        """Write the program's files to a solve's folder, and fill in the templates."""
        for name, file in self._files.items():
            path, content = folder / name, file.content
            if content is None:
                path.mkdir()
                continue
            if name in self._templates:
                text = _fill_in(content.decode(errors="surrogateescape"), placeholders)
                content = text.encode(errors="surrogateescape")
            with _START_LOCK if file.is_executable else nullcontext():
                path.write_bytes(content)
            path.chmod(file.mode | stat.S_IRUSR | stat.S_IWUSR)
            os.utime(path, ns=(_INPUT_MTIME_NS, _INPUT_MTIME_NS))

    def _read_outputs(
        self, folder: Path, stdout: IO[bytes], message: str, read_table: _TableReader
    ) -> Any:
        """Read the outputs of a program that has ended well. A failure quotes its `message`."""
        if self.read:
            return _call_users_reader(self.read, folder, message)
        if self._output is None:
            stdout.seek(0)
            return read_table(stdout.read())
        if not (folder / self._output).is_file():
            raise SolveFailed(f"no output: it wrote no {self._output}. {message}".strip())
        return read_table((folder / self._output).read_bytes())

    def _locate(self, executable: str) -> str:
        """Return the path by which to run the executable.

        One that is in the folder runs in each solve's copy. Any other is looked up once, here.
        """
        file = self._files.get(Path(executable).as_posix())
        if file is not None and file.content is not None:
            if file.is_executable or os.name == "nt":
                return f".{os.sep}{Path(executable)}"
        elif path := shutil.which(executable):
            return str(Path(path).absolute())
        elif not Path(executable).is_file():
            raise InputError(
                f"No program '{executable}' is found. Install it, or give its whole path."
            )
        raise InputError(
            f"'{executable}' is not executable. Make it so, or name its interpreter before it."
        )

    def _hash(self) -> str:
        """Hash the command, the folder, the executable, and any file named by its whole path."""
        hasher = hashlib.sha256(repr([self._command, self._templates, self._output]).encode())
        for name, file in self._files.items():
            hasher.update(os.fsencode(name) + hashlib.sha256(file.content or b"").digest())
        for word in self._command:
            if Path(word).is_absolute() and os.access(word, os.R_OK) and Path(word).is_file():
                with Path(word).open("rb") as stream:
                    hasher.update(hashlib.file_digest(stream, "sha256").digest())
        return hasher.hexdigest()


def _name_within_folder(name: str | Path, role: str) -> str:
    """Return a file's name with forward slashes, and refuse one that leads out of the folder."""
    if Path(name).is_absolute() or ".." in Path(name).parts:
        raise InputError(
            f"The {role} '{name}' lies outside the solve's own folder, where solves would mix "
            "their files up. Give its name within the folder."
        )
    return Path(name).as_posix()


def _read_folder(folder: Path) -> dict[str, _InputFile]:
    """Read every file and subfolder, sorted by name so that a subfolder precedes its files."""
    if not folder.is_dir():
        raise InputError(f"The Program's folder '{folder}' is not found. Check its path.")
    files: dict[str, _InputFile] = {}
    total_bytes = 0
    try:
        for root, subfolder_names, file_names in os.walk(folder, followlinks=True):
            for name in (*subfolder_names, *file_names):
                path = Path(root, name)
                status = path.stat()
                total_bytes += status.st_size
                if total_bytes > _MAX_FOLDER_MEGABYTES * 2**20:
                    raise InputError(
                        f"The folder '{folder}' holds over {_MAX_FOLDER_MEGABYTES} MB, which would "
                        "be copied for each solve. Keep large files elsewhere, and name them in "
                        "full."
                    )
                content = path.read_bytes() if path.is_file() else None
                relative_name = path.relative_to(folder).as_posix()
                files[relative_name] = _InputFile(content, status.st_mode & 0o777)
    except OSError as error:
        raise InputError(
            f"Cannot read the Program's folder ({error}). Mend or remove that."
        ) from None
    return dict(sorted(files.items()))


def _fill_in(text: str, replacements: dict[str, str]) -> str:
    """Make all the replacements in one pass, so that none acts on the result of another."""
    pattern = "|".join(map(re.escape, replacements))
    return re.sub(pattern, lambda match: replacements[match[0]], text)


def _run(command: list[str], folder: Path, stdout: IO[bytes], stderr: IO[bytes]) -> int:
    """Run a command and return its exit code. However it ends, its children are killed."""
    try:
        with _START_LOCK, marked_environment() as environment:
            process = subprocess.Popen(
                command,
                cwd=folder,
                stdin=subprocess.DEVNULL,
                stdout=stdout,
                stderr=stderr,
                env=environment,
                start_new_session=True,
            )
            group = ProcessGroup(process.pid)
    except OSError as error:
        raise Outage(
            f"Cannot start {command[0]} ({error.strerror}). It must be able to run on every worker."
        ) from None
    try:
        with on_cancel(group.kill):
            return process.wait()
    finally:
        group.kill()
        process.wait()


def _call_users_reader(read: Callable[[Path], Any], folder: Path, message: str) -> Any:
    """Call the user's reader, and fail the solve if it read nothing that the program wrote."""
    try:
        with opened_files() as opened_paths:
            outputs = read(folder)
    except FileNotFoundError as error:
        if str(folder) not in str(error):
            raise
        complaint = _with_relative_paths(str(error), folder)
        raise SolveFailed(f"no output: {complaint} {message}".strip()) from None
    read_paths = [path for path in opened_paths if path.is_relative_to(folder)]
    if not read_paths:  # a reader in compiled code opens its files unseen, so any may be its input
        read_paths = list(folder.rglob("*"))
    modification_times = {path.stat().st_mtime_ns for path in read_paths if path.is_file()}
    if modification_times == {_INPUT_MTIME_NS}:
        raise SolveFailed(f"no output: it did not write the files that are read. {message}".strip())
    return outputs


def _with_relative_paths(text: str, folder: Path) -> str:
    """Make the paths in a text relative to the solve's folder, whose name is new each time."""
    return text.replace(f"{folder}{os.sep}", "")


def _last_lines(stream: IO[bytes]) -> str:
    """Return the last few lines that are not blank, joined by " | "."""
    size = stream.seek(0, os.SEEK_END)
    stream.seek(max(size - _MESSAGE_BYTES, 0))
    text = stream.read().decode(errors="replace")
    lines = [line.strip() for line in text.splitlines() if line.strip()]
    return " | ".join(lines[-_MESSAGE_LINES:])
