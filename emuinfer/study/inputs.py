"""Everything that a study file says, read, checked and converted."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from emuinfer.haemodynamics.network import Network, Windkessel
from emuinfer.haemodynamics.physics import Physics
from emuinfer.haemodynamics.waveform import Waveform

PARAMETER_NAMES = ("f", "r1", "r2", "c", "xi")


@dataclass(frozen=True)
class ParameterSetting:
    """A `[parameters.NAME]` table. What is None keeps its default."""

    bounds: tuple[float, float] | None = None
    prior_mean: float | None = None
    prior_sd: float | None = None
    fixed: float | None = None


@dataclass(frozen=True, eq=False)
class Inputs:
    """The content of a study. Inflow and pressure share one period and one clock."""

    network: Network
    inflow: Waveform  # ml/s
    pressure: Waveform | None  # mmHg
    windkessels: tuple[Windkessel, ...]  # nominal, one for each of `network.outlets`
    physics: Physics = field(default_factory=Physics)
    site: tuple[int, float] = (0, 0.0)  # of the pressure: vessel index, fraction of its length
    parameters: Mapping[str, ParameterSetting] = field(default_factory=dict)
    refinement: float = 1.0  # [solver] refinement: 2 halves the cells and the time step
    noise_prior_variance: float | None = None  # [noise] prior_variance, mmHg²
    noise_prior_weight: float = 1.0  # [noise] prior_weight, in observations
    notes: tuple[str, ...] = ()  # what the user should know about how the files were read
    hashes: Mapping[str, str] = field(default_factory=dict)  # role -> SHA-256 of the file
