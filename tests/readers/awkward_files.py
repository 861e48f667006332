"""Studies whose files are very wide, very large or deeply nested, each with its refusal if any."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import openpyxl

_TIMES = np.arange(20_000) * 0.004
_ROWS = np.column_stack([_TIMES, 400 * np.sin(np.pi * np.minimum(_TIMES % 0.8 / 0.3, 1)) ** 2])
_LINES = [f"{time:.3f},{flow:.1f}" for time, flow in _ROWS]
_VESSEL = "{{label: {}, sn: {}, tn: {}, L: 0.1, E: 4e5, R0: 0.012}}"
_BLOOD = "blood: {rho: 1060, mu: 0.004}\n"


def _study(folder: Path, name: str = "q.csv", content: str | None = None, extra: str = "") -> Path:
    """Write a study of one vessel, whose network or inflow may be replaced by `content`."""
    (folder / "n.csv").write_text("name,parent,length,radius,stiffness\na,,6,1.3,4e5")
    (folder / "q.csv").write_text("\n".join(_LINES[:201]))
    if content is not None:
        (folder / name).write_text(content)
    network, inflow = (name, "q.csv") if name.startswith("n") else ("n.csv", name)
    (folder / "study.toml").write_text(
        f'{extra}\n[network]\nfile = "{network}"\n[inflow]\nfile = "{inflow}"\n'
        "[windkessel]\nmean_pressure = 90\ntime_constant = 1.2\n"
    )
    return folder / "study.toml"


def _wide_row(row: str, at: int) -> Callable[[Path], Path]:
    """Return the writer of a study whose inflow has an extra row, at a given line."""
    return lambda folder: _study(folder, "q.csv", "\n".join([*_LINES[:at], row, *_LINES[at:]]))


def _stray_cell(folder: Path) -> Path:
    """Write a study whose inflow is a workbook with cells in the very last column."""
    book = openpyxl.Workbook()
    for row in [["time", "flow"], *_ROWS.tolist()]:
        book.active.append(row)
    book.active["XFD1"], book.active["XFD9000"] = "x", 1
    book.save(folder / "q.xlsx")
    return _study(folder, "q.xlsx")


def _aliases(folder: Path) -> Path:
    """Write a study whose YAML network has a label that expands to 9¹¹ items."""
    levels = [f"a{i}: &a{i} [{', '.join([f'*a{i - 1}' if i else 'x'] * 9)}]\n" for i in range(11)]
    network = f"network: [{_VESSEL.format('*a10', 1, 2)}]"
    return _study(folder, "n.yaml", "".join(levels) + _BLOOD + network)


def _vessels(count: int) -> Callable[[Path], Path]:
    """Return the writer of a study whose YAML network has so many vessels."""
    entries = (f"- {_VESSEL.format(f'v{i}', (i + 1) // 2, i + 1)}\n" for i in range(1, count + 1))
    return lambda folder: _study(folder, "n.yaml", f"{_BLOOD}network:\n{''.join(entries)}")


def _yaml(text: str) -> Callable[[Path], Path]:
    """Return the writer of a study whose network is some YAML."""
    return lambda folder: _study(folder, "n.yaml", text)


def _toml(text: str) -> Callable[[Path], Path]:
    """Return the writer of a study that begins with some TOML."""
    return lambda folder: _study(folder, extra=text)


AWKWARD: dict[str, tuple[Callable[[Path], Path], str]] = {
    "a wide row of numbers": (_wide_row("1," * 130_000, 9000), "line 9001, has 130,000 cells"),
    "a wide first row of numbers": (_wide_row("1," * 130_000, 0), "line 1, has 130,000 cells"),
    "a wide row of commas": (_wide_row("," * 250_000, 9000), ""),
    "a wide title": (_wide_row("ab," * 90_000, 0), ""),
    "a stray cell in column XFD": (_stray_cell, ""),
    "60 million cells, 60 in a row": (
        lambda folder: _study(folder, "q.txt", ("1 " * 60 + "\n") * 1_000_000),
        "beyond the limit",
    ),
    "60 million cells in one row": (
        lambda folder: _study(folder, "q.txt", "1 " * 60_000_000),
        "beyond the limit",
    ),
    "nested aliases as a label": (_aliases, "a list or a mapping for label"),
    "30,000 vessels": (_vessels(30_000), "limit of 20,000 vessels"),
    "an impossible date": (_yaml(f"{_BLOOD}network: [{_VESSEL.format('2020-13-45', 1, 2)}]"), ""),
    "deeply nested YAML": (_yaml("network: " + "[" * 200_000), "nest"),
    "deeply nested TOML arrays": (_toml("a = " + "[" * 200_000), "nested"),
    "deeply nested TOML tables": (_toml("a = " + "{a = " * 100_000), "nested"),
    "a deeply dotted TOML key": (_toml("a." * 200_000 + "a = 1"), "nested"),
    "an integer of 10,000 digits": (_toml("a = " + "9" * 10_000), "not valid TOML"),
}
