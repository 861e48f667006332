"""Emulators of the waveform, on a PCA basis, and of the residual sum of squares (RSS).

Let Y hold the values to emulate, with a row for each of n runs, and let ȳ be their mean. Principal
component analysis (PCA) is done in units of the noise, so that a component matters as much as it
can move the likelihood. With W the linear map to those units, the singular value decomposition

    W(Y − ȳ) = U S Vᵀ

gives the scores Z = U S, of which only the columns that matter are kept. The basis B is the
regression of the values on those scores, whose columns are orthogonal:

    B_k = Z_kᵀ (Y − ȳ) / (Z_kᵀ Z_k).

A Gaussian process (see `process`) predicts score k at the parameters x with the mean m_k(x) and the
variance v_k(x). So output j has

    mean_j(x)     = ȳ_j + Σ_k m_k(x) B_kj
    variance_j(x) = Σ_k v_k(x) B_kj² + t_j,

where the truncation variance t_j is the mean square of column j of Y − ȳ − Z B.

If there is a coarse model, Y holds the simulator's difference from it, which a prediction adds
back.

An emulator of the RSS takes its logarithm for Y. That is one column, and is its own score. Under
correlated noise there is a column for each band of frequencies, and PCA applies again.
"""

import logging
from collections.abc import Callable, Mapping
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
from emuinfer.emulation.gaussian_process import (
    KERNELS,
    GaussianProcess,
    predict_mean,
    predict_variance,
    trend_size,
)
from emuinfer.machinery.files import read_arrays, write_arrays
from emuinfer.machinery.plain_data import digest
from emuinfer.problems.parameter import Parameter
from emuinfer.problems.problem import Problem
from emuinfer.problems.simulator import Runs, Simulator
from emuinfer.problems.space import ParameterSpace
from emuinfer.problems.tails import Tails

if TYPE_CHECKING:
    from emuinfer.problems.noise.generalised_rss import GeneralisedRss

TARGETS = ("waveform", "rss")
MIN_RUNS = 3  # a constant trend, and two more for the process to fit
_FIT_VERSION = 6  # raise it with any change to the fit: it keys the stored emulators
_FILE_KIND = "an emulator"

# Which principal components are kept. These numbers are judgements.
# A component with less effect on the log-likelihood is dropped. This is a hundredth of the error at
# which training ends. A smaller value would make each prediction dearer, for no gain.
_MIN_COMPONENT_EFFECT = 1e-3
_MIN_RELATIVE_SINGULAR_VALUE = 1e-10  # as a share of the first; below it lies only rounding
_MAX_COMPONENTS = 512  # which bounds the cost of a prediction

# A run is left out if its misfit is over so many times that of the better runs, which are taken at
# a quantile. They are judgements: a smaller ratio would also drop runs that are merely poor.
_MAX_MISFIT_RATIO = 1e4
_BETTER_RUNS_QUANTILE = 0.25

# Guards on floating-point arithmetic.
TINY = 1e-300  # added to what may be zero, before a division or a logarithm
_MAX_RESIDUAL = 1e100  # residuals are clipped to this, so that their squares cannot overflow
_MIN_RELATIVE_SD = 1e-9  # the floor of an estimated sd, as a share of the signal's largest value
_MIN_SD = 1e-100  # and its floor for a signal that is all zeros

# A linear map from rows of residuals to units of their noise: the W of the equations above.
Standardiser = Callable[[Floats], Floats]
logger = logging.getLogger("emuinfer")


