"""The modes of a posterior as charts: which one a point belongs to, and its twin in another."""

from collections.abc import Sequence

import numpy as np
from scipy.special import log_softmax

from emuinfer.core.arrays import Array, Floats
from emuinfer.inference.posterior.region import Region

_FREEDOM = 6.0  # of the Student distributions that share out the points; their tails are long
_EVEN_SHARE = 0.5  # of the jumps, which go to any mode whatever its estimated mass


class Mixture:
    """Samplers move a point together with a label, as in Pompe, Holmes and Łatuszyński (2020).

    Given the point, the label is drawn by `log_shares`, so the point alone keeps its posterior. The
    masses are estimates, and affect only how fast chains mix.
    """

    def __init__(self, regions: Sequence[Region], masses: Floats) -> None:
        self.regions, self.masses = list(regions), masses / masses.sum()
        self.factors = [region.factor() for region in regions]
        self._inverses = [np.linalg.inv(factor) for factor in self.factors]
        self._log_volumes = np.array([np.log(factor.diagonal()).sum() for factor in self.factors])
        self._targets = (1 - _EVEN_SHARE) * self.masses + _EVEN_SHARE / len(self)

    def __len__(self) -> int:
        return len(self.regions)

    def standard(self, mode: int, positions: Floats) -> Floats:
        """Return the coordinates in which a mode is round, and centred on zero."""
        return (positions - self.regions[mode].centre) @ self._inverses[mode].T

    def log_shares(self, positions: Floats) -> Floats:
        """Return, along a last axis, the log probability of each label."""
        squares = [np.square(self.standard(k, positions)).sum(-1) for k in range(len(self))]
        radii = np.stack(squares, -1)
        tails = 0.5 * (_FREEDOM + positions.shape[-1]) * np.log1p(radii / _FREEDOM)
        return log_softmax(np.log(self._targets) - self._log_volumes - tails, axis=-1)

    def log_share(self, mode: int, position: Floats) -> float:
        """Return the log probability of one label."""
        return float(self.log_shares(position)[mode]) if len(self) > 1 else 0.0

    def owners(self, positions: Floats) -> Array:
        """Return the likeliest label of each position."""
        return self.log_shares(positions).argmax(axis=-1)

    def draw_label(self, position: Floats, rng: np.random.Generator) -> int:
        """Draw the mode that a position is taken to be in."""
        if len(self) == 1:
            return 0
        return int((self.log_shares(position) + rng.gumbel(size=len(self))).argmax())

    def jump(
        self, mode: int, position: Floats, rng: np.random.Generator
    ) -> tuple[int, Floats, float]:
        """Propose a mode and the same place in it. Return those, and the log Hastings ratio."""
        other = int(rng.choice(len(self), p=self._targets))
        twin = self.regions[other].centre + self.factors[other] @ self.standard(mode, position)
        odds = np.log(self._targets[mode] / self._targets[other])
        return other, twin, float(odds + self._log_volumes[other] - self._log_volumes[mode])

    def starting_mode(self, chain: int, least_mass: float = 0.01) -> int:
        """Spread the chains over the modes that matter, so that R-hat sees it if they never mix."""
        weighty = np.flatnonzero(self.masses >= min(least_mass, self.masses.max()))
        return int(weighty[chain % weighty.size])
