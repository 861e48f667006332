"""What a user may choose about a run. Importing this compiles nothing."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from emuinfer.core.errors import InputError, require_choice, require_count
from emuinfer.core.limits import MAX_DESIGN_RUNS
from emuinfer.problems.noise import NOISES

METHODS = ("corrected", "emulator", "exact")
SAMPLERS = ("auto", "dram", "am", "dr", "mh", "hmc", "emcee")
EMULATORS = ("waveform", "rss")


@dataclass(frozen=True)
class Tuning:
    """The settings of DRAM on the full solver, as in the paper's Algorithm 1.

    Args:
        adaptation_interval: The steps between two updates of the proposal.
        burn_in_time: The first steps, during which the proposal is only rescaled.
        burn_in_scale: The factor by which it is rescaled.
        second_stage_scale: The length of a second try, as a share of the first's.
        warmup: The steps that are discarded.
    """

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
    sampler: str = "auto"  # DRAM, or Hamiltonian proposals where that would be slow
    emulator: str = "waveform"
    noise: str | None = None  # as the problem has it
    seed: int = 0
    min_ess: int = 1000
    max_draws: int | None = None  # over all chains
    training_runs: int | None = None
    start: Mapping[str, float] | Sequence[Mapping[str, float]] | None = None  # to search from too
    starts: int | None = None  # the least number of searches on the simulator
    tuning: Tuning = field(default_factory=Tuning)
    max_solves: int | None = None  # of any kind

    def __post_init__(self) -> None:
        require_choice("method", self.method, METHODS)
        require_choice("sampler", self.sampler, SAMPLERS)
        require_choice("emulator", self.emulator, EMULATORS)
        require_choice("noise", self.noise or "iid", NOISES)
        require_count("The seed", self.seed, 0)
        require_count("The least ESS", self.min_ess, 1, 10_000_000)
        if self.max_draws is not None:
            require_count("The most draws", self.max_draws, 16)
        if self.training_runs is not None:
            require_count("The number of training runs", self.training_runs, 1, MAX_DESIGN_RUNS)
        if self.starts is not None:
            require_count("The number of starts", self.starts, 1, MAX_DESIGN_RUNS)
        if self.max_solves is not None:
            require_count("The most solves", self.max_solves, 8)
            if self.method == "exact" or self.emulator == "rss":
                raise InputError(
                    "A cap on the solves relies on a waveform emulator. "
                    "Remove --method exact and --emulator rss, or use --max-draws."
                )
        if self.sampler == "hmc" and (self.method == "exact" or self.emulator == "rss"):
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
    def shrink(self) -> float:
        """The scale of the second-stage proposal, or 0 if there is none."""
        return 0.0 if self.sampler in ("am", "mh") else float(self.tuning.second_stage_scale)

    @property
    def draw_budget(self) -> int:
        """The number of kept draws at which sampling stops, converged or not."""
        per_effective_draw = 500 if self.method == "exact" else 100
        return self.max_draws or per_effective_draw * max(self.min_ess, 400)
