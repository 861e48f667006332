"""Columns that are asked for by name, whatever the case, the spacing and the unit of a header."""

import re
from collections.abc import Sequence

from emuinfer.machinery.text import without_typography
from emuinfer.tables.units import split_label


def columns_named(name: str, titles: Sequence[str]) -> list[int]:
    """Return the columns that have a name. The closest spelling counts, so "R1" is not "r1"."""
    name = without_typography(name)
    for spelling in (str.strip, _plain, _plain_without_unit):
        wanted = _plain(name) if spelling is _plain_without_unit else spelling(name)
        found = [index for index, title in enumerate(titles) if spelling(title) == wanted]
        if wanted and found:
            return found
    return []


def _plain(title: str) -> str:
    return " ".join(re.findall(r"[^\W_]+", title.casefold()))


def _plain_without_unit(title: str) -> str:
    return _plain(split_label(title)[0])
