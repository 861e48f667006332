"""Units, and how they are written in headers. Factors convert to s, ml/s, mmHg, and else CGS."""

import math
import re
import unicodedata
from functools import lru_cache
from itertools import product

from emuinfer.core.errors import InputError, suggest
from emuinfer.core.units import MMHG

_STRESS = {
    "dyn/cm2": 1.0, "mmHg": MMHG, "kPa": 1e4, "Pa": 10.0, "cmH2O": 980.665, "MPa": 1e7,
    "torr": MMHG, "mbar": 1e3, "hPa": 1e3, "bar": 1e6, "psi": 68947.6, "g/cm/s2": 1.0, "N/m2": 10.0,
}  # fmt: skip
UNITS: dict[str, dict[str, float]] = {
    "time": {"s": 1.0, "ms": 1e-3, "us": 1e-6, "min": 60.0},
    "flow": {
        "ml/s": 1.0, "ml/min": 1 / 60, "l/min": 1000 / 60, "m3/s": 1e6, "l/s": 1e3,
        "ul/s": 1e-3, "mm3/s": 1e-3, "ul/min": 1e-3 / 60,
    },
    "pressure": {name: factor / MMHG for name, factor in _STRESS.items()},
    "length": {"cm": 1.0, "mm": 0.1, "m": 100.0, "um": 1e-4},
    "area": {"cm2": 1.0, "mm2": 1e-2, "m2": 1e4, "um2": 1e-8},
    "volume": {"ml": 1.0, "ul": 1e-3, "mm3": 1e-3, "m3": 1e6},
    "velocity": {"cm/s": 1.0, "mm/s": 0.1, "m/s": 100.0},
    "stiffness": _STRESS,
    "resistance": {
        "dyn s/cm5": 1.0, "g/cm4/s": 1.0, "Pa s/m3": 1e-5, "mmHg s/ml": MMHG, "kPa s/l": 10.0,
        "mmHg min/l": MMHG * 0.06, "mmHg min/ml": MMHG * 60,
    },
    "compliance": {"cm5/dyn": 1.0, "m3/Pa": 1e5, "ml/mmHg": 1 / MMHG, "ml/kPa": 1e-4},
}  # fmt: skip
UNITS["diameter"] = UNITS["length"]

_SPELLINGS = (
    (r"[\s*·⋅.^]", ""),
    (r"μ|micro", "u"),
    (r"milli", "m"),
    (r"per", "/"),
    (r"_+|/+", "/"),
    (r"(s|min|cm|m|pa|dyn)[-−](\d)$", r"/\1\2"),
    (r"(?<=[a-z])1$", ""),
    (r"sec(onds?)?", "s"),
    (r"minutes?", "min"),
    (r"dynes?", "dyn"),
    (r"lit(re|er)s?", "l"),
    (r"cm3|cc", "ml"),
    (r"/+(?=hg|h2o|/)", ""),
)


# Units that are not converted, but must be seen for what they are: by the quantity they suggest.
_STRANGE = {
    "pressure": r"(?:[cm]?m|in|inch|ft)(?:hg|h2[o0]|aq|wc|water)|[dgu]pa|atm|barye|[nk]\w*/c?m2",
    "flow": r"(?:[mcdun]?l|[mcdu]?m3|gal|oz|[mk]?g|in3|ft3)/(?:m?s|min|h|hr|beat)(?:/\w+)?|[lg]pm",
    "length": r"px|pixels?|voxels?|inch(?:es)?|nm|dm",
    "time": r"hours?|ns|ticks|(?:h+:)?m+(?:in)?:s+\w*",
    "": r"[mu]v|volts?|adu|counts|au|nu|arb(?:units)?|%|hz|bpm|(?:1|beats)/(?:s|min)",
}
_SITES = ("PA", "MPA")  # in capitals these are pulmonary arteries, not pascals
_MAX_UNIT, _MAX_TEXT = 40, 20_000  # characters; the second from each end of a file's free text


@lru_cache(maxsize=4096)
def _canonical(unit: str) -> str:
    unit = unicodedata.normalize("NFKC", unit[:_MAX_UNIT]).lower()
    for pattern, replacement in _SPELLINGS:
        unit = re.sub(pattern, replacement, unit)
    return unit


_FACTORS = {
    quantity: {_canonical(name): factor for name, factor in table.items()}
    for quantity, table in UNITS.items()
}


