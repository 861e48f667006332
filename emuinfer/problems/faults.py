"""Whose fault an error in a user's function is: the parameters', or the machine's."""

import errno
import os

from emuinfer.core.errors import Outage
from emuinfer.problems.simulator import ENDED

_OF_MACHINE = ("ENOSPC", "EDQUOT", "EMFILE", "ENFILE", "ENOMEM", "EIO", "EROFS", "ESTALE")
_WORDS = [os.strerror(getattr(errno, name)) for name in _OF_MACHINE if hasattr(errno, name)]
_DEEPEST = 8  # errors, each of which was raised while the next was handled


class Failed(Exception):
    """A solve has failed. The message is its reason, as "kind of failure: details"."""


def reason_for(error: BaseException) -> str:
    """Return why a solve failed, or raise if that says nothing of the parameters."""
    if isinstance(error, ConnectionError | MemoryError):
        raise error
    cause: BaseException | None = error
    for _ in range(_DEEPEST):
        if cause is not None:
            code = getattr(cause, "errno", None)
            own = os.strerror(code) if isinstance(code, int) else ""
            blame_machine(f"{own} {cause} {getattr(cause, 'stderr', '')}")
            cause = cause.__cause__ or cause.__context__
    if isinstance(error, SystemExit):
        return f"{ENDED}: it called sys.exit({error.code!r})"
    return str(error) if isinstance(error, Failed) else f"raised {type(error).__name__}: {error}"


def blame_machine(text: str) -> None:
    """Stop the job if the text has the system's own words for a full disk, or the like."""
    for words in (own for own in _WORDS if own in text):
        raise Outage(
            f"A solve met a fault of the machine: {words}. Mend that, and repeat the job; finished "
            "runs are kept."
        )
