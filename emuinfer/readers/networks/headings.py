"""What each column of a network's table holds, and in what unit."""

import re
from dataclasses import dataclass
from difflib import get_close_matches

from emuinfer.core.errors import InputError
from emuinfer.tables.sheet import Row
from emuinfer.tables.units import factor, measures, mentioned_unit, settle_unit, split_label

NODES = ("from_node", "to_node")
_FILLERS = {"vessel", "segment", "artery", "branch", "lumen", "of", "reference", "rest"}
_ENDS = {
    "": "in inlet proximal prox p top start",
    "_out": "out outlet distal dist d bottom bot end",
}
_SIZES = {"radius": "radius r", "diameter": "diameter diam d", "area": "area a"}
_SPELLINGS = {
    "name": "name id label no number",
    "parent": "parent parentname parentid parentno parentnumber mother",
    "from_node": "fromnode from sn startnode sourcenode source inletnode nodein nodefrom node1",
    "to_node": "tonode to tn endnode targetnode target outletnode nodeout nodeto node2",
    "length": "length l len",
    "radius": "radius r r0",
    "diameter": "diameter diam d d0",
    "area": "area a a0 crosssection crosssectionalarea",
    "stiffness": "stiffness f",
    "R1": "r1",
    "R2": "r2",
    "C": "c compliance",
    "p_out": "pout outletpressure distalpressure",
}
_FIELDS = {
    word: size + suffix
    for size, stems in _SIZES.items()
    for suffix, ends in _ENDS.items()
    for stem in stems.split()
    for end in ends.split()
    for word in (stem + end, end + stem)
    if word not in ("pa", "pd", "pr", "dp", "dd", "da", "dr", "ap", "ad")
} | {word: field for field, words in _SPELLINGS.items() for word in words.split()}
_QUANTITIES = {
    "stiffness": "stiffness", "R1": "resistance", "R2": "resistance", "C": "compliance",
    "area": "area", "area_out": "area", "p_out": "pressure",
}  # fmt: skip
_MAX_COLUMNS = 200


@dataclass(frozen=True)
class Heading:
    """A value in CGS, or a pressure in mmHg, is `factor` times the cell."""

    index: int
    factor: float = 1.0


def field_of(label: str) -> str | None:
    """Return what a header such as "Parent Vessel" or "A0 (mm2)" stands for."""
    return _FIELDS.get(_word(label))


def read_headings(
    file: str,
    header: Row,
    units: Row | None,
    rows: list[Row],
    title: str,
    length_unit: str | None,
    notes: list[str],
) -> dict[str, Heading]:
    """Find the columns. Bare headers mean CGS, unless the study gives a unit of length."""
    labelled = [(index, label) for index, label in enumerate(header.cells) if label][:_MAX_COLUMNS]
    fields = {index: field_of(label) for index, label in labelled}
    _keep_one_name(fields, header, rows)
    _keep_one_size(file, fields, header, units)
    headings: dict[str, Heading] = {}
    for index, label in labelled:
        if (field := fields[index]) is None:
            _require_no_misspelling(file, label, set(fields.values()))
            notes.append(f"The network's column '{label[:40]}' is not used.")
        elif field in ("name", "parent", *NODES):
            headings[field] = Heading(index)
        else:
            unit = _unit(index, header, units)
            quantity = _QUANTITIES.get(field, "length")
            where = f"In {file}, '{label[:40]}'"
            headings[field] = Heading(index, _factor(quantity, unit, length_unit, where, title))
    links = NODES if "parent" not in headings and headings.keys() & set(NODES) else ("parent",)
    present = headings.keys() | ({"radius"} if headings.keys() & _SIZES.keys() else set())
    if absent := [field for field in ("name", *links, "length", "radius") if field not in present]:
        found = ", ".join(f"'{label[:40]}'" for _, label in labelled[:20])
        raise InputError(
            f"{file}, line {header.line}, has the headers {found}, and none for the "
            f"{' or the '.join(absent)}. A network needs name, parent (or from_node and "
            "to_node), length, and a radius, diameter or area."
        )
    return headings


def _word(label: str) -> str:
    words = re.findall(
        r"[a-z0-9]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", split_label(label)[0]).lower()
    )
    telling = [word for word in words if word not in _FILLERS]
    joined = re.sub(r"^(?:vessel|segment)(?=.)|(?<=.)vessel$", "", "".join(telling))
    return joined or ("id" if words else "")


def _keep_one_name(fields: dict[int, str | None], header: Row, rows: list[Row]) -> None:
    """Of several columns that could name the vessels, take the one that the parents refer to."""
    parent = next((index for index, field in fields.items() if field == "parent"), None)
    parents = {row.cell(parent) for row in rows} if parent is not None else set()

    def merit(index: int) -> tuple[int, bool]:
        return len(parents & {row.cell(index) for row in rows}), _word(header.cell(index)) == "name"

    names = sorted((index for index, field in fields.items() if field == "name"), key=merit)
    fields.update(dict.fromkeys(names[:-1]))


def _keep_one_size(
    file: str, fields: dict[int, str | None], header: Row, units: Row | None
) -> None:
    """Of several columns for one field, take the only one that has a unit of its kind."""
    for field in set(filter(None, fields.values())):
        rivals = [index for index, own in fields.items() if own == field]
        quantity = _QUANTITIES.get(field, "length")
        sized = [i for i in rivals if measures(_unit(i, header, units) or "", quantity)]
        if len(rivals) > 1 and len(sized) != 1:
            first, second = (header.cell(index)[:40] for index in (sized or rivals)[:2])
            raise InputError(
                f"{file} has two columns for the {field}, '{first}' and '{second}'. Remove or "
                "rename one."
            )
        fields.update(dict.fromkeys(set(rivals) - {*(sized or rivals)}))


def _unit(index: int, header: Row, units: Row | None) -> str | None:
    return (
        split_label(header.cell(index))[1] or (units and units.cell(index).strip("()[]- ")) or None
    )


def _require_no_misspelling(file: str, label: str, present: set[str | None]) -> None:
    near = get_close_matches(_word(label), _FIELDS, n=1, cutoff=0.8)
    if near and (meant := _FIELDS[near[0]]) not in present and _word(label) not in _FIELDS:
        # Another measure of a size that the table already gives is no loss.
        stem, _, end = meant.partition("_")
        if stem not in _SIZES or not present & {f"{size}_{end}".strip("_") for size in _SIZES}:
            raise InputError(
                f"{file} has an unknown column '{label[:40]}'. Did you mean '{meant}'?"
            )


def _factor(
    quantity: str, unit: str | None, length_unit: str | None, where: str, title: str
) -> float:
    is_size = quantity in ("length", "area")
    stated = length_unit if is_size else None
    if stated and quantity == "area":
        factor(stated, "length")
        stated += "2"
    remedy = "Convert the values to one of those, and name it in the header."
    scale = settle_unit(quantity, unit, stated, where, remedy)
    if scale is None and (mentioned := mentioned_unit(title, quantity)):
        raise InputError(
            f"{where} has no unit, but the text round the table mentions {mentioned}. Name the "
            f"unit in the header{', or set unit under [network]' if is_size else ''}."
        )
    if scale is None and quantity == "area":
        return _factor("length", None, None, where, title) ** 2
    return scale or 1.0
