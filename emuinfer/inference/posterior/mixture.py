"""A mixture over the modes of a posterior, which labels positions and proposes jumps between modes.

Mode k has a centre μₖ and a covariance Lₖ Lₖᵀ, so its standard coordinates are z = Lₖ⁻¹ (x − μₖ).
Samplers move a position x together with a label k, as in Pompe, Holmes and Łatuszyński (2020).
Given x, the label has the probability

    p(k | x) ∝ wₖ |Lₖ|⁻¹ (1 + |z|² / ν)^(−(ν + d) / 2),

that of a mixture of Student distributions in d coordinates. So x alone keeps its posterior. A jump
picks a mode j with the probability wⱼ, and proposes the place there that has the same z.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import log_softmax

from emuinfer.core.arrays import Array, Floats
from emuinfer.inference.posterior.region import Region
from emuinfer.inference.posterior.student_mixture import DEGREES_OF_FREEDOM

# These are judgements, which affect only how fast the chains mix.
_UNIFORM_SHARE = 0.5  # of the weights w, so that a mode whose mass is underrated still gets jumps
_MIN_STARTING_MASS = 0.01  # of a mode in which a chain may start


class Jump(NamedTuple):
    """A proposed jump to another mode, or to the same one."""

    mode: int
    position: Floats
    log_hastings_ratio: float  # with the Jacobian of the map between the modes


class Mixture:
    """The regions of the modes, with their masses.

    The masses are estimates, and affect only how fast chains mix.
    """

    def __init__(self, regions: Sequence[Region], masses: Floats) -> None:
        self.regions = list(regions)
        self.masses = masses / masses.sum()
        self.factors = [region.factor() for region in regions]
        self._inverse_factors = [np.linalg.inv(factor) for factor in self.factors]
        self._log_volumes = np.array([np.log(factor.diagonal()).sum() for factor in self.factors])
        self._weights = (1 - _UNIFORM_SHARE) * self.masses + _UNIFORM_SHARE / len(self)

    def __len__(self) -> int:
        return len(self.regions)

    def standardise(self, mode: int, positions: Floats) -> Floats:
        """Return the coordinates z, in which a mode is round and centred on zero."""
        return (positions - self.regions[mode].centre) @ self._inverse_factors[mode].T

    def label_log_probabilities(self, positions: Floats) -> Floats:
        """Return log p(k | x) for every label k, along a last axis."""
        squared_radii = np.stack(
            [np.square(self.standardise(mode, positions)).sum(-1) for mode in range(len(self))], -1
        )
        exponent = 0.5 * (DEGREES_OF_FREEDOM + positions.shape[-1])
        log_falls = exponent * np.log1p(squared_radii / DEGREES_OF_FREEDOM)
        return log_softmax(np.log(self._weights) - self._log_volumes - log_falls, axis=-1)

    def label_log_probability(self, mode: int, position: Floats) -> float:
        """Return log p(k | x) for one label."""
        if len(self) == 1:
            return 0.0
        return float(self.label_log_probabilities(position)[mode])

    def likeliest_labels(self, positions: Floats) -> Array:
        """Return the likeliest label of each position."""
        return self.label_log_probabilities(positions).argmax(axis=-1)

    def draw_label(self, position: Floats, rng: np.random.Generator) -> int:
        """Draw a label from p(k | x), by the Gumbel-max trick."""
        if len(self) == 1:
            return 0
        return int((self.label_log_probabilities(position) + rng.gumbel(size=len(self))).argmax())

    def jump(self, mode: int, position: Floats, rng: np.random.Generator) -> Jump:
        """Propose a mode, and the position in it that has the same standard coordinates."""
        target = int(rng.choice(len(self), p=self._weights))
        standard = self.standardise(mode, position)
        candidate = self.regions[target].centre + self.factors[target] @ standard
        log_odds = np.log(self._weights[mode] / self._weights[target])
        log_ratio = log_odds + self._log_volumes[target] - self._log_volumes[mode]
        return Jump(target, candidate, float(log_ratio))

    def starting_mode(self, chain_number: int) -> int:
        """Spread the chains over the modes that matter, so that R-hat sees it if they never mix."""
        eligible = np.flatnonzero(self.masses >= min(_MIN_STARTING_MASS, self.masses.max()))
        return int(eligible[chain_number % eligible.size])