@dataclass(frozen=True, eq=False, repr=False)
class Emulator:
    """Predicts a simulator's outputs or, if `target` is "rss", the logarithm of the RSS.

    Under correlated noise the latter has a column for each band of frequencies, which holds that
    band's part of the generalised RSS. An emulator is accurate only among its training runs.
    """

    target: str
    space: ParameterSpace
    process: GaussianProcess  # which predicts the scores of the principal components
    feasibility: Feasibility
    mean: Floats  # of each output over the training runs
    basis: Floats  # (components, outputs)
    truncation: Floats  # the variance of each output that the basis leaves out
    generalised: "GeneralisedRss | None" = None  # the RSS that it was fitted to; it is not stored
    coarse: Simulator | None = None  # to whose outputs it adds; that cannot be stored

    def __repr__(self) -> str:
        names = ", ".join(self.space.names)
        _, knot_count = self.process.knots.shape
        return f"Emulator({self.target} of {names}, on {knot_count} runs)"

    def predict(self, thetas: ArrayLike) -> Floats:
        """Return the predictive mean, with a row for each row of parameter values.

        Args:
            thetas: A row of parameter values, or several rows.
        """
        return self.predict_unit(self._to_unit(thetas))

    def predict_unit(self, points: Floats) -> Floats:
        """Return the predictive mean at points of the unit cube."""
        predicted = self.mean + predict_mean(self.process, points) @ self.basis
        if self.coarse:
            predicted += self.coarse.outputs_at(self.space.from_unit(points))
        return predicted

    def variance(self, thetas: ArrayLike) -> Floats:
        """Return the predictive variance of each output.

        Args:
            thetas: A row of parameter values, or several rows.
        """
        score_variances = predict_variance(self.process, self._to_unit(thetas))
        return score_variances @ np.square(self.basis) + self.truncation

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
        if self.coarse:
            raise InputError(
                "This emulator adds to a coarse model, which no file can hold. Save that of a "
                'result, or one from train with over="prior".'
            )
        arrays = {
            "mean": self.mean,
            "basis": self.basis,
            "truncation": self.truncation,
            **self.process._asdict(),
            **self.feasibility._asdict(),
            # These limits may be infinite, which JSON cannot hold.
            "feasible": np.array([parameter.feasible for parameter in self.space]),
        }
        parameters = [_parameter_to_fields(parameter) for parameter in self.space]
        write_arrays(
            Path(path), _FILE_KIND, arrays, target=self.target, parameters=parameters, **provenance
        )

    @classmethod
    def load(cls, path: str | Path) -> "Emulator":
        """Read a saved emulator. This needs neither torch nor the simulator.

        Args:
            path: A file that `save` or `infer` wrote.
        """
        remedy = "Delete the file, and train again."
        with read_arrays(Path(path), _FILE_KIND, remedy) as (archive, about):
            # A file without a metric has its classifier in the unit cube itself.
            arrays = {"metric": np.eye(len(about["parameters"])), **archive}
            space = ParameterSpace(
                _parameter_from_fields(fields, tuple(feasible))
                for fields, feasible in zip(about["parameters"], arrays["feasible"], strict=True)
            )
            emulator = cls(
                target=about["target"],
                space=space,
                process=GaussianProcess(**_members(arrays, GaussianProcess._fields)),
                feasibility=Feasibility(**_members(arrays, Feasibility._fields)),
                **_members(arrays, ("mean", "basis", "truncation")),
            )
            emulator._require_consistent()
            return emulator

    def _require_consistent(self) -> None:
        """Raise a ValueError unless the arrays fit together. Compiled code checks no bounds."""
        process, feasibility = self.process, self.feasibility
        if self.target not in TARGETS or process.kernel not in range(len(KERNELS)):
            raise ValueError("an unknown kind")
        if not isinstance(process.degree, int) or process.degree not in (0, 1, 2):
            raise ValueError("an unknown trend")
        dimension = len(self.space)
        _, knot_count = process.knots.shape
        component_count, output_count = self.basis.shape
        feature_count = knot_count + trend_size(dimension, process.degree)
        expected_shapes = [
            (process.centre, (dimension,)),
            (process.transform, (dimension, dimension)),
            (process.knots, (dimension, knot_count)),
            (process.weights, (component_count, feature_count)),
            (process.variances, (component_count,)),
            (feasibility.vectors, (len(feasibility.coefficients), dimension)),
            (feasibility.metric, (dimension, dimension)),
            (self.mean, (output_count,)),
            (self.truncation, (output_count,)),
        ]
        if any(array.shape != shape or array.dtype != float for array, shape in expected_shapes):
            raise ValueError("arrays of the wrong shape")

    def _to_unit(self, thetas: ArrayLike) -> Floats:
        """Check the shape of a user's parameter values, and map them to the unit cube."""
        rows = np.atleast_2d(np.asarray(thetas, dtype=float))
        if rows.ndim != 2 or rows.shape[1] != len(self.space):
            raise InputError(f"Give one row of {', '.join(self.space.names)} for each prediction.")
        return self.space.to_unit(rows)


