"""What a model of one signal's noise provides."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from emuinfer.core.arrays import Array, Floats
from emuinfer.core.findings import Finding
from emuinfer.problems.noise.likelihood import (
    LogLikelihood,
    address_of,
    evaluate_rows,
    evaluate_term,
    walk_hyper,
)
from emuinfer.problems.signal import Signal
from emuinfer.problems.space import ParameterSpace

NONE = np.empty(0)
_ROOM = 2**22  # values in the replicates that a band is made from
BAND = (0.025, 0.975)
_HYPER_STEPS = 24  # in an update, each of a size between these two
_HYPER_JUMPS = (0.01, 0.5)


@dataclass(frozen=True, eq=False)
class Context:
    """What a noise may know besides its signal. There is no residual until the search has ended."""

    space: ParameterSpace
    fitted: float  # the share of the observations that the parameters use up
    residual: Floats | None = None  # of the best fit
    rivals: tuple[Floats, ...] = ()  # the same of each model that this one is compared with
    shared: bool = False  # whether the priors must be the same for all those, as evidence needs

    @property
    def best(self) -> Floats:
        """The least residual among the compared models, by which they all choose alike."""
        assert self.residual is not None
        return min(self.rivals or [self.residual], key=lambda residual: residual @ residual)

    @property
    def closest(self) -> Floats | None:
        """The residual on which a variance's prior is centred."""
        return self.best if self.shared else self.residual


class Emulated(NamedTuple):
    """A term as an emulator feeds it: its coefficients are `offset − mixing @ scores`."""

    constants: Floats
    fixed: Floats
    offset: Floats
    mixing: Floats


