"""The expected information of a new measurement, from its noise-free values at some draws.

Weighing the draws by the likelihood (nested Monte Carlo) suits any shape, but fails once a
measurement can single out one draw. A linear model suits any precision, but only one shape. So the
measurement is split in two, as in a hybrid particle and Kalman filter (Frei and Künsch 2013). A
blurred copy weighs the draws, and leaves some tens of them. The rest acts on those by a linear
model of their own. By the chain rule the two parts' information adds up.
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np
from scipy.special import entr, ndtri, softmax
from scipy.stats import rankdata

from emuinfer.assessment.neighbourhoods import Neighbourhoods
from emuinfer.core.arrays import Floats

_TRIALS = 500  # simulated measurements, at most
_FAINT = 1e-4  # variance of a principal component, in units of the noise, that tells nothing
_FIT_DRAWS = (10, 8)  # that a linear model needs: so many, and so many for each component or target
_BLURS = 2.0 ** np.arange(-24, 9, 0.5)  # the variances that are tried, as shares of the signal's
_BANDWIDTHS = (0.004, 0.01, 0.025, 0.06, 0.15)  # of a kernel on a target's ranks, as shares of them
_DEFENSIVE = 0.01  # share of the prior in a kernel estimate of a posterior
_SHORTLIST = 8


@dataclass(frozen=True)
class Worth:
    """What a measurement is expected to teach."""

    information: float  # nats
    error: float  # of Monte Carlo, and of taking the model as linear among the weighed draws
    sd_ratio: dict[str, float]  # of each parameter: its expected sd afterwards, over that before


@dataclass(frozen=True, eq=False)
class Draws:
    """What is known before. `target` has the columns that count; None stands for all."""

    names: Sequence[str]  # of the first columns; any others are only nuisances
    thetas: Floats
    points: Floats  # the same in the unit cube
    target: list[int] | None
    seed: int

    @cached_property
    def neighbourhoods(self) -> Neighbourhoods:
        return Neighbourhoods(self.points[:, self.target])


def principal_components(standardised: Floats) -> Floats:
    """Return all that matters of rows of outputs whose noise is independent, and of unit sd."""
    left, sizes, _ = np.linalg.svd(standardised - standardised.mean(axis=0), full_matrices=False)
    count = np.clip(np.sum(sizes**2 > _FAINT * len(left)), 1, max(len(left) // 4, 1))
    return (left * sizes)[:, :count]


def worth_of(draws: Draws, signals: Iterable[Floats]) -> Worth:
    """Return the worth of making some measurements, each given by its `principal_components`."""
    signal, target = principal_components(np.hstack([*signals])), draws.target or []
    rng = np.random.default_rng([draws.seed, *b"trials"])
    local = _LocalModels(signal, len(target), rng)
    information, error = _about_all(local, draws.points)
    if target:
        # Both are lower bounds. The direct one suits few draws, and the other any shape.
        direct, of_direct = _about_target(local, draws.points, target)
        rest, of_rest, unsettled = _left_to_learn(draws, signal, rng)
        information, error = information - rest, math.hypot(error, of_rest, unsettled)
        # The other is a difference of large numbers, so it counts only where it is clearly not 0.
        if information - error < direct or information < 2 * error:
            gap = max(information + unsettled / 2 - direct, 0.0)
            information, error = direct, math.hypot(of_direct, gap)
    ratios = np.sqrt(local.variances_after(draws.thetas) / draws.thetas.var(axis=0))
    return Worth(
        max(information, 0.0),
        error,
        dict(zip(draws.names, ratios.clip(max=1).tolist(), strict=False)),
    )


def _about_all(local: "_LocalModels", points: Floats) -> tuple[float, float]:
    """Return the information about all the parameters, and its error."""
    trials = (
        np.log(len(points)) - entr(local.weights).sum(axis=1) + local.about_all(points.shape[1])
    )
    variance = local.resolved.mean() / (2 * len(points)) + trials.var() / trials.size
    return float(trials.mean()), float(np.sqrt(variance + (local.curvature(points) / 2) ** 2))


def _about_target(local: "_LocalModels", points: Floats, target: list[int]) -> tuple[float, float]:
    """Do the same for some, by how far the weighed draws of those have narrowed."""
    ranks = (rankdata(points[:, target], axis=0) - 0.5) / len(points)
    bounds = [local.narrowing(ndtri(ranks)), *_by_kernels(local.weights, ranks)]
    linear = local.about(points[:, target])
    trials, doubt = (
        max(bounds, key=np.mean) + linear,
        min(local.curvature(points), abs(linear.mean())),
    )
    # The draws are a sample, whose correlations have an error of their own.
    variance = -len(target) * np.expm1(-2 * abs(trials.mean()) / len(target)) / len(points)
    return float(trials.mean()), float(
        np.sqrt(variance + trials.var() / trials.size + (doubt / 2) ** 2)
    )


def _left_to_learn(
    draws: Draws, signal: Floats, rng: np.random.Generator
) -> tuple[float, float, float]:
    """Return the information if the target were known, its error, and how far it may be too high.

    It lies in what a regression on the target leaves of the signal. It is too high while a finer
    regression still leaves less, or the form of what is left still varies within a group.
    """
    near = draws.neighbourhoods
    fine, coarse = near.residuals(signal)
    found, shuffled = [], np.empty(fine.shape)
    for rows in near.groups(fine):
        local = _LocalModels(principal_components(fine[rows]), 0, rng)
        found.append(_about_all(local, draws.points[rows]))
        shuffled[rows] = rng.permutation(fine[rows])
    of_fit = near.spreads(coarse).mean() - near.spreads(fine).mean()
    of_groups = near.surprise(shuffled) - near.surprise(fine)
    rest, error = np.mean(found, axis=0).tolist()
    return rest, error, min(max(of_fit, 0.0) + max(of_groups, 0.0), max(rest, 0.0))


def best_sets(
    draws: Draws, signals: Mapping[str, Floats], ranked: Sequence[str]
) -> Iterator[tuple[tuple[str, ...], Worth]]:
    """Yield the best pair and then the best triple, if there are candidates enough.

    One linear model screens all pairs, and all that extends the best of them. What it would pass
    over is tried too, if it is made of the best that are `ranked` singly.
    """
    points = draws.points if draws.target is None else draws.points[:, draws.target]
    axes = np.linalg.qr(points - points.mean(axis=0))[0]
    unexplained = {name: own - axes @ (axes.T @ own) for name, own in signals.items()}

    def screen(names: tuple[str, ...]) -> float:
        pair = (np.hstack([side[name] for name in names]) for side in (signals, unexplained))
        before, after = (_log_det(own.T @ own / len(own) + np.eye(own.shape[1])) for own in pair)
        return float(after - before)

    sets = list[tuple[str, ...]](combinations(ranked, 2))
    for size in range(2, min(len(ranked), 3) + 1):
        sets = [*sorted(sets, key=screen)[:_SHORTLIST], *combinations(ranked[:4], size)]
        worths = {
            own: worth_of(draws, map(signals.__getitem__, own)) for own in dict.fromkeys(sets)
        }
        yield max(worths.items(), key=lambda item: item[1].information)
        larger = (
            tuple(name for name in ranked if name in (*own, more))
            for own in worths
            for more in ranked
            if more not in own
        )
        sets = list(dict.fromkeys(larger))


def _weigh(signal: Floats, targets: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Measure at some draws, with the least blur that leaves draws enough for a linear model.

    Return each trial's weights, and the share of each component's precision that they have used.
    """
    variances = signal.var(axis=0)
    needed = _FIT_DRAWS[0] + _FIT_DRAWS[1] * (targets + np.sum(variances / (1 + variances)))
    trials = _trials(len(signal))
    noise = rng.standard_normal((trials.size, signal.shape[1]))

    def blurred(blur: float) -> tuple[Floats, Floats]:
        precisions = 1 / np.maximum(blur * variances, 1)
        seen = signal * np.sqrt(precisions)
        logs = (seen[trials] + noise) @ seen.T - 0.5 * np.square(seen).sum(axis=1)
        return softmax(logs, axis=1), precisions

    blurs = np.append(0, _BLURS[variances.max() * _BLURS > 1])
    low, high = -1, blurs.size - 1
    while high - low > 1:
        middle = (low + high) // 2 if low >= 0 else 0
        counts = 1 / np.square(blurred(blurs[middle])[0]).sum(axis=1)
        low, high = (low, middle) if np.quantile(counts, 0.25) >= needed else (middle, high)
    return blurred(blurs[high])


