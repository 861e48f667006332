"""An inverse problem: a simulator, its parameters, and the signals that it must explain."""

import copy
import uuid
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from emuinfer.core.arrays import Array, Floats
from emuinfer.core.errors import InputError, require_choice
from emuinfer.core.limits import MAX_OUTPUTS
from emuinfer.machinery.plain_data import digest
from emuinfer.problems.function import FunctionSimulator
from emuinfer.problems.joint_prior import UserLogPrior
from emuinfer.problems.noise import BARE, NOISES, NORMAL_NOISES
from emuinfer.problems.parameter import Parameter
from emuinfer.problems.probe import OutputProbe
from emuinfer.problems.program import Program
from emuinfer.problems.returned import unnamed_signals
from emuinfer.problems.signal import Signal, as_numbers
from emuinfer.problems.simulator import AbsentSimulator, SelectedOutputs, Simulator
from emuinfer.problems.space import ParameterSpace

GivenSimulator = Simulator | Program | Callable[[Floats], Any] | None

SOLE_MODEL_NAME = "model"  # the name of a Problem's only model, where a study may have several
# The sd of the zeros that stand in for data. It is tiny, so no change in an output is harmless.
_STAND_IN_SD = 1e-30

# A row is taken for one cycle if the step from its last value to its first is at most this many
# times its largest other step. It is a judgement: a larger value would take more trends for cycles.
_MAX_CLOSING_STEP = 1.5

# These two keep `Problem.identity` as the first release computed it, so that stored results are
# recognised. That release hashed its version, and wrote "iid" where no noise had been stated.
_IDENTITY_VERSION = "0.1.0"
_NOISE_IN_IDENTITY = {None: "iid", "iid": "stated iid"}


