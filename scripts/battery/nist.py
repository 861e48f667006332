"""Ten of NIST's nonlinear regression problems, with flat priors on wide bounds."""

import re
from pathlib import Path

import numpy as np
from numpy import exp

import emuinfer

MODELS = {
    "Misra1a": lambda b, x: b[0] * (1 - exp(-b[1] * x)),
    "BoxBOD": lambda b, x: b[0] * (1 - exp(-b[1] * x)),
    "MGH09": lambda b, x: b[0] * (x**2 + x * b[1]) / (x**2 + x * b[2] + b[3]),
    "MGH10": lambda b, x: b[0] * exp(b[1] / (x + b[2])),
    "Bennett5": lambda b, x: b[0] * (b[1] + x) ** (-1 / b[2]),
    "Lanczos3": lambda b, x: b[0] * exp(-b[1] * x) + b[2] * exp(-b[3] * x) + b[4] * exp(-b[5] * x),
    "Thurber": lambda b, x: np.polyval(b[3::-1], x) / (1 + x * np.polyval(b[:3:-1], x)),
    "Rat42": lambda b, x: b[0] / (1 + exp(b[1] - b[2] * x)),
    "Kirby2": lambda b, x: np.polyval(b[2::-1], x) / (1 + x * (b[3] + x * b[4])),
    "Gauss1": lambda b, x: (
        b[0] * exp(-b[1] * x)
        + b[2] * exp(-(((x - b[3]) / b[4]) ** 2))
        + b[5] * exp(-(((x - b[6]) / b[7]) ** 2))
    ),
}


def load(data: Path, name: str, bounds: list[list[float]]) -> emuinfer.Problem:
    """Read one of NIST's files as a problem, with flat priors on the bounds."""
    table = re.split(r"Data:\s+y\s+x", (data / f"{name}.dat").read_text())[1]
    y, x = np.array(table.split(), dtype=float).reshape(-1, 2).T

    def simulator(b: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return MODELS[name](b, x)

    parameters = [emuinfer.Parameter(f"b{i}", *limits) for i, limits in enumerate(bounds, 1)]
    return emuinfer.Problem(simulator, parameters, y, noise="iid")
