"""The noise of a whole problem: each signal's own, independent of the others'."""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np
from scipy.optimize import minimize

from emuinfer.core.arrays import Array, Floats
from emuinfer.core.errors import InputError
from emuinfer.inference.posterior.noise.autoregressive import LEAST_SAMPLES, AutoregressiveNoise
from emuinfer.inference.posterior.noise.base import SignalNoise
from emuinfer.inference.posterior.noise.independent import IndependentNoise
from emuinfer.inference.posterior.noise.likelihood import (
    SCRATCH_ROWS,
    build_likelihood,
    log_likelihood,
    log_term,
    walk_hyper,
)
from emuinfer.inference.posterior.noise.spectral import SpectralNoise, resolves_harmonics
from emuinfer.problems.problem import Problem
from emuinfer.problems.signal import Signal

_HYPER_STEPS = 24  # in an update, each of a size between these two
_HYPER_JUMPS = (0.01, 0.5)


class Noise:
    """Answers for all signals what `SignalNoise` answers for one, but of residuals.

    `correlated` says for each signal whether it is. The best fit's residual centres the priors of
    the variances; before there is one, the noise can only be independent.
    """

    def __init__(
        self, problem: Problem, best_residual: Floats | None = None, correlated: Sequence[bool] = ()
    ) -> None:
        self._parts, fitted = problem.slices, len(problem.space) / problem.observations.size
        self.terms = [
            _term(signal, None if best_residual is None else best_residual[part], fitted, wanted)
            for signal, part, wanted in zip(
                problem.signals, self._parts, correlated or [False] * len(self._parts), strict=True
            )
        ]
        self.likelihood = build_likelihood(self.terms)
        self._coefficients = _slices(self.likelihood.starts)
        self._hypers = _slices(self.likelihood.hyper_starts)
        self._values = _slices(np.cumsum([0, *(len(term.quantities) for term in self.terms)]))
        self.count = int(self.likelihood.starts[-1])  # of the real numbers that it explains
        self.dimension = int(self.likelihood.hyper_starts[-1])
        self.notes = [note for term in self.terms for note in term.notes]
        self.units = _names_and_units(self.terms)
        self.names = tuple(self.units)
        for name in set(self.names) & set(problem.space.names):
            raise InputError(f"The noise has a quantity named '{name}'. Rename that parameter.")

    @property
    def label(self) -> str:
        """ "iid" or "correlated" if all signals that could be either agree, and else "mixed"."""
        labels = {term.label for term in self.terms if term.signal.size >= LEAST_SAMPLES}
        return "mixed" if len(labels) > 1 else next(iter(labels), "iid")

    def project(self, residuals: Floats) -> Floats:
        """Return the coefficients of each row; the map is linear."""
        return np.concatenate([own for _, own, _ in self._each(residuals)], axis=-1)

    def log_marginal(self, residual: Floats, hyper: Floats) -> float:
        """Return the log-likelihood given `hyper` alone, up to a constant."""
        return log_likelihood(self.likelihood, self.project(residual), hyper)

    def standardise(self, residuals: Floats, values: Floats) -> Floats:
        """Map each row to numbers that would be independent and of unit variance."""
        return np.concatenate(self.standardise_each(residuals, values), axis=-1)

    def standardise_each(self, residuals: Floats, values: Floats) -> list[Floats]:
        """Do the same, and keep the signals apart."""
        return [term.standardise(own, values[its]) for term, own, its in self._each(residuals)]

    def pointwise(self, residual: Floats, values: Floats) -> Floats:
        """Return the normalised log-likelihood of each observation."""
        terms = [term.pointwise(own, values[its]) for term, own, its in self._each(residual)]
        return np.concatenate(terms)

    def draw_values(self, residual: Floats, hyper: Floats, rng: np.random.Generator) -> Floats:
        """Draw the values from their posterior, given all else."""
        pairs = zip(self._each(residual), self._hypers, strict=True)
        return np.concatenate([t.draw_values(own, hyper[its], rng) for (t, own, _), its in pairs])

    def move_hyper(self, residual: Floats, hyper: Floats, rng: np.random.Generator) -> None:
        """Update `hyper` in place, leaving its posterior given the residual as it is."""
        if self.dimension:
            shape = (_HYPER_STEPS, self.dimension)
            sizes = np.exp(rng.uniform(np.log(_HYPER_JUMPS[0]), np.log(_HYPER_JUMPS[1]), shape))
            log_uniforms = -rng.standard_exponential((_HYPER_STEPS, len(self.terms)))
            jumps = sizes * rng.standard_normal(shape)
            walk_hyper(self.likelihood, self.project(residual), hyper, jumps, log_uniforms)

    def estimate(
        self, residual: Floats, with_prior: bool = False, near: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """Return the hyper and the values that best explain a residual, perhaps `near` a hyper."""
        coefficients, hyper = self.project(residual), np.empty(self.dimension)
        values = []
        for k, (term, own, its) in enumerate(
            zip(self.terms, self._coefficients, self._hypers, strict=True)
        ):
            if term.dimension:
                starts = term.starts(coefficients[own]) if near is None else [near[its]]
                hyper[its] = self._best_hyper(k, coefficients, starts)
            values.append(term.best_values(coefficients[own], hyper[its], with_prior))
        return hyper, np.concatenate(values)

    def centre(self, values: Floats) -> Floats:
        """Return the point estimate that DIC plugs in, given rows of draws."""
        pairs = zip(self.terms, self._values, strict=True)
        return np.concatenate([term.centre(values[:, its]) for term, its in pairs])

    def spreads(self, values: Floats) -> list[tuple[Floats, Floats | float]]:
        """Return `SignalNoise.spread` for each signal, given rows of draws."""
        return [t.spread(values[:, its]) for t, its in zip(self.terms, self._values, strict=True)]

    def simulate(self, values: Floats, rng: np.random.Generator) -> list[Floats]:
        """Return `SignalNoise.simulate` for each signal, given rows of draws."""
        pairs = zip(self.terms, self._values, strict=True)
        return [term.simulate(values[:, its], rng) for term, its in pairs]

    def _each(self, residuals: Floats) -> Iterator[tuple[SignalNoise, Floats, slice]]:
        for term, part, values in zip(self.terms, self._parts, self._values, strict=True):
            yield term, term.project(residuals[..., part]), values

    def _best_hyper(self, k: int, coefficients: Floats, starts: list[Floats]) -> Floats:
        its, scratch = self._hypers[k], np.empty((SCRATCH_ROWS + 1, self.count))
        hyper, slopes = np.empty((2, self.dimension))

        def cost(trial: Floats) -> tuple[float, Floats]:
            hyper[its] = trial
            value = log_term(
                self.likelihood, k, coefficients, hyper, scratch[0], slopes, scratch[1:]
            )
            return -value, -slopes[its]

        bounds = [(0.0, 1.0)] * self.terms[k].dimension
        fits = [minimize(cost, start, jac=True, bounds=bounds) for start in starts]
        return min(fits, key=lambda fit: fit.fun).x


def _term(signal: Signal, residual: Floats | None, fitted: float, correlated: bool) -> SignalNoise:
    if not correlated or residual is None or signal.size < LEAST_SAMPLES:
        return IndependentNoise(signal, residual, fitted)
    if resolves_harmonics(signal):
        return SpectralNoise(signal, residual)
    return AutoregressiveNoise(signal, residual, fitted)


def _names_and_units(terms: list[SignalNoise]) -> dict[str, str]:
    """A quantity that several signals have takes each signal's name after its own."""
    counts = Counter(quantity for term in terms for quantity in term.quantities)
    units = {}
    for term in terms:
        unit = term.signal.unit
        squared = unit and (f"{unit}²" if unit.isalpha() else f"({unit})²")
        for quantity in term.quantities:
            name = quantity if counts[quantity] == 1 else f"{quantity}_{term.signal.name}"
            units[name] = squared if quantity == "sigma2" else ""
    return units


def _slices(bounds: Array) -> list[slice]:
    return [slice(*pair) for pair in pairwise(bounds.tolist())]
