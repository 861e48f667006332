"""A trend: every quantity in every window of a long recording, and its change since the first.

The reference window is inferred as any person is, and gives draws of the anatomy. Single values
from other windows then weigh those draws. Every other window is inferred once for each of them.

The other windows' waves do not act back on the anatomy (a cut, as in Plummer 2015). They all share
the model's error in this one body, and as independent evidence they would make it far too certain.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import islice

import numpy as np
from scipy.special import logsumexp, softmax

from emuinfer.assessment.emulator_error import MOST_SHIFT, upper_limit
from emuinfer.core import progress
from emuinfer.core.arrays import Floats
from emuinfer.core.errors import InputError
from emuinfer.core.findings import Finding
from emuinfer.engine.chains import Drawn
from emuinfer.inference.proposals.population import effective_size
from emuinfer.inference.sampling.runner import PREDICTED_DRAWS
from emuinfer.inference.training.local_emulator import TRUSTED_ERROR, log_likelihood_errors
from emuinfer.problems.simulator import SolveRequest
from emuinfer.study.interpretation.emulated import emulated_quantities
from emuinfer.study.interpretation.predictions import QUANTILES
from emuinfer.study.modelling.preset_emulator import PresetEmulator
from emuinfer.study.study import Study
from emuinfer.workflow.evaluation import evenly_spaced
from emuinfer.workflow.inference.result import Result
from emuinfer.workflow.trends.window import Window

# These are judgements.
_CHECKS_PER_WINDOW = 6  # fresh solves, which test the emulator
_WEIGHED_DRAWS, _WEIGHING_STEPS = 1000, 100  # for single values beyond the reference window
_WEIGHING_STRIDE = 5  # steps between those that count, since neighbours are much alike
_MIN_EFFECTIVE_DRAWS = 50  # that their weights must leave
_MOST_NAMED = 8  # windows in a finding


def with_trend(result: Result, study: Study, drawn: Drawn) -> Result:
    """Follow the result of a study's reference window through all its windows."""
    follower, solves_before = _Follower(study, result.model, drawn), drawn.evaluator.solves["trend"]
    with progress.stage("Following the trend") as update:
        trend = follower.follow(result.thetas(), update)
    solves = result.solves | {"trend": drawn.evaluator.solves["trend"] - solves_before}
    result = result.with_findings(list(follower.findings())).after_rounds(len(follower.errors))
    return replace(result, trend=trend, solves=solves)


