"""The record of the chains: every draw, and the residuals of an evenly thinned subset."""

from dataclasses import dataclass, replace

import numpy as np

from emuinfer.core.arrays import Array, Floats
from emuinfer.inference.posterior.exact import Posterior

# The most residual vectors over all chains, so that memory does not grow with the draws. A
# judgement: more would lower the Monte Carlo error of bands and of WAIC.
KEPT_RESIDUALS = 2048


@dataclass(frozen=True, eq=False)
class Trace:
    """The draws of some chains, in arrays of shape (chain, draw, ...).

    The names of the fields are keys of a checkpoint.
    """

    positions: Floats  # in the unit cube
    noise_values: Floats
    log_likelihood: Floats
    rss: Floats
    residuals: Array  # float32, of every `stride`th draw from the first
    stride: int

    @property
    def length(self) -> int:
        """The number of draws in each chain."""
        return self.positions.shape[1]

    def draws(self, posterior: Posterior) -> dict[str, Floats]:
        """Return (chain, draw) arrays of each parameter and each quantity of the noise."""
        return self._by_name(posterior, posterior.theta(self.positions))

    def unrolled_draws(self, posterior: Posterior) -> dict[str, Floats]:
        """Return the same for diagnostics: whole numbers not rounded, and angles not wrapped."""
        space = posterior.problem.space
        return self._by_name(posterior, space.unrolled(self.positions[..., : len(space)]))

    def _by_name(self, posterior: Posterior, thetas: Floats) -> dict[str, Floats]:
        quantities = np.concatenate([thetas, self.noise_values], axis=2)
        names = (*posterior.problem.space.names, *posterior.noise.names)
        return {name: np.ascontiguousarray(quantities[..., i]) for i, name in enumerate(names)}

    def thinned(self, values: Array) -> Array:
        """Return, as rows, the entries of a (chain, draw, ...) array that have a residual."""
        kept = values[:, :: self.stride]
        return kept.reshape(kept.shape[0] * kept.shape[1], *kept.shape[2:])

    def residual_rows(self) -> Array:
        """Return the kept residuals, in the order of `thinned`."""
        return self.residuals.reshape(-1, self.residuals.shape[2])

    def followed_by(self, later: "Trace") -> "Trace":
        """Append later draws of the same chains, whose stride is a multiple of this one's."""
        residuals = self.residuals[:, :: later.stride // self.stride]
        rethinned = replace(self, residuals=residuals, stride=later.stride)
        return _concatenate([rethinned, later], axis=1)


def stack_chains(traces: list[Trace]) -> Trace:
    """Join the traces of different chains that have advanced equally."""
    return _concatenate(traces, axis=0)


def stride_for(length: int, chains: int) -> int:
    """Return the least power of two that thins chains of this length to KEPT_RESIDUALS."""
    return 1 << ((length * chains - 1) // KEPT_RESIDUALS).bit_length()


def _concatenate(traces: list[Trace], axis: int) -> Trace:
    """Join traces of one stride along the axis of the chains (0) or of the draws (1)."""
    arrays = {
        name: np.concatenate([getattr(trace, name) for trace in traces], axis=axis)
        for name in vars(traces[0])
        if name != "stride"
    }
    return Trace(**arrays, stride=traces[0].stride)
