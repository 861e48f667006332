"""Draws in ArviZ's netCDF layout, written directly so that any version of ArviZ opens them."""

import io
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import h5netcdf
import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.core.version import __version__
from emuinfer.machinery.files import FORMAT, check_format, plain, reading, write_bytes


def write_posterior(
    path: Path, draws: Mapping[str, Floats], stats: Mapping[str, Floats], about: Mapping[str, Any]
) -> None:
    """Write (chain, draw) arrays to the groups `posterior` and `sample_stats`."""
    chains, length = next(iter(draws.values())).shape
    attributes = {"inference_library": "emuinfer", "inference_library_version": __version__}
    attributes |= {k: v if isinstance(v, str) else json.dumps(plain(v)) for k, v in about.items()}
    buffer = io.BytesIO()
    with h5netcdf.File(buffer, "w") as file:
        file.attrs["format"] = FORMAT
        for name, arrays in (("posterior", draws), ("sample_stats", stats)):
            if not arrays:
                continue
            group = file.create_group(name)
            group.attrs.update(attributes)
            group.dimensions = {"chain": chains, "draw": length}
            group.create_variable("chain", ("chain",), data=np.arange(chains))
            group.create_variable("draw", ("draw",), data=np.arange(length))
            for variable, values in arrays.items():
                group.create_variable(variable, ("chain", "draw"), data=values, fletcher32=True)
    write_bytes(path, buffer.getvalue())


def read_posterior(path: Path, names: list[str]) -> dict[str, Floats]:
    """Read the named variables of the `posterior` group."""
    with reading(path, "Repeat the command that made it."), h5netcdf.File(path, "r") as file:
        check_format(path, int(file.attrs["format"]))
        return {name: file["posterior"][name][...] for name in names}
