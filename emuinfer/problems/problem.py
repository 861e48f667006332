"""An inverse problem: a simulator, its parameters, and the signals to explain."""

import copy
import uuid
from collections.abc import Callable, Iterable, Sequence
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from emuinfer.core.arrays import Floats
from emuinfer.core.errors import InputError, require_choice
from emuinfer.core.limits import MAX_OUTPUTS
from emuinfer.machinery.files import digest
from emuinfer.problems.function import FunctionSimulator
from emuinfer.problems.noise import NOISES, NORMAL
from emuinfer.problems.parameter import Parameter
from emuinfer.problems.program import Program
from emuinfer.problems.signal import Signal, as_numbers
from emuinfer.problems.simulator import SelectedOutputs, Simulator
from emuinfer.problems.space import ParameterSpace

OWN_MODEL = "model"  # the name of the one model of a Problem
PLAIN = "output"  # the name of the one signal that a plain row of observations makes


class Problem:
    """What `infer`, `validate`, `design`, `doe` and `sensitivity` need in place of a study.

    Args:
        simulator: Maps one parameter vector to a value for each observation, masked ones included.
            It may return the signals by name, joined in order, or as the rows or the columns of
            an array. A `Program` or a `UMBridgeModel` serves too.
        parameters: The unknowns, in the order of that vector.
        observations: A list of `Signal`; or one plain row of numbers; or an array of
            (time, signal), whose columns become the signals "output_1", "output_2" and so on.
        version: Names the simulator, so that its runs are stored. Change it whenever the
            simulator's results change.
        times: Of plain observations, as for a `Signal`.
        period: The same. Without it, correlated noise takes a row whose ends meet for one cycle,
            and the result says so.
        noise_prior_variance: The same.
        noise_prior_weight: The same.
        noise: The model of the noise, for runs and signals that choose none. By default the
            residuals decide whether it is independent or correlated.
    """

    def __init__(
        self,
        simulator: Simulator | Program | Callable[[Floats], Any],
        parameters: Iterable[Parameter],
        observations: ArrayLike | Signal | Sequence[Signal],
        *,
        version: str | None = None,
        times: ArrayLike | None = None,
        period: float | None = None,
        noise_prior_variance: float | None = None,
        noise_prior_weight: float = 1.0,
        noise: str | None = None,
    ) -> None:
        if noise is not None:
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
        self.simulator = self._adapted(simulator, version)

    def __repr__(self) -> str:
        return f"Problem({', '.join(self.space.names)}; {', '.join(map(repr, self.signals))})"

    def noises(self, chosen: str | None = None) -> list[str]:
        """Name each signal's model of the noise: its own, else the `chosen`, else the problem's."""
        stated = chosen or self.noise
        return [signal.noise or stated or signal.default_noise for signal in self.signals]

    def has_one_variance(self, chosen: str | None = None) -> bool:
        """Tell whether it has one signal of normal noise and unknown size, as in the paper."""
        alone = len(self.signals) == 1 and self.signals[0].sd is None
        return alone and self.noises(chosen)[0] in NORMAL

    def rss(self, outputs: Floats) -> Floats:
        """Return the residual sum of squares of each row of outputs, over all signals."""
        with np.errstate(over="ignore"):
            return np.square(outputs - self.observations).sum(axis=-1)

    def identity(self) -> str:
        """Hash all that defines a posterior. A simulator with no fingerprint equals no other."""
        return digest(
            "0.1.0",  # as the first release hashed it, so that its results are known again
            self.simulator.fingerprint or uuid.uuid4().hex,
            [parameter.identity() for parameter in self.space],
            [signal.identity() for signal in self.signals],
            {None: "iid", "iid": "stated iid"}.get(self.noise, self.noise),  # the same
        )

    def with_simulator(self, simulator: Simulator) -> "Problem":
        """Return a copy in which another simulator of the same sizes stands in."""
        problem = copy.copy(self)
        problem.simulator = simulator
        return problem

    def _adapted(self, simulator: Simulator | Program | Callable, version: str | None) -> Simulator:
        """Return a simulator of the values that are kept, in their order of time."""
        sizes = {signal.name: signal.given_size for signal in self.signals}
        *starts, given = accumulate(sizes.values(), initial=0)
        kept = np.concatenate([at + s.kept for at, s in zip(starts, self.signals, strict=True)])
        if not isinstance(simulator, Simulator):
            units = {signal.name: signal.unit for signal in self.signals}
            simulator = FunctionSimulator(simulator, self.space.names, sizes, kept, version, units)
        elif isinstance(simulator, SelectedOutputs) and np.array_equal(simulator.kept, kept):
            return simulator  # it is another problem's, of the same signals
        if (simulator.inputs, simulator.outputs) != (len(self.space), given):
            raise InputError(
                f"The simulator maps {simulator.inputs} parameters to "
                f"{simulator.outputs} outputs; give that many parameters and observations."
            )
        is_whole = np.array_equal(kept, np.arange(given))
        return simulator if is_whole else SelectedOutputs(simulator, kept)

    def _check(self) -> None:
        size, dimension = self.observations.size, len(self.space)
        names = [signal.name for signal in self.signals]
        if dimension == 0:
            raise InputError("There is no parameter to infer. Leave at least one free.")
        if (outputs := sum(signal.given_size for signal in self.signals)) > MAX_OUTPUTS:
            raise InputError(
                f"There are {outputs:,} observations, and the limit is {MAX_OUTPUTS:,}. Average "
                "neighbouring ones, and have the simulator do the same."
            )
        if len(set(names)) < len(names):
            twice = next(name for name in names if names.count(name) > 1)
            raise InputError(f"Two signals are named '{twice}'; they need different names.")
        if size < dimension + 2 and all(signal.needs_spread for signal in self.signals):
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
        rows = _rows(as_numbers(given), times)
        names = [PLAIN] if len(rows) == 1 else [f"{PLAIN}_{k + 1}" for k in range(len(rows))]
        signals = [
            Signal(*own, times, period=period, **prior) for own in zip(names, rows, strict=True)
        ]
        if period is None and len(rows) == 1 and _ends_meet(row := signals[0]):
            row.period, row.period_is_guessed = _one_cycle(row.times), True
        return tuple(signals)
    if not all(isinstance(item, Signal) for item in listed):
        raise InputError("Give the observations as Signals only, or as one row of numbers.")
    if times is not None or period is not None or variance is not None or weight != 1.0:
        raise InputError(
            "Give times, period and the noise's prior to each Signal, not the Problem."
        )
    return tuple(listed)


def _rows(values: Floats, times: ArrayLike | None) -> list[Floats]:
    """Part an array into its signals. The times show which way it lies."""
    if values.ndim != 2:
        return [values]
    count = max(values.shape) if times is None else np.size(times)
    if len(values) == count:
        return list(values.T)
    if times is None and len(values) > 1:
        raise InputError(
            f"The observations have the shape {values.shape}, with more columns than rows. Give "
            "times, to show which way they lie, or give each as a Signal."
        )
    return list(values)


def _one_cycle(times: Floats) -> float:
    count = np.unique(times).size
    return float(np.ptp(times)) * count / max(count - 1, 1)


def _ends_meet(row: Signal) -> bool:
    """Tell whether the step from the last value round to the first is like the others."""
    steps = np.abs(np.diff(row.values))
    return row.is_series and bool(abs(row.values[-1] - row.values[0]) <= 1.5 * steps.max())
