"""Decide whether a failed solve is due to the parameters or to the machine.

A failure that is due to the parameters is stored, and the posterior is zero there. A full disk, a
killed process or a refused licence says nothing about the parameters, and would cut a false hole in
the posterior. So those raise `MachineFault`, and the solve is tried again. The evidence is the
type of an exception, the text of a message, an exit code or a signal.
"""

import builtins
import errno
import os
import re
import signal

from emuinfer.core.errors import InputError, Outage
from emuinfer.problems.simulator import ENDED

_MACHINE_ERRNO_NAMES = (
    "ENOSPC",  # the disk is full
    "EDQUOT",  # the quota is used up
    "EMFILE",  # the process has too many open files
    "ENFILE",  # the system has too many open files
    "ENOMEM",  # there is no memory
    "EIO",  # a device has failed
    "EROFS",  # the file system is read-only
    "ESTALE",  # a network file system has lost a file
    "EACCES",  # permission is denied
)
_MACHINE_ERRNO_MESSAGES = [
    os.strerror(getattr(errno, name)) for name in _MACHINE_ERRNO_NAMES if hasattr(errno, name)
]
# A "|" parts the lines of a program's message, so [^|] keeps a match within one line.
_MACHINE_FAULT_MESSAGE = re.compile(
    "|".join(
        [
            *map(re.escape, _MACHINE_ERRNO_MESSAGES),
            r"out of memory|bad_alloc|command not found|error while loading shared libraries",
            # A licence that is refused, or the usual licence manager.
            r"flex(?:lm|net)",
            r"licen[cs]es?\b[^|]{0,60}(?:server|check|expire|available|denied|error|fail|in use"
            r"|exceed|reached|found|valid)",
            r"\b(?:no|\w*valid|obtain|acquire|check\w* ?out|missing|get)\b[^|]{0,40}licen[cs]e",
            # A missing file with an absolute path. That lies outside the solve's folder, since the
            # paths within the folder have been made relative.
            r"(?<![\w.])/[^\s|]+[^|]{0,20}(?:No such file|not found)",
            r"(?:No such file|cannot open|can't open)[^|]{0,30}(?<![\w.])/\w",
        ]
    ),
    re.IGNORECASE,
)
_MACHINE_EXCEPTIONS = (OSError, MemoryError, ImportError)  # except TimeoutError, an OSError
_CRASH_SIGNALS = ("SIGSEGV", "SIGFPE", "SIGABRT", "SIGILL")  # all others come from outside

# A shell's exit code is 128 plus the signal's number if the program was killed. These are SIGHUP,
# SIGINT, SIGKILL, SIGTERM and SIGXCPU.
_KILLED_EXIT_CODES = tuple(128 + number for number in (1, 2, 9, 15, 24))
_NOT_STARTED_EXIT_CODES = (126, 127)  # the shell could not run the program, or could not find it

_MAX_CHAINED_EXCEPTIONS = 8  # that are examined; a chain of causes may be circular
_MAX_QUOTED_CHARACTERS = 300


class SolveFailed(Exception):
    """A solve has failed. The message is its reason, as "kind of failure: details"."""


class BadOutput(InputError):
    """A program's output contradicts the signals, as it will at any parameters."""


class MachineFault(Outage):
    """A solve has met trouble that says nothing about the parameters, and may be tried again."""


def failure_reason(error: BaseException) -> str:
    """Return the reason for failure that an exception in a solve stands for.

    Raises:
        Outage: If the exception, or one of its causes, is due to the machine.
        BadOutput: If the exception is one, since other parameters would not help.
    """
    if isinstance(error, Outage | BadOutput):
        raise error
    if isinstance(error, SolveFailed):
        return str(error)
    cause: BaseException | None = error
    for _ in range(_MAX_CHAINED_EXCEPTIONS):
        if cause is None:
            break
        _raise_if_machine_exception(cause)
        cause = cause.__cause__ or cause.__context__
    if isinstance(error, SystemExit):
        return f"{ENDED}: it called sys.exit({error.code!r})"
    return f"raised {type(error).__name__}: {error}"


def raise_if_machine_message(message: str) -> None:
    """Raise `MachineFault` if a failure's message tells of a full disk, a licence or the like."""
    if _MACHINE_FAULT_MESSAGE.search(message):
        raise MachineFault(message.strip()[-_MAX_QUOTED_CHARACTERS:])


def describe_exit_code(code: int, message: str = "") -> str:
    """Describe a program's failure by its exit code, which is negative for a signal.

    Raises:
        MachineFault: If the program was killed or never ran. It quotes the program's `message`.
    """
    if code < 0:
        return describe_signal(-code)
    if not _is_machine_exit_code(code):
        return f"exit code {code}"
    if code in _NOT_STARTED_EXIT_CODES:
        cause = "could not be run"
    else:
        cause = "was killed, perhaps for lack of memory"
    raise MachineFault(f"it {cause} (exit code {code}). {message}".strip())


def describe_signal(number: int) -> str:
    """Describe a crash by its signal, or raise `MachineFault` if the signal came from outside."""
    try:
        name = signal.Signals(number).name
    except ValueError:
        name = f"signal {number}"
    if name not in _CRASH_SIGNALS:
        raise MachineFault(f"it was killed by {name}, perhaps for lack of memory")
    return f"crashed with {name}"


def is_machine_fault(reason: str) -> bool:
    """Tell whether a stored failure was due to the machine, as earlier releases stored those."""
    if raised := re.match(r"raised (\w+)", reason):
        error_type = getattr(builtins, raised[1], None)
        if isinstance(error_type, type) and issubclass(error_type, _MACHINE_EXCEPTIONS):
            return error_type is not TimeoutError
    exited = re.match(r"exit code (\d+)", reason)
    if exited and _is_machine_exit_code(int(exited[1])):
        return True
    return bool(_MACHINE_FAULT_MESSAGE.search(reason))


def _raise_if_machine_exception(error: BaseException) -> None:
    """Raise `MachineFault` if an exception's type, text or exit code points to the machine."""
    message = f"{type(error).__name__}: {error}"
    if isinstance(error, _MACHINE_EXCEPTIONS) and not isinstance(error, TimeoutError):
        raise MachineFault(message)
    # A function that calls a program may pass on subprocess's error, which has these attributes.
    stderr = getattr(error, "stderr", None) or ""
    raise_if_machine_message(f"{message} {stderr}")
    code = getattr(error, "returncode", None)
    if isinstance(code, int):
        describe_exit_code(code, message)  # raises if the program was killed or never ran


def _is_machine_exit_code(code: int) -> bool:
    """Tell whether a shell's exit code says that a program was killed, or could not be started."""
    return code in _KILLED_EXIT_CODES or code in _NOT_STARTED_EXIT_CODES