def measures(unit: str | None, quantity: str) -> bool:
    """Tell whether a unit that a file gives is a known one of the quantity."""
    return unit is not None and unit not in _SITES and _canonical(unit) in _FACTORS[quantity]


def suggests(unit: str | None, quantity: str) -> bool:
    """Tell whether a unit is one of the quantity's, even if it cannot be converted."""
    strange = unit is not None and re.fullmatch(_STRANGE.get(quantity, "(?!)"), _canonical(unit))
    return measures(unit, quantity) or bool(strange)


def same_unit(first: str, second: str) -> bool:
    """Tell whether two spellings are of one unit."""
    return _canonical(first) == _canonical(second)


def is_unit(text: str) -> bool:
    """Tell whether a cell holds a unit, known or not, and nothing else."""
    bare = text.strip("()[]")
    return text in (f"({bare})", f"[{bare}]", "-") or _looks_like_unit(bare)


def _looks_like_unit(text: str) -> bool:
    """A volume's unit is looked for only where one is wanted, since "flow_ml" is no volume."""
    kinds = UNITS.keys() - {"volume"}
    return _has_no_quantity(text) or any(suggests(text, quantity) for quantity in kinds)


def _has_no_quantity(text: str) -> bool:
    return text == "V" or bool(re.fullmatch(_STRANGE[""], _canonical(text)))


def factor(unit: str, quantity: str) -> float:
    """Return what a value in this unit must be multiplied by."""
    if _canonical(unit) not in _FACTORS[quantity]:
        raise InputError(f"'{unit}' is no unit of {quantity}. {suggest(unit, UNITS[quantity])}")
    return _FACTORS[quantity][_canonical(unit)]


def settle_unit(
    quantity: str, in_file: str | None, in_study: str | None, where: str, remedy: str
) -> float | None:
    """Return the factor that the file or the study gives, or None if neither does.

    The study's word stands over a unit that is unknown; `remedy` tells the user how to give it.
    """
    if in_study is None:
        if in_file is None or measures(in_file, quantity):
            return None if in_file is None else factor(in_file, quantity)
        raise InputError(
            f"{where} is in '{in_file[:80]}', which is no known unit of {quantity}. Those are "
            f"{', '.join(UNITS[quantity])}. {remedy}"
        )
    stated = factor(in_study, quantity)
    if measures(in_file, quantity) and factor(str(in_file), quantity) != stated:
        raise InputError(
            f"{where} is in '{in_file}', but the study says '{in_study}'. Remove the wrong one."
        )
    return stated


def split_label(label: str) -> tuple[str, str | None]:
    """Part a header such as "Flow (ml/min)", "p [kPa]" or "time_ms" into name and unit."""
    label = label[: 5 * _MAX_UNIT]
    if bracketed := re.fullmatch(r"(.*?)\s*[(\[](.*)[)\]]\s*", label):
        name, unit = bracketed.groups()
        if inner := re.fullmatch(r"(.*[)\]])\s*[(\[](.*)", label.strip()[:-1]):
            name, unit = inner.groups()  # as in "Pressure (aorta) [kPa]"
        return name, unit.strip() if unit.strip(" -") else None
    for gap in re.finditer(r"(?:[ _,/]+in)?[ _,/]+", label):
        if label[gap.end() :] and _looks_like_unit(label[gap.end() :]):
            return label[: gap.start()], label[gap.end() :]
    return label, None


def mentioned_unit(text: str, quantity: str) -> str | None:
    """Return a unit other than the default that free text, such as a title, mentions."""
    text = f"{text[:_MAX_TEXT]}\n{text[-_MAX_TEXT:]}"
    if quantity == "time":  # a title gives durations too, so only "time in ms" and its like count
        text = "\n".join(re.findall(r"time\W{1,3}(?:units?\W+|in )?(\w+)", text, re.I))
    for unit in re.findall(rf"{quantity}\W*(?: in |[(\[])([^\s,;)\]]+)", text, re.I):
        if _has_no_quantity(unit):  # as in "Pressure in mV"
            return unit
    for phrase in dict.fromkeys(re.findall(r"[^\n,;:=()\[\]'\"]+", text)):
        words = re.split(r"[\s_]+", phrase.strip())
        for first, count in product(range(len(words)), (1, 2, 3)):
            unit = " ".join(words[first : first + count]).rstrip(".")
            if suggests(unit, quantity) and not _is_default(unit, quantity):
                return unit
    return None


def _is_default(unit: str, quantity: str) -> bool:
    return measures(unit, quantity) and math.isclose(factor(unit, quantity), 1.0)
