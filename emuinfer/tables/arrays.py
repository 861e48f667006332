"""The variables of NumPy and MATLAB files, as a table.

Vectors and matrices become columns. Texts and single numbers become facts about those columns,
such as a unit or a sampling rate.
"""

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

# These limits bound the work that a file can cause, and are far above what a recording needs.
_MAX_TEXT = 10_000  # characters of a text, or texts of a list, that are looked at
_MAX_DEPTH = 8  # of structs within structs
_MAX_VARIABLES = 16_384

_NUMERIC_MATLAB_CLASSES = ("double", "single", "int", "uint")
_TOO_LARGE = f"it is beyond the limit of {MAX_TABLE_CELLS:,} values"

_Variable = tuple[str, Array | str]  # a name, and a real array or a text


def read_arrays(path: Path) -> Table:
    """Read every real vector, and each line of every real matrix along its longer side."""
    columns: list[Column] = []
    facts: dict[str, list[str]] = {}
    for label, content in _read_variables(path):
        if isinstance(content, str) or content.size == 1:
            facts.setdefault(label, []).append(str(content))
            continue
        signals = np.atleast_2d(content)
        if signals.shape[1] < signals.shape[0]:
            signals = signals.T
        if signals.shape[1] < MIN_SAMPLES:
            continue
        if len(signals) == 1:
            name, unit = split_label(label)
        else:  # A matrix's name belongs to none of its columns, but it may mention a unit.
            name, unit = "", None
            facts.setdefault(label.replace("_", " "), [])
        with np.errstate(all="ignore"):  # A value that is not finite is refused if it is used.
            for values in signals.astype(float):
                columns.append(Column(len(columns) + 1, name, unit, values, _locate_element))
    if not columns:
        raise InputError(
            f"{path.name} has no vector or matrix of at least {MIN_SAMPLES} real numbers. "
            "Save the waveform as one."
        )
    text = "\n".join(f"{key} {' '.join(texts)}" for key, texts in facts.items())
    return Table(columns, list(facts.items()), text)


def _locate_element(index: int) -> str:
    """Word the position of a value for a message."""
    return f"element {index + 1}"


def _read_variables(path: Path) -> list[_Variable]:
    """Return all real arrays and texts of a file, refusing one that is damaged or too large."""
    stream = io.BytesIO(read_bytes(path))
    variables: list[_Variable] = []
    total_size = 0
    try:
        for name, content in _flatten("", _load(path, stream), 0):
            total_size += np.size(content)
            if total_size > MAX_TABLE_CELLS or len(variables) > _MAX_VARIABLES:
                raise ValueError(_TOO_LARGE)
            variables.append((name, content))
    except Exception as error:  # The loaders raise many types on a damaged file.
        raise InputError(
            f"{path.name} does not hold plain numeric arrays ({error}). Save it again."
        ) from None
    return variables


def _load(path: Path, stream: io.BytesIO) -> Any:
    """Open a file with the library for its format. Pickles are never loaded."""
    if path.suffix.lower() != ".mat":
        return np.load(stream, allow_pickle=False)
    if stream.getvalue().startswith((b"MATLAB 7.3", b"\x89HDF")):
        import h5py

        return h5py.File(stream)
    from scipy.io import loadmat

    return loadmat(stream, simplify_cells=True)


def _flatten(name: str, content: Any, depth: int) -> Iterator[_Variable]:
    """Yield the real arrays and the texts inside structs, groups, cells and records, by name."""
    if depth > _MAX_DEPTH:
        raise ValueError("its variables are nested too deeply")
    dtype = getattr(content, "dtype", np.dtype(object))
    fields = content.keys() if hasattr(content, "keys") else dtype.names
    if isinstance(content, str):
        yield name, content[:_MAX_TEXT]
    elif fields:
        for field in fields:
            is_internal = field.startswith(("__", "#"))
            if not is_internal and not _links_to_other_file(content, field):
                yield from _flatten(field, content[field], depth + 1)
    elif getattr(content, "size", 0) > MAX_TABLE_CELLS:
        raise ValueError(_TOO_LARGE)
    elif hasattr(content, "attrs"):
        yield from _flatten_hdf5(name, content, depth)
    else:
        yield from _flatten_array(name, content, dtype)


def _flatten_array(name: str, content: Any, dtype: np.dtype) -> Iterator[_Variable]:
    """Yield a real array of at most two dimensions, or else the texts in a list or an array."""
    if isinstance(content, int | float) or dtype.kind in "fiu":
        array = np.squeeze(content)
        if array.ndim <= 2:
            yield name, array
    elif isinstance(content, np.ndarray | list):
        elements = content if isinstance(content, list) else content.ravel()[:_MAX_TEXT].tolist()
        for element in elements:
            if isinstance(element, bytes):
                yield name, element.decode("latin-1")[:_MAX_TEXT]
            elif isinstance(element, str):
                yield name, element[:_MAX_TEXT]


def _links_to_other_file(group: Any, field: str) -> bool:
    """Tell whether a field of an HDF5 group is in another file, which the study does not name."""
    if not hasattr(group, "attrs"):
        return False
    return hasattr(group.get(field, getlink=True), "filename")


def _flatten_hdf5(name: str, dataset: Any, depth: int) -> Iterator[_Variable]:
    """Yield the numbers or the texts of an HDF5 dataset.

    MATLAB 7.3 stores text as numbers, and only the attribute `MATLAB_class` tells the two apart.
    """
    if not hasattr(dataset, "dtype") or dataset.attrs.get("MATLAB_empty"):
        return
    attribute = dataset.attrs.get("MATLAB_class", "double")
    matlab_class = attribute.decode() if isinstance(attribute, bytes) else str(attribute)
    values = np.asarray(dataset[()])
    if matlab_class == "char":
        for codes in np.atleast_2d(values.T)[:_MAX_TEXT, :_MAX_TEXT].tolist():
            yield name, "".join(map(chr, codes)).strip()
    elif matlab_class == "cell":
        for reference in values.ravel()[:_MAX_TEXT]:
            for inner_name, content in _flatten(name, dataset.file[reference], depth + 1):
                if isinstance(content, str):
                    yield inner_name, content
    elif matlab_class == "string":
        yield name, "a MATLAB string, which only MATLAB can read"
    elif matlab_class.startswith(_NUMERIC_MATLAB_CLASSES):
        yield from _flatten(name, values, depth + 1)
