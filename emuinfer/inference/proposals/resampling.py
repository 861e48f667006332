"""Leaps across a wide, bounded posterior, by iterated importance resampling (Andrieu et al. 2010).

A random walk crosses such a posterior slowly, since no one step suits all of it. Here a mixture of
Student distributions proposes many candidates at once, and the emulator weighs them. The mixture
lives in the logits of the bounds, where a posterior that fills or presses on them is a plain hump.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit, logit, logsumexp, softmax

from emuinfer.core.arrays import Floats
from emuinfer.inference.posterior.exact import Tally
from emuinfer.inference.proposals.move import Pilot, partner_of_first
from emuinfer.inference.proposals.subchains import Subchains
from emuinfer.inference.proposals.surrogate import Surrogate, emulated_log_densities

_COMPONENTS, _FREEDOM = 8, 6.0
_DRAWS, _REFITS, _EM_STEPS = 3000, 3, 5
_POWER = 0.7  # of the posterior that the mixture is fitted to, so that it covers the tails
_EFFECTIVE = 16  # candidates in a leap, from which three are picked
_WALK = 0.3  # the stride of the DRAM steps on both sides, which reach where the mixture is thin


@dataclass(frozen=True, eq=False)
class StudentMixture:
    """A density over the box from `lower` to `upper`."""

    shares: Floats
    centres: Floats
    factors: Floats  # Cholesky factors
    inverses: Floats
    lower: Floats
    upper: Floats

    @classmethod
    def fitted(
        cls,
        positions: Floats,
        weights: Floats,
        lower: Floats,
        upper: Floats,
        rng: np.random.Generator,
    ) -> "StudentMixture":
        """Begin with the cells round some of the positions, and improve on those by EM."""
        if not weights @ weights < 0.5:
            raise np.linalg.LinAlgError("fewer than two draws count, which have no covariance")
        logits, size = _logits(positions, lower, upper), lower.size
        whole = np.atleast_2d(np.cov(logits.T, aweights=weights)) + 1e-14 * np.eye(size)
        white = logits @ np.linalg.inv(np.linalg.cholesky(whole)).T
        seeds = white[rng.choice(len(white), _COMPONENTS, p=weights)]
        logs = white @ seeds.T - 0.5 * np.square(seeds).sum(axis=1)
        # A few draws' worth of the whole covariance keeps a small component from collapsing.
        prior = size * (weights @ weights)
        for _ in range(_EM_STEPS):
            owned = (softmax(logs, axis=1) * weights[:, None]).T + 1e-300
            centres = owned @ logits / owned.sum(axis=1)[:, None]
            offsets = logits - centres[:, None]
            scatters = (offsets * owned[..., None]).mT @ offsets + 0.25 * prior * whole
            factors = np.linalg.cholesky(scatters / (owned.sum(axis=1) + prior)[:, None, None])
            shares = (owned.sum(axis=1) + prior) / (1 + _COMPONENTS * prior)
            mixture = cls(
                shares / shares.sum(), centres, factors, np.linalg.inv(factors), lower, upper
            )
            logs = mixture._components(logits)
        return mixture

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        chosen = rng.choice(_COMPONENTS, count, p=self.shares)
        normals = rng.standard_normal((count, self.lower.size, 1))
        stretch = np.sqrt(_FREEDOM / rng.chisquare(_FREEDOM, (count, 1)))
        logits = self.centres[chosen] + stretch * (self.factors[chosen] @ normals)[..., 0]
        return self.lower + expit(logits) * (self.upper - self.lower)

    def log_density(self, positions: Floats) -> Floats:
        """Return it up to a constant."""
        logits = _logits(positions, self.lower, self.upper)
        jacobians = np.abs(logits) + 2 * np.log1p(np.exp(-np.abs(logits)))
        return np.logaddexp.reduce(self._components(logits), axis=1) + jacobians.sum(axis=1)

    def _components(self, logits: Floats) -> Floats:
        radii = np.square((logits - self.centres[:, None]) @ self.inverses.mT).sum(axis=2)
        volumes = np.log(self.factors.diagonal(axis1=1, axis2=2)).sum(axis=1)
        tails = 0.5 * (_FREEDOM + self.lower.size) * np.log1p(radii / _FREEDOM)
        return np.log(self.shares) - volumes - tails.T


@dataclass(frozen=True, eq=False)
class Resampling:
    """A short walk, a leap and a short walk, which is reversible since it reads the same back."""

    mixture: StudentMixture
    walk: Subchains
    steps: int  # candidates in a leap

    @property
    def name(self) -> str:
        return self.walk.name

    def propose(
        self,
        surrogate: Surrogate,
        start: Floats,
        rng: np.random.Generator,
        tally: Tally,
        stride: float = 1.0,
    ) -> tuple[Floats, float]:
        if stride < 1:
            return self.walk.propose(surrogate, start, rng, tally, stride)
        position, gain = self.walk.propose(surrogate, start, rng, tally, _WALK)
        candidates = np.vstack([position, self.mixture.draw(self.steps, rng)])
        heights = emulated_log_densities(surrogate, candidates)
        weights = softmax(heights - self.mixture.log_density(candidates))
        # Given the candidates, the start and three picks are alike, so any pairing of them is fair.
        four = np.append(0, rng.choice(len(candidates), 3, p=weights))
        leap = four[partner_of_first(candidates[four], self.walk.region, rng)]
        position, more = self.walk.propose(surrogate, candidates[leap], rng, tally, _WALK)
        return position, gain + heights[leap] - heights[0] + more


def tune_resampling(
    surrogate: Surrogate, draws: Floats, walk: Subchains, rng: np.random.Generator
) -> Pilot:
    """Fit the mixture to a walk's draws, and then again and again to its own weighed draws."""
    positions = draws[:: max(len(draws) // _DRAWS, 1)]
    weights, box = np.full(len(positions), 1 / len(positions)), surrogate.prior[:2]
    power = _POWER if surrogate.power == 1 else 1.0
    for _ in range(_REFITS):
        mixture = StudentMixture.fitted(positions, weights, *box, rng)
        positions = mixture.draw(_DRAWS, rng)
        heights = emulated_log_densities(surrogate, positions)
        logs = heights - mixture.log_density(positions)
        if not np.isfinite(logs.max()):
            raise np.linalg.LinAlgError("the mixture misses the posterior")
        weights = _truncated(logs + (power - 1) * heights.clip(min=heights.max() - 100))
    weights = _truncated(logs)
    efficiency = 1 / (_DRAWS * weights @ weights)
    draws = positions[rng.choice(_DRAWS, _DRAWS, p=weights)]
    region = walk.region.matching(draws)
    move = Resampling(mixture, replace(walk, region=region), int(_EFFECTIVE / efficiency))
    return Pilot(draws, region, move)


def _truncated(logs: Floats) -> Floats:
    """Return weights of which no lucky one can take over (Ionides 2008)."""
    return softmax(np.minimum(logs, logsumexp(logs) - 0.5 * np.log(logs.size)))


def _logits(positions: Floats, lower: Floats, upper: Floats) -> Floats:
    return logit(((positions - lower) / (upper - lower)).clip(1e-15, 1 - 1e-15))
