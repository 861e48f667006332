"""The errors that a user can mend. Each message names the cause and the remedy."""

from collections.abc import Collection
from difflib import get_close_matches


class InputError(ValueError):
    """A file, setting or argument cannot be used."""


class StorageError(InputError):
    """A stored file is damaged, or a file cannot be written."""


class Outage(InputError, ConnectionError):
    """A machine, a server or a cluster has failed. The run is not to blame, and is not stored."""


class SolveTimeout(InputError, TimeoutError):
    """A solve has taken longer than it was allowed. It is never stored."""


def suggest(word: str, known: Collection[str]) -> str:
    """Return a sentence that offers the nearest known word, or else lists some."""
    by_lower_case = {name.lower(): name for name in known}
    if nearest := get_close_matches(word.lower(), by_lower_case, n=1):
        return f"Did you mean '{by_lower_case[nearest[0]]}'?"
    names = list(known)
    return f"Choose from: {', '.join(names[:12])}{', ...' if len(names) > 12 else '.'}"


def require_choice(what: str, word: str, known: Collection[str]) -> None:
    """Refuse a word that is not one of the known ones."""
    if word not in known:
        raise InputError(f"Unknown {what} '{word}'. {suggest(str(word), known)}")


def require_count(what: str, value: int, least: int, most: int | None = None) -> None:
    """Refuse anything but a whole number in a range."""
    whole = hasattr(value, "__index__") and not isinstance(value, bool)
    if not whole or value < least or (most is not None and value > most):
        allowed = f"of at least {least}" if most is None else f"from {least} to {most:,}"
        raise InputError(f"{what} is {value!r}; give a whole number {allowed}.")
