"""The joint noise model of all the signals of a problem.

The signals' errors are independent of each other. So the likelihood is a product, and its logarithm
has one *term* for each signal, which is a `SignalNoise`:

    log L = Σₖ log Lₖ(residual of signal k, hyperparameters of signal k).

A *point* holds the parameters in the unit cube. A *position* holds a point and then every term's
hyperparameters, and is what a sampler moves. base.py explains the other words.
"""

import copy
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import accumulate, pairwise
from pkgutil import resolve_name
from typing import NamedTuple

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.core.errors import InputError
from emuinfer.core.findings import Finding
from emuinfer.problems.noise import CHOSEN_BY_RESIDUALS, MODELS
from emuinfer.problems.noise.base import Context, EmulatedTerm, SignalNoise
from emuinfer.problems.noise.compiled_likelihood import (
    MAX_CONSTANTS,
    Likelihood,
    compile_likelihood,
)
from emuinfer.problems.problem import Problem
from emuinfer.problems.signal import Signal

# The step of a second difference, in the unit cube. A smaller one would magnify rounding, and a
# larger one would blur a narrow peak.
_CURVATURE_STEP = 1e-3


class EmulatedLikelihood(NamedTuple):
    """A compiled likelihood whose coefficients are `offset − mixing @ scores` of an emulator."""

    likelihood: Likelihood
    offset: Floats
    mixing: Floats


