"""A record in PhysioNet's WFDB format, as a table. The `wfdb` library reads it."""

from pathlib import Path

import numpy as np

from emuinfer.core.errors import InputError
from emuinfer.machinery.text import read_bytes
from emuinfer.tables.columns import Column, Table
from emuinfer.tables.sheet import check_size


def read_wfdb(header: Path) -> Table:
    """Read the record that a .hea file describes: a column of times, and one for each channel."""
    try:
        import wfdb
    except ImportError:
        raise InputError(
            f"{header.name} is a WFDB record. To read it, run: pip install 'emuinfer[wfdb]'"
        ) from None
    read_bytes(header)  # which explains a file that is missing
    name = str(header.absolute().with_suffix(""))
    try:
        described = wfdb.rdheader(name)
        length = described.sig_len or 0
        check_size(header.name, length, length * described.n_sig)
        record = wfdb.rdrecord(name)
        channels = list(zip(record.sig_name, record.units, record.p_signal.T, strict=True))
    except InputError:
        raise
    except FileNotFoundError as error:
        raise InputError(
            f"{header.name} names the file {Path(error.filename).name}, which is not beside it. "
            "Copy all of the record's files."
        ) from None
    except Exception as error:  # The library raises many types on a damaged file.
        raise InputError(
            f"{header.name} cannot be read as a WFDB record ({error}). Copy all its files again."
        ) from None
    columns = [
        Column(number, label or "", unit, values, _locate_sample)
        for number, (label, unit, values) in enumerate(channels, 1)
    ]
    times = np.arange(record.sig_len) / float(record.fs)
    return Table([*columns, Column(len(columns) + 1, "time", "s", times, _locate_sample)])


def _locate_sample(index: int) -> str:
    """Word the position of a value for a message. WFDB counts its samples from 0."""
    return f"sample {index}"
