"""Emulators of the waveform, on a PCA basis, and of the residual sum of squares."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from emuinfer.core.arrays import Array, Floats
from emuinfer.core.errors import InputError, require_choice
from emuinfer.core.limits import MAX_TRAINING_POINTS
from emuinfer.emulation.feasibility import Feasibility, fit_feasibility
from emuinfer.emulation.process import KERNELS, Process, predict_mean, predict_variance
from emuinfer.machinery.files import digest, read_arrays, write_arrays
from emuinfer.problems.problem import Problem
from emuinfer.problems.simulator import Runs
from emuinfer.problems.space import Parameter, ParameterSpace

TARGETS = ("waveform", "rss")
MIN_RUNS = 3
_MAX_COMPONENTS = 24
_NEGLIGIBLE_VARIANCE = 1e-12  # as a share of the first component's
_FIT_VERSION = 1  # raise it with any change to the fit: it keys the stored emulators
_KIND = "an emulator"


@dataclass(frozen=True, eq=False)
class Emulator:
    """Predicts a simulator's outputs or, if `target` is "rss", the logarithm of the RSS.

    It is accurate only among its training runs.
    """

    target: str
    space: ParameterSpace
    process: Process
    feasibility: Feasibility
    mean: Floats
    basis: Floats  # (components, outputs), orthonormal
    truncation: Floats  # variance of each output that the basis leaves out

    def predict(self, thetas: ArrayLike) -> Floats:
        """Return the predictive mean, with a row for each row of parameter values."""
        return self.predict_unit(self._to_unit(thetas))

    def predict_unit(self, points: Floats) -> Floats:
        """Return the predictive mean at points of the unit cube."""
        return self.mean + predict_mean(self.process, points) @ self.basis

    def variance(self, thetas: ArrayLike) -> Floats:
        """Return the predictive variance of each output."""
        scores = predict_variance(self.process, self._to_unit(thetas))
        return scores @ np.square(self.basis) + self.truncation

    def feasible(self, thetas: ArrayLike) -> Array:
        """Tell where the simulator is expected to succeed."""
        points = self._to_unit(thetas)
        return (self.feasibility.margin(points) > 0) & self.space.supports(points)

    def save(self, path: str | Path, **provenance: Any) -> None:
        """Write the emulator to an .npz file."""
        arrays = {"mean": self.mean, "basis": self.basis, "truncation": self.truncation}
        arrays |= self.process._asdict() | self.feasibility._asdict()
        parameters = [
            {"name": p.name, "lower": p.lower, "upper": p.upper, "log": p.log, "unit": p.unit}
            for p in self.space
        ]
        arrays["feasible"] = np.array([parameter.feasible for parameter in self.space])
        write_arrays(
            Path(path), _KIND, arrays, target=self.target, parameters=parameters, **provenance
        )

    @classmethod
    def load(cls, path: str | Path) -> "Emulator":
        """Read a saved emulator. This needs neither torch nor the simulator."""
        with read_arrays(Path(path), _KIND, "Delete the file, and train again.") as (arrays, about):

            def members(names: tuple[str, ...]) -> list[Any]:
                return [
                    arrays[name] if arrays[name].ndim else arrays[name].item() for name in names
                ]

            space = ParameterSpace(
                Parameter(**fields, feasible=tuple(feasible))
                for fields, feasible in zip(about["parameters"], arrays["feasible"], strict=True)
            )
            return cls(
                about["target"],
                space,
                Process(*members(Process._fields)),
                Feasibility(*members(Feasibility._fields)),
                *members(("mean", "basis", "truncation")),
            )

    def _to_unit(self, thetas: ArrayLike) -> Floats:
        batch = np.atleast_2d(np.asarray(thetas, dtype=float))
        if batch.ndim != 2 or batch.shape[1] != len(self.space):
            raise InputError(f"Give one row of {', '.join(self.space.names)} for each prediction.")
        return self.space.to_unit(batch)


def emulated_values(problem: Problem, outputs: Floats, target: str) -> Floats:
    """Return what an emulator of `target` should predict for these simulator outputs."""
    return outputs if target == "waveform" else np.log(problem.rss(outputs) + 1e-300)[:, None]


def fit_emulator(
    problem: Problem, runs: Runs, target: str, kernel: str, folder: Path | None = None
) -> Emulator:
    """Fit an emulator to runs, or read it from `folder` if it was fitted before."""
    require_choice("kernel", kernel, KERNELS)
    successes = runs.successes()
    if not MIN_RUNS <= len(successes) <= MAX_TRAINING_POINTS:
        raise InputError(
            f"{len(successes)} of {len(runs)} training runs succeeded, and an emulator takes from "
            f"{MIN_RUNS} to {MAX_TRAINING_POINTS:,}. Change the number of runs, or the bounds."
        )
    space = problem.space
    values = emulated_values(problem, successes.outputs, target)
    key = digest(_FIT_VERSION, target, kernel, runs.thetas, values, space.origin, space.span)
    path = folder / f"emulator-{key}.npz" if folder else None
    if path and path.exists():
        return Emulator.load(path)

    from emuinfer.emulation.fitting import fit_process  # loads torch

    mean, basis = _principal_components(values)
    scores = (values - mean) @ basis.T
    degree = 1 if target == "waveform" else 2
    emulator = Emulator(
        target,
        space,
        fit_process(space.to_unit(successes.thetas), scores, KERNELS.index(kernel), degree),
        fit_feasibility(space.to_unit(runs.thetas), runs.solved),
        mean,
        basis,
        np.square(values - mean - scores @ basis).mean(axis=0),
    )
    if path:
        emulator.save(path, simulator=problem.simulator.fingerprint, runs=len(runs))
    return emulator


def _principal_components(values: Floats) -> tuple[Floats, Floats]:
    from sklearn.decomposition import PCA

    count = min(_MAX_COMPONENTS, len(values) - 1, values.shape[1])
    with np.errstate(invalid="ignore"):  # outputs that never vary have no shares of variance
        pca = PCA(count, svd_solver="full").fit(values)
    kept = pca.explained_variance_ >= _NEGLIGIBLE_VARIANCE * pca.explained_variance_[0]
    return pca.mean_, np.ascontiguousarray(pca.components_[kept])
