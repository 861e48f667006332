"""The table of numbers that an external program writes. Nothing about it is guessed."""

import re
from collections.abc import Mapping

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.problems.faults import Failed

_COMMENT = "#%!"
_CELL = re.compile(r"""[^\s,;"']+""")
_FORTRAN = re.compile(r"(?<=[\d.])(?:[dD]|(?=[+-]\d{3}$))")  # 1.5D-03, and 1.5-103


def read_output(content: bytes, sizes: Mapping[str, int]) -> Floats | dict[str, Floats]:
    """Return the columns that a header names as signals; or else all, less a first one of times."""
    header, rows = list[str](), list[list[float]]()
    for line in content.decode("utf-8-sig", errors="replace").splitlines():
        cells = _CELL.findall(line.lstrip(_COMMENT + " \t"))
        is_comment = line.lstrip()[:1] in _COMMENT
        numbers = None if is_comment else _numbers(cells)
        if numbers:
            rows.append(numbers)
        elif cells and not rows:
            header = cells
        elif cells and not is_comment:
            raise Failed(f"unreadable output: a line among its numbers is '{line.strip()[:80]}'")
    if len({len(row) for row in rows}) != 1:
        if not rows:
            raise Failed("no output: it holds no numbers")
        return np.concatenate(rows)
    table = np.array(rows)
    if len(header) == table.shape[1] and sizes.keys() <= {*header}:
        return {name: table[:, header.index(name)] for name in sizes}
    has_times = table.shape[1] == len(sizes) + 1 and table.size != sum(sizes.values())
    return table[:, 1:] if has_times and np.all(np.diff(table[:, 0]) >= 0) else table


def _numbers(cells: list[str]) -> list[float] | None:
    try:
        return [float(_FORTRAN.sub("e", cell)) for cell in cells]
    except ValueError:
        return None
