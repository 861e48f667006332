"""Finding a column by name, whatever the case, the spacing and the unit of its header."""

import re
from collections.abc import Sequence

from emuinfer.machinery.text import without_typography
from emuinfer.tables.units import is_unit, same_unit, split_label


def columns_named(name: str, titles: Sequence[str]) -> list[int]:
    """Return the indices of the titles that match a name.

    Only the closest kind of match counts, so "R1" does not find "r1" if "R1" is there too. An exact
    match comes first, then one apart from case and punctuation, then one apart from a unit.
    """
    name = without_typography(name)
    comparisons = (
        (name.strip(), str.strip),
        (_plain_words(name), _plain_words),
        (_plain_words(name), _plain_words_without_unit),
    )
    for wanted, normalise in comparisons:
        matches = [index for index, title in enumerate(titles) if normalise(title) == wanted]
        if wanted and matches:
            return matches
    return []


def _plain_words(title: str) -> str:
    """Return a title's words in lower case, with single spaces between them."""
    return " ".join(re.findall(r"[^\W_]+", title.casefold()))


def _plain_words_without_unit(title: str) -> str:
    """Return the plain words of a title, leaving out its unit."""
    name, _ = split_label(title)
    return _plain_words(name)


def conflicting_unit(title: str, expected: str | None) -> str | None:
    """Return the unit that a column's title states, if that is a known one but not the expected."""
    _, stated = split_label(title)
    if expected and stated and is_unit(stated) and not same_unit(stated, expected):
        return stated
    return None