def _parameter_to_fields(parameter: Parameter) -> dict[str, Any]:
    """Return what a file keeps of a parameter: enough to map its values to the unit cube."""
    return {
        "name": parameter.name,
        "lower": parameter.lower,
        "upper": parameter.upper,
        "log": parameter.on_log_scale,
        "unit": parameter.unit,
        "tails": parameter.tails,
        "pole": parameter.pole,
        "open_ends": parameter.open_ends,
        "integer": parameter.integer,
        "periodic": parameter.periodic,
        "cut": parameter.cut,
    }


def _parameter_from_fields(fields: dict[str, Any], feasible: tuple[float, float]) -> Parameter:
    """Rebuild a parameter from what a file keeps of it. Older files lack the last fields."""
    tail_fields = fields.pop("tails", None)
    tails = Tails(**tail_fields) if tail_fields else None
    open_ends = tuple(fields.pop("open_ends", None) or ()) or None
    return replace(Parameter(**fields), feasible=feasible, tails=tails, open_ends=open_ends)


def _members(arrays: Mapping[str, Array], names: tuple[str, ...]) -> dict[str, Any]:
    """Pick stored arrays by name, and turn those without dimensions back into Python numbers."""
    return {name: arrays[name] if arrays[name].ndim else arrays[name].item() for name in names}


def emulated_values(
    problem: Problem, outputs: Floats, target: str, generalised: "GeneralisedRss | None"
) -> Floats:
    """Return what an emulator of `target` should predict for rows of the simulator's outputs."""
    if target == "waveform":
        return outputs
    if generalised:
        return generalised.log_parts(_clipped(problem.observations - outputs))
    return np.log(problem.rss(outputs) + TINY)[:, None]


def fit_emulator(
    problem: Problem,
    runs: Runs,
    target: str,
    kernel: str,
    folder: Path | None = None,
    *,
    standardise: Standardiser | None = None,
    curved: bool = False,
    generalised: "GeneralisedRss | None" = None,
    coarse: Simulator | None = None,
    is_tuned: bool = True,
) -> Emulator:
    """Fit an emulator to runs, or read it from a folder if it was fitted before.

    Args:
        problem: The problem whose simulator made the runs.
        runs: The training runs. The failed ones teach the classifier of feasibility.
        target: What to emulate: "waveform" or "rss".
        kernel: One of `KERNELS`.
        folder: Where fitted emulators are kept, if anywhere.
        standardise: A linear map from rows of residuals to units of their noise. By default each
            signal's noise is its stated sd, or else its least misfit among the runs. Without data
            it is the signal's spread among them.
        curved: Whether the trend is quadratic and not linear. That of the RSS always is.
        generalised: The RSS to emulate under correlated noise.
        coarse: A model from which to learn only the waveform's difference.
        is_tuned: Whether the kernel is tuned to the runs, which takes most of a fit's time.

    Raises:
        InputError: If too few or too many runs have succeeded.
        numpy.linalg.LinAlgError: If the fit breaks down.
    """
    require_choice("kernel", kernel, KERNELS)
    if standardise is None:
        standardise = _default_standardiser(problem, runs.successes())
    successes = _without_extreme_runs(problem, runs.successes(), standardise)
    baseline = np.zeros((1, 1))
    if coarse:
        baseline = coarse.outputs_at(successes.thetas)
        is_finite = np.isfinite(baseline.sum(axis=1))
        successes, baseline = successes[is_finite], baseline[is_finite]
    if not MIN_RUNS <= len(successes) <= MAX_TRAINING_POINTS:
        raise InputError(
            f"{len(successes)} of {len(runs)} training runs succeeded, and an emulator takes from "
            f"{MIN_RUNS} to {MAX_TRAINING_POINTS:,}. Change the number of runs, or the bounds."
        )
    space = problem.space
    emulated = emulated_values(problem, successes.outputs, target, generalised) - baseline
    mean = emulated.mean(axis=0)
    centred = emulated - mean
    standardised = centred if target == "rss" else standardise(centred)

    key = digest(
        _FIT_VERSION, target, kernel, curved, runs.thetas, standardised, mean, space.identity()
    )
    path = folder / f"emulator-{key}.npz" if folder else None
    if path and path.exists():
        try:
            return replace(Emulator.load(path), generalised=generalised, coarse=coarse)
        except StorageError:
            logger.warning("%s is damaged, so that emulator is fitted again.", path)

    feasibility = fit_feasibility(space.to_unit(runs.thetas), runs.solved)
    if target == "waveform":
        mean_residual = problem.observations - mean - baseline.mean(axis=0)
        scores = _principal_scores(standardised, standardise(mean_residual))
    elif generalised:
        # Near the data, a change in log(offset + part) moves the RSS by about `offset` times that.
        scores = _principal_scores(generalised.offset * standardised, np.zeros(mean.size))
    else:
        scores = standardised
    basis = scores.T @ centred / (np.square(scores).sum(axis=0)[:, None] + TINY)
    degree = 2 if curved or target == "rss" else 1
    points = space.to_unit(successes.thetas)
    emulator = Emulator(
        target=target,
        space=space,
        process=fit_process(points, scores, KERNELS.index(kernel), degree, is_tuned),
        feasibility=feasibility,
        mean=mean,
        basis=basis,
        truncation=np.square(centred - scores @ basis).mean(axis=0),
        generalised=generalised,
    )
    if path:
        emulator.save(path, simulator=problem.simulator.fingerprint, runs=len(runs))
    return replace(emulator, coarse=coarse)


