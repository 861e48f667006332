"""The interface of a noise model for one signal.

All noise models use these terms:

- The *residual* is the observations minus the simulator's outputs.
- The *coefficients* are a linear map of the residual, on which the likelihood depends. They are the
  residual itself for most models, and its Fourier coefficients for a periodic signal. Since the map
  is linear, it can be folded into an emulator's basis once.
- The *hyperparameters* (`hyper`) are the noise's unknowns that cannot be integrated out, such as a
  correlation time. They are scaled to the unit cube, and samplers move them with the parameters.
- The *values* (`noise_values`) are the noise's unknowns in their natural units, as a result reports
  them. They include a variance that was integrated out, and is drawn afterwards.
- A *replicate* is a simulated new measurement.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from emuinfer.core.arrays import Array, Floats
from emuinfer.core.findings import Finding
from emuinfer.problems.noise.compiled_likelihood import (
    LogLikelihood,
    address_of,
    evaluate_rows,
    evaluate_term,
    metropolis_on_hyper,
)
from emuinfer.problems.signal import Signal
from emuinfer.problems.space import ParameterSpace

NO_VALUES = np.empty(0)
BAND_PROBABILITIES = (0.025, 0.975)  # the ends of a 95% band
_MAX_REPLICATED_NUMBERS = 2**22  # from which a predictive band is taken; they fill 32 MB

# An update of the hyperparameters takes this many Metropolis steps, each with an sd drawn
# log-uniformly from this range, so that some suit any posterior without tuning. Both are
# judgements: more steps mix better, and each costs one evaluation of the likelihood.
_METROPOLIS_STEPS = 24
_METROPOLIS_SD_RANGE = (0.01, 0.5)
# The search for the best hyperparameters starts from a low and a high point of the unit cube's
# diagonal, since the likelihood may have a maximum near each end.
START_COORDINATES = (0.2, 0.7)

# Draws press on an upper limit if the top tenth of the range holds over a quarter of them. That is
# 2.5 times what the prior puts there. It is a judgement: a lower share would warn more often.
_NEAR_UPPER_LIMIT = 0.9
_MAX_SHARE_NEAR_LIMIT = 0.25


@dataclass(frozen=True, eq=False)
class Context:
    """What a noise model may know besides its signal.

    Attributes:
        space: The problem's parameters.
        fitted_share: The number of parameters over the number of observations, which is the share
            of the degrees of freedom that the fit uses up.
        residual: The best fit's residual, or None while the search for it is going on.
        rival_residuals: The same for each model in a comparison, this one included.
        shares_priors: Whether the priors must be the same for all those models, as evidence needs.
        is_searching: Whether the model serves only the search for the best fit.
    """

    space: ParameterSpace
    fitted_share: float
    residual: Floats | None = None
    rival_residuals: tuple[Floats, ...] = ()
    shares_priors: bool = False
    is_searching: bool = False

    @property
    def smallest_residual(self) -> Floats:
        """The residual of the model that fits best, by which all choose the same form of noise."""
        assert self.residual is not None
        if not self.rival_residuals:
            return self.residual
        return min(self.rival_residuals, key=lambda residual: residual @ residual)

    @property
    def residual_for_prior(self) -> Floats | None:
        """The residual on which the prior of a variance is centred."""
        return self.smallest_residual if self.shares_priors else self.residual


class EmulatedTerm(NamedTuple):
    """One signal's likelihood as a function of an emulator's scores.

    Its coefficients are `offset − mixing @ scores`. `constants` and `fixed` take the place of those
    of the `SignalNoise`.
    """

    constants: Floats
    fixed: Floats
    offset: Floats
    mixing: Floats


class SignalNoise(ABC):
    """The likelihood of one signal's residual.

    Attributes:
        label: The name by which users choose the model.
        compiled: The log-likelihood as a function for numba, with every unknown integrated out
            that can be. See `LogLikelihood`.
        constants: A few numbers that this function needs, such as the ranges of priors.
        fixed: One more number for each coefficient that it needs, such as a count or a time step.
        count: The number of coefficients.
        sd_is_known: Whether the signal states its sd.
        quantities: The names of the values.
        dimension: The number of hyperparameters.
        shape_parameters: The number of unknowns that the information criteria count. As in the
            paper, they leave out a plain scale.
        reads_parameters: Whether the likelihood depends on the parameters directly. If so, those
            take the place of both its hyperparameters and its values.
        max_replicates: The most replicates of each draw from which a predictive band is taken.
        remedy_if_correlated: The remedy if the residuals are correlated. An empty remedy, here and
            in the next two, means that the model allows this, and it is not tested.
        remedy_if_outliers: The remedy if the residuals hold outliers.
        remedy_if_too_large: The remedy if the residuals are larger than the model allows.
    """

    label: str
    compiled: LogLikelihood
    constants: Floats
    fixed: Floats
    quantities: tuple[str, ...] = ()
    dimension = 0
    shape_parameters = 0
    reads_parameters = False
    max_replicates = 8
    remedy_if_correlated = (
        "If the fit looks right, use --noise auto. That widens the intervals, and does not mend a "
        "wrong model."
    )
    remedy_if_outliers = (
        'Check those values, or use noise "student-t", which is not moved by a few.'
    )
    remedy_if_too_large = ""

    def __init__(self, signal: Signal, context: Context) -> None:
        self.signal = signal
        self.context = context
        self.count = signal.size
        self.sd_is_known = signal.sd is not None
        self._inverse_sd = 1.0 if signal.sd is None else 1 / signal.sd
        if self.sd_is_known:
            self.remedy_if_too_large = (
                "Look at the fit for what the model lacks. Raise the sd only if the instrument "
                "really errs by that much, since a larger one hides any misfit."
            )

    @abstractmethod
    def pointwise(self, coefficients: Floats, noise_values: Floats) -> Floats:
        """Return the normalised log-likelihood of each observation."""

    @abstractmethod
    def standardise(self, rows: Floats, noise_values: Floats, near: Floats) -> Floats:
        """Whiten rows of changes in the coefficients, so that they are in units of the noise.

        The map is linear. Half the sum of squares of a whitened row is about the fall in the
        log-likelihood that is due to its curvature, at the coefficients `near`.
        """

    @abstractmethod
    def replicate(
        self, predicted: Floats, noise_values: Floats, rng: np.random.Generator
    ) -> Floats:
        """Draw a new measurement for each row of outputs, with the same row of `noise_values`."""

    @abstractmethod
    def log_constant(self) -> float:
        """Return the constant that `log_marginal` leaves out, which the evidence needs.

        Their sum is the logarithm of a normalised likelihood times the noise's normalised prior.
        """

    def project(self, residuals: Floats) -> Floats:
        """Return the coefficients of each residual. Where the sd is known, they are in its unit."""
        return residuals * self._inverse_sd

    def evaluate(self, coefficients: Floats, hyper: Floats) -> tuple[float, Floats, Floats]:
        """Return the log-likelihood up to a constant, and its gradient in each argument."""
        address = address_of(self.compiled)
        return evaluate_term(address, self.constants, self.fixed, coefficients, hyper)

    def log_marginal(self, coefficients: Floats, hyper: Floats) -> float:
        """Return the log-likelihood up to a constant, with all integrated out that can be."""
        return self.evaluate(coefficients, hyper)[0]

    def log_marginals(self, coefficients: Floats, hypers: Floats) -> Floats:
        """Return `log_marginal` at each row of hyperparameters."""
        address = address_of(self.compiled)
        return evaluate_rows(address, self.constants, self.fixed, coefficients, hypers)

    def update_hyperparameters(
        self, coefficients: Floats, hyper: Floats, rng: np.random.Generator
    ) -> None:
        """Update the hyperparameters in place by Metropolis steps, given the coefficients."""
        shape = (_METROPOLIS_STEPS, self.dimension)
        log_least_sd, log_greatest_sd = np.log(_METROPOLIS_SD_RANGE)
        sds = np.exp(rng.uniform(log_least_sd, log_greatest_sd, shape))
        jumps = sds * rng.standard_normal(shape)
        log_uniforms = -rng.standard_exponential(_METROPOLIS_STEPS)
        address = address_of(self.compiled)
        metropolis_on_hyper(
            address, self.constants, self.fixed, coefficients, hyper, jumps, log_uniforms
        )

    def emulated(self, offset: Floats, mixing: Floats) -> EmulatedTerm:
        """Return the likelihood of the coefficients `offset − mixing @ scores` of an emulator.

        A model may return a cheaper or a milder form, since the solver corrects the chain. That
        form must be finite wherever the exact likelihood may be.
        """
        return EmulatedTerm(self.constants, self.fixed, offset, mixing)

    def best_values(self, coefficients: Floats, hyper: Floats, with_prior: bool) -> Floats:
        """Return the values that best explain the coefficients, given the hyperparameters."""
        return NO_VALUES

    def draw_values(self, coefficients: Floats, hyper: Floats, rng: np.random.Generator) -> Floats:
        """Draw the values from their conditional posterior. By default `hyper` determines them."""
        return self.best_values(coefficients, hyper, with_prior=True)

    def starts(self, coefficients: Floats) -> list[Floats]:
        """Return points from which to search for the best hyperparameters."""
        return [np.full(self.dimension, coordinate) for coordinate in START_COORDINATES]

    def best_hyper(self, coefficients: Floats, starts: list[Floats]) -> Floats:
        """Return the hyperparameters that best explain the coefficients."""

        def cost_and_gradient(hyper: Floats) -> tuple[float, Floats]:
            log_likelihood, _, hyper_gradient = self.evaluate(coefficients, hyper)
            return -log_likelihood, -hyper_gradient

        bounds = [(0, 1)] * self.dimension
        optima = [minimize(cost_and_gradient, start, jac=True, bounds=bounds) for start in starts]
        return min(optima, key=lambda optimum: optimum.fun).x

    def centre(self, noise_values: Floats) -> Floats:
        """Return the point estimate that DIC plugs in, given rows of draws."""
        return noise_values.mean(axis=0)

    def without_prior(self) -> "SignalNoise":
        """Return this model as it is before any best fit has centred a prior.

        Its maximum is that of the likelihood alone, which AIC and BIC need.
        """
        return type(self)(self.signal, Context(self.context.space, self.context.fitted_share))

    def normal_scores(self, residual: Floats, noise_values: Floats) -> Floats:
        """Map each sample to a normal variable, of unit variance where the noise's is known."""
        return residual * self._inverse_sd

    def predictive_band(self, predicted: Floats, noise_values: Floats, credible: Floats) -> Floats:
        """Return the lower and the upper end of the 95% band of new measurements.

        Args:
            predicted: The outputs, with a row for each draw.
            noise_values: The noise's values at the same draws.
            credible: The lower end, the median and the upper end of the outputs themselves.
        """
        rng = np.random.default_rng(0)
        count = max(min(self.max_replicates, _MAX_REPLICATED_NUMBERS // predicted.size), 1)
        replicates = np.vstack([self.replicate(predicted, noise_values, rng) for _ in range(count)])
        return np.quantile(replicates, BAND_PROBABILITIES, axis=0, method="inverted_cdf")

    def findings(self, hypers: Floats) -> list[Finding]:
        """Report what this model assumed, and any limit that has shaped these rows of draws."""
        return []

    def observations(self) -> tuple[str, Array]:
        """Return the name of the axis that `pointwise` runs over, and a label for each term."""
        return "time", self.signal.times

    def unit_of(self, quantity: str) -> str:
        """Return the unit of one of the values. Only the variance has one."""
        unit = self.signal.unit
        if quantity != "sigma2" or not unit:
            return ""
        return f"{unit}²" if unit.isalpha() else f"({unit})²"

    def _log_jacobian(self) -> float:
        """Return the log Jacobian of dividing the signal by its known sd."""
        return float(np.log(self._inverse_sd * np.ones(self.signal.size)).sum())


def presses_on_upper_limit(coordinates: Floats) -> bool:
    """Tell whether the draws of a hyperparameter gather at the top of its range."""
    return bool(np.mean(coordinates > _NEAR_UPPER_LIMIT) > _MAX_SHARE_NEAR_LIMIT)
