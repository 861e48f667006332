"""The variables of NumPy and MATLAB files as columns. Those that hold text describe them."""

import io
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from emuinfer.core.arrays import Array
from emuinfer.core.errors import InputError
from emuinfer.core.limits import MAX_TABLE_CELLS
from emuinfer.machinery.text import read_bytes
from emuinfer.tables.columns import MIN_SAMPLES, Column, Table
from emuinfer.tables.units import split_label

_MAX_TEXT = 10_000  # characters in a variable, or variables in a list, that are looked at
_MAX_DEPTH = 8
_MAX_COLUMNS = 16_384
_NUMERIC_CLASSES = ("double", "single", "int", "uint")


def read_arrays(path: Path) -> Table:
    """Read every real vector, and each line of every real matrix along its longer side."""
    content = io.BytesIO(read_bytes(path))
    try:
        variables = list(_limited(_flatten("", _load(path, content), 0)))
    except Exception as error:  # the loaders raise many types on a damaged file
        raise InputError(
            f"{path.name} does not hold plain numeric arrays ({error}). Save it again."
        ) from None
    columns: list[Column] = []
    facts: dict[str, list[str]] = {}
    for label, value in variables:
        if isinstance(value, str) or value.size == 1:
            facts.setdefault(label, []).append(value if isinstance(value, str) else str(value))
            continue
        matrix = np.atleast_2d(value)
        matrix = matrix if matrix.shape[1] >= matrix.shape[0] else matrix.T
        if matrix.shape[1] < MIN_SAMPLES:
            continue
        name, unit = split_label(label) if len(matrix) == 1 else ("", None)
        if len(matrix) > 1:
            facts.setdefault(label.replace("_", " "), [])
        with np.errstate(all="ignore"):  # what is not finite is refused if it is used
            for values in matrix.astype(float):
                columns.append(Column(len(columns) + 1, name, unit, values, _element))
    if not columns:
        raise InputError(
            f"{path.name} has no vector or matrix of at least {MIN_SAMPLES} real numbers. "
            "Save the waveform as one."
        )
    text = "\n".join(f"{key} {' '.join(values)}" for key, values in facts.items())
    return Table(columns, list(facts.items()), text)


def _element(index: int) -> str:
    return f"element {index + 1}"


def _load(path: Path, content: io.BytesIO) -> Any:
    if path.suffix.lower() != ".mat":
        return np.load(content, allow_pickle=False)
    if content.getvalue().startswith((b"MATLAB 7.3", b"\x89HDF")):
        import h5py

        return h5py.File(content)
    from scipy.io import loadmat

    return loadmat(content, simplify_cells=True)


def _limited(variables: Iterator[tuple[str, Any]]) -> Iterator[tuple[str, Any]]:
    size = 0
    for count, (name, value) in enumerate(variables):
        size += np.size(value)
        if size > MAX_TABLE_CELLS or count > _MAX_COLUMNS:
            raise ValueError(f"it is beyond the limit of {MAX_TABLE_CELLS:,} values")
        yield name, value


def _flatten(name: str, value: Any, depth: int) -> Iterator[tuple[str, Array | str]]:
    """Yield the real arrays and the texts inside structs, groups, cells and records, by name."""
    if depth > _MAX_DEPTH:
        raise ValueError("its variables are nested too deeply")
    dtype = getattr(value, "dtype", np.dtype(object))
    if isinstance(value, str):
        yield name, value[:_MAX_TEXT]
    elif fields := (value.keys() if hasattr(value, "keys") else dtype.names):
        for field in fields:
            if not field.startswith(("__", "#")) and _is_inside(value, field):
                yield from _flatten(field, value[field], depth + 1)
    elif getattr(value, "size", 0) > MAX_TABLE_CELLS:
        raise ValueError(f"it is beyond the limit of {MAX_TABLE_CELLS:,} values")
    elif hasattr(value, "attrs"):
        yield from _flatten_hdf5(name, value, depth)
    elif isinstance(value, int | float) or dtype.kind in "fiu":
        if (array := np.squeeze(value)).ndim <= 2:
            yield name, array
    elif isinstance(value, np.ndarray | list):
        items = value if isinstance(value, list) else value.ravel()[:_MAX_TEXT].tolist()
        texts = (item.decode("latin-1") if isinstance(item, bytes) else item for item in items)
        yield from ((name, text[:_MAX_TEXT]) for text in texts if isinstance(text, str))


def _is_inside(group: Any, field: str) -> bool:
    """An HDF5 file may link to other files, which the study does not name."""
    link = group.get(field, getlink=True) if hasattr(group, "attrs") else None
    return not hasattr(link, "filename")


def _flatten_hdf5(name: str, dataset: Any, depth: int) -> Iterator[tuple[str, Array | str]]:
    """MATLAB 7.3 stores text as numbers, and only an attribute tells the two apart."""
    if not hasattr(dataset, "dtype") or dataset.attrs.get("MATLAB_empty"):
        return
    stated = dataset.attrs.get("MATLAB_class", "double")
    kind = stated.decode() if isinstance(stated, bytes) else str(stated)
    values = np.asarray(dataset[()])
    if kind == "char":
        for codes in np.atleast_2d(values.T)[:_MAX_TEXT, :_MAX_TEXT].tolist():
            yield name, "".join(map(chr, codes)).strip()
    elif kind == "cell":
        for reference in values.ravel()[:_MAX_TEXT]:
            inside = _flatten(name, dataset.file[reference], depth + 1)
            yield from (pair for pair in inside if isinstance(pair[1], str))
    elif kind == "string":
        yield name, "a MATLAB string, which only MATLAB can read"
    elif kind.startswith(_NUMERIC_CLASSES):
        yield from _flatten(name, values, depth + 1)
