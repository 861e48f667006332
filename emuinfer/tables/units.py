"""Units: their conversion factors, and the ways in which headers and titles write them.

Values are converted to their quantity's default unit. That is mmHg for a pressure, and the CGS
unit for everything else: s, ml/s, cm and so on.
"""

import math
import re
import unicodedata
from functools import lru_cache
from itertools import product

from emuinfer.core.errors import InputError, did_you_mean
from emuinfer.core.units import MMHG

# Each unit of stress, in dyn/cm².
_STRESS = {
    "dyn/cm2": 1.0, "mmHg": MMHG, "kPa": 1e4, "Pa": 10.0, "cmH2O": 980.665, "MPa": 1e7,
    "torr": MMHG, "mbar": 1e3, "hPa": 1e3, "bar": 1e6, "psi": 68947.6, "g/cm/s2": 1.0, "N/m2": 10.0,
}  # fmt: skip
# For each quantity, the size of each of its units in the default one.
UNITS: dict[str, dict[str, float]] = {
    "time": {"s": 1.0, "ms": 1e-3, "us": 1e-6, "min": 60.0},
    "flow": {
        "ml/s": 1.0, "ml/min": 1 / 60, "l/min": 1000 / 60, "m3/s": 1e6, "l/s": 1e3,
        "ul/s": 1e-3, "mm3/s": 1e-3, "ul/min": 1e-3 / 60,
    },
    "pressure": {unit: size / MMHG for unit, size in _STRESS.items()},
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

# Substitutions that turn the spellings of a unit into one form. They apply in order, in lower case.
_RESPELLINGS = (
    (r"[\s*·⋅.^]", ""),
    (r"μ|micro", "u"),
    (r"milli", "m"),
    (r"per", "/"),
    (r"_+|/+", "/"),
    (r"(s|min|cm|m|pa|dyn)[-−](\d)$", r"/\1\2"),  # "ml s-1" becomes "ml/s1",
    (r"(?<=[a-z])1$", ""),  # and then "ml/s".
    (r"sec(onds?)?", "s"),
    (r"minutes?", "min"),
    (r"dynes?", "dyn"),
    (r"lit(re|er)s?", "l"),
    (r"cm3|cc", "ml"),
    (r"/+(?=hg|h2o|/)", ""),  # "mm_Hg" has become "mm/hg", which is no ratio.
)

# Units that cannot be converted. They are recognised so that they are refused, and never replaced
# by the default in silence.
_UNCONVERTIBLE = {
    "pressure": r"(?:[cm]?m|in|inch|ft)(?:hg|h2[o0]|aq|wc|water)|[dgu]pa|atm|barye|[nk]\w*/c?m2",
    "flow": r"(?:[mcdun]?l|[mcdu]?m3|gal|oz|[mk]?g|in3|ft3)/(?:m?s|min|h|hr|beat)(?:/\w+)?|[lg]pm",
    "length": r"px|pixels?|voxels?|inch(?:es)?|nm|dm",
    "time": r"hours?|ns|ticks|(?:h+:)?m+(?:in)?:s+\w*",
}
# Units of no quantity in `UNITS`, such as the volts of an uncalibrated sensor.
_UNRELATED = r"[mu]v|volts?|adu|counts|au|nu|arb(?:units)?|%|hz|bpm|(?:1|beats)/(?:s|min)"
_ARTERY_NAMES = ("PA", "MPA")  # In capitals these are pulmonary arteries, and not pascals.

# These limits, in characters, bound the time that the patterns can take.
_MAX_UNIT_LENGTH = 40
_MAX_TEXT_LENGTH = 20_000  # from each end of a file's free text


@lru_cache(maxsize=4096)
def _canonical(unit: str) -> str:
    """Return the one form of a unit's spellings, such as "ml/s" for "cc per sec"."""
    unit = unicodedata.normalize("NFKC", unit[:_MAX_UNIT_LENGTH]).lower()
    for pattern, replacement in _RESPELLINGS:
        unit = re.sub(pattern, replacement, unit)
    return unit


_FACTORS = {
    quantity: {_canonical(unit): size for unit, size in sizes.items()}
    for quantity, sizes in UNITS.items()
}
# A unit of volume is looked for only where one is wanted, since "flow_ml" is no volume.
_QUANTITIES_IN_HEADERS = [quantity for quantity in UNITS if quantity != "volume"]


def is_known_unit_of(unit: str | None, quantity: str) -> bool:
    """Tell whether a unit that a file gives is one of the quantity's that can be converted."""
    return unit is not None and unit not in _ARTERY_NAMES and _canonical(unit) in _FACTORS[quantity]


def is_unit_of(unit: str | None, quantity: str) -> bool:
    """Tell whether a unit is one of the quantity's, even if it cannot be converted."""
    if unit is None:
        return False
    if is_known_unit_of(unit, quantity):
        return True
    pattern = _UNCONVERTIBLE.get(quantity)
    return pattern is not None and bool(re.fullmatch(pattern, _canonical(unit)))


def same_unit(first: str, second: str) -> bool:
    """Tell whether two spellings are of one unit."""
    return _canonical(first) == _canonical(second)


def is_unit(text: str) -> bool:
    """Tell whether a cell holds a unit and nothing else. A dash, or any text in brackets, does."""
    bare = text.strip("()[]")
    return text in (f"({bare})", f"[{bare}]", "-") or _looks_like_unit(bare)


def _looks_like_unit(text: str) -> bool:
    """Tell whether a text is a unit that a header may give, whether or not it can be converted."""
    if _is_unrelated_unit(text):
        return True
    return any(is_unit_of(text, quantity) for quantity in _QUANTITIES_IN_HEADERS)


def _is_unrelated_unit(text: str) -> bool:
    """Tell whether a text is a unit of no known quantity. A lower-case "v" may be a velocity."""
    return text == "V" or bool(re.fullmatch(_UNRELATED, _canonical(text)))


def conversion_factor(unit: str, quantity: str) -> float:
    """Return the factor that converts a value from this unit to the quantity's default."""
    if _canonical(unit) not in _FACTORS[quantity]:
        raise InputError(
            f"'{unit}' is no unit of {quantity}. {did_you_mean(unit, UNITS[quantity])}"
        )
    return _FACTORS[quantity][_canonical(unit)]


def stated_factor(
    quantity: str, file_unit: str | None, study_unit: str | None, where: str, remedy: str
) -> float | None:
    """Return the conversion factor that the file or the study states, or None if neither does.

    The study overrides a unit that is unknown, but must agree with one that is known.

    Args:
        quantity: What the values measure.
        file_unit: The unit that the file gives them.
        study_unit: The unit that the study gives them.
        where: Names the column, at the start of a message.
        remedy: Tells the user what to do about an unknown unit.
    """
    if study_unit is not None:
        study_factor = conversion_factor(study_unit, quantity)
        is_known = is_known_unit_of(file_unit, quantity)
        if is_known and conversion_factor(str(file_unit), quantity) != study_factor:
            raise InputError(
                f"{where} is in '{file_unit}', but the study says '{study_unit}'. Remove the wrong "
                "one."
            )
        return study_factor
    if file_unit is None:
        return None
    if not is_known_unit_of(file_unit, quantity):
        raise InputError(
            f"{where} is in '{file_unit[:80]}', which is no known unit of {quantity}. Those are "
            f"{', '.join(UNITS[quantity])}. {remedy}"
        )
    return conversion_factor(file_unit, quantity)


def split_label(label: str) -> tuple[str, str | None]:
    """Split a header such as "Flow (ml/min)", "p [kPa]" or "time_ms" into its name and unit."""
    label = label[: 5 * _MAX_UNIT_LENGTH]
    if bracketed := re.fullmatch(r"(.*?)\s*[(\[](.*)[)\]]\s*", label):
        name, unit = bracketed.groups()
        if twice_bracketed := re.fullmatch(r"(.*[)\]])\s*[(\[](.*)", label.strip()[:-1]):
            name, unit = twice_bracketed.groups()  # as in "Pressure (aorta) [kPa]"
        return name, (unit.strip() if unit.strip(" -") else None)
    for gap in re.finditer(r"(?:[ _,/]+in)?[ _,/]+", label):
        rest = label[gap.end() :]
        if rest and _looks_like_unit(rest):
            return label[: gap.start()], rest
    return label, None


def mentioned_unit(text: str, quantity: str) -> str | None:
    """Return a unit other than the default that free text, such as a title, mentions."""
    text = f"{text[:_MAX_TEXT_LENGTH]}\n{text[-_MAX_TEXT_LENGTH:]}"
    if quantity == "time":  # A title gives durations too, so only "time in ms" and its like count.
        text = "\n".join(re.findall(r"time\W{1,3}(?:units?\W+|in )?(\w+)", text, re.I))
    for unit in re.findall(rf"{quantity}\W*(?: in |[(\[])([^\s,;)\]]+)", text, re.I):
        if _is_unrelated_unit(unit):  # as in "Pressure in mV"
            return unit
    for phrase in dict.fromkeys(re.findall(r"[^\n,;:=()\[\]'\"]+", text)):
        words = re.split(r"[\s_]+", phrase.strip())
        # A unit may be up to three words, as in "ml per min".
        for first, word_count in product(range(len(words)), (1, 2, 3)):
            unit = " ".join(words[first : first + word_count]).rstrip(".")
            if is_unit_of(unit, quantity) and not _is_default(unit, quantity):
                return unit
    return None


def _is_default(unit: str, quantity: str) -> bool:
    """Tell whether a unit is the quantity's default, which needs no conversion."""
    return is_known_unit_of(unit, quantity) and math.isclose(conversion_factor(unit, quantity), 1.0)