def _trials(count: int) -> np.ndarray:
    return np.linspace(0, count - 1, min(count, _TRIALS)).astype(int)


class _LocalModels:
    """A normal distribution of the outputs and the parameters, under each row of weights."""

    def __init__(self, whole: Floats, targets: int, rng: np.random.Generator) -> None:
        weights, precisions = _weigh(whole, targets, rng)
        self.weights, self._signal = weights, (signal := whole * np.sqrt(1 - precisions))
        self._counts = np.maximum(1 / np.square(weights).sum(axis=1), 2.0)
        self._spread = self._covariances(signal, signal)
        self._variances = np.linalg.eigvalsh(self._spread).clip(min=0)[:, ::-1]
        self._inverse = np.linalg.inv(self._spread + np.eye(signal.shape[1]))
        self.resolved = np.sum(self._variances / (1 + self._variances), axis=1)  # components
        # A regression on so many components leaves its own draws only this share of their misfit.
        self._freedom = np.maximum(1 - self.resolved / (self._counts - 1), 0.25)

    def narrowing(self, values: Floats) -> Floats:
        """Return the information in the weights alone, about columns that stay normal."""
        size, before = values.shape[1], np.atleast_2d(np.cov(values.T))
        bias = size * (size + 1) / 4 * (1 / self._counts - 1 / len(values))
        after = self._covariances(values, values) + before / len(values) ** 2
        return 0.5 * (_log_det(before) - _log_det(after)) - bias

    def about_all(self, parameters: int) -> Floats:
        """The outputs span no more dimensions than the parameters; the rest is curvature."""
        variances = self._variances[:, :parameters]
        shares = variances / (1 + variances)
        bias = (shares.sum(axis=1) ** 2 + np.square(shares).sum(axis=1)) / (4 * self._counts)
        return 0.5 * np.log1p(variances).sum(axis=1) + bias  # that of a sample's log determinant

    def about(self, values: Floats) -> Floats:
        """Return the information about some columns of parameters."""
        before = self._covariances(values, values)
        cross = self._covariances(values, self._signal)
        gain = cross @ self._inverse
        of_noise = gain @ gain.mT
        after = of_noise + (before - gain @ cross.mT - of_noise) / self._freedom[:, None, None]
        floor = np.diag(1e-13 * values.var(axis=0))
        return 0.5 * (_log_det(before + floor) - _log_det(after + floor))

    def curvature(self, points: Floats) -> float:
        """Return the information that lies in what no linear model of the outputs follows."""
        cross, floor = self._covariances(points, self._signal), np.diag(1e-13 * points.var(axis=0))
        explained = cross.mT @ np.linalg.solve(self._covariances(points, points) + floor, cross)
        return float(0.5 * _log_det(self._spread - explained + np.eye(cross.shape[2])).mean())

    def variances_after(self, values: Floats) -> Floats:
        """Return each column's expected variance, once the whole measurement is known."""
        values, unbiased = values - values.mean(axis=0), 1 - 1 / self._counts
        before = self.weights @ np.square(values) - np.square(self.weights @ values)
        cross = self._covariances(values, self._signal)
        gain = cross @ self._inverse
        of_noise = np.square(gain).sum(axis=2)
        of_misfit = before - unbiased[:, None] * ((gain * cross).sum(axis=2) + of_noise)
        return of_noise.mean(axis=0) + of_misfit.sum(axis=0).clip(min=0) / (
            unbiased @ self._freedom
        )

    def _covariances(self, first: Floats, second: Floats) -> Floats:
        weights, first, second = self.weights, first - first.mean(0), second - second.mean(0)
        products = weights @ (first[:, :, None] * second[:, None]).reshape(len(first), -1)
        means = (weights @ first)[:, :, None] * (weights @ second)[:, None]
        return (products.reshape(means.shape) - means) / (1 - 1 / self._counts[:, None, None])


def _by_kernels(weights: Floats, ranks: Floats) -> Iterator[Floats]:
    """Score kernel densities of a target at its true value, whose own draw is left out.

    Each bounds the information from below (Barber and Agakov 2003), whatever the posterior's shape.
    """
    trials, others = _trials(len(ranks)), np.ones(weights.shape)
    others[np.arange(trials.size), trials] = 0
    after, before = (
        own / own.sum(axis=1, keepdims=True) for own in (others * (weights + 1e-200), others)
    )
    distances = sum(np.square(column[trials, None] - column) for column in ranks.T)
    for width in _BANDWIDTHS:
        kernel = np.exp(-0.5 * distances / width**2) + 1e-100
        ratios = (after * kernel).sum(axis=1) / (before * kernel).sum(axis=1)
        yield np.log(_DEFENSIVE + (1 - _DEFENSIVE) * ratios)


def _log_det(matrices: Floats) -> Floats:
    return np.linalg.slogdet(matrices).logabsdet
