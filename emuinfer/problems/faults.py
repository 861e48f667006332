"""Whose fault a failed solve is: the parameters', or the machine's."""

import builtins
import errno
import os
import re
import signal

from emuinfer.core.errors import InputError, Outage
from emuinfer.problems.simulator import ENDED

_OF_MACHINE = ("ENOSPC", "EDQUOT", "EMFILE", "ENFILE", "ENOMEM", "EIO", "EROFS", "ESTALE", "EACCES")
_SYSTEMS_WORDS = [os.strerror(getattr(errno, name)) for name in _OF_MACHINE if hasattr(errno, name)]
_WORDS = re.compile(
    "|".join(
        [
            *map(re.escape, _SYSTEMS_WORDS),
            r"out of memory|bad_alloc|command not found|error while loading shared libraries",
            r"flex(?:lm|net)",
            r"licen[cs]es?\b[^|]{0,60}(?:server|check|expire|available|denied|error|fail|in use"
            r"|exceed|reached|found|valid)",
            r"\b(?:no|\w*valid|obtain|acquire|check\w* ?out|missing|get)\b[^|]{0,40}licen[cs]e",
            # A file outside the solve's own folder, whose paths are given relative to that.
            r"(?<![\w.])/[^\s|]+[^|]{0,20}(?:No such file|not found)",
            r"(?:No such file|cannot open|can't open)[^|]{0,30}(?<![\w.])/\w",
        ]
    ),
    re.IGNORECASE,
)
_ERRORS_OF_MACHINE = (OSError, MemoryError, ImportError)
_CRASHES = ("SIGSEGV", "SIGFPE", "SIGABRT", "SIGILL")  # other signals come from outside
_KILLS = (1, 2, 9, 15, 24)  # the signals that a shell's exit code shows, as 128 and their number
_CANNOT_RUN = (126, 127)  # a shell's exit codes for a program that it could not start
_DEEPEST = 8  # errors, each of which was raised while the next was handled


class Failed(Exception):
    """A solve has failed. The message is its reason, as "kind of failure: details"."""


class BadOutput(InputError):
    """A program's output contradicts the signals, as it will at any parameters."""


class MachineFault(Outage):
    """A solve has met trouble that says nothing of the parameters, and may be tried again."""


def reason_for(error: BaseException) -> str:
    """Return why a solve failed, or raise if that says nothing of the parameters."""
    if isinstance(error, Outage | BadOutput):
        raise error
    if isinstance(error, Failed):
        return str(error)
    cause: BaseException | None = error
    for _ in range(_DEEPEST):
        if cause is not None:
            text = f"{type(cause).__name__}: {cause}"
            if isinstance(cause, _ERRORS_OF_MACHINE) and not isinstance(cause, TimeoutError):
                raise MachineFault(text)
            blame_machine(f"{text} {getattr(cause, 'stderr', None) or ''}")
            if isinstance(code := getattr(cause, "returncode", None), int):
                ending_by_code(code, text)
            cause = cause.__cause__ or cause.__context__
    if isinstance(error, SystemExit):
        return f"{ENDED}: it called sys.exit({error.code!r})"
    return f"raised {type(error).__name__}: {error}"


def blame_machine(text: str) -> None:
    """Raise if a failed solve's words tell of a full disk, a licence or the like."""
    if _WORDS.search(text):
        raise MachineFault(text.strip()[-300:])


def ending_by_code(code: int, said: str = "") -> str:
    """Describe how a program has ended with an error. Raise if it was killed, or never ran."""
    if code < 0:
        return ending_by_signal(-code)
    if _is_machines_code(code):
        what = (
            "could not be run" if code in _CANNOT_RUN else "was killed, perhaps for lack of memory"
        )
        raise MachineFault(f"it {what} (exit code {code}). {said}".strip())
    return f"exit code {code}"


def ending_by_signal(number: int) -> str:
    """Describe a crash. Raise if the signal came from outside."""
    name = next((known.name for known in signal.Signals if known == number), f"signal {number}")
    if name not in _CRASHES:
        raise MachineFault(f"it was killed by {name}, perhaps for lack of memory")
    return f"crashed with {name}"


def is_of_machine(reason: str) -> bool:
    """Tell whether a stored reason for failure is one that is now known to be the machine's."""
    if raised := re.match(r"raised (\w+)", reason):
        kind = getattr(builtins, raised[1], None)
        if isinstance(kind, type) and issubclass(kind, _ERRORS_OF_MACHINE):
            return kind is not TimeoutError
    exited = re.match(r"exit code (\d+)", reason)
    code = int(exited[1]) if exited else 0
    return _is_machines_code(code) or bool(_WORDS.search(reason))


def _is_machines_code(code: int) -> bool:
    """Tell whether a shell's exit code says that a program was killed, or could not be started."""
    return code - 128 in _KILLS or code in _CANNOT_RUN
