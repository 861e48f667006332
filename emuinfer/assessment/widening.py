"""How far each quantity would move under wider priors or wider bounds, from the draws alone.

Two tests are needed. Power-scaling (Kallioinen et al. 2024) raises a prior to a power, which does
nothing to a flat one. So the density beyond each bound is extrapolated as well.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri, softmax

from emuinfer.core.arrays import Array, Floats
from emuinfer.problems.parameter import DISTRIBUTION, Parameter
from emuinfer.problems.space import ParameterSpace

SIDES = ("lower", "upper")
_ENDS = np.array([0.025, 0.5, 0.975])
_POWER = 0.25  # to which the priors are raised; it doubles the sd of a normal one
_WINDOW, _REACH = 2.0, 10.0  # sds: inside a bound, where its density is fitted; and at most beyond
_LEAST_DRAWS = 20  # that are effective, for a density or a slope
_CHANCE = 2.0  # standard errors
_NEWTON_STEPS = 12


@dataclass(frozen=True, eq=False)
class Widening:
    """One change of the prior, and what it would do."""

    side: str  # of the bound that is moved; empty if the priors are power-scaled
    causes: list[str]  # for each quantity, the parameter whose prior or bound moves it most
    moves: Floats  # (quantity, 2.5% / median / 97.5%), in its posterior sds


@dataclass(frozen=True, eq=False)
class Sample:
    """Rows of a posterior's draws, with the quantities that are to be judged."""

    space: ParameterSpace
    thetas: Floats
    quantities: Floats
    modes: Array  # a label for each row. Modes lie well apart, and each is treated on its own
    ess: float

    @property
    def has_several_modes(self) -> bool:
        return bool(np.ptp(self.modes))

    def clusters(self) -> Iterator[tuple[Array, float]]:
        """Yield the rows and the ESS of each mode that has enough of them."""
        for mode in np.unique(self.modes):
            rows = self.modes == mode
            if (ess := self.ess * rows.mean()) >= _LEAST_DRAWS:
                yield rows, ess


def widenings(sample: Sample) -> Iterator[Widening]:
    """Yield the effect of scaling all the priors, and then that of moving each bound."""
    if any(map(_has_shape, sample.space)):
        yield from (_power_scaled(sample, *cluster) for cluster in sample.clusters())
    for index, own in enumerate(sample.space):
        for side, edge, feasible in zip(SIDES, own.limits, own.feasible, strict=True):
            if edge != feasible and (moves := _beyond(sample, index, side)) is not None:
                yield Widening(side, [own.name] * len(moves), moves)


def _has_shape(parameter: Parameter) -> bool:
    return parameter.kind.normal or parameter.prior_name == DISTRIBUTION


def _power_scaled(sample: Sample, rows: Array, ess: float) -> Widening:
    """Scale the priors in a normal distribution that has the moments of one mode.

    Reweighting the draws would fail just where it matters, since a prior that leads has no draws
    where a wider one would put them.
    """
    space, quantities = sample.space, sample.quantities[rows]
    scores, is_scaled = _prior_scores(space, sample.thetas[rows]), list(map(_has_shape, space))
    centre, centred = scores.mean(axis=0), scores - scores.mean(axis=0)
    whitened = np.linalg.svd(centred, full_matrices=False)[0] * np.sqrt(len(scores))
    root = (whitened.T @ centred / len(scores))[:, is_scaled]
    # Along each of these axes, the priors give that share of the posterior's precision.
    shares, axes = np.linalg.eigh(root @ root.T)
    growths = 1 / (1 - (1 - _POWER) * shares.clip(0, 1))
    drifts = (1 - _POWER) * growths * (axes.T @ root @ centre[is_scaled])
    values, is_log = _symmetric(quantities)
    spread = values.std(axis=0) + 1e-300
    loadings = axes.T @ whitened.T @ (values - values.mean(axis=0)) / (len(values) * spread)
    # Few draws show a quantity correlated with every axis, by chance.
    shift = _shrunk(drifts @ loadings, np.linalg.norm(drifts) / np.sqrt(ess))
    growth = ((growths - 1) @ (loadings**2 - 1 / ess)).clip(min=0)
    ends = np.quantile(values, _ENDS, axis=0)
    moved = ends[1] + shift * spread + (ends - ends[1]) * np.sqrt(1 + growth)
    moves = (_plain(moved, is_log) - _plain(ends, is_log)) / _sds(sample)
    pulls = np.abs(root.T @ axes @ loadings) * np.hypot(1, centre[is_scaled])[:, None]
    return Widening("", np.array(space.names)[is_scaled][pulls.argmax(axis=0)].tolist(), moves.T)