class SignalNoise(ABC):
    """A likelihood for a signal's residual, which is the observations minus the outputs.

    It sees the residual as `coefficients`, a linear map of it. Its `coordinates` lie in the unit
    cube, and are its own hyperparameters, which samplers move along with the parameters. Its
    `values` are the quantities that a result reports. A noise that `reads_parameters` has the
    parameters as both instead.
    """

    label: str  # as users choose it
    compiled: LogLikelihood  # with anything integrated out that can be
    constants: Floats  # for that function
    fixed: Floats  # for it too; one for each coefficient
    quantities: tuple[str, ...] = ()  # the names of the values
    dimension = 0  # of the hyperparameters
    shape_parameters = 0  # that the criteria count; as in the paper, they leave out a plain scale
    reads_parameters = False
    most_replicates = 8  # of each draw, for a band
    # What the residuals may reject, with the remedy. An empty one is not tested.
    if_dependent = (
        "If the fit looks right, use --noise auto. That widens the intervals, and does not mend a "
        "wrong model."
    )
    if_wild = 'Check those values, or use noise "student-t", which is not moved by a few.'
    if_too_large = ""

    def __init__(self, signal: Signal, context: Context) -> None:
        self.signal, self.context = signal, context
        self.count = signal.size  # of the coefficients
        self.known = signal.sd is not None
        self._per_sd = 1.0 if signal.sd is None else 1 / signal.sd
        if self.known:
            self.if_too_large = (
                "Look at the fit for what the model lacks. Raise the sd only if the instrument "
                "really errs by that much, since a larger one hides any misfit."
            )

    @abstractmethod
    def pointwise(self, coefficients: Floats, values: Floats) -> Floats:
        """Return the normalised log-likelihood of each observation."""

    @abstractmethod
    def standardise(self, rows: Floats, values: Floats, near: Floats) -> Floats:
        """Map rows of changes in the coefficients, linearly, to units of the noise.

        Their sum of squares is then about twice the likelihood's curvature, `near` those given.
        """

    @abstractmethod
    def replicate(self, predicted: Floats, values: Floats, rng: np.random.Generator) -> Floats:
        """Draw a new measurement for each row of outputs, with the same row of values."""

    @abstractmethod
    def log_constant(self) -> float:
        """Return what `log_marginal` lacks of a normalised likelihood times a normalised prior."""

    def project(self, residuals: Floats) -> Floats:
        """Return the coefficients of each row. Where the sd is known, they are in units of it."""
        return residuals * self._per_sd

    def evaluate(self, coefficients: Floats, coordinates: Floats) -> tuple[float, Floats, Floats]:
        """Return the log-likelihood up to a constant, with its slopes by each argument."""
        address = address_of(self.compiled)
        return evaluate_term(address, self.constants, self.fixed, coefficients, coordinates)

    def log_marginal(self, coefficients: Floats, coordinates: Floats) -> float:
        """Return that log-likelihood alone."""
        return self.evaluate(coefficients, coordinates)[0]

    def log_marginals(self, coefficients: Floats, hypers: Floats) -> Floats:
        """Return it for each row of hyperparameters."""
        address = address_of(self.compiled)
        return evaluate_rows(address, self.constants, self.fixed, coefficients, hypers)

    def walk(self, coefficients: Floats, hyper: Floats, rng: np.random.Generator) -> None:
        """Update the hyperparameters in place, leaving their posterior as it is."""
        shape = (_HYPER_STEPS, self.dimension)
        sizes = np.exp(rng.uniform(*np.log(_HYPER_JUMPS), shape))  # type: ignore[call-overload]
        steps = sizes * rng.standard_normal(shape), -rng.standard_exponential(_HYPER_STEPS)
        address = address_of(self.compiled)
        walk_hyper(address, self.constants, self.fixed, coefficients, hyper, *steps)

    def emulated(self, offset: Floats, mixing: Floats) -> Emulated:
        """Return the term for an emulator. It must be finite wherever the exact one may be."""
        return Emulated(self.constants, self.fixed, offset, mixing)

    def best_values(self, coefficients: Floats, hyper: Floats, with_prior: bool) -> Floats:
        """Return the values that best explain the coefficients, given the hyperparameters."""
        return NONE

    def draw_values(self, coefficients: Floats, hyper: Floats, rng: np.random.Generator) -> Floats:
        """Draw the values from their posterior, given all else."""
        return self.best_values(coefficients, hyper, True)

    def starts(self, coefficients: Floats) -> list[Floats]:
        """Return points from which to look for the best hyperparameters."""
        return [np.full(self.dimension, share) for share in (0.2, 0.7)]

    def best_hyper(self, coefficients: Floats, starts: list[Floats]) -> Floats:
        """Return the hyperparameters that best explain the coefficients."""

        def cost(hyper: Floats) -> tuple[float, Floats]:
            value, _, slopes = self.evaluate(coefficients, hyper)
            return -value, -slopes

        bounds = [(0, 1)] * self.dimension
        fits = [minimize(cost, start, jac=True, bounds=bounds) for start in starts]
        return min(fits, key=lambda fit: fit.fun).x

    def centre(self, values: Floats) -> Floats:
        """Return the point estimate that DIC plugs in, given rows of draws."""
        return values.mean(axis=0)

    def without_prior(self) -> "SignalNoise":
        """Return the model whose maximum is that of the likelihood alone."""
        return type(self)(self.signal, Context(self.context.space, self.context.fitted))

    def normal_scores(self, residual: Floats, values: Floats) -> Floats:
        """Map each sample to a normal variable, of unit variance where the noise's is known."""
        return residual * self._per_sd

    def predictive_band(self, predicted: Floats, values: Floats, credible: Floats) -> Floats:
        """Return the ends of the 95% band of new measurements, given rows of draws.

        `credible` has the lower end, the median and the upper end of the outputs themselves.
        """
        rng, count = np.random.default_rng(0), min(self.most_replicates, _ROOM // predicted.size)
        replicates = np.vstack([self.replicate(predicted, values, rng) for _ in range(count or 1)])
        return np.quantile(replicates, BAND, axis=0, method="inverted_cdf")

    def findings(self, hyper: Floats) -> list[Finding]:
        """Say what this model assumed, and where a limit of it has shaped the draws."""
        return []

    def observations(self) -> tuple[str, Array]:
        """Say what `pointwise` runs over, and label each of its terms."""
        return "time", self.signal.times

    def _log_jacobian(self) -> float:
        """Return that of dividing the values by their known sd."""
        return float(np.log(self._per_sd * np.ones(self.signal.size)).sum())

    def unit_of(self, quantity: str) -> str:
        """Return the unit of one of the values."""
        unit = self.signal.unit if quantity == "sigma2" else ""
        return unit and (f"{unit}²" if unit.isalpha() else f"({unit})²")


def piles_up(coordinates: Floats) -> bool:
    """Tell whether the top tenth of a hyperparameter's range holds a quarter of its draws."""
    return bool(np.mean(coordinates > 0.9) > 0.25)
