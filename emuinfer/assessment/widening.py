"""How far each quantity would move under wider priors or wider bounds, from the draws alone.

Two tests are needed. Power-scaling (Kallioinen et al. 2024) raises a prior to a power, which does
nothing to a flat one. So the density beyond each bound is extrapolated as well.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtri, softmax

from emuinfer.core.arrays import Array, Floats
from emuinfer.problems.parameter import DISTRIBUTION, Parameter
from emuinfer.problems.space import ParameterSpace

SIDES = ("lower", "upper")
_ENDS = np.array([0.025, 0.5, 0.975])
_LEVELS = (np.arange(400) + 0.5) / 400  # the quantiles that stand for all the draws
_POWER = 0.25  # to which the priors are raised; it doubles the sd of a normal one
_WIDER = 3.0  # times the width between the bounds, by which one is moved out
_TOUCHING = 0.01  # of the median's depth inside a bound
_FIRST_PLACE, _PLACES = 0.1, 12  # beyond a bound, in those depths
_LINEAR = 2.0  # sds beyond a bound, as far as a regression is believed
_LEAST_DRAWS = 20  # that are effective, for a mode's moments
_FALSE_ALARMS = 0.01  # the chance, for one quantity, of a relation to some bound that is not there
_CHANCE = 2.5  # standard errors, of the one test of the priors
_NEWTON_STEPS = 20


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

    @cached_property
    def symmetric(self) -> tuple[Floats, Array]:
        return _symmetric(self.quantities)

    @cached_property
    def sds(self) -> Floats:
        return self.quantities.std(axis=0) + 1e-300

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
            for moves in _beyond(sample, index, side) if edge != feasible else ():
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
    shift = _shrunk(drifts @ loadings, _CHANCE * np.linalg.norm(drifts) / np.sqrt(ess))
    growth = ((growths - 1) @ (loadings**2 - 1 / ess)).clip(min=0)
    ends = np.quantile(values, _ENDS, axis=0)
    moved = ends[1] + shift * spread + (ends - ends[1]) * np.sqrt(1 + growth)
    moves = (_plain(moved, is_log) - _plain(ends, is_log)) / sample.sds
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


def _beyond(sample: Sample, index: int, side: str) -> Iterator[Floats]:
    """Yield the moves if one bound were much further out.

    The draws are copied to places beyond it, with the mass that is extrapolated there.
    """
    depths, room = _depths(sample.space.parameters[index], sample.thetas[:, index], side)
    middle, nearest = (
        float(np.median(depths)),
        np.sort(depths)[: int(_LEAST_DRAWS * depths.size / sample.ess)],
    )
    # A bound holds nothing back if the gap before it is wider than the outermost draws lie apart.
    if not middle > 0 or nearest[0] > np.ptp(nearest) + _TOUCHING * middle:
        return
    is_near, ess = depths <= middle, sample.ess / 2
    edges = np.geomspace(_FIRST_PLACE, max(room / middle, 2 * _FIRST_PLACE), _PLACES)
    places, masses = _extrapolated(depths[is_near] / middle, ess, np.append(0.0, edges))
    (values, is_log), sds = sample.symmetric, sample.sds
    steps = (middle * places).clip(max=_LINEAR * depths.std())
    weights = np.repeat([1.0, *(masses * is_near.mean())], _LEVELS.size)
    picks = (_LEVELS * len(values)).astype(int)

    def ends(rows: Floats) -> Floats:
        return np.quantile(rows, _ENDS, 0, weights=weights[: len(rows)], method="inverted_cdf")

    for rest, shifts in _continued(sample, values, depths, is_near, -steps):
        if (own := np.flatnonzero(shifts.any(axis=0) | (rest != values).any(axis=0))).size:
            inside, outside = (np.sort(rows[:, own], axis=0)[picks] for rows in (values, rest))
            pooled = np.vstack([inside, *(outside + shifts[:, None, own])])
            before, after = (_plain(ends(rows), is_log[own]) for rows in (inside, pooled))
            moves = np.zeros((sds.size, _ENDS.size))
            moves[own] = ((after - before) / sds[own]).T
            yield moves


def _depths(parameter: Parameter, values: Floats, side: str) -> tuple[Floats, float]:
    """Return how far inside a bound the values lie, and the room beyond, on the prior's scale."""
    least = max(parameter.feasible[0], 0.0 if parameter.on_log_scale else -np.inf)
    marks = np.array([*parameter.limits, least, parameter.feasible[1]])
    if parameter.kind.on_log:
        values, marks = np.log(values), np.log(marks.clip(min=1e-300))
    lower, upper, least, most = marks
    if side == SIDES[0]:
        return values - lower, min(_WIDER * (upper - lower), lower - least)
    return upper - values, min(_WIDER * (upper - lower), most - upper)


