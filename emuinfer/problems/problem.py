"""An inverse problem: a simulator, its parameters, and the observations to explain."""

import math
from collections.abc import Callable, Iterable

import numpy as np
from numpy.typing import ArrayLike

from emuinfer.core.arrays import Floats
from emuinfer.core.errors import InputError
from emuinfer.problems.simulator import FunctionSimulator, Simulator
from emuinfer.problems.space import Parameter, ParameterSpace


class Problem:
    """What `infer`, `validate`, `design`, `doe` and `sensitivity` need in place of a study.

    `simulator` maps one parameter vector to one value for each observation. Its runs are stored
    only if `version` names it; change the version whenever its results change.
    `times` and `period` place the observations on a cycle, for correlated noise; by default they
    cover one evenly. The noise variance has an inverse-gamma prior worth `noise_prior_weight`
    observations, centred on `noise_prior_variance` or else on the variance of the best fit.
    """

    def __init__(
        self,
        simulator: Simulator | Callable[[Floats], ArrayLike],
        parameters: Iterable[Parameter],
        observations: ArrayLike,
        *,
        version: str | None = None,
        times: ArrayLike | None = None,
        period: float | None = None,
        noise_prior_variance: float | None = None,
        noise_prior_weight: float = 1.0,
    ) -> None:
        self.space = ParameterSpace(parameters)
        self.observations = np.array(observations, dtype=float)
        size = self.observations.size
        self.times = np.arange(size, dtype=float) if times is None else np.array(times, dtype=float)
        self.noise_prior_variance = noise_prior_variance
        self.noise_prior_weight = float(noise_prior_weight)
        self._check()
        extent = float(np.ptp(self.times))
        self.period = extent * size / (size - 1) if period is None else float(period)
        if not extent * (1 - 1e-9) <= self.period < math.inf:
            raise InputError(f"The times span {extent:g}; give a period at least that long.")
        self.simulator = (
            simulator
            if isinstance(simulator, Simulator)
            else FunctionSimulator(simulator, self.space.names, size, version)
        )
        if (self.simulator.inputs, self.simulator.outputs) != (len(self.space), size):
            raise InputError(
                f"The simulator maps {self.simulator.inputs} parameters to "
                f"{self.simulator.outputs} outputs; give that many parameters and observations."
            )

    def rss(self, outputs: Floats) -> Floats:
        """Return the residual sum of squares of each row of outputs."""
        return np.square(outputs - self.observations).sum(axis=-1)

    def _check(self) -> None:
        size, dimension = self.observations.size, len(self.space)
        if dimension == 0:
            raise InputError("There is no parameter to infer. Leave at least one free.")
        if self.observations.ndim != 1 or not np.isfinite(self.observations).all():
            raise InputError("Give the observations as one row of finite numbers.")
        if size < dimension + 2:
            raise InputError(
                f"{size} observations cannot determine {dimension} parameters and the noise. "
                f"Give at least {dimension + 2}."
            )
        if self.times.shape != (size,) or not np.all(np.diff(self.times) > 0):
            raise InputError(f"Give {size} increasing times, one for each observation.")
        for value in (self.noise_prior_weight, self.noise_prior_variance):
            if value is not None and not 0 < value < math.inf:
                raise InputError(f"The noise prior has the value {value:g}; give a positive one.")
