"""What a user may choose about a run. Importing this compiles nothing."""

from dataclasses import dataclass, field

from emuinfer.core.errors import InputError, require_choice, require_count
from emuinfer.core.limits import MAX_DESIGN_RUNS

METHODS = ("corrected", "emulator", "exact")
SAMPLERS = ("dram", "am", "dr", "mh", "emcee")
EMULATORS = ("waveform", "rss")
NOISES = ("iid", "correlated")


@dataclass(frozen=True)
class Tuning:
    """The design parameters of the paper's Algorithm 1."""

    adaptation_interval: int = 100  # steps
    burn_in_time: int = 300  # steps during which the proposal is only rescaled
    burn_in_scale: float = 3.0
    second_stage_scale: float = 0.5  # β
    warmup: int = 1000  # steps on the simulator that are discarded

    def __post_init__(self) -> None:
        require_count("adaptation_interval", self.adaptation_interval, 1)
        require_count("burn_in_time", self.burn_in_time, 0)
        require_count("warmup", self.warmup, self.burn_in_time)
        if not (self.burn_in_scale >= 1 and 0 < self.second_stage_scale <= 1):
            raise InputError("Give burn_in_scale of at least 1, and second_stage_scale in (0, 1].")


@dataclass(frozen=True)
class Settings:
    """Everything besides the problem that decides the draws."""

    method: str = "corrected"
    sampler: str = "dram"
    emulator: str = "waveform"
    noise: str = "iid"
    seed: int = 0
    min_ess: int = 1000
    max_draws: int | None = None  # over all chains
    training_runs: int | None = None
    tuning: Tuning = field(default_factory=Tuning)

    def __post_init__(self) -> None:
        require_choice("method", self.method, METHODS)
        require_choice("sampler", self.sampler, SAMPLERS)
        require_choice("emulator", self.emulator, EMULATORS)
        require_choice("noise", self.noise, NOISES)
        require_count("The seed", self.seed, 0)
        require_count("The least ESS", self.min_ess, 1, 10_000_000)
        if self.max_draws is not None:
            require_count("The most draws", self.max_draws, 16)
        if self.training_runs is not None:
            require_count("The number of training runs", self.training_runs, 1, MAX_DESIGN_RUNS)
        if self.sampler == "emcee" and self.method != "exact":
            raise InputError("emcee runs on the full solver only. Add --method exact.")
        if self.emulator == "rss" and self.noise != "iid":
            raise InputError(
                "Correlated noise needs the whole waveform, which the RSS does not hold. "
                "Use --emulator waveform."
            )

    @property
    def adaptive(self) -> bool:
        """Whether the proposal follows the chain's covariance."""
        return self.sampler in ("dram", "am")

    @property
    def shrink(self) -> float:
        """The scale of the second-stage proposal, or 0 if there is none."""
        return float(self.tuning.second_stage_scale) if self.sampler in ("dram", "dr") else 0.0

    @property
    def draw_budget(self) -> int:
        """The number of kept draws at which sampling stops, converged or not."""
        per_effective_draw = 500 if self.method == "exact" else 100
        return self.max_draws or per_effective_draw * max(self.min_ess, 400)