def _continued(
    sample: Sample, values: Floats, depths: Floats, is_near: Array, places: Floats
) -> Iterator[tuple[Floats, Floats]]:
    """Yield the values' scatter, and their shift at each of some other depths, by two guesses.

    One follows their regression on the depth. The other adds whatever sets the nearer draws apart,
    and has the spread that they have at the bound. Every quantity is tested at every bound, so a
    relation must be well beyond chance.
    """
    chance = -ndtri(_FALSE_ALARMS / (2 * len(sample.space))) / np.sqrt(sample.ess)

    def slopes(rows: Floats, along: Floats) -> Floats:
        along = along - along.mean()
        found = along @ (rows - rows.mean(axis=0)) / (along @ along + 1e-300)
        scatter = (rows - np.outer(along, found)).std(axis=0) / (along.std() + 1e-300)
        return _shrunk(found, chance * scatter * np.sqrt(len(values) / len(rows)))

    overall = slopes(values, depths)
    rest = values - np.outer(depths, overall)
    yield rest, np.outer(places, overall)
    near, centre, spread = rest[is_near], rest.mean(axis=0), rest.std(axis=0) + 1e-300
    offset = _shrunk(near.mean(axis=0) - centre, chance * spread)
    widening = -depths.mean() * slopes(np.abs(rest - centre) / spread, depths) / np.sqrt(2 / np.pi)
    shifts = np.outer(places, overall) + offset
    shifts += np.outer(places - depths[is_near].mean(), slopes(near, depths[is_near]))
    yield rest + widening.clip(min=-1) * (rest - centre), shifts


def _extrapolated(depths: Floats, ess: float, edges: Floats) -> tuple[Floats, Floats]:
    """Return places between some edges beyond a bound, and their masses beside that of the depths.

    The logarithm of the density is fitted by a parabola, over depths from 0 to 1. If that is the
    flank of a bell, it goes on falling, one standard error more slowly than it seems to. Any other
    tail may be a plateau, as when a compliance is so large that it no longer acts. It is taken to
    stay as high as it is at the bound.
    """
    cells, step = np.linspace(0, 1, 64, endpoint=False, retstep=True)
    terms, coefficients = (cells[:, None] + step / 2) ** [1, 2], np.zeros(2)
    wanted = (depths[:, None] ** [1, 2]).mean(axis=0)
    for _ in range(_NEWTON_STEPS):
        shares = softmax(terms @ coefficients)
        information = np.cov(terms.T, aweights=shares, ddof=0) + 1e-9 * np.eye(2)
        change = np.linalg.solve(information, wanted - shares @ terms)
        coefficients += change / max(1.0, np.sqrt(change @ information @ change))
    places = (edges[1:] + edges[:-1]) / 2
    logs, covariance = np.zeros(places.size), np.linalg.inv(information * ess)
    if coefficients[1] < -np.sqrt(covariance[1, 1]):
        beyond = (-places[:, None]) ** [1, 2]
        errors = np.sqrt(np.sum(beyond @ covariance * beyond, axis=1))
        logs = (beyond @ coefficients + errors).clip(max=0)
    return places, np.diff(edges) * np.exp(logs) * softmax(terms @ coefficients)[0] / step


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


def _shrunk(estimates: Floats, limits: Floats | float) -> Floats:
    """Return zero for each estimate that is within the limits of chance."""
    return np.where(np.abs(estimates) > limits, estimates, 0.0)
