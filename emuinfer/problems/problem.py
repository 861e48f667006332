"""An inverse problem: a simulator, its parameters, and the signals to explain."""

import copy
from collections.abc import Callable, Iterable, Sequence
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from emuinfer.core.arrays import Floats
from emuinfer.core.errors import InputError, require_choice
from emuinfer.problems.parameter import Parameter
from emuinfer.problems.signal import NOISES, Signal
from emuinfer.problems.simulator import FunctionSimulator, Simulator
from emuinfer.problems.space import ParameterSpace

PLAIN = "output"  # the name of the one signal that a plain row of observations makes


class Problem:
    """What `infer`, `validate`, `design`, `doe` and `sensitivity` need in place of a study.

    `observations` are a list of `Signal`, or one row of numbers. `simulator` maps one parameter
    vector to their values: joined in order, or as a mapping by name. Its runs are stored only if
    `version` names it; change the version whenever its results change.

    `times`, `period` and the noise's prior describe a plain row, as they do a `Signal`. Without a
    period, a row whose ends meet is taken to cover one cycle. `noise` is the model of the noise
    for runs that choose none.
    """

    def __init__(
        self,
        simulator: Simulator | Callable[[Floats], Any],
        parameters: Iterable[Parameter],
        observations: ArrayLike | Signal | Sequence[Signal],
        *,
        version: str | None = None,
        times: ArrayLike | None = None,
        period: float | None = None,
        noise_prior_variance: float | None = None,
        noise_prior_weight: float = 1.0,
        noise: str = "iid",
    ) -> None:
        require_choice("noise", noise, NOISES)
        self.space, self.noise = ParameterSpace(parameters), noise
        self.signals = _signals(
            observations, times, period, noise_prior_variance, noise_prior_weight
        )
        bounds = accumulate((signal.size for signal in self.signals), initial=0)
        self.slices = [slice(*pair) for pair in pairwise(bounds)]  # of each signal in the outputs
        self.observations = np.concatenate([signal.values for signal in self.signals])
        self.times = np.concatenate([signal.times for signal in self.signals])
        first = self.signals[0]
        self.period = first.period or _one_cycle(first.times)
        self.noise_prior_variance = first.noise_prior_variance
        self.noise_prior_weight = first.noise_prior_weight
        self._check()
        sizes = {signal.name: signal.size for signal in self.signals}
        self.simulator = (
            simulator
            if isinstance(simulator, Simulator)
            else FunctionSimulator(simulator, self.space.names, sizes, version)
        )
        if (self.simulator.inputs, self.simulator.outputs) != (len(self.space), self.times.size):
            raise InputError(
                f"The simulator maps {self.simulator.inputs} parameters to "
                f"{self.simulator.outputs} outputs; give that many parameters and observations."
            )

    def __repr__(self) -> str:
        return f"Problem({', '.join(self.space.names)}; {', '.join(map(repr, self.signals))})"

    @property
    def has_one_variance(self) -> bool:
        """Whether the RSS holds all that independent noise needs, as in the paper."""
        return len(self.signals) == 1 and self.signals[0].sd is None

    def rss(self, outputs: Floats) -> Floats:
        """Return the residual sum of squares of each row of outputs, over all signals."""
        with np.errstate(over="ignore"):
            return np.square(outputs - self.observations).sum(axis=-1)

    def with_simulator(self, simulator: Simulator) -> "Problem":
        """Return a copy in which another simulator of the same sizes stands in."""
        problem = copy.copy(self)
        problem.simulator = simulator
        return problem

    def _check(self) -> None:
        size, dimension = self.observations.size, len(self.space)
        names = [signal.name for signal in self.signals]
        if dimension == 0:
            raise InputError("There is no parameter to infer. Leave at least one free.")
        if len(set(names)) < len(names):
            twice = next(name for name in names if names.count(name) > 1)
            raise InputError(f"Two signals are named '{twice}'; they need different names.")
        known = any(s.sd is not None or s.noise_prior_variance for s in self.signals)
        if size < dimension + 2 and not known:
            raise InputError(
                f"{size} observations cannot determine {dimension} parameters and the noise. "
                f"Give at least {dimension + 2}, or the noise's sd."
            )


def _signals(
    given: Any, times: ArrayLike | None, period: float | None, variance: float | None, weight: float
) -> tuple[Signal, ...]:
    listed = given if isinstance(given, list | tuple) else [given]
    if not any(isinstance(item, Signal) for item in listed):
        prior: dict[str, Any] = {"noise_prior_variance": variance, "noise_prior_weight": weight}
        row = Signal(PLAIN, given, times, period=period, **prior)
        if period is None and _ends_meet(row.values):
            row.period = _one_cycle(row.times)
        return (row,)
    if not all(isinstance(item, Signal) for item in listed):
        raise InputError("Give the observations as Signals only, or as one row of numbers.")
    if times is not None or period is not None or variance is not None or weight != 1.0:
        raise InputError(
            "Give times, period and the noise's prior to each Signal, not the Problem."
        )
    return tuple(listed)


def _one_cycle(times: Floats) -> float:
    return float(np.ptp(times)) * times.size / max(times.size - 1, 1)


def _ends_meet(values: Floats) -> bool:
    """Tell whether the step from the last value round to the first is like the others."""
    steps = np.abs(np.diff(values))
    return bool(steps.size and abs(values[-1] - values[0]) <= 1.5 * steps.max())
