"""Emulators of the waveform, on a PCA basis, and of the residual sum of squares."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from emuinfer.core.arrays import Array, Floats
from emuinfer.core.errors import InputError, StorageError, require_choice
from emuinfer.core.limits import MAX_TRAINING_POINTS
from emuinfer.emulation.feasibility import Feasibility, fit_feasibility
from emuinfer.emulation.fitting import fit_process
from emuinfer.emulation.process import KERNELS, Process, predict_mean, predict_variance, trend_size
from emuinfer.machinery.files import digest, read_arrays, write_arrays
from emuinfer.problems.parameter import Parameter
from emuinfer.problems.problem import Problem
from emuinfer.problems.simulator import Runs
from emuinfer.problems.space import ParameterSpace
from emuinfer.problems.tails import Tails

if TYPE_CHECKING:
    from emuinfer.problems.noise.generalised_rss import GeneralisedRss

TARGETS = ("waveform", "rss")
MIN_RUNS = 3
_MAX_COMPONENTS = 512
_UNSEEN = 1e-3  # the effect on the log-likelihood below which a component is dropped
_NEGLIGIBLE = 1e-10  # as a share of the first component's size; below it lies rounding
_ABSURD = 1e4  # times the misfit of the better runs
_FIT_VERSION = 6  # raise it with any change to the fit: it keys the stored emulators
_KIND = "an emulator"
logger = logging.getLogger("emuinfer")


@dataclass(frozen=True, eq=False, repr=False)
class Emulator:
    """Predicts a simulator's outputs or, if `target` is "rss", the logarithm of the RSS.

    Under correlated noise the latter has a column for each band of frequencies, which holds that
    band's part of the generalised RSS. It is accurate only among its training runs.
    """

    target: str
    space: ParameterSpace
    process: Process
    feasibility: Feasibility
    mean: Floats
    basis: Floats  # (components, outputs)
    truncation: Floats  # variance of each output that the basis leaves out
    generalised: "GeneralisedRss | None" = None  # the RSS that it was fitted to; it is not stored

    def __repr__(self) -> str:
        names, runs = ", ".join(self.space.names), self.process.knots.shape[1]
        return f"Emulator({self.target} of {names}, on {runs} runs)"

    def predict(self, thetas: ArrayLike) -> Floats:
        """Return the predictive mean, with a row for each row of parameter values.

        Args:
            thetas: A row of parameter values, or several rows.
        """
        return self.predict_unit(self._to_unit(thetas))

    def predict_unit(self, points: Floats) -> Floats:
        """Return the predictive mean at points of the unit cube."""
        return self.mean + predict_mean(self.process, points) @ self.basis

    def variance(self, thetas: ArrayLike) -> Floats:
        """Return the predictive variance of each output.

        Args:
            thetas: A row of parameter values, or several rows.
        """
        scores = predict_variance(self.process, self._to_unit(thetas))
        return scores @ np.square(self.basis) + self.truncation

    def feasible(self, thetas: ArrayLike) -> Array:
        """Tell where the simulator is expected to succeed.

        Args:
            thetas: A row of parameter values, or several rows.
        """
        points = self._to_unit(thetas)
        return (self.feasibility.margin(points) > 0) & self.space.supports(points)

    def save(self, path: str | Path, **provenance: Any) -> None:
        """Write the emulator to an .npz file.

        Args:
            path: Where to write.
            **provenance: Plain values to keep with it.
        """
        arrays = {"mean": self.mean, "basis": self.basis, "truncation": self.truncation}
        arrays |= self.process._asdict() | self.feasibility._asdict()
        parameters = [
            {
                "name": p.name,
                "lower": p.lower,
                "upper": p.upper,
                "log": p.on_log_scale,
                "unit": p.unit,
                "tails": p.tails,
                "pole": p.pole,
            }
            for p in self.space
        ]
        arrays["feasible"] = np.array([parameter.feasible for parameter in self.space])
        write_arrays(
            Path(path), _KIND, arrays, target=self.target, parameters=parameters, **provenance
        )

    @classmethod
    def load(cls, path: str | Path) -> "Emulator":
        """Read a saved emulator. This needs neither torch nor the simulator.

        Args:
            path: A file that `save` or `infer` wrote.
        """
        with read_arrays(Path(path), _KIND, "Delete the file, and train again.") as (arrays, about):
            # A file without a metric has its classifier in the unit cube itself.
            stored = {"metric": np.eye(len(about["parameters"])), **arrays}

            def members(names: tuple[str, ...]) -> list[Any]:
                return [
                    stored[name] if stored[name].ndim else stored[name].item() for name in names
                ]

            space = ParameterSpace(
                _stored_parameter(fields, tuple(feasible))
                for fields, feasible in zip(about["parameters"], arrays["feasible"], strict=True)
            )
            emulator = cls(
                about["target"],
                space,
                Process(*members(Process._fields)),
                Feasibility(*members(Feasibility._fields)),
                *members(("mean", "basis", "truncation")),
            )
            emulator._require_whole()
            return emulator

    def _require_whole(self) -> None:
        """Refuse arrays that do not fit together, since compiled code would read beyond them."""
        process, feasibility, size = self.process, self.feasibility, len(self.space)
        if self.target not in TARGETS or process.kernel not in range(len(KERNELS)):
            raise ValueError("an unknown kind")
        if not isinstance(process.degree, int) or process.degree not in range(3):
            raise ValueError("an unknown trend")
        (_, knots), (components, outputs) = process.knots.shape, self.basis.shape
        vectors = len(feasibility.coefficients)
        shapes = [
            (process.centre, (size,)),
            (process.transform, (size, size)),
            (process.knots, (size, knots)),
            (process.weights, (components, knots + trend_size(size, process.degree))),
            (process.variances, (components,)),
            (feasibility.vectors, (vectors, size)),
            (feasibility.metric, (size, size)),
            (self.mean, (outputs,)),
            (self.truncation, (outputs,)),
        ]
        if any(array.shape != shape or array.dtype != float for array, shape in shapes):
            raise ValueError("arrays of the wrong shape")

    def _to_unit(self, thetas: ArrayLike) -> Floats:
        batch = np.atleast_2d(np.asarray(thetas, dtype=float))
        if batch.ndim != 2 or batch.shape[1] != len(self.space):
            raise InputError(f"Give one row of {', '.join(self.space.names)} for each prediction.")
        return self.space.to_unit(batch)


def _stored_parameter(fields: dict[str, Any], feasible: tuple[float, float]) -> Parameter:
    tails = Tails(**stored) if (stored := fields.pop("tails", None)) else None
    return replace(Parameter(**fields), feasible=feasible, tails=tails)


def emulated_values(
    problem: Problem, outputs: Floats, target: str, generalised: "GeneralisedRss | None"
) -> Floats:
    """Return what an emulator of `target` should predict for these simulator outputs."""
    if target == "waveform":
        return outputs
    if generalised:
        return generalised.logs((problem.observations - outputs).clip(-1e100, 1e100))
    return np.log(problem.rss(outputs) + 1e-300)[:, None]


def fit_emulator(
    problem: Problem,
    runs: Runs,
    target: str,
    kernel: str,
    folder: Path | None = None,
    *,
    standardise: Callable[[Floats], Floats] | None = None,
    curved: bool = False,
    generalised: "GeneralisedRss | None" = None,
) -> Emulator:
    """Fit an emulator to runs, or read it from `folder` if it was fitted before.

    `standardise` maps rows of residuals, linearly, to units of their noise. By default each
    signal's noise is its sd, or else its least misfit among the runs. `curved` asks for a
    quadratic trend. Under correlated noise, the RSS is the one that is given as `generalised`. A
    fit that breaks down raises numpy's LinAlgError.
    """
    require_choice("kernel", kernel, KERNELS)
    standardise = standardise or _by_least_misfit(problem, runs.successes())
    successes = _without_absurd(problem, runs.successes(), standardise)
    if not MIN_RUNS <= len(successes) <= MAX_TRAINING_POINTS:
        raise InputError(
            f"{len(successes)} of {len(runs)} training runs succeeded, and an emulator takes from "
            f"{MIN_RUNS} to {MAX_TRAINING_POINTS:,}. Change the number of runs, or the bounds."
        )
    space = problem.space
    values = emulated_values(problem, successes.outputs, target, generalised)
    mean = values.mean(axis=0)
    seen = values - mean if target == "rss" else standardise(values - mean)
    key = digest(_FIT_VERSION, target, kernel, curved, runs.thetas, seen, mean, space.identity())
    path = folder / f"emulator-{key}.npz" if folder else None
    if path and path.exists():
        try:
            return replace(Emulator.load(path), generalised=generalised)
        except StorageError:
            logger.warning("%s is damaged, so that emulator is fitted again.", path)

    feasibility = fit_feasibility(space.to_unit(runs.thetas), runs.solved)
    if target == "waveform":
        scores = _scores(seen, standardise(problem.observations - mean))
    elif generalised:
        scores = _scores(generalised.offset * seen, np.zeros(mean.size))
    else:
        scores = seen
    basis = scores.T @ (values - mean) / (np.square(scores).sum(axis=0)[:, None] + 1e-300)
    degree = 2 if curved or target == "rss" else 1
    emulator = Emulator(
        target,
        space,
        fit_process(space.to_unit(successes.thetas), scores, KERNELS.index(kernel), degree),
        feasibility,
        mean,
        basis,
        np.square(values - mean - scores @ basis).mean(axis=0),
        generalised,
    )
    if path:
        emulator.save(path, simulator=problem.simulator.fingerprint, runs=len(runs))
    return emulator


def _by_least_misfit(problem: Problem, successes: Runs) -> Callable[[Floats], Floats]:
    sds = np.ones(problem.observations.size)
    for signal, part in zip(problem.signals, problem.slices, strict=True):
        errors = (successes.outputs[:, part] - signal.values).clip(-1e100, 1e100)
        least = np.sqrt(np.square(errors).mean(axis=1)).min(initial=1e100)
        least += 1e-9 * np.abs(signal.values).max() + 1e-100
        sds[part] = least if signal.absolute_sd is None else signal.absolute_sd
    return lambda residuals: residuals / sds


def _without_absurd(
    problem: Problem, successes: Runs, standardise: Callable[[Floats], Floats]
) -> Runs:
    """A few outputs that dwarf the rest would leave no precision for any that matter."""
    residuals = (problem.observations - successes.outputs).clip(-1e100, 1e100)
    sizes = np.abs(standardise(residuals)).max(axis=1, initial=0.0)
    usual = np.quantile(sizes, 0.25) if sizes.size else 0.0
    return successes[sizes <= _ABSURD * max(usual, 1.0)]


def _scores(seen: Floats, misfit: Floats) -> Floats:
    """Return the principal components that could move the log-likelihood, and at least one."""
    left, sizes, axes = np.linalg.svd(seen, full_matrices=False)
    effect = sizes / np.sqrt(len(seen)) * (1 + np.abs(axes @ misfit))
    kept = (effect > _UNSEEN) & (sizes > _NEGLIGIBLE * sizes[0])
    kept[0], kept[_MAX_COMPONENTS:] = True, False
    return np.ascontiguousarray((left * sizes)[:, kept])
