"""Values reduced to what JSON can hold, and the hashes of them that name stored files."""

import hashlib
import json
import math
from collections.abc import Mapping
from dataclasses import asdict, is_dataclass
from typing import Any

import numpy as np

DIGEST_LENGTH = 20  # hexadecimal digits, or 80 bits; the names of stored files depend on it


def plain(data: Any) -> Any:
    """Convert dataclasses, arrays and containers to what strict JSON can hold.

    A number that is not finite becomes None.
    """
    if is_dataclass(data) and not isinstance(data, type):
        data = asdict(data)
    if isinstance(data, np.ndarray) and data.dtype.kind == "f" and np.isfinite(data).all():
        return data.tolist()  # which spares a look at each element
    if isinstance(data, np.ndarray | np.generic):
        data = data.tolist()
    if isinstance(data, Mapping):
        return {str(key): plain(member) for key, member in data.items()}
    if isinstance(data, list | tuple):
        return [plain(element) for element in data]
    if isinstance(data, float) and not math.isfinite(data):
        return None
    return data


def digest(*parts: Any) -> str:
    """Return a short hash of arrays, dataclasses and plain values.

    The names of a dataclass's fields are hashed too, so to rename one changes the digest.
    """
    hasher = hashlib.sha256()
    for part in parts:
        if isinstance(part, np.ndarray):
            hasher.update(f"{part.dtype}{part.shape}".encode() + part.tobytes())
        else:
            hasher.update(json.dumps(plain(part), sort_keys=True).encode() + b"\n")
    return hasher.hexdigest()[:DIGEST_LENGTH]
