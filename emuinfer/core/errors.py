"""The errors that a user can mend. Each message names the cause and the remedy."""

from collections.abc import Collection
from difflib import get_close_matches

_MAX_LISTED_CHOICES = 12  # a longer list would bury the rest of the message


class InputError(ValueError):
    """A file, setting or argument cannot be used."""


class StorageError(InputError):
    """A stored file is damaged, or a file cannot be written."""


class Outage(InputError, ConnectionError):
    """A machine, a server or a cluster has failed. The run is not to blame, and is not stored."""


class SolveTimeout(InputError, TimeoutError):
    """A solve has taken longer than it was allowed. Its run is never stored."""


def did_you_mean(word: str, known: Collection[str]) -> str:
    """Return a sentence that offers the known word nearest to `word`, or else lists the choices."""
    by_lower_case = {name.lower(): name for name in known}
    nearest = get_close_matches(word.lower(), by_lower_case, n=1)
    if nearest:
        return f"Did you mean '{by_lower_case[nearest[0]]}'?"
    choices = ", ".join(list(known)[:_MAX_LISTED_CHOICES])
    if len(known) > _MAX_LISTED_CHOICES:
        return f"Choose from: {choices}, ..."
    return f"Choose from: {choices}."


def require_choice(what: str, word: str, known: Collection[str]) -> None:
    """Raise an InputError unless `word` is among the `known`. The message calls it a `what`."""
    if word not in known:
        raise InputError(f"Unknown {what} '{word}'. {did_you_mean(str(word), known)}")


def require_count(what: str, count: int, least: int, most: int | None = None) -> None:
    """Raise an InputError unless `count` is a whole number within a range.

    Args:
        what: The subject of the message, such as "The number of workers".
        count: The user's value, which may be of any type. True and False are refused.
        least: The smallest number allowed.
        most: The largest number allowed, if there is one.
    """
    is_whole = hasattr(count, "__index__") and not isinstance(count, bool)
    if not is_whole or count < least or (most is not None and count > most):
        allowed = f"of at least {least}" if most is None else f"from {least} to {most:,}"
        raise InputError(f"{what} is {count!r}; give a whole number {allowed}.")