@dataclass(eq=False)
class _Follower:
    """Infers the windows in turn, and keeps what its findings need.

    Attributes:
        gaps: Why each window that is a gap is one, by its index.
        errors: The sd of the emulator's error in log-likelihood, in each window that was tested.
        effective_draws: How many of the reference's draws the single values have left.
    """

    study: Study
    model: str
    drawn: Drawn
    gaps: dict[int, str] = field(default_factory=dict)
    errors: dict[int, float] = field(default_factory=dict)
    effective_draws: float = np.inf

    def __post_init__(self) -> None:
        assert self.study.windows
        self._windows = self.study.windows

    def follow(self, draws: Floats, update: progress.Update) -> dict[str, Floats]:
        """Return the columns of trend.csv, given rows of parameters from the reference window."""
        windows, references = self._windows, self._calibrated(draws)
        columns = {"time": np.array([windows.middle(index) for index in range(windows.count)])}
        at_first: dict[str, Floats] = {}
        for index in range(windows.count):
            update(index, windows.count)
            try:
                quantities = self._quantities_in(index, references)
            except InputError as error:
                self.gaps[index] = str(error)
                continue
            at_first = at_first or quantities
            ratios = {f"{name}_ratio": quantities[name] / at_first[name] for name in quantities}
            for name, values in (quantities | ratios).items():
                lower, median, upper = np.nanquantile(values, QUANTILES)
                for end, value in (("", median), ("_lower", lower), ("_upper", upper)):
                    columns.setdefault(name + end, np.full(windows.count, np.nan))[index] = value
        return columns

    def findings(self) -> Iterator[Finding]:
        """Say which windows are gaps, and how far the others can be trusted."""
        if self.gaps:
            first_reason = next(iter(self.gaps.values())).partition(". ")[0].rstrip(".")
            yield Finding.of(
                "trend-gaps",
                f"Of {self._windows.count} windows, {len(self.gaps)} are gaps: "
                f"{self._named(list(self.gaps))}. In the first: {first_reason}.",
            )
        if self.errors:
            typical = np.sqrt(np.mean(np.square(list(self.errors.values()))))
            shift = upper_limit(typical, (_CHECKS_PER_WINDOW - 1) * len(self.errors))
            rough = [index for index, error in self.errors.items() if error > TRUSTED_ERROR]
            text = (
                "The trend comes from the preset's emulator, uncorrected. By "
                f"{_CHECKS_PER_WINDOW} fresh solves in each window, that moves a typical window's "
                f"means by at most {shift:.2g} sd."
            )
            if rough:
                text += (
                    f" It may be far off in the windows {self._named(rough)}; infer those alone."
                )
            yield Finding.of("trend-rough", text, matters=bool(rough) or shift > MOST_SHIFT)
        if self.effective_draws < _MIN_EFFECTIVE_DRAWS:
            yield Finding.of(
                "trend-rough",
                f"The single values disagree with each other, and leave only "
                f"{self.effective_draws:.0f} effective draws. Check them, or widen their sds.",
            )

    def _named(self, indices: list[int]) -> str:
        times = ", ".join(f"{self._windows.middle(index):g}" for index in indices[:_MOST_NAMED])
        return f"round {times} s{' and more' if len(indices) > _MOST_NAMED else ''}"

    def _rng(self, index: int) -> np.random.Generator:
        return np.random.default_rng([self.drawn.settings.seed, *b"trend", index])

    def _located(self, index: int, draws: Floats, with_single_values: bool = True) -> Window:
        study = Study(self._windows.inputs(index, with_single_values))
        with progress.rounds_uncounted():
            return Window.locate(study, self.study, self.model, draws, self.drawn.settings)

    def _calibrated(self, draws: Floats) -> Floats:
        """Choose the reference's draws, by how well they predict other windows' single values."""
        others = self._windows.calibrated[1:]
        if not others:
            return evenly_spaced(draws, PREDICTED_DRAWS)
        draws = evenly_spaced(draws, _WEIGHED_DRAWS)
        log_weights = sum(self._log_weights(index, draws) for index in others)
        self.effective_draws = effective_size(np.asarray(log_weights))
        shares = (np.arange(PREDICTED_DRAWS) + 0.5) / PREDICTED_DRAWS
        return draws[np.searchsorted(np.cumsum(softmax(log_weights)), shares)]

    def _log_weights(self, index: int, draws: Floats) -> Floats:
        """Return the log-likelihood of a window's single values at each draw, given its waves."""
        try:
            window = self._located(index, draws, with_single_values=False)
        except InputError:  # it will be reported as a gap
            return np.zeros(len(draws))
        singles = [
            measurement
            for measurement in self._windows.inputs(index).measurements
            if not measurement.waveform
        ]
        sensors = _emulator_of(window).observing(singles)
        values, sds = np.array([(single.keys.value, single.keys.sd) for single in singles]).T
        log_likelihoods = []
        steps = islice(window.chains(draws, self._rng(index)), _WEIGHING_STEPS)
        for positions in islice(steps, 0, None, _WEIGHING_STRIDE):
            predicted = sensors.outputs_at(window.posterior.theta(positions))
            log_likelihoods.append(-0.5 * np.square((predicted - values) / sds).sum(axis=1))
        return logsumexp(np.nan_to_num(log_likelihoods, nan=-np.inf), axis=0)

    def _quantities_in(self, index: int, references: Floats) -> dict[str, Floats]:
        """Return each quantity of a window, for each of the reference's draws."""
        if index == self._windows.reference:
            study, thetas, emulator = self.study, references, self.study.problem(self.model).coarse
        else:
            window = self._located(index, references)
            positions = window.draw(references, self._rng(index))
            self._test(index, window, positions)
            study, thetas = window.study, window.posterior.theta(positions)
            emulator = _emulator_of(window)
        assert isinstance(emulator, PresetEmulator)
        model = study.catalogue[self.model]
        heart_rates = np.full(len(thetas), 60 / model.flow_model.period)
        parameters = dict(zip(model.free_names, thetas.T, strict=True))
        derived = emulated_quantities(study.inputs, model, emulator, thetas)
        return {"heart_rate": heart_rates} | parameters | derived

    def _test(self, index: int, window: Window, positions: Floats) -> None:
        """Solve a few of a window's draws, and keep the emulator's error at them."""
        posterior, positions = window.posterior, evenly_spaced(positions, _CHECKS_PER_WINDOW)
        simulator = posterior.problem.simulator
        requests = [SolveRequest(theta, "trend", simulator) for theta in posterior.theta(positions)]
        outputs = np.array([output for output, _ in self.drawn.evaluator.solve_aside(requests)])
        is_solved = np.isfinite(outputs[:, 0])
        if is_solved.sum() < _CHECKS_PER_WINDOW / 2:
            raise InputError("The solver fails at most of its draws.")
        residuals = posterior.problem.observations - outputs[is_solved]
        errors = log_likelihood_errors(posterior, window.surrogate, positions[is_solved], residuals)
        self.errors[index] = float(errors.std(ddof=1))


def _emulator_of(window: Window) -> PresetEmulator:
    emulator = window.posterior.problem.coarse
    assert isinstance(emulator, PresetEmulator)
    return emulator
