"""The cards and data tables of an svOneDSolver input file."""

import math
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.core.errors import InputError
from emuinfer.machinery.text import read_text

_KINDS = "MODEL NODE JOINT JOINTINLET JOINTOUTLET SEGMENT MATERIAL SOLVEROPTIONS OUTPUT"
_MAX_FILES = 100


@dataclass(frozen=True)
class Card:
    """One line. Field 0 is its keyword."""

    where: str
    fields: list[str]

    def text(self, index: int) -> str:
        if index >= len(self.fields):
            raise self.refusal(f"has {len(self.fields) - 1} fields, and needs {index} or more.")
        return self.fields[index]

    def number(self, index: int) -> float:
        try:
            value = float(self.text(index))
        except ValueError as error:
            if isinstance(error, InputError):
                raise
            value = math.nan
        if not abs(value) < 1e30:
            raise self.refusal(f"has '{self.text(index)[:40]}' where a number belongs.")
        return value

    def refusal(self, fault: str) -> InputError:
        return InputError(f"{self.where}: {' '.join(self.fields[:2])[:80]} {fault}")


@dataclass
class Deck:
    """A file with those that it includes."""

    paths: list[Path] = field(default_factory=list)
    cards: dict[str, list[Card]] = field(default_factory=lambda: defaultdict(list))
    tables: dict[str, list[float]] = field(default_factory=dict)

    def named(self, kind: str, user: Card, index: int) -> Card:
        """Return the card of a kind that a field of another card names."""
        name = user.text(index)
        found = [card for card in self.cards[kind] if card.text(1).upper() == name.upper()]
        if len(found) != 1:
            raise user.refusal(f"names the {kind} '{name[:40]}'. Define that, once.")
        return found[0]

    def table(self, user: Card, index: int) -> Floats:
        """Return the rows of time and value of the table that a field names."""
        values = self.tables.get(user.text(index).upper())
        if not values or len(values) % 2:
            raise user.refusal(
                f"needs the DATATABLE '{user.text(index)[:40]}', with pairs of a time and a value."
            )
        return np.reshape(values, (-1, 2))

    def read(self, path: Path) -> "Deck":
        """Add a file's cards."""
        if len(self.paths) == _MAX_FILES:
            raise InputError(f"{path.name} is included again and again. Remove that INCLUDE.")
        self.paths.append(path)
        table: list[float] | None = None
        for number, line in enumerate(read_text(path).splitlines(), 1):
            if not (fields := line.partition("#")[0].replace(",", " ").split()):
                continue
            card, kind = Card(f"{path.name}, line {number}", fields), fields[0].upper()
            if table is not None and kind == "ENDDATATABLE":
                table = None
            elif table is not None:
                table += map(card.number, range(len(fields)))
            elif kind == "DATATABLE":
                table = self.new_table(card)
            elif kind == "INCLUDE":
                if card.text(2).upper() == "TRUE":
                    self.read(path.parent / card.text(1).replace("\0", ""))
            elif kind in _KINDS.split():
                self.cards[kind].append(card)
            else:
                raise card.refusal("is no card of svOneDSolver. Correct or remove it.")
        if table is not None:
            raise InputError(f"{path.name} ends inside a DATATABLE. Close it with ENDDATATABLE.")
        return self

    def new_table(self, card: Card) -> list[float]:
        """Return the list that takes the values of the table that a card begins."""
        if card.text(2).upper() != "LIST":
            raise card.refusal(f"is of the type {card.text(2)[:40]}. Only a LIST can be read.")
        if card.text(1).upper() in self.tables:
            raise card.refusal("is defined twice. Remove one.")
        return self.tables.setdefault(card.text(1).upper(), [])
