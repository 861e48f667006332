"""Draws in ArviZ's netCDF layout, written directly so that any version of ArviZ opens them."""

import io
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import h5netcdf
import h5py
import numpy as np

from emuinfer.core.arrays import Array, Floats, Group
from emuinfer.core.errors import InputError
from emuinfer.core.version import __version__
from emuinfer.machinery.files import FORMAT, check_format, plain, reading, write_bytes

_LIBRARY = {"inference_library": "emuinfer", "inference_library_version": __version__}
_REMEDY = "Repeat the command that made it."


def by_draw(arrays: Mapping[str, Floats]) -> Group:
    """Return the group of some (chain, draw) arrays."""
    axes, shape = ("chain", "draw"), next(iter(arrays.values())).shape
    labels: Group = {a: ((a,), np.arange(size)) for a, size in zip(axes, shape, strict=True)}
    return labels | {name: (axes, values) for name, values in arrays.items()}


def write_groups(path: Path, groups: Mapping[str, Group], about: Mapping[str, Any]) -> None:
    """Write the groups, each with `about` among its attributes."""
    described = {k: v if isinstance(v, str) else json.dumps(plain(v)) for k, v in about.items()}
    buffer = io.BytesIO()
    with h5netcdf.File(buffer, "w") as file:
        file.attrs["format"] = FORMAT
        for title, variables in groups.items():
            group = file.create_group(title)
            group.attrs.update(_LIBRARY | described)
            group.dimensions = {n: v.size for n, (axes, v) in variables.items() if axes == (n,)}
            for name, (axes, values) in variables.items():
                if values.dtype.kind == "U":
                    group.create_variable(name, axes, h5py.string_dtype(), values.astype(object))
                else:
                    group.create_variable(name, axes, data=values, fletcher32=True)
    write_bytes(path, buffer.getvalue())


def read_groups(path: Path) -> tuple[dict[str, Group], str]:
    """Return every group, and the key of the run that wrote them."""
    with reading(path, _REMEDY), h5netcdf.File(path, "r") as file:
        check_format(path, int(file.attrs["format"]))
        groups = {
            title: {name: (v.dimensions, _values(v)) for name, v in group.variables.items()}
            for title, group in file.groups.items()
        }
        return groups, json.loads(file["posterior"].attrs["provenance"])["key"]


def read_posterior(path: Path, names: list[str]) -> dict[str, Floats]:
    """Read the named variables of the `posterior` group."""
    with reading(path, _REMEDY), h5netcdf.File(path, "r") as file:
        check_format(path, int(file.attrs["format"]))
        return {name: file["posterior"][name][...] for name in names}


def as_arviz(groups: Mapping[str, Group], aligned: bool = False) -> Any:
    """Return what ArviZ would read from the file of these groups, perhaps thinned alike."""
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


def _values(variable: Any) -> Array:
    values = variable[...]
    return np.array([text.decode() for text in values]) if values.dtype.kind == "O" else values
