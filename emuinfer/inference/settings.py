"""The choices that a user may make about an inference. Importing this module compiles nothing."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from emuinfer.core.errors import InputError, require_choice, require_count
from emuinfer.core.limits import MAX_DESIGN_RUNS
from emuinfer.problems.noise import NOISES

METHODS = ("corrected", "emulator", "exact")
SAMPLERS = ("auto", "dram", "am", "dr", "mh", "hmc", "emcee")
EMULATORS = ("waveform", "rss")

# The limits of what may be asked for.
_LARGEST_MIN_ESS = 10_000_000
_SMALLEST_MAX_DRAWS = 16  # four chains of four draws, the fewest that can be summarised
_SMALLEST_MAX_SOLVES = 8

# The default budget of draws, for one effective draw. Both are judgements, several times what a
# healthy run needs. A larger budget only spends longer on chains that will not converge.
_DRAWS_PER_ESS_ON_SIMULATOR = 500
_DRAWS_PER_ESS_WITH_EMULATOR = 100
LEAST_BUDGETED_ESS = 400  # R-hat needs long chains, however small an ESS is asked for


@dataclass(frozen=True)
class Tuning:
    """The settings of DRAM on the full solver, as in the paper's Algorithm 1.

    Args:
        adaptation_interval: The steps between two updates of the proposal.
        burn_in_time: The first steps, during which the proposal is only rescaled.
        burn_in_scale: The factor by which it is rescaled.
        second_stage_scale: The length of a second try, as a share of the first's (β).
        warmup: The steps that are discarded.
    """

    adaptation_interval: int = 100
    burn_in_time: int = 300
    burn_in_scale: float = 3.0
    second_stage_scale: float = 0.5
    warmup: int = 1000

    def __post_init__(self) -> None:
        require_count("adaptation_interval", self.adaptation_interval, 1)
        require_count("burn_in_time", self.burn_in_time, 0)
        require_count("warmup", self.warmup, self.burn_in_time)
        if not (self.burn_in_scale >= 1 and 0 < self.second_stage_scale <= 1):
            raise InputError("Give burn_in_scale of at least 1, and second_stage_scale in (0, 1].")


@dataclass(frozen=True)
class Settings:
    """Everything besides the problem that decides the draws.

    Args:
        method: One of METHODS: emulator proposals corrected by the simulator, the emulator alone,
            or the simulator alone.
        sampler: One of SAMPLERS. "auto" is DRAM, unless a pilot finds another move faster.
        emulator: One of EMULATORS, which says what the local emulators predict.
        noise: The model of the noise. None leaves it as the problem has it.
        seed: The seed of the chains and, under a cap, of the design.
        min_ess: The effective sample size that every quantity must reach.
        max_draws: The most draws, over all chains.
        training_runs: The most runs in designs and training batches.
        start: One or several sets of parameter values from which to search too.
        starts: The least number of local optimisations on the simulator.
        tuning: The settings of DRAM.
        max_solves: The cap on solves of any kind.
    """

    method: str = "corrected"
    sampler: str = "auto"
    emulator: str = "waveform"
    noise: str | None = None
    seed: int = 0
    min_ess: int = 1000
    max_draws: int | None = None
    training_runs: int | None = None
    start: Mapping[str, float] | Sequence[Mapping[str, float]] | None = None
    starts: int | None = None
    tuning: Tuning = field(default_factory=Tuning)
    max_solves: int | None = None

    def __post_init__(self) -> None:
        self._validate_choices()
        self._validate_counts()
        self._validate_combination()

    def _validate_choices(self) -> None:
        """Refuse an unknown method, sampler, emulator or model of the noise."""
        require_choice("method", self.method, METHODS)
        require_choice("sampler", self.sampler, SAMPLERS)
        require_choice("emulator", self.emulator, EMULATORS)
        if self.noise:
            require_choice("noise", self.noise, NOISES)

    def _validate_counts(self) -> None:
        """Refuse a count that is not a whole number within its limits."""
        require_count("The seed", self.seed, 0)
        require_count("The least ESS", self.min_ess, 1, _LARGEST_MIN_ESS)
        if self.max_draws is not None:
            require_count("The most draws", self.max_draws, _SMALLEST_MAX_DRAWS)
        if self.training_runs is not None:
            require_count("The number of training runs", self.training_runs, 1, MAX_DESIGN_RUNS)
        if self.starts is not None:
            require_count("The number of starts", self.starts, 1, MAX_DESIGN_RUNS)
        if self.max_solves is not None:
            require_count("The most solves", self.max_solves, _SMALLEST_MAX_SOLVES)

    def _validate_combination(self) -> None:
        """Refuse choices that cannot work together."""
        lacks_waveform_emulator = self.method == "exact" or self.emulator == "rss"
        if self.max_solves is not None and lacks_waveform_emulator:
            raise InputError(
                "A cap on the solves relies on a waveform emulator. "
                "Remove --method exact and --emulator rss, or use --max-draws."
            )
        if self.sampler == "hmc" and lacks_waveform_emulator:
            raise InputError(
                "Hamiltonian proposals need the gradient of a waveform emulator. "
                "Remove --method exact and --emulator rss, or choose another --sampler."
            )
        if self.sampler == "emcee" and self.method != "exact":
            raise InputError("emcee runs on the full solver only. Add --method exact.")

    @property
    def exact_sampler(self) -> str:
        """The name of the sampler that runs on the simulator itself."""
        return "dram" if self.sampler in ("auto", "hmc") else self.sampler

    @property
    def adaptive(self) -> bool:
        """Whether the proposal follows the chain's covariance."""
        return self.sampler not in ("dr", "mh")

    @property
    def second_stage_scale(self) -> float:
        """The scale of the delayed-rejection proposal, or 0 if the sampler makes none."""
        return 0.0 if self.sampler in ("am", "mh") else float(self.tuning.second_stage_scale)

    @property
    def draw_budget(self) -> int:
        """The number of kept draws at which sampling stops, converged or not."""
        if self.max_draws is not None:
            return self.max_draws
        budgeted_ess = max(self.min_ess, LEAST_BUDGETED_ESS)
        if self.method == "exact":
            return _DRAWS_PER_ESS_ON_SIMULATOR * budgeted_ess
        return _DRAWS_PER_ESS_WITH_EMULATOR * budgeted_ess
