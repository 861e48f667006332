"""Units, and how they are written in headers. Factors convert to s, ml/s, mmHg, and else CGS."""

import re
import unicodedata

from emuinfer.core.errors import InputError, suggest
from emuinfer.haemodynamics.physics import MMHG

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
    "stiffness": _STRESS,
    "resistance": {
        "dyn s/cm5": 1.0, "g/cm4/s": 1.0, "Pa s/m3": 1e-5, "mmHg s/ml": MMHG, "kPa s/l": 10.0,
        "mmHg min/l": MMHG * 0.06, "mmHg min/ml": MMHG * 60,
    },
    "compliance": {"cm5/dyn": 1.0, "m3/Pa": 1e5, "ml/mmHg": 1 / MMHG, "ml/kPa": 1e-4},
}  # fmt: skip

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


def _canonical(unit: str) -> str:
    unit = unicodedata.normalize("NFKC", unit).lower()
    for pattern, replacement in _SPELLINGS:
        unit = re.sub(pattern, replacement, unit)
    return unit


_FACTORS = {
    quantity: {_canonical(name): factor for name, factor in table.items()}
    for quantity, table in UNITS.items()
}


def measures(unit: str | None, quantity: str) -> bool:
    """Tell whether a unit is one of the quantity's."""
    return unit is not None and _canonical(unit) in _FACTORS[quantity]


def is_unit(text: str) -> bool:
    """Tell whether a cell holds a unit and nothing else."""
    bare = text.strip("()[]")
    return text in (f"({bare})", f"[{bare}]", "-") or any(measures(bare, kind) for kind in UNITS)


def factor(unit: str, quantity: str) -> float:
    """Return what a value in this unit must be multiplied by."""
    if not measures(unit, quantity):
        raise InputError(f"'{unit}' is no unit of {quantity}. {suggest(unit, UNITS[quantity])}")
    return _FACTORS[quantity][_canonical(unit)]


def settle_unit(
    quantity: str, in_header: str | None, in_study: str | None, where: str, key: str
) -> float | None:
    """Return the factor that the header or the study's `key` gives, or None if neither does."""
    if in_study is None:
        if in_header is None or measures(in_header, quantity):
            return None if in_header is None else factor(in_header, quantity)
        raise InputError(
            f"{where} is headed '{in_header}', which is no known unit of {quantity}. "
            f"Correct the header, or set {key} to one of {', '.join(UNITS[quantity])}."
        )
    stated = factor(in_study, quantity)
    if measures(in_header, quantity) and factor(str(in_header), quantity) != stated:
        raise InputError(
            f"{where} is headed '{in_header}', but {key} says '{in_study}'. Remove the wrong one."
        )
    return stated


def split_label(label: str) -> tuple[str, str | None]:
    """Part a header such as "Flow (ml/min)", "p [kPa]" or "time_ms" into name and unit."""
    if bracketed := re.fullmatch(r"(.*?)\s*[(\[](.*)[)\]]\s*", label):
        name, unit = bracketed.groups()
        return name, unit.strip() if unit.strip(" -") else None
    for gap in re.finditer(r"(?:[ _,/]+in)?[ _,/]+", label):
        if any(measures(label[gap.end() :], kind) for kind in UNITS):
            return label[: gap.start()], label[gap.end() :]
    return label, None


def mentioned_unit(text: str, quantity: str) -> str | None:
    """Return a unit other than the default that free text, such as a title, mentions."""
    for word in re.findall(r"[^\s,;:=()\[\]]+", text):
        if measures(word, quantity) and factor(word, quantity) != 1.0:
            return word
    return None
