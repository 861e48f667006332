"""The noise of a whole problem: each signal's own, independent of the others'."""

import copy
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import pairwise
from pkgutil import resolve_name

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.core.errors import InputError
from emuinfer.core.findings import Finding
from emuinfer.problems.noise import BY_DATA, MODELS
from emuinfer.problems.noise.base import Context, Emulated, SignalNoise
from emuinfer.problems.noise.likelihood import CONSTANTS, Likelihood, link
from emuinfer.problems.problem import Problem

_CURVATURE_STEP = 1e-3  # in the unit cube


class Noise:
    """Answers for all signals what `SignalNoise` answers for one, but of residuals.

    `models` names each signal's; by default they are the problem's own, and one that the data have
    yet to choose stands for "iid". The best fit's `residual` scales the priors, and `rivals` are
    the residuals of models that this one is compared with, itself among them. If the priors are
    `shared`, they come out the same for each of those. A point holds the parameters in the unit
    cube, and a position holds those and then every signal's hyperparameters.
    """

    def __init__(
        self,
        problem: Problem,
        models: Sequence[str] = (),
        residual: Floats | None = None,
        rivals: Sequence[Floats] = (),
        shared: bool = False,
    ) -> None:
        self._problem, terms = problem, []
        fitted = 0.0 if shared else len(problem.space) / problem.observations.size
        for signal, part, name in zip(
            problem.signals, problem.slices, models or problem.noises(), strict=True
        ):
            model = resolve_name(f"{__package__}.{MODELS['iid' if name in BY_DATA else name]}")
            own = None if residual is None else residual[part]
            of_rivals = tuple(each[part] for each in rivals)
            context = Context(problem.space, fitted, own, of_rivals, shared)
            terms.append(model(signal, context))
        self._arrange(terms)
        for name in set(self.names) & set(problem.space.names):
            raise InputError(f"The noise has a quantity named '{name}'. Rename that parameter.")

    @property
    def label(self) -> str:
        """The signals' model if they agree, and else "mixed". One too short has no say."""
        labels = {t.label for t in self.terms if t.signal.is_series or t.label != "iid"}
        return "mixed" if len(labels) > 1 else next(iter(labels), "iid")

    def without_priors(self) -> "Noise":
        """Return the noise whose maximum is that of the likelihood alone."""
        noise = copy.copy(self)
        noise._arrange([term.without_prior() for term in self.terms])
        return noise

    def project(self, residuals: Floats) -> Floats:
        """Return the coefficients of each row; the map is linear."""
        return np.concatenate(self._coefficients(residuals), axis=-1)

    def log_marginal(self, residual: Floats, position: Floats) -> float:
        """Return the log-likelihood, up to a constant."""
        return sum(t.log_marginal(own, position[its]) for t, own, its in self._at(residual))

    def allows(self, residual: Floats, point: Floats) -> bool:
        """Tell whether the likelihood is above zero, which no hyperparameter decides."""
        return self.log_marginal(residual, np.append(point, np.full(self.dimension, 0.5))) > -np.inf

    def slopes(self, residual: Floats, position: Floats) -> tuple[Floats, Floats]:
        """Return its slopes by the coefficients and, with those fixed, by the parameters."""
        by_coefficient, by_position = [], np.zeros(position.size)
        for term, own, its in self._at(residual):
            _, slopes, more = term.evaluate(own, position[its])
            by_coefficient.append(slopes)
            by_position[its] += more
        return np.concatenate(by_coefficient), by_position[: self._size]

    def curvatures(self, residual: Floats, position: Floats) -> Floats:
        """Return how sharply it peaks in each parameter that the noise itself reads."""
        found, step = np.zeros(self._size), _CURVATURE_STEP
        for axis in range(self._size if any(t.reads_parameters for t in self.terms) else 0):
            three = np.tile(position, (3, 1))
            three[:, axis] = np.clip(position[axis], step, 1 - step) + np.array([-step, 0, step])
            below, here, above = (self.log_marginal(residual, each) for each in three)
            found[axis] = (2 * here - below - above) / step**2
        return np.nan_to_num(found, posinf=0).clip(min=0)

    def emulated(
        self, misfit: Floats, basis: Floats, compressed: bool = True
    ) -> tuple[Likelihood, Floats, Floats]:
        """Fold in an emulator whose residual is `misfit − scores @ basis`.

        Return the compiled likelihood, and the `offset` and `mixing` that give its coefficients.
        Unless `compressed`, those are the ones that `project` gives.
        """
        parts: list[Emulated] = []
        for (term, offset, _), rows in zip(
            self._at(misfit), self._coefficients(basis), strict=True
        ):
            own = term.emulated(offset, rows.T)
            if not compressed and own.offset.size < offset.size:
                own = SignalNoise.emulated(term, offset, rows.T)
            parts.append(own._replace(constants=np.pad(own.constants, (0, CONSTANTS))[:CONSTANTS]))
        constants, fixed, offsets, mixings = zip(*parts, strict=True)
        likelihood = link(
            [term.compiled for term in self.terms],
            np.cumsum([0, *map(len, offsets)]),
            np.array([(its.start, its.stop) for its in self._coordinates]),
            np.array(constants),
            np.concatenate(fixed),
        )
        return likelihood, np.concatenate(offsets), np.ascontiguousarray(np.vstack(mixings))

    def values_of(self, values: Floats, points: Floats) -> list[Floats]:
        """Return each signal's own values. Both arguments may have rows of draws."""
        return [
            self._problem.space.from_unit(points[..., : self._size])
            if term.reads_parameters
            else values[..., its]
            for term, its in zip(self.terms, self._values, strict=True)
        ]

    def standardise_each(
        self, rows: Floats, residual: Floats, values: Floats, point: Floats
    ) -> list[Floats]:
        """Map rows of changes in a residual to units of the noise, keeping the signals apart."""
        given = (
            self._coefficients(rows),
            self.values_of(values, point),
            self._coefficients(residual),
        )
        return [term.standardise(*own) for term, *own in zip(self.terms, *given, strict=True)]

    def pointwise(self, residual: Floats, values: Floats, point: Floats) -> Floats:
        """Return the normalised log-likelihood of each observation."""
        given = zip(
            self.terms, self._coefficients(residual), self.values_of(values, point), strict=True
        )
        return np.concatenate([term.pointwise(own, its) for term, own, its in given])

    def draw_values(self, residual: Floats, position: Floats, rng: np.random.Generator) -> Floats:
        """Draw the values from their posterior, given all else."""
        each = self._at(residual)
        return np.concatenate([t.draw_values(own, position[its], rng) for t, own, its in each])

    def move_hyper(self, residual: Floats, position: Floats, rng: np.random.Generator) -> None:
        """Update the hyperparameters in place, leaving their posterior as it is."""
        for term, own, its in self._at(residual) if self.dimension else ():
            if term.dimension:
                term.walk(own, position[its], rng)

    def estimate(
        self, residual: Floats, with_prior: bool = False, near: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """Return the best hyperparameters and values for a residual, perhaps `near` some."""
        hypers = []
        for term, own, its in self._at(residual):
            hyper = np.empty(0)
            if term.dimension:
                known = (
                    None if near is None else near[its.start - self._size : its.stop - self._size]
                )
                hyper = term.best_hyper(own, term.starts(own) if known is None else [known])
            hypers.append(hyper)
        hyper = np.concatenate(hypers)
        return hyper, self.best_values(residual, np.append(np.zeros(self._size), hyper), with_prior)

    def best_values(self, residual: Floats, position: Floats, with_prior: bool = True) -> Floats:
        """Return the best values for a residual, given the hyperparameters of a position."""
        each = self._at(residual)
        return np.concatenate(
            [t.best_values(own, position[its], with_prior) for t, own, its in each]
        )

    def centre(self, values: Floats) -> Floats:
        """Return the point estimate that DIC plugs in, given rows of draws."""
        pairs = zip(self.terms, self._values, strict=True)
        return np.concatenate([term.centre(values[:, its]) for term, its in pairs])

    def findings(self, positions: Floats) -> list[Finding]:
        """Say what was assumed, and which limits have shaped these rows of draws."""
        pairs = zip(self.terms, self._coordinates, strict=True)
        return [own for term, its in pairs for own in term.findings(positions[:, its])]

    def _arrange(self, terms: list[SignalNoise]) -> None:
        self.terms, self._size = terms, len(self._problem.space)
        self.count = sum(term.count for term in terms)  # of the real numbers that it explains
        self.dimension = sum(term.dimension for term in terms)
        self.shape_parameters = sum(term.shape_parameters for term in terms)
        self._values = _slices([len(term.quantities) for term in terms])
        whole, *hypers = _slices([self._size, *(term.dimension for term in terms)])
        pairs = zip(terms, hypers, strict=True)
        self._coordinates = [whole if term.reads_parameters else its for term, its in pairs]
        self.units = _names_and_units(terms)
        self.names = tuple(self.units)

    def _coefficients(self, residuals: Floats) -> list[Floats]:
        pairs = zip(self.terms, self._problem.slices, strict=True)
        return [term.project(residuals[..., part]) for term, part in pairs]

    def _at(self, residual: Floats) -> Iterator[tuple[SignalNoise, Floats, slice]]:
        """Yield each term with its coefficients, and the place of its coordinates in a position."""
        return zip(self.terms, self._coefficients(residual), self._coordinates, strict=True)


def _names_and_units(terms: list[SignalNoise]) -> dict[str, str]:
    """A quantity that several signals have takes each signal's name after its own."""
    counts = Counter(quantity for term in terms for quantity in term.quantities)
    return {
        name if counts[name] == 1 else f"{name}_{term.signal.name}": term.unit_of(name)
        for term in terms
        for name in term.quantities
    }


def _slices(sizes: list[int]) -> list[slice]:
    return [slice(*pair) for pair in pairwise(np.cumsum([0, *sizes]).tolist())]