def _prior_scores(space: ParameterSpace, thetas: Floats) -> Floats:
    """Return coordinates in which each prior that has a shape is a standard normal one."""
    scores = space.to_unit(thetas)
    for index, own in enumerate(space):
        values = thetas[:, index]
        if own.prior_name == DISTRIBUTION:
            scores[:, index] = ndtri(np.clip(own.prior.cdf(values), 1e-15, 1 - 1e-15))
        elif own.kind.normal:
            mean, sd = (
                thetas[:, space.indices[given]] if isinstance(given, str) else np.array(given)
                for given in (own.prior_mean, own.prior_sd)
            )
            scores[:, index] = ((np.log(values) if own.kind.on_log else values) - mean) / sd
    return scores


def _beyond(sample: Sample, index: int, side: str) -> Floats | None:
    """Return the moves if one bound were further out by the width between both.

    Draws near the bound are copied beyond it, with the weights of the extrapolated density. Each
    quantity goes along with them by its regression on that parameter.
    """
    space, (values, is_log) = sample.space, _symmetric(sample.quantities)
    lower, upper = (edge[index] for edge in space.support)
    points = space.to_unit(sample.thetas)[:, index]
    distances = points - lower if side == SIDES[0] else upper - points
    pooled, weights = [values], [np.ones(len(values))]
    for rows, ess in sample.clusters():
        depths = distances[rows] / (sd := distances[rows].std() + 1e-300)
        inside = depths[depths < _WINDOW]
        if ess * inside.size / depths.size < _LEAST_DRAWS:
            continue
        places = min((upper - lower) / sd, _REACH) * (np.arange(200) + 0.5) / 200
        densities = _extrapolated(inside, ess / depths.size, places)
        own = values[rows] - values[rows].mean(axis=0)
        slopes = _shrunk((depths - depths.mean()) @ own / depths.size, own.std(axis=0) / ess**0.5)
        nearest = np.resize(np.argsort(depths)[: max(inside.size // 8, _LEAST_DRAWS)], places.size)
        pooled.append(values[rows][nearest] - np.outer(depths[nearest] + places, slopes))
        weights.append(inside.size * densities * 2 * places[0])
    if len(pooled) == 1:
        return None
    before, after = (
        np.quantile(np.vstack(v), _ENDS, axis=0, weights=np.hstack(w), method="inverted_cdf")
        for v, w in ((pooled[:1], weights[:1]), (pooled, weights))
    )
    return ((_plain(after, is_log) - _plain(before, is_log)) / _sds(sample)).T


def _extrapolated(depths: Floats, efficiency: float, places: Floats) -> Floats:
    """Return the density of some depths below a bound, at places that far beyond it.

    Its logarithm is fitted by a parabola. That is raised by its standard error, since a level
    stretch may go on for ever; but where it has begun to fall, it never rises again.
    """
    cells, step = np.linspace(0, _WINDOW, 64, endpoint=False, retstep=True)
    terms, coefficients = (cells[:, None] + step / 2) ** [1, 2], np.zeros(2)
    for _ in range(_NEWTON_STEPS):
        shares = softmax(terms @ coefficients)
        information = np.cov(terms.T, aweights=shares, ddof=0) + 1e-9 * np.eye(2)
        wanted = (depths[:, None] ** [1, 2]).mean(axis=0)
        coefficients += np.linalg.solve(information, wanted - shares @ terms).clip(-3, 3)
    outside = (-places[:, None]) ** [1, 2]
    covariance = np.linalg.inv(information * efficiency * depths.size)
    logs = outside @ coefficients + np.sqrt(np.sum(outside @ covariance * outside, axis=1))
    slopes = np.minimum.accumulate(np.diff(logs, prepend=0.0).clip(min=0))
    logs = np.cumsum(slopes + np.diff(logs, prepend=0.0).clip(max=0))
    return np.exp(logs.clip(max=30.0)) / (step * np.exp(terms @ coefficients).sum())


def _symmetric(quantities: Floats) -> tuple[Floats, Array]:
    """Take the logarithm of each column that it makes less skewed, and tell which those are."""

    def skew(rows: Floats) -> Floats:
        scores = (rows - rows.mean(axis=0)) / (rows.std(axis=0) + 1e-300)
        return np.abs((scores**3).mean(axis=0))

    logs = np.log(quantities.clip(min=1e-300))
    is_log = (quantities.min(axis=0) > 0) & (skew(logs) < skew(quantities))
    return np.where(is_log, logs, quantities), is_log


def _plain(values: Floats, is_log: Array) -> Floats:
    return np.where(is_log, np.exp(values.clip(max=300.0)), values)


def _shrunk(estimates: Floats, errors: Floats | float) -> Floats:
    """Return zero for each estimate that may be chance."""
    return np.where(np.abs(estimates) > _CHANCE * errors, estimates, 0.0)


def _sds(sample: Sample) -> Floats:
    return sample.quantities.std(axis=0) + 1e-300