class Noise:
    """The noise of all signals. Its methods are those of `SignalNoise`, but take whole residuals.

    Args:
        problem: The problem whose signals it describes.
        models: The name of each signal's model; by default the problem's. A choice that the
            residuals have yet to make stands for "iid".
        residual: The best fit's residual, which scales the priors, if it is known yet.
        rivals: The same for each model in a comparison, this one included.
        shared: Whether the priors must come out the same for all those models.

    Attributes:
        terms: The model of each signal.
        count: The number of coefficients, which are the real numbers that the likelihood explains.
        dimension: The number of hyperparameters.
        shape_parameters: The number of the noise's unknowns that the information criteria count.
        names: The names of the values.
        units: The unit of each value, by its name.
    """

    def __init__(
        self,
        problem: Problem,
        models: Sequence[str] = (),
        residual: Floats | None = None,
        rivals: Sequence[Floats] = (),
        shared: bool = False,
    ) -> None:
        self._problem = problem
        self._parameter_count = len(problem.space)
        if not models:
            models = problem.noises()
        # Models differ in their number of parameters, so shared priors cannot allow for that.
        fitted_share = 0.0 if shared else len(problem.space) / problem.observations.size
        terms = []
        for signal, samples, model in zip(problem.signals, problem.slices, models, strict=True):
            context = Context(
                problem.space,
                fitted_share,
                residual=None if residual is None else residual[samples],
                rival_residuals=tuple(rival[samples] for rival in rivals),
                shares_priors=shared,
                is_searching=residual is None,
            )
            terms.append(_build_term(model, signal, context))
        self._set_terms(terms)
        clashes = [name for name in self.names if name in problem.space.names]
        if clashes:
            raise InputError(
                f"The noise has a quantity named '{clashes[0]}'. Rename that parameter."
            )

    @property
    def label(self) -> str:
        """The name of the signals' model if they all have the same, and else "mixed".

        A signal that is "iid" and too short to be anything else does not count.
        """
        labels = {term.label for term in self.terms if term.signal.is_series or term.label != "iid"}
        if not labels:
            return "iid"
        return labels.pop() if len(labels) == 1 else "mixed"

    def without_priors(self) -> "Noise":
        """Return the noise whose maximum is that of the likelihood alone."""
        noise = copy.copy(self)
        noise._set_terms([term.without_prior() for term in self.terms])
        return noise

    def project(self, residuals: Floats) -> Floats:
        """Return the coefficients of each residual, joined over the signals. The map is linear."""
        return np.concatenate(self._coefficients_by_signal(residuals), axis=-1)

    def log_marginal(self, residual: Floats, position: Floats) -> float:
        """Return the log-likelihood, up to a constant."""
        return sum(
            term.log_marginal(coefficients, position[hyper_slice])
            for term, coefficients, hyper_slice in self._terms_at(residual)
        )

    def has_likelihood(self, residual: Floats, point: Floats) -> bool:
        """Tell whether the likelihood is above zero, which does not depend on hyperparameters."""
        position = np.append(point, np.full(self.dimension, 0.5))
        return self.log_marginal(residual, position) > -np.inf

    def gradients(self, residual: Floats, position: Floats) -> tuple[Floats, Floats]:
        """Return the log-likelihood's gradient in the coefficients, and that in the point.

        The second is taken at fixed coefficients, so it is zero unless a term reads the parameters.
        """
        coefficient_gradients = []
        position_gradient = np.zeros(position.size)
        for term, coefficients, hyper_slice in self._terms_at(residual):
            _, coefficient_gradient, hyper_gradient = term.evaluate(
                coefficients, position[hyper_slice]
            )
            coefficient_gradients.append(coefficient_gradient)
            position_gradient[hyper_slice] += hyper_gradient
        return np.concatenate(coefficient_gradients), position_gradient[: self._parameter_count]

    def curvatures(self, residual: Floats, position: Floats) -> Floats:
        """Return minus the log-likelihood's second derivative in each parameter, if it is positive.

        It is taken at a fixed residual, so it is zero unless a term reads the parameters.
        """
        curvatures = np.zeros(self._parameter_count)
        if not any(term.reads_parameters for term in self.terms):
            return curvatures
        step, (lower, upper) = _CURVATURE_STEP, self._problem.space.support
        for axis in range(self._parameter_count):
            stencil = np.tile(position, (3, 1))
            centre = np.clip(position[axis], lower[axis] + step, upper[axis] - step)
            stencil[:, axis] = centre + np.array([-step, 0, step])
            below, middle, above = (self.log_marginal(residual, node) for node in stencil)
            curvatures[axis] = (2 * middle - below - above) / step**2
        return np.nan_to_num(curvatures, posinf=0).clip(min=0)

    def emulated(
        self, misfit: Floats, basis: Floats, compressed: bool = True
    ) -> EmulatedLikelihood:
        """Return the likelihood as a function of an emulator's scores, for compiled samplers.

        Args:
            misfit: The residual where all scores are zero.
            basis: The emulator's basis, so that its residual is `misfit − scores @ basis`.
            compressed: Whether a term may reduce its coefficients to fewer. If not, they are the
                ones that `project` gives.
        """
        offsets = self._coefficients_by_signal(misfit)
        bases = self._coefficients_by_signal(basis)
        emulated_terms: list[EmulatedTerm] = []
        for term, offset, term_basis in zip(self.terms, offsets, bases, strict=True):
            emulated = term.emulated(offset, term_basis.T)
            if not compressed and emulated.offset.size < offset.size:
                emulated = EmulatedTerm(term.constants, term.fixed, offset, term_basis.T)
            emulated_terms.append(emulated)
        likelihood = compile_likelihood(
            [term.compiled for term in self.terms],
            starts=np.cumsum([0] + [term.offset.size for term in emulated_terms]),
            hyper_ranges=np.array([(part.start, part.stop) for part in self._hyper_slices]),
            constants=np.array([_padded(term.constants) for term in emulated_terms]),
            fixed=np.concatenate([term.fixed for term in emulated_terms]),
        )
        return EmulatedLikelihood(
            likelihood,
            offset=np.concatenate([term.offset for term in emulated_terms]),
            mixing=np.ascontiguousarray(np.vstack([term.mixing for term in emulated_terms])),
        )

    def values_by_signal(self, noise_values: Floats, points: Floats) -> list[Floats]:
        """Split the noise's values by signal. Both arguments may have rows of draws.

        A term that reads the parameters gets their values instead.
        """
        values_by_signal = []
        for term, value_slice in zip(self.terms, self._value_slices, strict=True):
            if term.reads_parameters:
                thetas = self._problem.space.from_unit(points[..., : self._parameter_count])
                values_by_signal.append(thetas)
            else:
                values_by_signal.append(noise_values[..., value_slice])
        return values_by_signal

    def standardise_by_signal(
        self, rows: Floats, residual: Floats, noise_values: Floats, point: Floats
    ) -> list[Floats]:
        """Whiten rows of changes in a residual, and return an array for each signal.

        Args:
            rows: The changes, such as the derivatives of the outputs in each parameter.
            residual: The residual near which the likelihood's curvature is taken.
            noise_values: The noise's values there.
            point: The parameters there, in the unit cube.
        """
        changes_by_signal = self._coefficients_by_signal(rows)
        values_by_signal = self.values_by_signal(noise_values, point)
        near_by_signal = self._coefficients_by_signal(residual)
        return [
            term.standardise(changes, term_values, near)
            for term, changes, term_values, near in zip(
                self.terms, changes_by_signal, values_by_signal, near_by_signal, strict=True
            )
        ]

    def pointwise(self, residual: Floats, noise_values: Floats, point: Floats) -> Floats:
        """Return the normalised log-likelihood of each observation."""
        coefficients_by_signal = self._coefficients_by_signal(residual)
        values_by_signal = self.values_by_signal(noise_values, point)
        log_likelihoods = [
            term.pointwise(coefficients, term_values)
            for term, coefficients, term_values in zip(
                self.terms, coefficients_by_signal, values_by_signal, strict=True
            )
        ]
        return np.concatenate(log_likelihoods)

    def draw_values(self, residual: Floats, position: Floats, rng: np.random.Generator) -> Floats:
        """Draw the noise's values from their posterior, given the residual and the position."""
        draws = [
            term.draw_values(coefficients, position[hyper_slice], rng)
            for term, coefficients, hyper_slice in self._terms_at(residual)
        ]
        return np.concatenate(draws)

    def update_hyperparameters(
        self, residual: Floats, position: Floats, rng: np.random.Generator
    ) -> None:
        """Update the hyperparameters of a position in place, by Metropolis steps."""
        if self.dimension == 0:
            return
        for term, coefficients, hyper_slice in self._terms_at(residual):
            if term.dimension > 0:
                term.update_hyperparameters(coefficients, position[hyper_slice], rng)

    def estimate(
        self, residual: Floats, with_prior: bool = False, near: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """Return the hyperparameters and the values that best explain a residual.

        Args:
            residual: The residual of all signals.
            with_prior: Whether the prior of a variance counts in its estimate.
            near: Hyperparameters from which to search, in place of each term's usual starts.
        """
        point = np.zeros(self._parameter_count)  # only fills its place in a position
        hypers = []
        for term, coefficients, hyper_slice in self._terms_at(residual):
            if term.dimension == 0:
                hypers.append(np.empty(0))
            elif near is None:
                hypers.append(term.best_hyper(coefficients, term.starts(coefficients)))
            else:
                start = np.append(point, near)[hyper_slice]
                hypers.append(term.best_hyper(coefficients, [start]))
        hyper = np.concatenate(hypers)
        return hyper, self.best_values(residual, np.append(point, hyper), with_prior)

    def best_values(self, residual: Floats, position: Floats, with_prior: bool = True) -> Floats:
        """Return the values that best explain a residual, given a position's hyperparameters."""
        estimates = [
            term.best_values(coefficients, position[hyper_slice], with_prior)
            for term, coefficients, hyper_slice in self._terms_at(residual)
        ]
        return np.concatenate(estimates)

    def centre(self, noise_values: Floats) -> Floats:
        """Return the point estimate that DIC plugs in, given rows of draws."""
        centres = [
            term.centre(noise_values[:, value_slice])
            for term, value_slice in zip(self.terms, self._value_slices, strict=True)
        ]
        return np.concatenate(centres)

    def findings(self, positions: Floats) -> list[Finding]:
        """Report what the models assumed, and any limit that has shaped these rows of draws."""
        findings = []
        for term, hyper_slice in zip(self.terms, self._hyper_slices, strict=True):
            findings += term.findings(positions[:, hyper_slice])
        return findings

    def _set_terms(self, terms: list[SignalNoise]) -> None:
        """Keep the terms, and work out where each lies among the values and in a position."""
        self.terms = terms
        self.count = sum(term.count for term in terms)
        self.dimension = sum(term.dimension for term in terms)
        self.shape_parameters = sum(term.shape_parameters for term in terms)
        self.units = _units_by_name(terms)
        self.names = tuple(self.units)
        self._value_slices = _consecutive_slices([len(term.quantities) for term in terms])
        point_slice = slice(0, self._parameter_count)
        hyper_slices = _consecutive_slices([term.dimension for term in terms], point_slice.stop)
        self._hyper_slices = [
            point_slice if term.reads_parameters else hyper_slice
            for term, hyper_slice in zip(terms, hyper_slices, strict=True)
        ]

    def _coefficients_by_signal(self, residuals: Floats) -> list[Floats]:
        """Split residuals by signal, along their last axis, and project each part."""
        return [
            term.project(residuals[..., samples])
            for term, samples in zip(self.terms, self._problem.slices, strict=True)
        ]

    def _terms_at(self, residual: Floats) -> Iterator[tuple[SignalNoise, Floats, slice]]:
        """Yield each term, its coefficients, and the slice of a position that it takes."""
        coefficients_by_signal = self._coefficients_by_signal(residual)
        return zip(self.terms, coefficients_by_signal, self._hyper_slices, strict=True)


def _build_term(model: str, signal: Signal, context: Context) -> SignalNoise:
    """Import the noise model of this name, and build it for a signal."""
    if model in CHOSEN_BY_RESIDUALS:
        model = "iid"
    build = resolve_name(f"{__package__}.{MODELS[model]}")
    return build(signal, context)


def _units_by_name(terms: list[SignalNoise]) -> dict[str, str]:
    """Name each value, and give its unit. One that several signals have gets the signal's name."""
    counts = Counter(quantity for term in terms for quantity in term.quantities)
    units = {}
    for term in terms:
        for quantity in term.quantities:
            name = quantity if counts[quantity] == 1 else f"{quantity}_{term.signal.name}"
            units[name] = term.unit_of(quantity)
    return units


def _consecutive_slices(sizes: list[int], first: int = 0) -> list[slice]:
    """Return slices of these sizes that follow each other, from the index `first`."""
    return [slice(start, stop) for start, stop in pairwise(accumulate(sizes, initial=first))]


def _padded(constants: Floats) -> Floats:
    return np.pad(constants, (0, MAX_CONSTANTS - constants.size))
