"""A user's function of all the parameters, which is added to the logarithms of their own priors.

Nothing is known of it but its values. So its draws come from slice sampling (Neal 2003), in the
*shares* of the parameters: their cumulative probabilities under their own priors. There the joint
prior's density is just the exponential of the function. No simulator is solved for any of this.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Protocol

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.core.errors import InputError
from emuinfer.machinery.compiler.callbacks import CalledFromKernel, array_at

UserLogPrior = Callable[[Mapping[str, float]], float]

_DIFFERENCE_STEP = 1e-6  # in the unit cube

# These are judgements. Larger numbers find a smaller region, and take more calls of the function.
_CANDIDATES = 2**14  # of each kind, among which the chains' starts are picked
_CHAINS = 256
_SWEEPS = 16  # of each chain through all the parameters
_MAX_SHRINKS = 24  # of a slice; a chain that has not moved by then stays where it is


class Marginals(Protocol):
    """The parameters, under their own priors alone."""

    names: tuple[str, ...]

    def from_unit(self, points: Floats) -> Floats:
        """Map points of the unit cube to parameter values."""

    def from_prior(self, shares: Floats) -> Floats:
        """Map rows of shares to parameter values."""


class JointPrior(CalledFromKernel):
    """The user's `log_prior`, with the parameters that it is a function of."""

    def __init__(self, function: UserLogPrior, marginals: Marginals) -> None:
        if not callable(function):
            raise InputError("Give log_prior as a function of the parameters, mapped by name.")
        super().__init__()
        self.function = function
        self.marginals = marginals

    def __call__(self, thetas: Floats) -> Floats:
        """Return the function's value at each row of parameter values, with −∞ for NaN."""
        self.raise_pending_error()
        names = self.marginals.names
        try:
            with np.errstate(all="ignore"):
                returned = [self.function(dict(zip(names, row, strict=True))) for row in thetas]
        except Exception as error:
            raise InputError(
                f"The log_prior raised {type(error).__name__}: {error}. It is given one mapping "
                f"of {', '.join(names)}, and must return -inf where the prior is zero."
            ) from error
        for number in returned:
            is_number = isinstance(number, int | float | np.number) and not isinstance(number, bool)
            if not (is_number or (np.shape(number) == () and hasattr(number, "__array__"))):
                raise _not_a_logarithm(number)
        log_priors = np.array(returned)
        if log_priors.dtype == bool or np.any(log_priors == np.inf):
            raise _not_a_logarithm(log_priors.max())
        return np.fmax(log_priors.astype(float), -np.inf)

    def at_shares(self, shares: Floats) -> Floats:
        """Return the function's value at each row of shares, which is −∞ outside 0 to 1."""
        log_priors = np.full(len(shares), -np.inf)
        is_inside = np.all((shares > 0) & (shares < 1), axis=1)
        log_priors[is_inside] = self(self.marginals.from_prior(shares[is_inside]))
        return log_priors

    def draw_shares(self, uniform: Floats) -> Floats:
        """Turn rows of uniform numbers into shares that follow the prior.

        A row's draw depends only on the row and on its place, so a longer design begins with a
        shorter one.
        """
        count, dimension = uniform.shape
        shares = self._chain_ends[(uniform[:, 0] * _CHAINS).astype(int).clip(max=_CHAINS - 1)]
        log_priors = self.at_shares(shares)
        for axis, direction in enumerate(np.eye(dimension)):
            randomness = np.random.default_rng(axis).random((count, _MAX_SHRINKS + 2))
            randomness = (randomness + uniform[:, [axis]]) % 1
            self._slice(shares, log_priors, np.tile(2 * direction, (count, 1)), randomness)
        return shares

    def from_kernel(self, addresses: Sequence[int], with_gradient: bool) -> float:
        """Return the value at a point. If it is wanted, add its gradient to a second array."""
        size = len(self.marginals.names)
        point = array_at(addresses[0], size)
        (log_prior,) = self(self.marginals.from_unit(point[None]))
        if with_gradient and log_prior > -np.inf:
            steps = _DIFFERENCE_STEP * np.diag(np.where(point < 0.5, 1, -1))
            slopes = (self(self.marginals.from_unit(point + steps)) - log_prior) / steps.diagonal()
            array_at(addresses[1], size)[:] += np.nan_to_num(slopes, posinf=0, neginf=0)
        return log_prior

    @cached_property
    def _chain_ends(self) -> Floats:
        """Rows of shares at which some chains have ended."""
        rng = np.random.default_rng(0)
        shares = self._starts(rng)
        log_priors, dimension = self.at_shares(shares), shares.shape[1]
        for _ in range(_SWEEPS):
            for direction in np.eye(dimension):
                # The difference between two other chains follows any ridge of the prior.
                differences = rng.permutation(shares) - rng.permutation(shares)
                for directions in (np.tile(direction, (_CHAINS, 1)), differences):
                    randomness = rng.random((_CHAINS, _MAX_SHRINKS + 2))
                    self._slice(shares, log_priors, 2 * directions, randomness)
        return shares

    def _starts(self, rng: np.random.Generator) -> Floats:
        """Pick the chains' starts among random shares, by their weights.

        Fractions that sum to one, and values in order, fill next to nothing of their box. So if no
        candidate is possible, they are drawn towards a corner, and then sorted.
        """
        uniform = rng.random((_CANDIDATES, len(self.marginals.names)))
        shrunk, ordered = uniform * rng.random((_CANDIDATES, 1)), np.sort(uniform, axis=1)
        for candidates in (uniform, shrunk, 1 - shrunk, ordered, 1 - ordered):
            log_weights = self.at_shares(candidates)
            if log_weights.max() > -np.inf:
                weights = np.exp(log_weights - log_weights.max())
                return rng.choice(candidates, _CHAINS, p=weights / weights.sum())
        raise InputError(
            "The log_prior is -inf wherever it was tried. Narrow the bounds to where it is not. "
            "If it asks for an equality, such as fractions that sum to one, leave out the last "
            "parameter, and compute that from the others."
        )

    def _slice(
        self, shares: Floats, log_priors: Floats, directions: Floats, randomness: Floats
    ) -> None:
        """Move each row, in place, within a randomly placed interval of its direction's length."""
        levels = log_priors + np.log1p(-randomness[:, 0])
        left = -randomness[:, 1]
        right, rows = left + 1, np.arange(len(shares))
        for uniform in randomness.T[2:]:
            steps = left[rows] + uniform[rows] * (right[rows] - left[rows])
            candidates = shares[rows] + steps[:, None] * directions[rows]
            at_candidates = self.at_shares(candidates)
            is_taken = at_candidates >= levels[rows]
            shares[rows[is_taken]] = candidates[is_taken]
            log_priors[rows[is_taken]] = at_candidates[is_taken]
            left[rows[steps < 0]], right[rows[steps >= 0]] = steps[steps < 0], steps[steps >= 0]
            rows = rows[~is_taken]
            if not rows.size:
                return


def _not_a_logarithm(returned: object) -> InputError:
    return InputError(
        f"The log_prior returned {returned!r:.40}. It must return one number, the logarithm of a "
        "density: 0 where any value is as likely as another, and -inf where it is impossible."
    )
