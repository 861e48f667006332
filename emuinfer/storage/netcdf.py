"""Draws in ArviZ's netCDF layout, written directly so that any version of ArviZ opens them."""

import io
import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5netcdf
import h5py
import numpy as np

from emuinfer.core.arrays import Array, Floats, Group
from emuinfer.core.errors import InputError
from emuinfer.core.version import __version__
from emuinfer.machinery.files import FORMAT, check_format, explaining_read_errors, write_bytes
from emuinfer.machinery.plain_data import plain

_LIBRARY = {"inference_library": "emuinfer", "inference_library_version": __version__}
_AXES = ("chain", "draw")


def group_of_draws(draws: Mapping[str, Floats]) -> Group:
    """Return the group of some (chain, draw) arrays, with the labels of both axes."""
    shape = next(iter(draws.values())).shape
    group: Group = {}
    for axis, size in zip(_AXES, shape, strict=True):
        group[axis] = ((axis,), np.arange(size))
    for name, chains in draws.items():
        group[name] = (_AXES, chains)
    return group


def write_groups(path: Path, groups: Mapping[str, Group], attributes: Mapping[str, Any]) -> None:
    """Write the groups, each with the same attributes. One that is no text is written as JSON."""
    texts = {
        name: attribute if isinstance(attribute, str) else json.dumps(plain(attribute))
        for name, attribute in attributes.items()
    }
    buffer = io.BytesIO()
    with h5netcdf.File(buffer, "w") as file:
        file.attrs["format"] = FORMAT
        for title, variables in groups.items():
            group = file.create_group(title)
            group.attrs.update(_LIBRARY | texts)
            _write_variables(group, variables)
    write_bytes(path, buffer.getvalue())


def read_groups(path: Path) -> dict[str, Group]:
    """Read every group of a file."""
    with _opened(path) as file:
        return {title: _read_variables(group) for title, group in file.groups.items()}


def read_draws(path: Path, names: list[str]) -> tuple[dict[str, Floats], str]:
    """Return some variables of the `posterior` group, and the key of the run that wrote them."""
    with _opened(path) as file:
        posterior = file["posterior"]
        provenance = json.loads(posterior.attrs["provenance"])
        return {name: posterior[name][...] for name in names}, provenance["key"]


def as_arviz(groups: Mapping[str, Group], aligned: bool = False) -> Any:
    """Return what ArviZ would read from the file of these groups.

    If `aligned`, every group with draws is thinned as far as the log-likelihood is.
    """
    try:
        import arviz
        import xarray
    except ImportError:
        raise InputError("This needs ArviZ. Install emuinfer with its extra 'arviz'.") from None
    datasets: dict[str, Any] = {
        title: xarray.Dataset(group, attrs=_LIBRARY) for title, group in groups.items()
    }
    if aligned and "log_likelihood" in datasets:
        for title in datasets.keys() & {"posterior", "sample_stats", "log_prior"}:
            datasets[title] = datasets[title].sel(draw=datasets["log_likelihood"].draw)
    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(**datasets)
    return xarray.DataTree.from_dict(datasets)


@contextmanager
def _opened(path: Path) -> Iterator[h5netcdf.File]:
    """Open a file to read, and refuse one that is damaged or of a later release."""
    with (
        explaining_read_errors(path, "Repeat the command that made it."),
        h5netcdf.File(path, "r") as file,
    ):
        check_format(path, int(file.attrs["format"]))
        yield file


def _write_variables(group: h5netcdf.Group, variables: Group) -> None:
    """Write the variables of a group. One that has the name of its axis gives that axis's size."""
    group.dimensions = {
        name: values.size for name, (axes, values) in variables.items() if axes == (name,)
    }
    for name, (axes, values) in variables.items():
        if values.dtype.kind == "U":
            group.create_variable(name, axes, h5py.string_dtype(), values.astype(object))
        else:
            group.create_variable(name, axes, data=values, fletcher32=True)


def _read_variables(group: h5netcdf.Group) -> Group:
    """Read each variable of a group, with the names of its axes."""
    return {
        name: (variable.dimensions, _decoded(variable[...]))
        for name, variable in group.variables.items()
    }


def _decoded(values: Array) -> Array:
    """Turn h5py's array of bytes into one of text. An array of numbers stays as it is."""
    if values.dtype.kind == "O":
        return np.array([text.decode() for text in values])
    return values
