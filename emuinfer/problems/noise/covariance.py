"""Normal noise whose whole covariance is known.

For the residual r and the covariance Σ = L Lᵀ, with L lower triangular,

    log L = −(n/2) log 2π − Σ log Lᵢᵢ − |L⁻¹ r|² / 2.

So the coefficients L⁻¹ r are independent, with unit variance, and all else is as in independent.py.
For the information criteria, an observation is one sample given those before it.
"""

import numpy as np
from scipy.linalg import solve_triangular

from emuinfer.core.arrays import Floats
from emuinfer.problems.noise import KNOWN_COVARIANCE
from emuinfer.problems.noise.base import Context
from emuinfer.problems.noise.independent import IndependentNoise
from emuinfer.problems.signal import Signal


class KnownCovarianceNoise(IndependentNoise):
    """The noise of a signal that has a `covariance`."""

    label = KNOWN_COVARIANCE
    remedy_if_correlated = "Look at the fit for what the model lacks, and check the covariance."
    remedy_if_outliers = "Check those values."

    def __init__(self, signal: Signal, context: Context) -> None:
        super().__init__(signal, context)
        assert signal.covariance_factor is not None
        self._factor = signal.covariance_factor
        self._inverse_sd = 1 / self._factor.diagonal()  # of each sample, given those before it

    def project(self, residuals: Floats) -> Floats:
        whitened = solve_triangular(self._factor, residuals.T, lower=True, check_finite=False)
        return np.ascontiguousarray(whitened.T)

    def normal_scores(self, residual: Floats, noise_values: Floats) -> Floats:
        return self.project(residual)

    def _unit_errors(self, noise_values: Floats, rng: np.random.Generator) -> Floats:
        errors = super()._unit_errors(noise_values, rng) @ self._factor.T
        return errors / np.linalg.norm(self._factor, axis=1)