class Problem:
    """What `infer`, `validate`, `design`, `doe` and `sensitivity` need in place of a study.

    Args:
        simulator: Maps one parameter vector to a value for each observation, masked ones included.
            It may return the signals by name, joined in order, or as the rows or the columns of
            an array. A `Program` or a `UMBridgeModel` serves too. It is None if the runs are made
            elsewhere, for a `Campaign` or for `import_runs`.
        parameters: The unknowns, in the order of that vector.
        observations: A list of `Signal`; or one plain row of numbers; or an array of
            (time, signal), whose columns become the signals "output_1", "output_2" and so on.
            Without any, the problem serves for `design`, `train`, `doe` and `sensitivity`.
        version: Names the simulator, so that its runs are stored. Change it whenever the
            simulator's results change.
        times: The times of plain observations, as for a `Signal`, or else those of the outputs.
        period: The period of plain observations. Without it, correlated noise takes a row whose
            ends meet for one cycle, and the result says so.
        noise_prior_variance: For plain observations, as for a `Signal`.
        noise_prior_weight: For plain observations, as for a `Signal`.
        noise: The noise model, for jobs and signals that choose none. By default the residuals
            decide whether the noise is independent or correlated.
        log_prior: A function of the parameters, mapped by name, that is added to the logarithms
            of their own priors. Where it is -inf, nothing is solved.
        coarse: A cheap function with the arguments and the outputs of the simulator, which it
            roughly follows. It saves solves, and its calls count as none. It changes no posterior.
    """

    def __init__(
        self,
        simulator: Simulator | Program | Callable[[Floats], Any] | None,
        parameters: Iterable[Parameter],
        observations: ArrayLike | Signal | Sequence[Signal] | None = None,
        *,
        version: str | None = None,
        times: ArrayLike | None = None,
        period: float | None = None,
        noise_prior_variance: float | None = None,
        noise_prior_weight: float = 1.0,
        noise: str | None = None,
        log_prior: UserLogPrior | None = None,
        coarse: Simulator | Callable[[Floats], Any] | None = None,
    ) -> None:
        if noise is not None:
            require_choice("noise", noise, NOISES)
        if log_prior is None and isinstance(parameters, ParameterSpace) and parameters.joint:
            log_prior = parameters.joint.function  # they are another problem's
        self.space = ParameterSpace(parameters, log_prior)
        self.noise = noise
        self.has_data = observations is not None
        self.signals: tuple[Signal, ...] = ()
        self.simulator: Simulator
        self.coarse: Simulator | None = None
        self._given = simulator, version, times
        if not self.space:
            raise InputError("There is no parameter to infer. Leave at least one free.")
        if self.has_data:
            signals = _as_signals(
                observations, times, period, noise_prior_variance, noise_prior_weight
            )
            self._set_signals(signals, simulator, version)
            if coarse is not None:
                self.coarse = self._adapt_coarse(coarse)
            return
        if isinstance(simulator, Simulator):
            sizes = {unnamed_signals(1)[0]: simulator.outputs}
            self._set_signals(_stand_ins(sizes, times), simulator, version)
        elif simulator is None:
            self.simulator = AbsentSimulator(self.space.names, {}, version)
        else:
            self.simulator = OutputProbe(simulator, self.space.names)

    @classmethod
    def from_log_likelihood(
        cls,
        function: Program | Callable[[Floats], float] | None,
        parameters: Iterable[Parameter],
        *,
        version: str | None = None,
        log_prior: UserLogPrior | None = None,
    ) -> "Problem":
        """Return the problem of a likelihood that is all that is known of a model and its data.

        Args:
            function: Maps one parameter vector to the log-likelihood, which may be -inf. Each call
                counts as a solve. It is None if the runs are made elsewhere.
            parameters: The unknowns, in the order of that vector.
            version: As for any `Problem`.
            log_prior: As for any `Problem`.
        """
        signal = Signal("log_likelihood", [0.0], sd=1.0)
        signal.noise = BARE
        return cls(function, parameters, signal, version=version, log_prior=log_prior)

    def __repr__(self) -> str:
        data = ", ".join(map(repr, self.signals)) if self.has_data else "no data"
        if self.is_bare:
            data = "a log-likelihood"
        return f"Problem({', '.join(self.space.names)}; {data})"

    @property
    def is_bare(self) -> bool:
        """Whether its simulator returns the log-likelihood itself."""
        return any(signal.noise == BARE for signal in self.signals)

    @property
    def has_slopes(self) -> bool:
        """Whether it has residuals that change smoothly with every parameter, for Gauss-Newton."""
        return not (self.is_bare or self.space.is_integer.any())

    @property
    def given_sizes(self) -> dict[str, int]:
        """The number of values of each signal, with those that were not measured, by its name."""
        return {signal.name: signal.given_size for signal in self.signals}

    def measured_indices(self) -> Array:
        """Return the index of each of `observations` among the outputs of the user's simulator."""
        indices, start = [], 0
        for signal in self.signals:
            indices.append(start + signal.kept)
            start += signal.given_size
        return np.concatenate(indices)

    def noises(self, chosen: str | None = None) -> list[str]:
        """Name the noise model of each signal.

        The first that is stated counts: the signal's, the job's (`chosen`), or the problem's.
        """
        stated = chosen or self.noise
        return [signal.noise or stated or signal.default_noise for signal in self.signals]

    def has_one_variance(self, chosen: str | None = None) -> bool:
        """Tell whether there is one signal, of normal noise and unknown sd, as in the paper."""
        if len(self.signals) != 1 or self.signals[0].sd is not None:
            return False
        return self.noises(chosen)[0] in NORMAL_NOISES

    def rss(self, outputs: Floats) -> Floats:
        """Return the residual sum of squares of each row of outputs, over all signals."""
        with np.errstate(over="ignore"):
            return np.square(outputs - self.observations).sum(axis=-1)

    def identity(self) -> str:
        """Hash all that defines the posterior. A simulator with no fingerprint equals no other."""
        joint = []
        if self.space.joint:  # a function is recognised by its values
            thetas = self.space.from_prior(np.random.default_rng(0).random((32, len(self.space))))
            joint = [thetas, self.space.joint(thetas)]
        return digest(
            _IDENTITY_VERSION,
            self.simulator.fingerprint or uuid.uuid4().hex,
            [parameter.identity() for parameter in self.space],
            [signal.identity() for signal in self.signals],
            _NOISE_IN_IDENTITY.get(self.noise, self.noise),
            *joint,
        )

    def with_simulator(self, simulator: Simulator) -> "Problem":
        """Return a copy that has another simulator, of the same inputs and outputs."""
        problem = copy.copy(self)
        problem.simulator = simulator
        return problem

    def of_coarse_model(self) -> "Problem":
        """Return a copy whose simulator is the coarse model."""
        assert self.coarse
        return self.with_simulator(self.coarse).without_coarse_model()

    def without_coarse_model(self) -> "Problem":
        """Return a copy that has no coarse model."""
        problem = copy.copy(self)
        problem.coarse = None
        return problem

    def without_data(self) -> "Problem":
        """Return a copy that has all the simulator's outputs, those that were not measured too."""
        simulator, version, _ = self._given
        problem = self.without_coarse_model()
        problem.has_data = False
        problem._set_signals(_stand_ins(self.given_sizes, None), simulator, version)
        return problem

    def with_space(self, space: ParameterSpace) -> "Problem":
        """Return a copy that maps the same parameters to the unit cube in another way."""
        problem = copy.copy(self)
        problem.space = space
        return problem

    def with_outputs(self, sizes: Mapping[str, int]) -> "Problem":
        """Return a copy of a problem without data that knows the size of each of its signals."""
        simulator, version, times = self._given
        problem = copy.copy(self)
        problem._set_signals(_stand_ins(sizes, times), simulator, version)
        return problem

    def _set_signals(
        self, signals: tuple[Signal, ...], simulator: GivenSimulator, version: str | None
    ) -> None:
        """Join the signals end to end, so that `slices` says where each lies among the outputs."""
        self.signals = signals
        edges = accumulate((signal.size for signal in signals), initial=0)
        self.slices = [slice(start, stop) for start, stop in pairwise(edges)]
        self.observations = np.concatenate([signal.values for signal in signals])
        self.times = np.concatenate([signal.times for signal in signals])
        self._validate()
        self.simulator = self._adapt_simulator(simulator, version)

    def _adapt_simulator(self, simulator: GivenSimulator, version: str | None) -> Simulator:
        """Return a simulator whose outputs line up with `observations`.

        The user's simulator gives a value for every observation, in the user's order. The result
        gives only those that were measured, in the order of time.
        """
        sizes, kept = self.given_sizes, self.measured_indices()
        output_count = sum(sizes.values())
        if simulator is None:
            simulator = AbsentSimulator(self.space.names, sizes, version)
        elif not isinstance(simulator, Simulator):
            units = {signal.name: signal.unit for signal in self.signals}
            simulator = FunctionSimulator(simulator, self.space.names, sizes, kept, version, units)
            simulator.returns_log_likelihood = self.is_bare
        elif isinstance(simulator, SelectedOutputs) and np.array_equal(simulator.kept, kept):
            return simulator  # another problem of the same signals has adapted it already
        if (simulator.inputs, simulator.outputs) != (len(self.space), output_count):
            raise InputError(
                f"The simulator maps {simulator.inputs} parameters to "
                f"{simulator.outputs} outputs; give that many parameters and observations."
            )
        if np.array_equal(kept, np.arange(output_count)):
            return simulator
        return SelectedOutputs(simulator, kept)

    def _adapt_coarse(self, coarse: Simulator | Callable[[Floats], Any]) -> Simulator:
        """Return a coarse model whose outputs line up with `observations`."""
        if not callable(coarse):
            raise InputError(
                "Give coarse as a function of one parameter vector, such as an emulator's predict."
            )
        return self._adapt_simulator(coarse, None)

    def _validate(self) -> None:
        """Check the number of observations, and the signals' names."""
        measured_count, dimension = self.observations.size, len(self.space)
        output_count = sum(signal.given_size for signal in self.signals)
        if output_count > MAX_OUTPUTS:
            raise InputError(
                f"There are {output_count:,} observations, and the limit is {MAX_OUTPUTS:,}. "
                "Average neighbouring ones, and have the simulator do the same."
            )
        names = [signal.name for signal in self.signals]
        if len(set(names)) < len(names):
            repeated = next(name for name in names if names.count(name) > 1)
            raise InputError(f"Two signals are named '{repeated}'; they need different names.")
        needed_count = dimension + 2
        if measured_count < needed_count and all(
            signal.noise_scale_is_unknown for signal in self.signals
        ):
            raise InputError(
                f"{measured_count} observations cannot determine {dimension} parameters and the "
                f"noise. Give at least {needed_count}, or the noise's sd."
            )