def spread_standardiser(problem: Problem, successes: Runs) -> Standardiser:
    """Return a division of each signal by its greatest sd among some runs, so all count alike."""
    spreads = np.ones(problem.observations.size)
    for samples in problem.slices:
        spreads[samples] = successes.outputs[:, samples].std(axis=0).max() or 1.0
    return lambda residuals: residuals / spreads


def _default_standardiser(problem: Problem, successes: Runs) -> Standardiser:
    """Return a division by each signal's stated sd, or else by its least RMS misfit in any run."""
    if not problem.has_data and len(successes):
        return spread_standardiser(problem, successes)
    sds = np.ones(problem.observations.size)
    for signal, columns in zip(problem.signals, problem.slices, strict=True):
        if signal.absolute_sd is not None:
            sds[columns] = signal.absolute_sd
            continue
        errors = _clipped(successes.outputs[:, columns] - signal.values)
        least_misfit = np.sqrt(np.square(errors).mean(axis=1)).min(initial=_MAX_RESIDUAL)
        floor = _MIN_RELATIVE_SD * np.abs(signal.values).max() + _MIN_SD
        sds[columns] = least_misfit + floor
    return lambda residuals: residuals / sds


def _without_extreme_runs(problem: Problem, successes: Runs, standardise: Standardiser) -> Runs:
    """Drop runs whose outputs dwarf the rest, since they would leave no precision for the others.

    A run's misfit is its largest residual, in units of the noise.
    """
    residuals = _clipped(problem.observations - successes.outputs)
    misfits = np.abs(standardise(residuals)).max(axis=1, initial=0.0)
    better_misfit = np.quantile(misfits, _BETTER_RUNS_QUANTILE) if misfits.size else 0.0
    return successes[misfits <= _MAX_MISFIT_RATIO * max(better_misfit, 1.0)]


def _principal_scores(standardised: Floats, mean_residual: Floats) -> Floats:
    """Return the scores of the principal components that could move the log-likelihood.

    In units of the noise, the log-likelihood is −‖r‖²/2 for the residual r. A component with the
    axis V_k and the sd s_k = S_k / √n moves that by about s_k |V_kᵀ r|. At the mean of the runs r
    is `mean_residual`, and noise adds about 1 along any axis, so the effect is taken to be

        s_k (1 + |V_kᵀ mean_residual|).

    Args:
        standardised: The centred values in units of the noise, (runs, outputs).
        mean_residual: The data less the mean of the runs, in the same units.

    Returns:
        The scores, (runs, components). The first component is always kept.
    """
    left_vectors, singular_values, axes = np.linalg.svd(standardised, full_matrices=False)
    effects = singular_values / np.sqrt(len(standardised)) * (1 + np.abs(axes @ mean_residual))
    is_above_rounding = singular_values > _MIN_RELATIVE_SINGULAR_VALUE * singular_values[0]
    is_kept = (effects > _MIN_COMPONENT_EFFECT) & is_above_rounding
    is_kept[0] = True
    is_kept[_MAX_COMPONENTS:] = False
    return np.ascontiguousarray((left_vectors * singular_values)[:, is_kept])


def _clipped(residuals: Floats) -> Floats:
    return residuals.clip(-_MAX_RESIDUAL, _MAX_RESIDUAL)