def _stand_ins(sizes: Mapping[str, int], times: ArrayLike | None) -> tuple[Signal, ...]:
    """Return signals of zeros, which hold the names and the sizes of outputs that have no data."""
    return tuple(
        Signal(name, np.zeros(size), times if size > 1 else None, sd=_STAND_IN_SD)
        for name, size in sizes.items()
    )


def _as_signals(
    observations: Any,
    times: ArrayLike | None,
    period: float | None,
    prior_variance: float | None,
    prior_weight: float,
) -> tuple[Signal, ...]:
    """Convert the observations of a `Problem`, in any of their forms, to signals."""
    members = observations if isinstance(observations, list | tuple) else [observations]
    if not any(isinstance(member, Signal) for member in members):
        return _plain_signals(as_numbers(observations), times, period, prior_variance, prior_weight)
    if not all(isinstance(member, Signal) for member in members):
        raise InputError("Give the observations as Signals only, or as one row of numbers.")
    if times is not None or period is not None or prior_variance is not None or prior_weight != 1.0:
        raise InputError(
            "Give times, period and the noise's prior to each Signal, not the Problem."
        )
    return tuple(members)


def _plain_signals(
    observations: Floats,
    times: ArrayLike | None,
    period: float | None,
    prior_variance: float | None,
    prior_weight: float,
) -> tuple[Signal, ...]:
    """Make signals of plain numbers, and guess the period of a single row whose ends meet."""
    rows = _split_into_rows(observations, times)
    names = unnamed_signals(len(rows))
    signals = tuple(
        Signal(
            name,
            row,
            times,
            period=period,
            noise_prior_variance=prior_variance,
            noise_prior_weight=prior_weight,
        )
        for name, row in zip(names, rows, strict=True)
    )
    if period is None and len(signals) == 1 and _ends_meet(signals[0]):
        signals[0].period = _period_of_one_cycle(signals[0].times)
        signals[0].period_is_guessed = True
    return signals


def _split_into_rows(observations: Floats, times: ArrayLike | None) -> list[Floats]:
    """Split an array into a row for each signal. The number of times shows which axis is time."""
    if observations.ndim != 2:
        return [observations]
    time_count = max(observations.shape) if times is None else np.size(times)
    if len(observations) == time_count:
        return list(observations.T)
    if times is None and len(observations) > 1:
        raise InputError(
            f"The observations have the shape {observations.shape}, with more columns than rows. "
            "Give times, to show which way they lie, or give each as a Signal."
        )
    return list(observations)


def _period_of_one_cycle(times: Floats) -> float:
    """Return the period if the times cover one cycle: their range, plus one mean step."""
    count = np.unique(times).size
    return float(np.ptp(times)) * count / max(count - 1, 1)


def _ends_meet(signal: Signal) -> bool:
    """Tell whether the step from the last value round to the first is like the other steps."""
    if not signal.is_series:
        return False
    closing_step = abs(signal.values[-1] - signal.values[0])
    return bool(closing_step <= _MAX_CLOSING_STEP * np.abs(np.diff(signal.values)).max())
